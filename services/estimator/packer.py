"""Builds the records of `theta`, as msgspec would, from blocks that a kernel and Python write in turn."""

import struct

import msgspec
import numpy as np

from swaywatch.shared.arrays import Octets
from swaywatch.shared.compiled.kernels import Fields, inner
from swaywatch.shared.compiled.octets import copy
from swaywatch.shared.compiled.records import place_of
from swaywatch.shared.messages.batches import TARGET_RECORD_BYTES, VERSION, Position
from swaywatch.shared.messages.results import Theta
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.step import Outputs

_MOST_ITEMS = 4_000
PACKED = np.dtype(
    [
        ("count", "<i8"),
        ("positions_end", "<i8"),
        ("items_end", "<i8"),
        ("positions", "u1", 20 * _MOST_ITEMS),
        ("items", "u1", 2 * TARGET_RECORD_BYTES),  # a block is far smaller than the target
    ]
)
_ENDS = struct.Struct("<3q")
_POSITIONS_AT, _ITEMS_AT = place_of(PACKED, "positions", "items")
_encode = msgspec.msgpack.encode
# What lies before the list of positions, and between that and the list of items.
_OPENING, _MIDDLE = b"\x83" + b"".join(map(_encode, ("v", VERSION, "positions"))), _encode("items")


class Packer:
    def __init__(self, out: Outputs) -> None:
        self._out, self.packed = out, np.empty(PACKED.itemsize, np.uint8)
        self._bytes = self.packed.data
        _ENDS.pack_into(self._bytes, 0, 0, 0, 0)

    def add(self, position: Position, block: Theta) -> None:
        place, body = _encode(position), _encode(block)
        count, positions_end, items_end = _ENDS.unpack_from(self._bytes)
        if count >= _MOST_ITEMS or items_end >= TARGET_RECORD_BYTES:
            self.end_record()
            count = positions_end = items_end = 0
        self._bytes[_POSITIONS_AT + positions_end : _POSITIONS_AT + positions_end + len(place)] = place
        self._bytes[_ITEMS_AT + items_end : _ITEMS_AT + items_end + len(body)] = body
        _ENDS.pack_into(self._bytes, 0, count + 1, positions_end + len(place), items_end + len(body))

    def end_record(self) -> None:
        count, positions_end, items_end = _ENDS.unpack_from(self._bytes)
        if count:
            array = bytes([0x90 | count]) if count < 16 else b"\xdc" + count.to_bytes(2)
            positions = self._bytes[_POSITIONS_AT : _POSITIONS_AT + positions_end]
            items = self._bytes[_ITEMS_AT : _ITEMS_AT + items_end]
            value = b"".join((_OPENING, array, positions, _MIDDLE, array, items))
            self._out.packed.append((Topic.THETA, count, value))
            _ENDS.pack_into(self._bytes, 0, 0, 0, 0)


@inner
def is_full(packed: Fields) -> bool:
    return bool(packed.count >= _MOST_ITEMS or packed.items_end >= TARGET_RECORD_BYTES)


@inner
def add_item(packed: Fields, end: int, offset: int, index: int) -> None:
    """Counts the item that has been written from `items_end` to `end`, and gives it this position."""
    packed.positions[packed.positions_end] = 0x92
    at = write_integer(packed.positions, packed.positions_end + 1, offset)
    packed.positions_end = write_integer(packed.positions, at, index)
    packed.count, packed.items_end = packed.count + 1, end


@inner
def write_integer(into: Octets, at: int, value: int) -> int:
    """Like every writer here, returns where the next token goes."""
    if -32 <= value < 128:
        into[at] = value & 0xFF
        return at + 1
    reach = value if value >= 0 else ~value << 1 | 1
    step = 3 if reach < 0 else (reach >= 1 << 8) + (reach >= 1 << 16) + (reach >= 1 << 32)
    return _write_number(into, at, (0xCC if value >= 0 else 0xD0) + step, value, 1 << step)


@inner
def write_text(into: Octets, at: int, source: Octets, start: int, size: int) -> int:
    """Of under 256 bytes."""
    at = _write_number(into, at, 0xA0 | size, 0, 0) if size < 32 else _write_number(into, at, 0xD9, size, 1)
    return write_raw(into, at, source, start, size)


@inner
def write_binary(into: Octets, at: int, source: np.ndarray, start: int, size: int) -> int:
    step = (size >= 1 << 8) + (size >= 1 << 16)
    return write_raw(into, _write_number(into, at, 0xC4 + step, size, 1 << step), source, start, size)


@inner
def write_raw(into: Octets, at: int, source: np.ndarray, start: int, size: int) -> int:
    copy(into, at, source, start, size)
    return at + size


@inner
def _write_number(into: Octets, at: int, first: int, number: int, size: int) -> int:
    into[at] = first
    for k in range(size):
        into[at + 1 + k] = number >> 8 * (size - 1 - k) & 0xFF
    return at + 1 + size
