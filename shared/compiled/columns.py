"""The sample log's columns in kernels: `open_columns` for its readers, and `SampleWriter` for ingest."""

import struct

import numpy as np

from swaywatch.shared.arrays import Ints, Octets, Singles
from swaywatch.shared.compiled.kernels import Fields, inner, kernel
from swaywatch.shared.compiled.octets import copy
from swaywatch.shared.compiled.state_store import EXPECTS_AHEAD, expect
from swaywatch.shared.messages.batches import TARGET_RECORD_BYTES, Position
from swaywatch.shared.messages.channels import US_PER_S, VALUE_BYTES, WIDTH
from swaywatch.shared.messages.columns import (
    COUNTS,
    ITEM_ROW,
    OPENING,
    SAMPLE_BYTES,
    STEP_BYTES,
    TABLES_AT,
    parts_of,
    read_counts,
)
from swaywatch.shared.messages.links import MAX_ID_BYTES
from swaywatch.shared.messages.radio import MAX_RATE_HZ
from swaywatch.shared.messages.samples import SampleItem
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.step import Outputs

# An item with no position has that of the one before it. The last four count bytes in the opened data.
_FIELDS = "offset index has_position epoch second samples text_at text_bytes times_at values_at"
ITEM = np.dtype([(name, "<i8") for name in _FIELDS.split()])
ITEM_BYTES, ITEM_FIELDS = ITEM.itemsize, struct.Struct(f"<{ITEM.itemsize // 8}q")
_ROW_BYTES, _ROW_FIELDS = ITEM_ROW.size, ITEM_ROW.size // 8
_LAST_SECOND = 2**42  # beyond it, a time in µs might overflow

_MOST_ITEMS = 4_000
# Until a record is full, two more frames of any size fit; or settings with two patterns of 20,000 rows.
_MOST_SAMPLES, _MOST_TEXT = TARGET_RECORD_BYTES // SAMPLE_BYTES + 2 * MAX_RATE_HZ, 1_200_000
WRITTEN = np.dtype(
    [
        *((name, "<i8") for name in ("items", "samples", "text_bytes")),
        ("rows", "<i8", (_MOST_ITEMS + 2, _ROW_FIELDS)),
        ("steps_us", "<u4", _MOST_SAMPLES),
        ("values", "<u4", _MOST_SAMPLES * WIDTH),
        ("text", "u1", _MOST_TEXT),
    ],
    align=True,
)
_SIZES = struct.Struct("<3q")


