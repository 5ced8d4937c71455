"""A row of memory for each link, which a kernel can find by the link's id."""

import mmap
from typing import Any

import numpy as np

from swaywatch.shared.arrays import Octets
from swaywatch.shared.compiled.kernels import Fields, inner, kernel
from swaywatch.shared.compiled.octets import LINE_BYTES, prefetch
from swaywatch.shared.messages.links import MAX_ID_BYTES

# The field that every row starts with: the id's length, and the id. It fills whole cache lines.
HEAD_BYTES = 256
HEAD = ("link", "u1", HEAD_BYTES)
assert MAX_ID_BYTES < HEAD_BYTES
# A fleet's rows do not stay in the cache. This many frames take about as long as one read from memory.
EXPECTS_AHEAD = 6


def row_type(*fields: Any) -> np.dtype[np.void]:
    size = np.dtype([HEAD, *fields]).itemsize
    return np.dtype([HEAD, *fields, ("padding", "u1", LINE_BYTES - size % LINE_BYTES)])


class StateStore:
    """Adding or removing a link may move any row, so keep no view of one."""

    def __init__(self, row_bytes: int, rows: bytes = b"") -> None:
        self.row_bytes = row_bytes
        self._room = self.rows = _pages(len(rows))
        self.rows[:] = np.frombuffer(rows, np.uint8)
        starts = range(0, len(rows), row_bytes)
        self.links = [rows[at + 1 : at + 1 + rows[at]].decode() for at in starts]
        self.slots = {link: slot for slot, link in enumerate(self.links)}
        self._reindex(np.array([self._key(slot) for slot in self.slots.values()], np.int64))

    def row(self, link: str) -> Octets:
        """A new link's is all zeros but for its head."""
        slot = self.slots.get(link)
        at = self.row_bytes * (self._add(link) if slot is None else slot)
        return self.rows[at : at + self.row_bytes]

    def remove(self, link: str) -> None:
        """The last row takes its place."""
        if (slot := self.slots.pop(link, None)) is None:
            return
        keys, last = self.index.view(np.int64), len(self.slots)
        keys = keys[keys != self._key(slot)]
        moved = self.links.pop()
        if slot != last:
            keys[keys == self._key(last)] += slot - last
            self.slots[moved], self.links[slot] = slot, moved
            self.row(moved)[:] = self.rows[last * self.row_bytes :]
        self._resize(last)
        self._reindex(keys)

    def _add(self, link: str) -> int:
        name, slot = link.encode(), len(self.slots)
        if len(name) >= HEAD_BYTES:
            raise ValueError(f"the id {link!r} is too long")
        self._resize(slot + 1)
        row = self.rows[slot * self.row_bytes :]
        row[:], row[0], row[1 : 1 + len(name)] = 0, len(name), list(name)
        self.slots[link] = slot
        self.links.append(link)
        self._reindex(np.append(self.index.view(np.int64), self._key(slot)))
        return slot

    def _resize(self, count: int) -> None:
        size = count * self.row_bytes
        if not size <= len(self._room) <= 4 * size:
            self._room = _pages(2 * size)
            self._room[: min(size, len(self.rows))] = self.rows[:size]
        self.rows = self._room[:size]

    def _key(self, slot: int) -> int:
        return _hash_of_row(self.rows, slot * self.row_bytes) | slot

    def _reindex(self, keys: np.ndarray) -> None:
        # Each id's hash, with its slot in the low half. A stable sort is quick on what is nearly in order.
        self.index: Octets = np.sort(keys, kind="stable").view(np.uint8)


def _pages(size: int) -> Octets:
    """Rows start on cache lines there. And spare room takes no memory, as it would in the heap."""
    return np.frombuffer(mmap.mmap(-1, size + 1, mmap.MAP_PRIVATE), np.uint8)[:size]


@inner
def find(table: np.ndarray, keys: np.ndarray, data: Octets, at: int, size: int) -> int:
    """The slot of the id in data[at : at + size], or -1. `keys` is a store's index, as int64."""
    wanted = _hash(data, at, size)
    low = _search(keys, wanted)
    while low < len(keys) and keys[low] >> 32 == wanted >> 32:
        slot, low = keys[low] - wanted, low + 1
        name = table[slot].link
        differs = name[0] != size
        for k in range(0 if differs else size):
            differs |= name[1 + k] != data[at + k]
        if not differs:
            return int(slot)
    return -1


@inner
def expect(table: np.ndarray, keys: np.ndarray, data: Octets, at: int, size: int) -> Fields:
    """Starts to fetch the row that `find` will probably read. The result is only for `prefetch`."""
    low = _search(keys, _hash(data, at, size))
    row = table[keys[low] & 0xFFFFFFFF if low < len(keys) else 0]
    prefetch(row.link, 0, 1)
    return row


@inner
def _search(keys: np.ndarray, wanted: int) -> int:
    """The place of the first key that is no smaller. With no branch, since none could be predicted."""
    low, left = 0, len(keys)
    while left > 1:
        half = left >> 1
        low, left = low + (keys[np.uint64(low + half - 1)] - wanted >> 63 & half), left - half
    return low + (left > 0 and keys[low] < wanted)


@inner
def _hash(data: Octets, at: int, size: int) -> int:
    """FNV-1a, in the high half of a positive number."""
    value = 0x811C9DC5
    for k in range(size):
        value = (value ^ np.int64(data[at + k])) * 0x01000193 & 0xFFFFFFFF  # type: ignore[assignment]
    return value >> 1 << 32


@kernel
def _hash_of_row(rows: Octets, at: int) -> int:
    return _hash(rows, at + 1, int(rows[at]))
