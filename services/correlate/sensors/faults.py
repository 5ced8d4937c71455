"""Names the probable fault when the gyro and the level cannot both be right."""

import math

from swaywatch.services.correlate import modes, motion
from swaywatch.services.correlate.said import FAULTS, Said
from swaywatch.services.correlate.sensors.survey import survey
from swaywatch.services.correlate.split import HARMFUL_DB, LOBE_DB
from swaywatch.shared.arrays import Floats, Singles
from swaywatch.shared.compiled.kernels import Fields, inner
from swaywatch.shared.compiled.records import Record
from swaywatch.shared.messages.results import STRONG_CORRELATION

# A flat level moves by under half of the predicted loss; and by under 1 dB, or this share of it.
_FLAT_SHARE = 0.15
# An RMS sway of this many beamwidths would take the level down among the side lobes, and so by this much.
_WILD_BEAMWIDTHS, _SIDE_LOBES_DB = 3.0, 15.0
# On the main lobe's steepest flank, the level ranges over about 70 dB for each beamwidth of RMS sway.
_STEEPEST_DB = 150.0
# Clocks differ by less than this, and by the same from second to second, as two masts in gusts do not.
_CLOCK_ERROR, _CLOCK_WANDER = 0.045, 0.002
# A level that is only late has the sway's own frequency, to within this.
_LEAST_CLOCK_ERROR = 0.008
# Each second that shows a fault keeps it alive for some more, up to the span of the misalignment's flag.
# Gusts show a gyro that reads too little only now and then, so that is held for longer.
_HELD_FOR_EACH_S, _LONGEST_HELD_S, _TOO_SMALL_HELD_S = 3, 20, 120
# A sway of this many beamwidths RMS costs 1 dB.
_HARMFUL_BEAMWIDTHS = 0.2
_NONE, _FLAT_LEVEL, _TOO_SMALL, _TOO_LARGE, _DEAD_X, _DEAD_Y, _DEAD_Z, _CLOCKS_DIFFER = range(len(FAULTS))
_DEAD_AXES, _SCALES = (_DEAD_X, _DEAD_Y, _DEAD_Z), (_TOO_SMALL, _TOO_LARGE)

# The fault that one second shows; if gyro and level agree; if the filter is astray; and the level's crest.
Findings = tuple[int, bool, bool, float]


class Sensors(Record):
    fault: int  # an index of FAULTS
    is_shown: int  # by this very second
    held_s: int
    has_wrong_unit: int  # the gyro is off by more than a wrong pattern could explain


@inner
def weigh(s: Sensors, now: Said, findings: Findings, is_unsettled: bool) -> None:
    """For each second that shows a fault, or in which one is held. Leaves what can be believed of it."""
    shown, agree, is_astray, crest_dbm = findings
    # A two-axis fit has held the level against its delay and smoothing, and knows better than the survey.
    # That takes a quarter of a minute or more, and it cannot tell one dead axis from a gap.
    if now.fault:
        _follow(s, now.fault, agree, is_astray)
    elif not now.status or is_unsettled or (shown or s.fault) in _DEAD_AXES:
        _follow(s, shown, agree, is_astray)
    else:
        s.fault, s.held_s = _NONE, 0
    s.has_wrong_unit = s.fault in _SCALES and (s.has_wrong_unit != 0 or shown in _SCALES)
    if s.fault:
        _keep_what_holds(now, s.fault, crest_dbm)
        # A gyro that reads double and a beam that is twice as wide as its pattern give the same level.
        now.fits_pattern *= s.fault in _SCALES and not s.has_wrong_unit


@inner
def _follow(s: Sensors, shown: int, agree: bool, is_astray: bool) -> None:
    s.is_shown = shown != _NONE
    if shown:
        # In a lull, a gyro that reads too much is one more reason for a flat level.
        if s.fault != _TOO_LARGE or shown != _FLAT_LEVEL:
            s.fault = shown
        s.held_s = min(
            s.held_s + _HELD_FOR_EACH_S, _TOO_SMALL_HELD_S if shown == _TOO_SMALL else _LONGEST_HELD_S
        )
    elif agree or not s.held_s:
        s.fault, s.held_s = _NONE, 0
    elif not is_astray:
        s.held_s -= 1


