"""All the arithmetic of the seconds that have closed, across links at once."""

import math

import numpy as np

from swaywatch.services.correlate import level, modes, motion, plan
from swaywatch.services.correlate.events.signs import UNSURE_BEAMWIDTHS
from swaywatch.services.correlate.named import NAMED, Named
from swaywatch.services.correlate.said import SAID, STATUSES, Said
from swaywatch.services.correlate.sensors.faults import Findings, examine, weigh
from swaywatch.services.correlate.split import HARMFUL_DB, NO_SPLIT, forget_recent, split
from swaywatch.services.correlate.state import ROW
from swaywatch.shared.arrays import Floats, Octets
from swaywatch.shared.compiled.kernels import Fields, inner, kernel
from swaywatch.shared.messages.channels import WIDTH
from swaywatch.shared.messages.results import Reason, SetUpStatus

_WARMING_UP, _NO_GYRO, _DISAGREES = int(Reason.WARMING_UP), int(Reason.NO_GYRO), int(Reason.DISAGREES)
_SOUND, _LEARNING, _CONTRADICTED = map(
    STATUSES.index, (SetUpStatus.SOUND, SetUpStatus.LEARNING, SetUpStatus.DISAGREES)
)
# Until a fit is found, the turning may yet prove to be roll. Roll is found within this much sway, so after
# that the sway is flagged, sure or not: silence would be an all-clear.
_LONGEST_UNSURE_S = 60
# With a sway below the sum of these, a peak in the spectrum is the gyro's noise.
_NOISE_DEG, _NOISE_BEAMWIDTHS = 0.005, 0.002


@kernel
def close_seconds(rows: Octets, said: bytearray, times: bytes, samples: bytes, named: Octets) -> None:
    """Fills a NAMED for each SAID. The times and the samples of their seconds lie end to end."""
    links, seconds, found = np.frombuffer(rows, ROW), np.frombuffer(said, SAID), np.frombuffer(named, NAMED)
    time_us, values = np.frombuffer(times, np.int64), np.frombuffer(samples, np.float32).reshape(-1, WIDTH)
    signals, work, stop = np.empty(motion.SIGNALS, np.float32), np.empty(modes.WORK), 0
    for k in range(len(seconds)):
        now, out, following = seconds[k], found[k], links[seconds[min(k + 1, len(seconds) - 1)].slot].link
        s, start, stop = links[now.slot], stop, stop + now.samples
        plain, doubled, out.correlated_with, axis, sway_deg, out.lean_deg = motion.digest(
            s.motion, time_us[start:stop], values[start:stop], signals, following
        )
        out.correlation_plain, out.correlation_doubled = _short(plain), _short(doubled)
        out.correlation = max(out.correlation_plain, out.correlation_doubled)
        # For these reasons, the loss comes from the level itself.
        least_db = math.nan if now.reason in (_WARMING_UP, _NO_GYRO) else now.loss_min_db
        findings = examine(
            s.survey, s.motion, values[start:stop], work, axis, sway_deg / now.beamwidth_deg,
            max(plain, doubled), now, least_db, now.status == _LEARNING and not now.has_offset,
        )  # fmt: skip
        _name_causes(s, now, findings, out)
        _name_mode(s, axis, sway_deg > _NOISE_DEG + _NOISE_BEAMWIDTHS * now.beamwidth_deg, work, out)


@inner
def _name_causes(s: Fields, now: Said, findings: Findings, out: Named) -> None:
    is_unsure = now.theta_std_deg > UNSURE_BEAMWIDTHS * now.beamwidth_deg
    # No fit is sound that leaves θ open by more than the whole beam.
    is_sound = now.status == _SOUND and now.theta_std_deg <= now.beamwidth_deg
    is_unsettled, had_fault = is_unsure and now.status != 0 and not is_sound, s.sensors.fault
    if had_fault or findings[0] or now.fault:
        weigh(s.sensors, now, findings, is_unsettled)
        if s.sensors.fault and not had_fault:
            forget_recent(s.splitter)
    out.fault, out.shows_fault = s.sensors.fault, s.sensors.is_shown
    may_be_roll = is_unsure and not math.isnan(now.path_level_dbm) and not (now.status and now.has_offset)
    s.unsure_s = (s.unsure_s + (now.loss_peak_db - now.loss_min_db >= HARMFUL_DB / 2)) * may_be_roll
    unproven_db = now.offset_db if now.status in (_LEARNING, _CONTRADICTED) else 0.0
    if is_unsettled:
        unproven_db = max(unproven_db, now.loss_mean_db)
    is_guess = is_unsettled or not now.valid or not level.bears_out(s.level, now)
    is_read, out.is_corrected = level.follow(s.level, now, findings[3], is_guess), is_guess
    if is_guess:
        unproven_db = level.bound(s.level, now, unproven_db)
    can_split = now.fault != 0 or now.reason not in (_WARMING_UP, _DISAGREES)
    flags, out.low_deg, out.high_deg, parts_db = (
        split(
            s.splitter, now, may_be_roll and s.unsure_s < _LONGEST_UNSURE_S, unproven_db, s.level.highest_dbm
        )
        if can_split
        else NO_SPLIT
    )
    out.sway, out.far_sway, out.path_fade, out.misaligned = flags
    out.fade_db, out.sway_db, out.far_sway_db, out.path_fade_db, out.misaligned_db, out.unexplained_db = (
        parts_db
    )
    out.balance, out.clear_sky_dbm, out.shortfall_db, out.held_dbm = (
        out.sway and now.has_offset,
        math.nan,
        0.0,
        math.nan,
    )
    if can_split and is_read and not math.isnan(now.path_level_dbm + now.path_peak_dbm):
        has_reading = not math.isnan(now.level_min_dbm)
        sky_dbm = now.level_min_dbm + out.fade_db if has_reading else now.path_level_dbm + out.path_fade_db
        proven_db = 0.0 if is_unsure or unproven_db or not now.valid else now.offset_db
        plan.judge(s.best, out, sky_dbm, s.level.crest_dbm + proven_db, now.planned_dbm)
        s.level.sure_sky_dbm = s.level.sure_sky_dbm if is_guess else sky_dbm


@inner
def _name_mode(s: Fields, axis: int, sways: bool, work: Floats, out: Named) -> None:
    hz = damping_ratio = 0.0
    if out.far_sway and not out.sway:
        hz = modes.far_hz(s.motion, work)
    elif sways:
        hz, damping_ratio = modes.own_mode(s.motion, axis, work)
    out.sway_hz, out.damping_ratio = _short(hz), _short(damping_ratio)


@inner
def _short(value: float) -> float:
    return np.floor(value * 1e4 + 0.5) / 1e4
