"""Kafka's record batches, of format 2."""

import struct
from collections.abc import Sequence

import google_crc32c
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatch

from swaywatch.shared.runtime.step import Record

# The first offset, the bytes after this length, the leader's epoch, the format, and the checksum of the rest.
_UNCHECKED = struct.Struct(">qiibI")
_LENGTH_ENDS = 12
# Attributes, the last offset's distance, two times, the producer's id, epoch and sequence, and the count.
_CHECKED = struct.Struct(">hiqqqhii")
_FORMAT = 2


def read_batches(data: memoryview, offset: int) -> tuple[list[Record], int]:
    """The records from `offset` on, and the offset to fetch next. The broker may cut the last batch short."""
    records: list[Record] = []
    at, next_offset = 0, offset
    while at + _UNCHECKED.size <= len(data):
        first, length, _, form, checksum = _UNCHECKED.unpack_from(data, at)
        batch, at = data[at : at + _LENGTH_ENDS + length], at + _LENGTH_ENDS + length
        if at > len(data):
            break
        is_whole = _LENGTH_ENDS + length >= _UNCHECKED.size + _CHECKED.size
        if form != _FORMAT or not is_whole or google_crc32c.value(batch[_UNCHECKED.size :]) != checksum:
            raise CorruptRecordException(f"the batch at offset {first} is damaged, or older than Kafka 0.11")
        opened = DefaultRecordBatch(batch)
        next_offset = max(next_offset, opened.next_offset)
        # A control batch ends a transaction.
        if not opened.is_control_batch:
            some = [
                Record(record.offset, record.timestamp, record.key, record.value or b"") for record in opened
            ]
            records += some if first >= offset else [record for record in some if record.offset >= offset]
    return records, next_offset


def write_batch(values: Sequence[bytes], now_ms: int) -> list[bytes]:
    """The parts of one batch, whose records have no key. It names no producer, so it may be stored twice."""
    parts = [_CHECKED.pack(0, len(values) - 1, now_ms, now_ms, -1, -1, -1, len(values))]
    for index, value in enumerate(values):
        # No attributes, the batch's time, its offset's distance, a key of length -1, and the value's length.
        start = b"\0\0" + _varint(index) + b"\1" + _varint(len(value))
        parts += _varint(len(start) + len(value) + 1) + start, value, b"\0"  # and no headers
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
