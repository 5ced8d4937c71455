"""Splits each second's fade by cause, from one link's summaries alone."""

from typing import NamedTuple

import msgspec

from swaywatch.services.correlate.mast import balance
from swaywatch.shared.messages.results import Causes, Reason, Summary

HARMFUL_DB = 1.0
PATH_FADE_DB = 2.5
# Long enough to hold a whole cycle of the slowest mast.
_RECENT_S = 5
# One passing object makes one dip. The slowest mast makes this many in this time.
_FEWEST_DIPS, _DIPS_WITHIN_S = 3, 8
# Rain flickers, and this end's sway leaves a residue, by up to this share of their dB.
_FLICKER = 0.1
# The clear-sky level sinks slowly, so that a lasting change becomes the new normal within a day or two.
_CLEAR_SINKS_DB_PER_S = 0.5 / 3600
# Only a level that has lasted half of this is kept, so a short error of θ cannot raise it for good.
_CLEAR_OVER_S = 31


class ClearSky(msgspec.Struct, gc=False):
    """The highest level that the path has held for some seconds."""

    levels_dbm: list[float] = []
    level_dbm: float | None = None

    def fade_db(self, level_dbm: float) -> float:
        """Takes in one second's level, and returns how far it is below the clear sky's."""
        self.levels_dbm.append(level_dbm)
        median_dbm = sorted(self.levels_dbm)[len(self.levels_dbm) // 2]
        clear_dbm = (
            median_dbm if self.level_dbm is None else max(self.level_dbm - _CLEAR_SINKS_DB_PER_S, median_dbm)
        )
        if len(self.levels_dbm) == _CLEAR_OVER_S:
            self.level_dbm = clear_dbm
            del self.levels_dbm[0]
        return max(clear_dbm - level_dbm, 0.0)


class _Second(NamedTuple):
    second: int
    loss_min_db: float
    loss_peak_db: float
    swing_low_deg: float
    swing_high_deg: float
    path_peak_dbm: float
    ripple_db: float
    dips: int


class Splitter(msgspec.Struct):
    past: list[_Second] = []
    clear: ClearSky = msgspec.field(default_factory=ClearSky)

    def split(self, now: Summary) -> Causes:
        causes = Causes(now.link, now.epoch, now.second, now.samples)
        if now.reason in (Reason.WARMING_UP, Reason.DISAGREES):
            return causes
        peak_dbm = -1e3 if now.path_peak_dbm is None else now.path_peak_dbm
        latest = _Second(
            now.second, now.loss_min_db, now.loss_peak_db, now.swing_low_deg, now.swing_high_deg, peak_dbm, now.ripple_db, now.dips
        )  # fmt: skip
        self.past = [old for old in self.past if old.second > now.second - _DIPS_WITHIN_S]
        self.past.append(latest)
        seconds, lows_db, peaks_db, lows_deg, highs_deg, paths_dbm, ripples_db, dips = zip(
            *self.past, strict=True
        )
        recent = sum(second <= now.second - _RECENT_S for second in seconds)
        swing_db = max(peaks_db[recent:]) - min(lows_db[recent:])
        causes.sway, causes.misaligned = swing_db >= HARMFUL_DB, now.offset_db >= HARMFUL_DB
        if causes.sway and now.offset_deg is not None:
            causes.balance = balance(min(lows_deg[recent:]), max(highs_deg[recent:]))

        path_db, ripples = 0.0, sum(dips) >= _FEWEST_DIPS
        if now.path_level_dbm is not None:
            # The far end's sway only ever takes away, so the path's own level is at the ripple's crests.
            path_dbm = max(paths_dbm[-3:]) if ripples else now.path_level_dbm
            path_db = self.clear.fade_db(path_dbm)
            causes.path_fade = path_db >= PATH_FADE_DB
            causes.far_sway = ripples and max(ripples_db[recent:]) >= max(
                HARMFUL_DB, _FLICKER * (path_db + swing_db)
            )
        _share_out(causes, now, path_db, path_dbm if now.path_level_dbm is not None else 0.0)
        return causes


def _share_out(causes: Causes, now: Summary, path_db: float, path_dbm: float) -> None:
    """At the second's lowest level, so that the parts add up to the fade that the modem met."""
    own_db = now.loss_peak_db if now.level_min_dbm is None else now.loss_at_min_db
    rest_db = 0.0 if now.level_min_dbm is None else path_dbm - now.level_min_dbm - own_db
    misaligned_db = min(now.offset_db, own_db)
    far_db = max(rest_db, 0.0) if causes.far_sway else 0.0
    causes.sway_db, causes.misaligned_db = hundredths(own_db - misaligned_db), hundredths(misaligned_db)
    causes.far_sway_db, causes.path_fade_db = hundredths(far_db), hundredths(path_db)
    causes.unexplained_db, causes.fade_db = (
        hundredths(rest_db - far_db),
        hundredths(own_db + rest_db + path_db),
    )


def hundredths(value: float) -> float:
    """Several times quicker than round(value, 2)."""
    return (value * 100 + 0.5) // 1 / 100