def open_columns(record: bytes, seen: Position) -> tuple[Octets, Octets]:
    """The data, and an ITEM for each item after `seen`. Raises ValueError unless kernels can rely on them."""
    items, samples = read_counts(record)
    room = np.empty(items * ITEM_BYTES + (len(record) + 4 * samples + 7) // 8 * 8, np.uint8)
    table, data = room[: items * ITEM_BYTES], room[items * ITEM_BYTES :]
    if (kept := _open(record, samples, table, data, *seen)) < 0:
        raise ValueError("an item is laid out as ingest writes none")
    return data, table[: kept * ITEM_BYTES]


@kernel
def _open(record: bytes, samples: int, table: Octets, data: Octets, offset: int, index: int) -> int:
    """Returns how many items are new, or -1. The data are the times, the channels, and the texts."""
    planes, items = np.frombuffer(record, np.uint8)[TABLES_AT:], np.frombuffer(table, ITEM)
    count, seen = len(items), (offset, index)
    rows, steps_us = np.empty((count, _ROW_FIELDS), np.int64), np.empty(samples, np.uint32)
    column, values_at = np.empty(max(count, samples), np.uint32), 8 * samples
    text_at = values_at + VALUE_BYTES * samples
    _from_planes(planes, 2 * _ROW_FIELDS, rows.ravel().view(np.uint32), column[:count])
    planes = planes[_ROW_BYTES * count :]
    _from_planes(planes, 1, steps_us, column[:samples])
    words = data[values_at:text_at].view(np.uint32)
    _from_planes(planes[STEP_BYTES * samples :], WIDTH, words, column[:samples])
    text_end = text_at + len(planes) - SAMPLE_BYTES * samples
    copy(data, text_at, planes, SAMPLE_BYTES * samples, text_end - text_at)
    time_us, kept, first = data[:values_at].view(np.int64), 0, 0
    for k in range(count):
        item, row = items[kept], rows[k]
        item.epoch, item.second, item.samples, item.text_bytes = row[2], row[3], row[4], row[5]
        item.text_at, item.times_at, item.values_at = text_at, 8 * first, values_at + VALUE_BYTES * first
        if (
            not 0 <= item.samples <= min(MAX_RATE_HZ, samples - first)
            or not 0 <= item.text_bytes <= min(text_end - text_at, MAX_ID_BYTES if item.samples else text_end)
            or not _add_steps(item, steps_us[first:], time_us[first:])
        ):
            return -1
        first, text_at, item.has_position = first + item.samples, text_at + item.text_bytes, row[1] >= 0
        if (row[0], row[1]) > seen if item.has_position else not item.samples:
            offset, index = (row[0], row[1]) if item.has_position else (offset, index)
            item.offset, item.index, kept = offset, index, kept + 1
    return kept if first == samples else -1


@inner
def _add_steps(item: Fields, steps_us: np.ndarray, time_us: Ints) -> bool:
    """Whether the times stay within the item's second."""
    within_us = 0
    for k in range(item.samples):
        within_us += steps_us[k]
        time_us[k] = item.second * US_PER_S + within_us
    return bool(within_us < US_PER_S and -_LAST_SECOND <= item.second <= _LAST_SECOND)


@inner
def expect_link(rows: np.ndarray, keys: Ints, data: Octets, items: np.ndarray, at: int) -> Fields:
    """As `expect`, for an item some way after this one."""
    item = items[min(at + EXPECTS_AHEAD, len(items) - 1)]
    return expect(rows, keys, data, item.text_at, item.text_bytes if item.samples else 0)


class SampleWriter:
    """Kernels and Python add items in turn. No two may share a position, since a record may end after any."""

    def __init__(self, out: Outputs) -> None:
        self._out, self.written = out, np.empty(WRITTEN.itemsize, np.uint8)
        _SIZES.pack_into(self.written.data, 0, 0, 0, 0)

    def add(self, position: Position | None, item: SampleItem) -> None:
        parts = parts_of(position, item)
        while not _add_parts(self.written, *parts):
            self.end_record()

    def make_room(self) -> bool:
        """Ends the record if it is full, and says so. A kernel that has stopped for that can go on."""
        if found := _is_full(self.written):
            self.end_record()
        return found

    def end_record(self) -> None:
        items, samples, text_bytes = _SIZES.unpack_from(self.written.data)
        if items:
            record = np.empty(TABLES_AT + _ROW_BYTES * items + SAMPLE_BYTES * samples + text_bytes, np.uint8)
            record.data[:TABLES_AT] = OPENING + COUNTS.pack(len(record) - TABLES_AT + 8, items, samples)
            _end_record(self.written, record)
            self._out.packed.append((Topic.SAMPLES, items, record.tobytes()))


@inner
def is_full(w: Fields, more_bytes: int) -> bool:
    size = _ROW_BYTES * w.items + SAMPLE_BYTES * w.samples + w.text_bytes + more_bytes
    return bool(w.items >= _MOST_ITEMS or (size >= TARGET_RECORD_BYTES and w.items > 0))


@inner
def add_frame(
    w: Fields, offset: int, index: int, link: Octets, epoch: int, second: int, time_us: Ints, values: Singles
) -> None:
    """`link` is the head of a store's row. There are as many samples as `time_us` has."""
    count, last_us, steps_us = len(time_us), second * US_PER_S, w.steps_us[w.samples :]
    for k in range(count):
        steps_us[k], last_us = time_us[k] - last_us, time_us[k]
    for k, value in enumerate((offset, index, epoch, second, count, np.int64(link[0]))):
        w.rows[w.items, k] = value
    copy(w.values, VALUE_BYTES * w.samples, values, 0, VALUE_BYTES * count)
    copy(w.text, w.text_bytes, link, 1, int(link[0]))
    w.items, w.samples, w.text_bytes = w.items + 1, w.samples + count, w.text_bytes + link[0]


@kernel
def _is_full(written: Octets) -> bool:
    return is_full(np.frombuffer(written, WRITTEN)[0], 0)


@kernel
def _add_parts(written: Octets, row: bytes, steps_us: bytes, values: bytes, text: bytes) -> bool:
    """False if the record is too full for them."""
    w = np.frombuffer(written, WRITTEN)[0]
    if is_full(w, len(steps_us) + len(values) + len(text)):
        return False
    if len(text) > _MOST_TEXT or len(steps_us) > STEP_BYTES * _MOST_SAMPLES:
        raise ValueError("no record has room for this item")
    copy(w.rows, _ROW_BYTES * w.items, np.frombuffer(row, np.uint8), 0, _ROW_BYTES)
    copy(w.steps_us, STEP_BYTES * w.samples, np.frombuffer(steps_us, np.uint8), 0, len(steps_us))
    copy(w.values, VALUE_BYTES * w.samples, np.frombuffer(values, np.uint8), 0, len(values))
    copy(w.text, w.text_bytes, np.frombuffer(text, np.uint8), 0, len(text))
    w.items, w.samples = w.items + 1, w.samples + len(steps_us) // STEP_BYTES
    w.text_bytes += len(text)
    return True


@kernel
def _end_record(written: Octets, record: Octets) -> None:
    w, planes = np.frombuffer(written, WRITTEN)[0], record[TABLES_AT:]
    column = np.empty(max(w.items, w.samples), np.uint32)
    _to_planes(w.rows.ravel().view(np.uint32), 2 * _ROW_FIELDS, planes, column[: w.items])
    planes = planes[_ROW_BYTES * w.items :]
    _to_planes(w.steps_us, 1, planes, column[: w.samples])
    _to_planes(w.values, WIDTH, planes[STEP_BYTES * w.samples :], column[: w.samples])
    copy(planes, SAMPLE_BYTES * w.samples, w.text, 0, w.text_bytes)
    w.items = w.samples = w.text_bytes = 0


@inner
def _to_planes(words: np.ndarray, width: int, planes: Octets, column: np.ndarray) -> None:
    """By way of one `column`, so that the loops over bytes run in vector instructions."""
    count = len(column)
    for channel in range(width):
        for k in range(count):
            column[k] = words[np.uint64(k * width + channel)]
        for byte in range(4):
            plane = planes[(4 * channel + byte) * count :]
            for k in range(count):
                plane[k] = column[k] >> np.uint32(8 * byte)


@inner
def _from_planes(planes: Octets, width: int, words: np.ndarray, column: np.ndarray) -> None:
    count = len(column)
    for channel in range(width):
        a = planes[4 * channel * count :]
        b, c, d = a[count:], a[2 * count :], a[3 * count :]
        for k in range(count):
            column[k] = a[k] | np.uint32(b[k]) << 8 | np.uint32(c[k]) << 16 | np.uint32(d[k]) << 24
        for k in range(count):
            words[np.uint64(k * width + channel)] = column[k]
