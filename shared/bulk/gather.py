"""The sample log with each second's frames joined, for a service that acts only when a second ends."""

import struct
from collections.abc import Generator

import numpy as np

from swaywatch.shared.arrays import Octets
from swaywatch.shared.bulk.follow import Follower, LinkItem
from swaywatch.shared.bulk.index import ITEM
from swaywatch.shared.bulk.octets import copy
from swaywatch.shared.bulk.roster import HEAD_BYTES, Roster, find, row_type
from swaywatch.shared.kernels import kernel
from swaywatch.shared.messages.batches import Position
from swaywatch.shared.messages.channels import WIDTH
from swaywatch.shared.messages.samples import Eviction, Frame, Settings
from swaywatch.shared.runtime.step import Cursor, Outbox

# A second of the usual rates. A faster radio's comes in several parts.
_ROOM = 104
_VALUE_BYTES = 4 * WIDTH
_GATHERED = row_type(
    ("epoch", "<i8"),
    ("second", "<i8"),
    ("samples", "<i8"),
    ("time_us", "u1", 8 * _ROOM),
    ("values", "u1", _VALUE_BYTES * _ROOM),
)
_START = struct.Struct("<3q")
_TIMES_AT = HEAD_BYTES + _START.size
_VALUES_AT = _TIMES_AT + 8 * _ROOM


def nothing_gathered() -> Roster:
    return Roster(_GATHERED.itemsize)


def follow_seconds(
    samples: Cursor, out: Outbox, settings: dict[str, Settings], gathered: Roster
) -> Generator[tuple[Position, LinkItem], None, None]:
    """A link's first frame of a second comes at once. The others come as one, just before its next item.

    An item counts as used when the next is asked for. To wait, close the generator: the item comes again.
    """

    def take(record: bytes, items: Octets, at: int) -> int:
        return _gather(gathered.rows, gathered.index, record, items, at)

    follower = Follower(samples, out, settings, take)
    while entry := follower.peek():
        position, item = entry
        is_new, row = item.link not in gathered.slots, gathered.row(item.link).data
        epoch, second, count = _START.unpack_from(row, HEAD_BYTES)
        try:
            if count:
                times = row[_TIMES_AT : _TIMES_AT + 8 * count].tobytes()
                values = row[_VALUES_AT : _VALUES_AT + _VALUE_BYTES * count].tobytes()
                yield position, Frame(item.link, epoch, second, times, values)
                _START.pack_into(row, HEAD_BYTES, epoch, second, 0)
            yield entry
        except GeneratorExit:
            follower.pause()
            if is_new:
                gathered.remove(item.link)
            raise
        if type(item) is Frame:
            _START.pack_into(row, HEAD_BYTES, item.epoch, item.second, 0)
        elif is_new or type(item) is Eviction:
            gathered.remove(item.link)
        follower.drop(item)


@kernel
def _gather(rows: Octets, index: Octets, record: bytes, table: Octets, start: int) -> int:
    links, keys = np.frombuffer(rows, _GATHERED), np.frombuffer(index, np.int64)
    data, items = np.frombuffer(record, np.uint8), np.frombuffer(table, ITEM)
    for at in range(start, len(items)):
        item = items[at]
        slot = find(links, keys, data, item.link_at, item.link_bytes) if item.samples else -1
        if slot < 0:
            return at
        s = links[slot]
        if s.second != item.second or s.epoch != item.epoch or s.samples + item.samples > _ROOM:
            return at
        copy(s.time_us, 8 * s.samples, data, item.times_at, 8 * item.samples)
        copy(s.values, _VALUE_BYTES * s.samples, data, item.values_at, _VALUE_BYTES * item.samples)
        s.samples += item.samples
    return len(items)