@inner
def examine(
    s: Fields, moved: Fields, values: Singles, work: Floats, axis: int, sway: float, correlation: float,
    now: Said, loss_min_db: float, lacks_fit: bool,
) -> Findings:  # fmt: skip
    """Takes in one second, which `moved` has digested. `s` is a SURVEY, and `sway` is in beamwidths.

    A filter that `lacks_fit` reports no ripple, since it cannot say how much of it this end causes.
    """
    swing_db, range_db, unseen_db, crest_dbm, dead = survey(s, values, loss_min_db, now.loss_peak_db)
    shown, is_valid, ripple_db = _NONE, now.valid, now.ripple_db
    if sway > _WILD_BEAMWIDTHS and range_db + unseen_db < _SIDE_LOBES_DB and motion.still_turns(moved, axis):
        shown = _TOO_LARGE if range_db >= HARMFUL_DB else _FLAT_LEVEL
    elif swing_db >= HARMFUL_DB and _is_flat(range_db + unseen_db, swing_db):
        shown = _FLAT_LEVEL
    elif ripple_db and dead >= 0:
        shown = _DEAD_X + dead
    elif ripple_db >= HARMFUL_DB and range_db < math.inf:
        if range_db > _STEEPEST_DB * sway:
            if correlation >= STRONG_CORRELATION and motion.gyro_correlation(moved) >= STRONG_CORRELATION:
                shown = _TOO_SMALL
        elif (
            is_valid
            and _may_be_out_of_step(ripple_db, range_db, sway)
            and _beats_steadily(s, moved, axis, work)
        ):
            shown = _CLOCKS_DIFFER
    elif lacks_fit and range_db >= HARMFUL_DB and _may_be_out_of_step(range_db, range_db, sway):
        differs = _beats_steadily(s, moved, axis, work) and abs(s.clock_ratio - 1) > _LEAST_CLOCK_ERROR
        shown = _CLOCKS_DIFFER if differs else _NONE
    # A filter that has been led off the main lobe predicts a steady loss, and no swing.
    is_astray = range_db < HARMFUL_DB <= now.offset_db and sway > _HARMFUL_BEAMWIDTHS
    return shown, dead < 0 and is_valid and _agree(ripple_db, range_db, swing_db), is_astray, crest_dbm


@inner
def _beats_steadily(s: Fields, moved: Fields, axis: int, work: Floats) -> bool:
    """Whether the ripple keeps close to the sway's frequency, at one ratio."""
    last, s.clock_ratio = s.clock_ratio, modes.far_hz(moved, work) / modes.own_mode(moved, axis, work)[0]
    return abs(s.clock_ratio - 1) < _CLOCK_ERROR and abs(s.clock_ratio - last) < _CLOCK_WANDER


@inner
def _is_flat(range_db: float, swing_db: float) -> bool:
    return range_db < swing_db / 2 and (range_db < HARMFUL_DB or range_db < _FLAT_SHARE * swing_db)


@inner
def _may_be_out_of_step(ripple_db: float, range_db: float, sway: float) -> bool:
    """This end sways about enough to cause the whole ripple, yet the filter explains little of it."""
    return ripple_db > 0.6 * range_db and 0.7 < 2 * LOBE_DB * sway * sway / range_db < 1.4


@inner
def _agree(ripple_db: float, range_db: float, swing_db: float) -> bool:
    """The level moves by as much as the gyro predicts, and in step."""
    return (
        swing_db >= HARMFUL_DB and 0.6 * swing_db < range_db < 1.6 * swing_db and ripple_db < 0.3 * swing_db
    )


@inner
def _keep_what_holds(now: Said, fault: int, crest_dbm: float) -> None:
    """Pointing only ever takes away, so the level's crests still show the path."""
    now.valid, now.fault, now.ripple_db, now.offset_db = False, fault, 0.0, 0.0
    # With one dead axis, the sway that the other two show is real.
    if fault not in _DEAD_AXES:
        now.loss_min_db = now.loss_mean_db = now.loss_peak_db = now.loss_at_min_db = 0.0
        now.path_peak_dbm = crest_dbm if crest_dbm < math.inf else math.nan
    now.path_level_dbm = now.path_peak_dbm
