"""Kafka's record batches, of format 2."""

import struct
from collections.abc import Sequence

import google_crc32c
import numpy as np
from aiokafka.errors import CorruptRecordException

from swaywatch.shared.compiled.runs import WHOLE, place_records
from swaywatch.shared.kafka.codecs import NUMBERS, pack, unpack
from swaywatch.shared.messages.compression import Compression
from swaywatch.shared.runtime.step import PLACE, Record, Run

# The first offset, the bytes after this length, the leader's epoch, the format, and the checksum of the rest.
_UNCHECKED = struct.Struct(">qiibI")
_LENGTH_ENDS = 12
# Attributes, the last offset's distance, two times, the producer's id, epoch and sequence, and the count.
_CHECKED = struct.Struct(">hiqqqhii")
# Of the attributes. A batch that the broker has stamped gives its last time to all its records.
_CODEC_BITS, _IS_STAMPED, _ENDS_TRANSACTION = 0x07, 0x08, 0x20
_FORMAT = 2
# Less gains a few bytes at most, for the time that a codec takes to start.
_LEAST_PACKED_BYTES = 400


def read_batches(data: memoryview, offset: int, most_bytes: int) -> tuple[Run | list[Record], int, int]:
    """The records from `offset` on, the offset to fetch next, and the bytes of their batches, unpacked.

    It stops after the batch that reaches `most_bytes`, and before one that the broker has cut short.
    """
    bodies: list[bytes | memoryview] = []
    batches: list[int] = []
    at, next_offset, size, records = 0, offset, 0, 0
    while at + _UNCHECKED.size <= len(data) and size < most_bytes:
        first, length, _, form, checksum = _UNCHECKED.unpack_from(data, at)
        batch, at = data[at + _UNCHECKED.size : at + _LENGTH_ENDS + length], at + _LENGTH_ENDS + length
        if at > len(data):
            break
        if form != _FORMAT or len(batch) < _CHECKED.size or google_crc32c.value(batch) != checksum:
            raise CorruptRecordException(f"the batch at offset {first} is damaged, or older than Kafka 0.11")
        attributes, last, first_ms, last_ms, _, _, _, count = _CHECKED.unpack_from(batch)
        next_offset, body = max(next_offset, first + last + 1), batch[_CHECKED.size :]
        if attributes & _ENDS_TRANSACTION:
            continue
        plain = unpack(attributes & _CODEC_BITS, body) if attributes & _CODEC_BITS else body
        if plain is None or not 0 <= count <= len(plain):
            # As one record, it gives a dead letter and does not stop its partition for good.
            plain, first, count, attributes = body, first + last, WHOLE, _IS_STAMPED
        bodies.append(plain)
        size, records = size + len(plain), records + abs(count)
        batches += first, first_ms, last_ms, count, attributes & _IS_STAMPED, size
    joined, places = b"".join(bodies), np.empty(records * PLACE.itemsize, np.uint8)
    if (kept := place_records(joined, struct.pack(f"{len(batches)}q", *batches), offset, places)) < 0:
        raise CorruptRecordException(
            f"a batch from offset {offset} on does not hold the records that it lists"
        )
    return Run.within(joined, places[: kept * PLACE.itemsize]) if kept else [], next_offset, size


def write_batch(
    values: Sequence[bytes],
    now_ms: int,
    key: bytes | None = None,
    compression: Compression = Compression.NONE,
) -> list[bytes]:
    """The parts of one batch, whose records share a key. It names no producer, so it may be stored twice."""
    parts: list[bytes] = []
    keyed = b"\1" if key is None else _varint(len(key)) + key  # none has the length -1
    for index, value in enumerate(values):
        # No attributes, the batch's time, its offset's distance, the key, and the value's length.
        start = b"\0\0" + _varint(index) + keyed + _varint(len(value))
        parts += _varint(len(start) + len(value) + 1) + start, value, b"\0"  # and no headers
    codec, size = 0, sum(map(len, parts))
    if compression is not Compression.NONE and size >= _LEAST_PACKED_BYTES:
        packed = pack(compression, b"".join(parts))
        if len(packed) < size:
            codec, parts = NUMBERS[compression], [packed]
    parts.insert(0, _CHECKED.pack(codec, len(values) - 1, now_ms, now_ms, -1, -1, -1, len(values)))
    checksum = 0
    for part in parts:
        checksum = google_crc32c.extend(checksum, part)
    length = _UNCHECKED.size - _LENGTH_ENDS + sum(map(len, parts))
    return [_UNCHECKED.pack(0, length, -1, _FORMAT, checksum), *parts]


def _varint(number: int) -> bytes:
    """Zigzag, for one that is not negative."""
    digits, rest = [], 2 * number
    while rest > 0x7F:
        digits.append(rest & 0x7F | 0x80)
        rest >>= 7
    return bytes([*digits, rest])
