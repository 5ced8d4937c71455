"""What the received level alone shows. It bounds what a guess of θ may cost."""

import math

from swaywatch.services.correlate.said import FAULTS, Said
from swaywatch.services.correlate.split import HARMFUL_DB
from swaywatch.shared.compiled.kernels import inner
from swaywatch.shared.compiled.records import Record
from swaywatch.shared.messages.results import LOST_DB, Reason, SensorFault

_FLAT_LEVEL, _WARMING_UP = FAULTS.index(SensorFault.FLAT_LEVEL), int(Reason.WARMING_UP)
# With no level, θ takes this long after a gap to find where the dish rests.
_RESETTLES_S = 20
# A guess may always cost this much, so that its sway is still flagged.
_LEAST_GUESS_DB = 2 * HARMFUL_DB


class Level(Record):
    crest_dbm: float  # the highest reading of this second; infinite without one
    highest_dbm: float  # of the epoch
    unread_s: int  # since the last second with a reading
    poll_s: int  # between that and the one before
    # Of the last second whose θ was no guess.
    sure_sky_dbm: float
    sure_path_dbm: float
    astray_s: int  # that are left of _RESETTLES_S
    settled_loss_db: float  # the peak of the last second before those


FIRST_LEVEL = math.inf, -math.inf, 0, 1, -math.inf, math.nan, 0, 0.0


@inner
def bears_out(s: Level, now: Said) -> bool:
    """Between readings, whether the path's level is near the highest that was received at rest."""
    if math.isnan(now.path_level_dbm):
        return False
    return not math.isnan(now.level_min_dbm) or now.path_level_dbm < s.highest_dbm + now.offset_db + LOST_DB


@inner
def follow(s: Level, now: Said, crest_dbm: float, is_guess: bool) -> bool:
    """Whether this second's level is known. A reading stands until the next is overdue, unless the loss
    meanwhile is a guess."""
    if math.isnan(now.level_min_dbm):
        s.unread_s, s.crest_dbm = s.unread_s + 1, math.inf
    else:
        s.unread_s, s.poll_s = 0, s.unread_s + 1
        # The survey finds no crest in a lone reading.
        s.crest_dbm = crest_dbm if crest_dbm < math.inf else now.level_min_dbm
        s.highest_dbm = max(s.highest_dbm, s.crest_dbm)
    if not is_guess:
        s.sure_path_dbm = now.path_level_dbm
    if not now.valid:
        s.astray_s = 0 if now.reason == _WARMING_UP else _RESETTLES_S
    elif s.astray_s:
        s.astray_s -= 1
    else:
        s.settled_loss_db = now.loss_peak_db
    stands_s = 0 if is_guess and now.loss_peak_db >= HARMFUL_DB else s.poll_s
    # A flat level may be a stuck one.
    return s.unread_s <= stands_s and now.fault != _FLAT_LEVEL


@inner
def bound(s: Level, now: Said, unproven_db: float) -> float:
    """A guess of θ costs no more than the level shows; without any, no more than before a gap.

    Corrects `now`, and returns how much of the loss that is left in the path's level is unproven.
    """
    if math.isnan(now.path_level_dbm + now.path_peak_dbm):
        most_db = max(s.settled_loss_db, _LEAST_GUESS_DB)
        if s.astray_s and now.loss_peak_db > most_db:
            now.loss_min_db, now.loss_peak_db = most_db / now.loss_peak_db * now.loss_min_db, most_db
        return unproven_db
    # A state that was stored between two polls by release 0.1.0 knows no reading yet.
    most_dbm = max(s.sure_sky_dbm, s.highest_dbm) if s.highest_dbm > -math.inf else math.inf
    path_dbm = from_dbm = min(now.path_level_dbm, most_dbm)
    if not now.valid and not math.isnan(s.sure_path_dbm):
        # A fade that the path had before a gap is still not this end's.
        from_dbm = min(path_dbm, max(s.sure_path_dbm, s.crest_dbm))
    unproven_db = max(unproven_db - (now.path_level_dbm - path_dbm), 0.0)
    now.level_min_dbm = path_dbm if math.isnan(now.level_min_dbm) else now.level_min_dbm
    now.path_level_dbm, now.path_peak_dbm = path_dbm, min(now.path_peak_dbm, most_dbm)
    now.loss_at_min_db = min(now.loss_at_min_db, max(from_dbm - now.level_min_dbm, 0.0))
    return unproven_db
