"""Pairs the two ends of a hop. It never waits: each arrival gives a row from the ends seen so far.

Each end's seconds arrive in order, so pairs are made in order too, whichever end is ahead. A second's row
with both ends therefore has the same values whatever the order of arrival.
"""

import math
import struct
from typing import NamedTuple

import msgspec

from swaywatch.services.correlate.split import CLEAR_SKY, PATH_FADE_DB, SPLITTER, below_clear_db, split
from swaywatch.shared.messages.results import HopEnd, HopSecond, Summary

# How far one end may run ahead of the other and still be paired.
MOST_WAITING_S = 600


class _Seen(NamedTuple):
    """One second at one end. Losses are the second's means, which add up along a hop as peaks do not."""

    second: int
    epoch: int
    loss_db: float
    offset_db: float
    peak_db: float
    path_dbm: float  # with the other end's loss still in it; NaN without RSSI
    path_fade_db: float
    valid: bool
    sway: bool
    far_sway: bool
    misaligned: bool


_PACKED = struct.Struct("<qi5f4?")


class _End(msgspec.Struct):
    last: tuple[int, int] = (-1, 0)  # epoch and second
    splitter: bytearray = msgspec.field(default_factory=lambda: bytearray(SPLITTER.itemsize))
    # With both ends' losses removed.
    clear: bytearray = msgspec.field(default_factory=lambda: bytearray(CLEAR_SKY.itemsize))
    clear_epoch: int = -1
    waiting: bytearray = msgspec.field(default_factory=bytearray)

    def take(self, second: int) -> _Seen | None:
        while self.waiting and (seen := _Seen(*_PACKED.unpack_from(self.waiting))).second <= second:
            del self.waiting[: _PACKED.size]
            if seen.second == second:
                return seen
        return None


class Hop(msgspec.Struct):
    ends: dict[str, _End] = {}
    heard_ms: int = 0

    def add(self, hop: str, summary: Summary) -> HopSecond | None:
        """None for a summary that has come before."""
        link, end = summary.link, self.ends.pop(summary.link, None) or _End()
        # If a radio is replaced under a new id, the end that has been quiet for longest makes way.
        if len(self.ends) > 1:
            del self.ends[next(iter(self.ends))]
        other_link, other = next(iter(self.ends.items()), ("", None))
        self.ends[link] = end
        if (summary.epoch, summary.second) <= end.last:
            return None
        if summary.epoch != end.last[0]:
            end.splitter = bytearray(SPLITTER.itemsize)
            if summary.second <= end.last[1]:
                end.waiting.clear()
        end.last = summary.epoch, summary.second

        packed = _pack(summary, end.splitter)
        seen = _Seen(*_PACKED.unpack(packed))
        if other and (other_seen := other.take(summary.second)):
            return _paired(
                hop, sorted([(link, end, seen), (other_link, other, other_seen)], key=lambda e: e[0])
            )
        end.waiting += packed
        del end.waiting[: -MOST_WAITING_S * _PACKED.size]
        return _row(
            hop,
            seen.second,
            seen.path_fade_db,
            [_end_row(link, seen, None)],
            [link] * (seen.sway or seen.misaligned),
        )


def _pack(summary: Summary, splitter: bytearray) -> bytes:
    causes = split(splitter, summary)
    path_dbm = math.nan if summary.path_level_dbm is None else summary.path_level_dbm
    losses_db = summary.loss_mean_db, min(summary.offset_db, summary.loss_mean_db), summary.loss_peak_db
    flags = summary.valid, causes.sway, causes.far_sway, causes.misaligned
    return _PACKED.pack(
        summary.second, summary.epoch % 2**31, *losses_db, path_dbm, causes.path_fade_db, *flags
    )


def _paired(hop: str, ends: list[tuple[str, _End, _Seen]]) -> HopSecond:
    fades_db, blamed = [], []
    for (link, end, seen), (_, _, far) in zip(ends, ends[::-1], strict=True):
        if seen.epoch != end.clear_epoch:
            end.clear, end.clear_epoch = bytearray(CLEAR_SKY.itemsize), seen.epoch
        is_exact = seen.valid and far.valid and not math.isnan(seen.path_dbm)
        fades_db.append(below_clear_db(end.clear, seen.path_dbm + far.loss_db) if is_exact else None)
        # An end that cannot see itself is blamed for the ripple that the other end cannot explain.
        if seen.sway or seen.misaligned or (far.far_sway and far.valid and not seen.valid):
            blamed.append(link)
    # Rain fades both directions. What only one of them has lost is not the path's doing.
    known_db = [fade_db for fade_db in fades_db if fade_db is not None]
    path_db = min(known_db) if known_db else max(seen.path_fade_db for _, _, seen in ends)
    rows = [
        _end_row(link, seen, None if fade_db is None else _hundredths(fade_db - path_db))
        for (link, _, seen), fade_db in zip(ends, fades_db, strict=True)
    ]
    return _row(hop, ends[0][2].second, path_db, rows, blamed)


def _end_row(link: str, seen: _Seen, unexplained_db: float | None) -> HopEnd:
    sway_db, offset_db = _hundredths(seen.loss_db - seen.offset_db), _hundredths(seen.offset_db)
    return HopEnd(link, seen.valid, sway_db, offset_db, _hundredths(seen.peak_db), unexplained_db)


def _row(hop: str, second: int, path_db: float, ends: list[HopEnd], blamed: list[str]) -> HopSecond:
    return HopSecond(hop, second, blamed, path_db >= PATH_FADE_DB, _hundredths(path_db), ends)


def _hundredths(value: float) -> float:
    """Several times quicker than round(value, 2)."""
    return (value * 100 + 0.5) // 1 / 100
