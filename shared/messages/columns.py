"""A record of the sample log: its items in columns, which kernels read with no parsing.

It is a MessagePack map of `v` and one binary, so that any reader can tell its version. The binary
holds the counts of items and samples, three tables, and then each item's text: a frame's link, or any other
item as MessagePack. A table lies in planes: all first bytes of its rows, then all second bytes, and so on.
Most planes hardly change, so the quickest codec packs them well.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from swaywatch.shared.messages.channels import US_PER_S, VALUE_BYTES
from swaywatch.shared.messages.samples import Eviction, Frame, SampleItem, Settings, Silence

VERSION = 2
# A row of the first table. An item with no position has the index -1, and only a frame has samples.
ITEM_ROW = struct.Struct("<6q")  # offset, index, epoch, second, samples, bytes of text
# The second has each sample's µs after the one before, or after its second's start; the third its channels.
STEP_BYTES = 4
SAMPLE_BYTES = STEP_BYTES + VALUE_BYTES
OPENING = b"\x82\xa1v" + bytes([VERSION]) + b"\xa7columns\xc6"
COUNTS = struct.Struct(">3I")  # the binary's size, and its first two numbers
TABLES_AT = len(OPENING) + COUNTS.size

_Entry = tuple[tuple[int, int] | None, SampleItem]
decode_item = msgspec.msgpack.Decoder(Settings | Silence | Eviction).decode


class Parts(NamedTuple):
    """Of one item, or of several end to end, before the tables are turned into planes."""

    row: bytes
    steps_us: bytes
    values: bytes
    text: bytes


def parts_of(position: tuple[int, int] | None, item: SampleItem) -> Parts:
    offset, index = position or (0, -1)
    if type(item) is not Frame:
        text = msgspec.msgpack.encode(item)
        return Parts(ITEM_ROW.pack(offset, index, 0, 0, 0, len(text)), b"", b"", text)
    steps_us = np.diff(np.frombuffer(item.time_us, "<i8"), prepend=item.second * US_PER_S)
    if steps_us.min() < 0 or steps_us.sum(dtype=float) >= US_PER_S:  # a sum of integers might wrap
        raise ValueError("a frame's times do not rise within its second")
    text = item.link.encode()
    row = ITEM_ROW.pack(offset, index, item.epoch, item.second, len(steps_us), len(text))
    return Parts(row, steps_us.astype("<u4").tobytes(), item.values, text)


def write_columns(entries: Sequence[_Entry]) -> bytes:
    each = [parts_of(*entry) for entry in entries]
    rows, steps_us, values, text = (b"".join(parts[k] for parts in each) for k in range(len(Parts._fields)))
    tables = (rows, ITEM_ROW.size), (steps_us, STEP_BYTES), (values, VALUE_BYTES)
    body = b"".join(_turned(table, -1, size) for table, size in tables) + text
    return OPENING + COUNTS.pack(8 + len(body), len(entries), len(steps_us) // STEP_BYTES) + body


def read_counts(record: bytes) -> tuple[int, int]:
    """Of items and samples, in a record that starts with OPENING and has room for their tables."""
    size, items, samples = COUNTS.unpack_from(record.ljust(TABLES_AT), len(OPENING))
    if size != len(record) - len(OPENING) - 4 or items * ITEM_ROW.size + samples * SAMPLE_BYTES > size - 8:
        raise ValueError("its columns do not have the size that it gives")
    return items, samples


def read_columns(record: bytes) -> list[_Entry]:
    """The main services have a kernel for this."""
    (items, samples), entries, first = read_counts(record), list[_Entry](), 0
    steps_at = TABLES_AT + items * ITEM_ROW.size
    values_at, text_at = steps_at + samples * STEP_BYTES, steps_at + samples * SAMPLE_BYTES
    rows = _turned(record[TABLES_AT:steps_at], ITEM_ROW.size, items)
    time_us = _times_us(rows, _turned(record[steps_at:values_at], STEP_BYTES, samples))
    values = _turned(record[values_at:text_at], VALUE_BYTES, samples)
    for offset, index, epoch, second, count, text_bytes in ITEM_ROW.iter_unpack(rows):
        text, text_at, stop = record[text_at : text_at + text_bytes], text_at + text_bytes, first + count
        if len(text) != text_bytes:
            raise ValueError("an item's text does not fit its record")
        own = time_us[8 * first : 8 * stop], values[VALUE_BYTES * first : VALUE_BYTES * stop]
        item = Frame(text.decode(), epoch, second, *own) if count else decode_item(text)
        entries.append((None if index < 0 else (offset, index), item))
        first = stop
    return entries


def _times_us(rows: bytes, steps_us: bytes) -> bytes:
    _, _, _, seconds, counts, _ = np.frombuffer(rows, "<i8").reshape(-1, ITEM_ROW.size // 8).T
    sums_us = np.frombuffer(bytes(STEP_BYTES) + steps_us, "<u4").cumsum(dtype="<i8")
    if (counts < 0).any() or counts.sum(dtype=float) != len(sums_us) - 1:
        raise ValueError("its items do not have as many samples as it has")
    starts_us = seconds * US_PER_S - sums_us[counts.cumsum() - counts]
    return (sums_us[1:] + starts_us.repeat(counts)).tobytes()


def _turned(table: bytes, rows: int, columns: int) -> bytes:
    return np.frombuffer(table, np.uint8).reshape(rows, columns).T.tobytes()
