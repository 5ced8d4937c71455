"""Splits each second's fade by cause, from one link's summaries alone."""

import math

import numpy as np

from swaywatch.services.correlate.said import Said
from swaywatch.shared.compiled.kernels import Fields, inner

HARMFUL_DB = 1.0
PATH_FADE_DB = 2.5
# A main lobe loses about this many dB at one beamwidth off boresight, and goes as the square.
LOBE_DB = 12.0
# Long enough to hold a whole cycle of the slowest mast.
_RECENT_S = 5
# One passing object makes one dip. The slowest mast dips in this many seconds of these.
_FEWEST_DIPS, _DIPS_WITHIN_S = 3, 8
# Rain flickers, and this end's sway leaves a residue, by up to this share of their dB.
_FLICKER = 0.1
# This end is charged at most this much more than the level dipped. It allows for a level in whole dB.
_OVER_DIP_DB = 0.5
# The clear sky sinks slowly, to forget an upfade. What it forgets of a lasting loss becomes the shortfall.
_CLEAR_SINKS_DB_PER_S = 0.5 / 3600
# Only a level that has lasted a third of this is kept, so a short error of θ cannot raise it for good.
_CLEAR_OVER_S = 31
# Three quarters of it must be within this, or the crests of multipath would make the plain level a fade.
_STEADY_DB = 0.5
# Of fewer levels than this, the upper third is the highest alone, which may be noise.
_FIRST_HELD_S = 4

CLEAR_SKY = np.dtype(
    [
        ("levels_dbm", "<f8", _CLEAR_OVER_S),
        ("sorted_dbm", "<f8", _CLEAR_OVER_S),
        ("levels", "<i8"),
        ("clear_dbm", "<f8"),
    ]
)
_SECOND = ("loss_min_db", "loss_peak_db", "swing_low_deg", "swing_high_deg", "path_peak_dbm", "ripple_db")
SPLITTER = np.dtype(
    [
        ("sky", CLEAR_SKY),
        ("second", "<i8", _DIPS_WITHIN_S),
        ("has", "<i8", _DIPS_WITHIN_S),
        *((name, "<f8", _DIPS_WITHIN_S) for name in _SECOND),
    ]
)

