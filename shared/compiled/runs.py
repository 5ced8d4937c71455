"""Finds the records in Kafka's batches, so that a run of them costs no object for each."""

import numpy as np

from swaywatch.shared.arrays import Octets
from swaywatch.shared.compiled.kernels import Fields, inner, kernel
from swaywatch.shared.runtime.step import PLACE

# A batch's first offset, two times and count; whether the broker has stamped it; and where its records end.
BATCH_FIELDS = 6
# The count of a batch that stands for one record, whose value is all of it.
WHOLE = -1


@kernel
def place_records(records: bytes, batches: bytes, from_offset: int, table: Octets) -> int:
    """Fills `table` with a PLACE for each record from that offset on. Returns their count, or -1."""
    data, places, at, kept = np.frombuffer(records, np.uint8), np.frombuffer(table, PLACE), 0, 0
    for batch in np.frombuffer(batches, np.int64).reshape(-1, BATCH_FIELDS):
        first, first_ms, last_ms, count, is_stamped, end = batch
        for _ in range(abs(count)):
            place = places[kept]
            at = _take_whole(at, end, place) if count == WHOLE else _read_record(data[:end], at, place)
            if at < 0:
                return -1
            place.offset += first
            place.time_ms = last_ms if is_stamped else first_ms + place.time_ms
            kept += place.offset >= from_offset
        if at != end:
            return -1
    return kept


@inner
def _take_whole(at: int, end: int, place: Fields) -> int:
    place.offset = place.time_ms = place.key_at = 0
    place.key_bytes, place.value_at, place.value_bytes = -1, at, end - at
    return end


@inner
def _read_record(data: Octets, at: int, place: Fields) -> int:
    """With its offset and time as distances from the batch's first. Returns where it ends, or -1."""
    size, at = _read_varint(data, at)
    end = at + size
    place.time_ms, at = _read_varint(data, at + 1)  # past the attributes
    place.offset, at = _read_varint(data, at)
    place.key_bytes, place.key_at = _read_varint(data, at)
    size, place.value_at = _read_varint(data, place.key_at + min(max(place.key_bytes, 0), len(data)))
    place.value_bytes = max(size, 0)  # none has the length -1
    return end if 0 <= end <= len(data) and place.value_bytes <= end - place.value_at else -1


@inner
def _read_varint(data: Octets, at: int) -> tuple[int, int]:
    """Zigzag. One that is cut short ends past the data."""
    number = shift = 0
    while at < len(data) and shift < 64:
        digit, at = np.int64(data[np.uint64(at)]), at + 1
        number, shift = number | (digit & 0x7F) << shift, shift + 7  # type: ignore[assignment]
        if digit < 0x80:
            return (number >> 1 & 0x7FFF_FFFF_FFFF_FFFF) ^ -(number & 1), at
    return 0, len(data) + 1
