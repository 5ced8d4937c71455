"""The sample log as whole seconds, for a service that acts only when one ends, and needs no level's age."""

import struct
from collections.abc import Iterator
from enum import IntEnum

import msgspec
import numpy as np

from swaywatch.shared.arrays import Ints, Octets
from swaywatch.shared.compiled.columns import ITEM, expect_link
from swaywatch.shared.compiled.follow import Follower, LinkItem
from swaywatch.shared.compiled.kernels import Fields, inner, kernel
from swaywatch.shared.compiled.octets import copy, prefetch
from swaywatch.shared.compiled.state_store import HEAD_BYTES, StateStore, find, row_type
from swaywatch.shared.messages.batches import Position
from swaywatch.shared.messages.channels import LEVEL_AGE, TEMP, US_PER_S, VALUE_BYTES, WIDTH
from swaywatch.shared.messages.samples import Frame, Settings, Silence
from swaywatch.shared.runtime.formats import Records, Upgrade, logged_samples
from swaywatch.shared.runtime.step import Cursor, Outputs

# A second of the usual rates. What a faster radio sends beyond that is kept in Python.
_ROOM = 106
_OPEN = row_type(
    *((name, "<i8") for name in ("epoch", "second", "samples", "has_spilled")),
    ("within_us", "<i4", _ROOM),  # of the second
    ("channels", "<f4", (_ROOM, WIDTH - 1)),  # with the temperature in the age's place
)
_START = struct.Struct("<4q")
_CHANNELS_BYTES, _NO_AGE = VALUE_BYTES - 4, np.zeros(1, np.float32)

# The slot, the position, the new epoch and second, and three bounds among the samples that are copied out.
_ENDING = struct.Struct("<8q")
_MOST_AT_ONCE = 96


class By(IntEnum):
    FRAME = 0
    SILENCE = 1  # the samples come once more if the radio does
    EVICTION = 2


class Ending(msgspec.Struct, array_like=True, gc=False):
    """A link's open second has ended. The link's first frame gives one too, with no samples."""

    position: Position
    link: str
    time_us: bytes
    values: bytes
    # Of the frame that has ended it.
    epoch: int = 0
    second: int = 0
    by: By = By.FRAME


class Seconds(msgspec.Struct):
    open: StateStore = msgspec.field(default_factory=lambda: StateStore(_OPEN.itemsize))
    spilled: dict[str, tuple[bytes, bytes]] = {}  # the start of an open second
    ended: list[Ending] = []

    def follow(self, samples: Cursor, out: Outputs, settings: dict[str, Settings]) -> Iterator[list[Ending]]:
        """Some at a time, and an eviction only as the last. The caller then deletes that link's `settings`.

        They count as used when more are asked for. To wait, delete the used ones from the list, and stop.
        """
        table = np.empty(_MOST_AT_ONCE * _ENDING.size, np.uint8)
        copies = np.empty(_MOST_AT_ONCE * _ROOM * (8 + VALUE_BYTES), np.uint8)

        def take(record: Octets, items: Octets, at: int) -> int:
            room = table[: (_MOST_AT_ONCE - len(self.ended)) * _ENDING.size]
            at, count = _gather(self.open.rows, self.open.index, record, items, at, room, copies)
            if count:
                links, data = self.open.links, copies.data
                self.ended += [
                    Ending((offset, index), links[slot], bytes(data[a:b]), bytes(data[b:c]), epoch, second)
                    for slot, offset, index, epoch, second, a, b, c in _ENDING.iter_unpack(
                        table.data[: count * _ENDING.size]
                    )
                ]
            return at

        follower, has_more = Follower(samples, out, settings, take), True
        while has_more or self.ended:
            if self.ended:
                yield self.ended
                self.ended.clear()
            has_more = self._read(follower)
            follower.pause()

    def _read(self, follower: Follower) -> bool:
        """Until there are endings to hand over. False at the end of the log."""
        while entry := follower.peek():
            position, item = entry
            if self.ended:
                return True
            if isinstance(item, Settings):
                follower.apply(item)
            elif self._take_in(position, item):
                follower.drop()
            if self.ended and self.ended[-1].by is not By.FRAME:
                return True
        return False

    def _take_in(self, position: Position, item: LinkItem) -> bool:
        """False for a frame that has begun a second, and is still to be gathered."""
        link, is_known = item.link, item.link in self.open.slots
        epoch, second, time_us, values = self._open_second(link) if is_known else (0, 0, b"", b"")
        if type(item) is not Frame:
            by = By.SILENCE if type(item) is Silence else By.EVICTION
            self.ended.append(Ending(position, link, time_us, values, by=by))
            if by is By.EVICTION:
                self.open.remove(link)
                self.spilled.pop(link, None)
            return True
        goes_on = is_known and item.second == second and item.epoch == epoch
        if goes_on:
            self.spilled[link] = time_us + item.time_us, values + item.values
        else:
            self.spilled.pop(link, None)
            self.ended.append(Ending(position, link, time_us, values, item.epoch, item.second))
        _START.pack_into(self.open.row(link).data, HEAD_BYTES, item.epoch, item.second, 0, goes_on)
        return goes_on

    def _open_second(self, link: str) -> tuple[int, int, bytes, bytes]:
        row, (time_us, values) = self.open.row(link), self.spilled.get(link, (b"", b""))
        epoch, second, count, _ = _START.unpack_from(row.data, HEAD_BYTES)
        _copy_out_of(row, copies := np.empty(count * (8 + VALUE_BYTES), np.uint8))
        return epoch, second, time_us + copies.data[: 8 * count], values + copies.data[8 * count :]