# Sway, far sway, path fade and misaligned; the swing's recent extremes; and the fade with its five parts.
Split = tuple[tuple[bool, bool, bool, bool], float, float, tuple[float, float, float, float, float, float]]
NO_SPLIT: Split = (False, False, False, False), 0.0, 0.0, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inner
def split(s: Fields, now: Said, is_unsure: bool, unproven_db: float, highest_dbm: float) -> Split:
    """`s` is a SPLITTER. Without RSSI the three levels are NaN; between two polls, the lowest is."""
    second, loss_min_db, loss_peak_db, offset_db = (
        now.second,
        now.loss_min_db,
        now.loss_peak_db,
        now.offset_db,
    )
    low_deg, high_deg, ripple_db = now.swing_low_deg, now.swing_high_deg, now.ripple_db
    level_dbm, path_dbm, crest_dbm = now.level_min_dbm, now.path_level_dbm, now.path_peak_dbm
    if math.isnan(path_dbm + crest_dbm):
        level_dbm = path_dbm = crest_dbm = math.nan
    slot = second % _DIPS_WITHIN_S
    s.second[slot], s.has[slot], s.path_peak_dbm[slot], s.ripple_db[slot] = second, 1, crest_dbm, ripple_db
    s.loss_min_db[slot], s.loss_peak_db[slot] = (
        (math.inf, -math.inf) if is_unsure else (loss_min_db, loss_peak_db)
    )
    s.swing_low_deg[slot], s.swing_high_deg[slot] = low_deg, high_deg
    least_db, most_db, dipping_s = math.inf, -math.inf, 0
    for k in range(_DIPS_WITHIN_S):
        age_s = second - s.second[k] if s.has[k] else _DIPS_WITHIN_S
        dipping_s += age_s < _DIPS_WITHIN_S and s.ripple_db[k] > 0
        if age_s < _RECENT_S:
            least_db, most_db = min(least_db, s.loss_min_db[k]), max(most_db, s.loss_peak_db[k])
            low_deg, high_deg = min(low_deg, s.swing_low_deg[k]), max(high_deg, s.swing_high_deg[k])
            ripple_db = max(ripple_db, s.ripple_db[k])
        if age_s < 3 and s.path_peak_dbm[k] > crest_dbm:
            crest_dbm = s.path_peak_dbm[k]
    swing_db, ripples = max(most_db - least_db, 0.0), dipping_s >= _FEWEST_DIPS

    # The parts are taken at the second's lowest level, so that they add up to the fade that the modem met.
    own_db, rest_db, path_db, far_sway = loss_peak_db, 0.0, 0.0, False
    if not math.isnan(path_dbm):
        # The far end's sway only ever takes away, so the path's own level is at the ripple's crests.
        path_dbm = crest_dbm if ripples else path_dbm
        # A pointing loss that may yet prove false must not raise the clear sky for good.
        path_db = max(below_clear_db(s.sky, path_dbm - unproven_db, highest_dbm) - unproven_db, 0.0)
        if not math.isnan(level_dbm):
            own_db = min(now.loss_at_min_db, max(path_dbm - level_dbm, 0.0) + _OVER_DIP_DB)
            rest_db = path_dbm - level_dbm - own_db
        far_sway = ripples and ripple_db >= max(HARMFUL_DB, _FLICKER * (path_db + swing_db))
    misaligned_db, far_db = min(offset_db, own_db), max(rest_db, 0.0) * far_sway
    flags = swing_db >= HARMFUL_DB, far_sway, path_db >= PATH_FADE_DB, offset_db >= HARMFUL_DB
    own = hundredths(own_db + rest_db + path_db), hundredths(own_db - misaligned_db), hundredths(far_db)
    others = hundredths(path_db), hundredths(misaligned_db), hundredths(rest_db - far_db)
    return flags, low_deg, high_deg, own + others


@inner
def forget_recent(s: Fields) -> None:
    """Drops the seconds from which flags linger, and keeps the clear sky."""
    for k in range(_DIPS_WITHIN_S):
        s.has[k] = 0


@inner
def below_clear_db(s: Fields, level_dbm: float, sure_dbm: float) -> float:
    """Takes in one second's level. Clear sky is the highest that the path has held for some seconds.

    The first of them may rest on a wrong θ, so they count only up to `sure_dbm`.
    """
    slot, at = s.levels % _CLEAR_OVER_S, min(s.levels, _CLEAR_OVER_S - 1)
    if s.levels >= _CLEAR_OVER_S:
        while at > 0 and s.sorted_dbm[at] != s.levels_dbm[slot]:
            at -= 1
    s.levels_dbm[slot], s.levels = level_dbm, s.levels + 1
    count = min(s.levels, _CLEAR_OVER_S)
    while at > 0 and s.sorted_dbm[at - 1] > level_dbm:
        s.sorted_dbm[at], at = s.sorted_dbm[at - 1], at - 1
    while at < count - 1 and s.sorted_dbm[at + 1] < level_dbm:
        s.sorted_dbm[at], at = s.sorted_dbm[at + 1], at + 1
    s.sorted_dbm[at] = level_dbm
    held_dbm = s.sorted_dbm[count * 2 // 3]
    if s.levels > _CLEAR_OVER_S:
        steady_dbm = s.sorted_dbm[count // 4] + _STEADY_DB
        held_dbm = max(min(held_dbm, steady_dbm), s.clear_dbm - _CLEAR_SINKS_DB_PER_S)
    elif s.levels > _FIRST_HELD_S:
        held_dbm = max(held_dbm, min(s.clear_dbm, sure_dbm))
    s.clear_dbm = held_dbm
    return max(s.clear_dbm - level_dbm, 0.0)


@inner
def hundredths(value: float) -> float:
    return np.rint(value * 100) / 100 + 0.0
