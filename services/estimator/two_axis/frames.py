"""Runs the frames of many links, and their seconds' ends, from a record of the sample log into one of θ."""

import msgspec
import numpy as np

from swaywatch.services.estimator.packer import (
    PACKED,
    add_item,
    is_full,
    write_binary,
    write_integer,
    write_raw,
    write_text,
)
from swaywatch.services.estimator.two_axis.samples import publish_forecast, run_frame
from swaywatch.services.estimator.two_axis.seconds import BROKEN, START, begin_second
from swaywatch.services.estimator.two_axis.state import STATE
from swaywatch.services.estimator.two_axis.summary import CLOSED, close_second
from swaywatch.services.estimator.two_axis.update import SCRATCH
from swaywatch.shared.arrays import Ints, Octets, Singles
from swaywatch.shared.compiled.columns import ITEM, expect_link
from swaywatch.shared.compiled.kernels import Fields, inner, kernel
from swaywatch.shared.compiled.octets import constant, copy, prefetch
from swaywatch.shared.compiled.records import place_of
from swaywatch.shared.compiled.state_store import find
from swaywatch.shared.messages.channels import VALUE_BYTES, WIDTH
from swaywatch.shared.messages.models import Model
from swaywatch.shared.messages.radio import MAX_RATE_HZ
from swaywatch.shared.messages.results import FORECAST_KNOTS, THETA_COLUMNS

_COLUMNS = len(THETA_COLUMNS[Model.TWO_AXIS])
_SIX_FIELDS, _MODEL = constant(b"\x96"), constant(msgspec.msgpack.encode(Model.TWO_AXIS))
(_EPOCH_AT,) = place_of(STATE, "epoch")
# Of a frame that begins a second: its number, its link's slot, its position, its epoch and its second.
FIRST_FRAME_FIELDS = 6
# Why `run_frames` has returned, if not for BROKEN.
DONE, FULL, SEARCHES = range(3)


@kernel
def find_seconds(
    filters: Octets, index: Octets, data: Octets, table: Octets, start: int, found: Octets, room: Octets
) -> tuple[int, int]:
    """Looks ahead while the items are frames of these links. Returns where that ends, and how many of them
    begin a second.

    It leaves each item's slot in `found`, and the frames that begin a second in `room`.
    """
    states, keys, items = (
        np.frombuffer(filters, STATE),
        np.frombuffer(index, np.int64),
        np.frombuffer(table, ITEM),
    )
    slots, firsts = (
        np.frombuffer(found, np.int64),
        np.frombuffer(room, np.int64).reshape(-1, FIRST_FRAME_FIELDS),
    )
    latest, count = np.full(len(states), -1, np.int32), 0
    for at in range(start, len(items)):
        item = items[at]
        prefetch(expect_link(states, keys, data, items, at).link, _EPOCH_AT, 2)
        slot = slots[at] = find(states, keys, data, item.text_at, item.text_bytes) if item.samples else -1
        if slot < 0:
            return at, count
        s, last = states[slot], items[max(latest[slot], 0)]
        if (item.epoch, item.second) != (
            (s.epoch, s.second) if latest[slot] < 0 else (last.epoch, last.second)
        ):
            if count == len(firsts):
                return at, count
            for k, value in enumerate((at, slot, item.offset, item.index, item.epoch, item.second)):
                firsts[count, k] = value
            latest[slot], count = at, count + 1
    return len(items), count


@kernel
def run_frames(
    filters: Octets, packer: Octets, data: Octets, table: Octets, found: Octets, starts: bytes, ends: Octets,
    start: int, begun: int, reopens: bool,
) -> tuple[int, int, int, int, float]:  # fmt: skip
    """All of `table` from `start` on. Each START after the `begun` ones begins a second, and fills a CLOSED.

    Returns where to go on and why it has stopped; and what that link wants of the search, and its sway.
    """
    states, packed = np.frombuffer(filters, STATE), np.frombuffer(packer, PACKED)[0]
    items, slots = np.frombuffer(table, ITEM), np.frombuffer(found, np.int64)
    given, closed = np.frombuffer(starts, START), np.frombuffer(ends, CLOSED)
    rows, knots = np.empty((MAX_RATE_HZ, _COLUMNS), np.float32), np.empty(3 * FORECAST_KNOTS, np.float32)
    time_us, values = np.empty(MAX_RATE_HZ, np.int64), np.empty((MAX_RATE_HZ, WIDTH), np.float32)
    scratch = np.empty(SCRATCH)
    for at in range(start, len(items)):
        item, s, following = items[at], states[slots[at]], states[slots[min(at + 1, len(items) - 1)]].link
        if begun < len(given) and given[begun].item == at:
            if given[begun].closes and not (reopens and at == start):
                close_second(s, given[begun].mutes_calm, closed[begun])
            wanted, sway_var = begin_second(s, item.epoch, item.second, given[begun], scratch)
            if wanted == BROKEN:
                return at, begun, BROKEN, 0, 0.0
            begun += 1
            if wanted or s.is_searched:
                return at, begun, SEARCHES, wanted, sway_var
        if is_full(packed):
            return at, begun, FULL, 0, 0.0
        copy(time_us, 0, data, item.times_at, 8 * item.samples)
        copy(values, 0, data, item.values_at, VALUE_BYTES * item.samples)
        run_frame(s, time_us, values, item.samples, rows, scratch, following)
        for k in range(item.samples * s.is_calm):
            if rows[k, 0] < s.calm_deg[0] or rows[k, 0] > s.calm_deg[1]:
                s.is_calm = 0
        if not s.is_calm:
            publish_forecast(s, rows[item.samples - 1], knots, scratch)
            _write_theta(packed, data, item, time_us, rows, knots)
    return len(items), begun, DONE, 0, 0.0


@inner
def _write_theta(
    packed: Fields, data: Octets, item: Fields, time_us: Ints, rows: Singles, knots: Singles
) -> None:
    into = packed.items
    at = write_raw(into, packed.items_end, _SIX_FIELDS, 0, 1)
    at = write_integer(into, write_text(into, at, data, item.text_at, item.text_bytes), item.epoch)
    at = write_raw(into, at, _MODEL, 0, len(_MODEL))
    at = write_binary(into, at, time_us, 0, 8 * item.samples)
    at = write_binary(into, at, rows, 0, 4 * _COLUMNS * item.samples)
    add_item(packed, write_binary(into, at, knots, 0, 4 * len(knots)), item.offset, item.index)