def _from_whole_rows(old: np.void, new: np.void) -> None:
    new["within_us"] = old["time_us"].view("<i8") % US_PER_S
    new["channels"] = np.delete(old["values"].view("<f4").reshape(-1, WIDTH), LEVEL_AGE, axis=1)


# For the format of a service that keeps them as `seconds`.
STORED_SECONDS = (
    Records("seconds.open", _OPEN, [Upgrade(2, _from_whole_rows)]),
    logged_samples("seconds.spilled.*.1", since=2),
    logged_samples("seconds.ended.*.3", since=2),
)


@kernel
def _gather(
    rows: Octets, index: Octets, data: Octets, table: Octets, start: int, room: Octets, copies: Octets
) -> tuple[int, int]:
    """Returns the first item that it leaves, and how many endings it has put in `room`."""
    links, keys = np.frombuffer(rows, _OPEN), np.frombuffer(index, np.int64)
    items, logged_us = np.frombuffer(table, ITEM), data.view(np.int64)
    endings, count, copied = np.frombuffer(room, np.int64), 0, 0
    time_us = np.empty(_ROOM, np.int64)
    for at in range(start, len(items)):
        item = items[at]
        prefetch(expect_link(links, keys, data, items, at).link, HEAD_BYTES, 1)
        slot = find(links, keys, data, item.text_at, item.text_bytes) if item.samples else -1
        if slot < 0:
            return at, count
        s = links[slot]
        if s.second != item.second or s.epoch != item.epoch:
            if s.has_spilled or 8 * count == len(endings):
                return at, count
            middle = copied + 8 * s.samples
            end = middle + VALUE_BYTES * s.samples
            _copy_out(s, copies, copied, time_us)
            ending = slot, item.offset, item.index, item.epoch, item.second, copied, middle, end
            for k in range(8):
                endings[8 * count + k] = ending[k]
            s.epoch, s.second, s.samples, count, copied = item.epoch, item.second, 0, count + 1, end
        if s.samples + item.samples > _ROOM:
            return at, count
        within_us, frame_us, start_us = (
            s.within_us[s.samples :],
            logged_us[item.times_at >> 3 :],
            s.second * US_PER_S,
        )
        channels, frame = s.channels[s.samples :], data[item.values_at :]
        for k in range(item.samples):
            within_us[k] = frame_us[k] - start_us
            copy(channels, _CHANNELS_BYTES * k, frame, VALUE_BYTES * k, _CHANNELS_BYTES)
            copy(channels, _CHANNELS_BYTES * k + 4 * LEVEL_AGE, frame, VALUE_BYTES * k + 4 * TEMP, 4)
        s.samples += item.samples
    return len(items), count


@inner
def _copy_out(s: Fields, into: Octets, at: int, time_us: Ints) -> None:
    """The times and then the rows, as in a frame. `time_us` is scratch."""
    for k in range(s.samples):
        time_us[k] = s.second * US_PER_S + s.within_us[k]
        to, row_at = at + 8 * s.samples + VALUE_BYTES * k, _CHANNELS_BYTES * k
        copy(into, to, s.channels, row_at, 4 * LEVEL_AGE)
        copy(into, to + 4 * LEVEL_AGE, _NO_AGE, 0, 4)
        copy(into, to + 4 * TEMP, s.channels, row_at + 4 * LEVEL_AGE, 4)
    copy(into, at, time_us, 0, 8 * s.samples)


@kernel
def _copy_out_of(state: Octets, into: Octets) -> None:
    _copy_out(np.frombuffer(state, _OPEN)[0], into, 0, np.empty(_ROOM, np.int64))
