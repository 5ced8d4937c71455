"""The fast path, for frames that simply follow a radio's last: from raw records straight into the sample log.

A frame passes if it has no gap and no bad value that is due a finding, and its radio is steady. A second
sender's frame passes if its levels are the newest, and the IMU is heard. Each does just what `Radio` would.
"""

import math

import numpy as np

from swaywatch.services.ingest.clocks import CLOCKS, OF_IMU, OF_LEVELS, QUIET, end_window
from swaywatch.services.ingest.fingerprints import keep
from swaywatch.services.ingest.hot_state import (
    HOT_STATE,
    LEVELS_ALONE,
    STEADY,
    STOPPED,
    TWO_SENDERS,
    prefetch_hot_state,
)
from swaywatch.services.ingest.levels import FARTHEST_US, IMU_GONE_MS, IMU_SILENT_MS, OLDEST_US, ride
from swaywatch.services.ingest.ordering import GAP_US
from swaywatch.services.ingest.pace import count_short
from swaywatch.services.ingest.values import drop_fills, drop_impossible, without_power
from swaywatch.shared.arrays import Ints, Octets, Singles
from swaywatch.shared.compiled.columns import WRITTEN, add_frame, is_full
from swaywatch.shared.compiled.kernels import Fields, inner, kernel
from swaywatch.shared.compiled.octets import constant, copy, little_endian, starts_with
from swaywatch.shared.compiled.state_store import EXPECTS_AHEAD, expect, find
from swaywatch.shared.messages.allowance import frame_cost, refilled
from swaywatch.shared.messages.channels import (
    IMU,
    LATEST_TIME_S,
    LEVEL,
    US_PER_S,
    VALUE_BYTES,
    WIDTH,
)
from swaywatch.shared.messages.fills import RELATIVE_AFTER
from swaywatch.shared.messages.radio import (
    FLOAT_SAMPLE_BYTES,
    FLOATS_START,
    HEADER,
    MAX_FRAME_SAMPLES,
    MAX_RATE_HZ,
    MAX_RAW_BYTES,
)
from swaywatch.shared.runtime.step import PLACE

# A replay may meet a newer inventory, and admit frames that were refused. So an item's index comes from its
# frame's place in the record, and is not a count that those would shift.
INDICES_PER_FRAME = 2048

_FLOATS_START, _HEADER_BYTES, _IMU_CHANNELS = constant(FLOATS_START), HEADER.size, IMU.stop
# How many fill values were dropped, and how many impossible ones; with room for a copy of a radio's clocks.
_WORK = np.dtype([("fills", "<i8"), ("impossible", "<i8"), ("clocks", CLOCKS)])
Dropped = tuple[int, int]
_refilled, _frame_cost = inner(refilled), inner(frame_cost)


@kernel
def pass_records(
    rows: Octets, index: Octets, writer: Octets, run: bytes, places: Octets, start: int, sweep_ms: int
) -> tuple[int, Dropped]:
    """Takes a run's records of one frame each, from before `sweep_ms`. Returns the first that it leaves."""
    radios, keys = np.frombuffer(rows, HOT_STATE), np.frombuffer(index, np.int64)
    written, data = np.frombuffer(writer, WRITTEN)[0], np.frombuffer(run, np.uint8)
    time_us, samples = np.empty(MAX_FRAME_SAMPLES, np.int64), np.empty((MAX_FRAME_SAMPLES, WIDTH), np.float32)
    bits, work, records = samples.view(np.uint32), np.zeros(1, _WORK)[0], np.frombuffer(places, PLACE)
    while start < len(records):
        r, ahead = records[start], records[min(start + EXPECTS_AHEAD, len(records) - 1)]
        if ahead.value_bytes > _HEADER_BYTES:
            link_bytes = min(little_endian(data, ahead.value_at + 10, 1), ahead.value_bytes - _HEADER_BYTES)
            prefetch_hot_state(expect(radios, keys, data, ahead.value_at + _HEADER_BYTES, link_bytes).link)
        at, end = r.value_at, r.value_at + r.value_bytes
        if (
            r.time_ms >= sweep_ms
            or _frame_end(data, at, end) != end
            or not _pass_frame(
                radios, keys, written, data, at, r.offset, 0, r.time_ms, time_us, samples, bits, work
            )
        ):
            break
        start += 1
    return start, (work.fills, work.impossible)


@kernel
def pass_frames(
    rows: Octets, index: Octets, writer: Octets, value: bytes, at: int, offset: int, place: int, now_ms: int
) -> tuple[int, int, int, Dropped]:
    """Takes one record's frames, from byte `at`. Returns the place, start and end of one that it leaves."""
    radios, keys = np.frombuffer(rows, HOT_STATE), np.frombuffer(index, np.int64)
    written, data = np.frombuffer(writer, WRITTEN)[0], np.frombuffer(value, np.uint8)
    time_us, samples = np.empty(MAX_FRAME_SAMPLES, np.int64), np.empty((MAX_FRAME_SAMPLES, WIDTH), np.float32)
    bits, work, end = samples.view(np.uint32), np.zeros(1, _WORK)[0], _frame_end(data, at, len(data))
    while end > 0 and _pass_frame(
        radios,
        keys,
        written,
        data,
        at,
        offset,
        place * INDICES_PER_FRAME,
        now_ms,
        time_us,
        samples,
        bits,
        work,
    ):
        place, at, end = place + 1, end, _frame_end(data, end, len(data))
    return place, at, end, (work.fills, work.impossible)


@kernel
def count_frames(rows: Octets, index: Octets, value: bytes) -> tuple[int, bool, int]:
    """The record's frames, or 0 unless all is floats; whether all their radios flow; the first one's end."""
    radios, keys = np.frombuffer(rows, HOT_STATE), np.frombuffer(index, np.int64)
    data, at, count, all_flow = np.frombuffer(value, np.uint8), 0, 0, True
    first_end = end = _frame_end(data, 0, len(data))
    while end > 0:
        slot = find(radios, keys, data, at + _HEADER_BYTES, little_endian(data, at + 10, 1))
        all_flow &= slot >= 0 and radios[slot].mode != STOPPED
        count, at, end = count + 1, end, _frame_end(data, end, len(data))
    return count * (at == len(data) <= MAX_RAW_BYTES), all_flow, first_end


@inner
def _frame_end(data: Octets, at: int, limit: int) -> int:
    """As in `frame_headers`. It is -1 unless a whole frame of floats lies between `at` and `limit`."""
    if at + _HEADER_BYTES > limit or not starts_with(data, at, _FLOATS_START):
        return -1
    count = little_endian(data, at + 8, 2)
    end = at + _HEADER_BYTES + little_endian(data, at + 10, 1) + count * FLOAT_SAMPLE_BYTES
    return end if 0 < count <= MAX_FRAME_SAMPLES and end <= limit else -1


@inner
def _pass_frame(
    radios: np.ndarray, keys: Ints, written: Fields, data: Octets, at: int,
    offset: int, index: int, now_ms: int, time_us: Ints, values: Singles, bits: np.ndarray, work: Fields,
) -> bool:  # fmt: skip
    """False, with nothing changed, if it needs a closer look or more room. `bits` is a view of `values`."""
    count, link_bytes = little_endian(data, at + 8, 2), little_endian(data, at + 10, 1)
    slot = find(radios, keys, data, at + _HEADER_BYTES, link_bytes)
    if slot < 0 or is_full(written, 0):
        return False
    s, body = radios[slot], at + _HEADER_BYTES + link_bytes
    allowance = _refilled(s.allowance, now_ms - s.heard_ms)
    if s.mode != STEADY or allowance <= 0:
        return False
    copy(time_us, 0, data, body, 8 * count)
    copy(values, 0, data, body + 8 * count, VALUE_BYTES * count)
    boot, has_imu, now_ms = little_endian(data, at + 4, 4), _has_imu(values, count), max(now_ms, s.heard_ms)
    impossible = drop_impossible(values, count)
    if impossible < 0 or (impossible and now_ms >= s.told_until_ms):
        return False
    fills, near_zero = drop_fills(values, count, RELATIVE_AFTER * s.is_relative)
    if near_zero != RELATIVE_AFTER * s.is_relative:
        return False
    if s.senders == TWO_SENDERS and not has_imu:
        if boot != s.levels_boot or not _pass_levels(s, time_us, values, count, now_ms, work):
            return False
        allowance -= _frame_cost(count, 0)
    elif boot == s.boot and has_imu != (s.senders == LEVELS_ALONE) and _follows(s, time_us, count):
        allowance -= _frame_cost(
            count, _pass_rows(s, written, offset, index, now_ms, time_us, values, count, bits)
        )
    else:
        return False
    s.heard_ms, s.allowance, s.impossible = now_ms, allowance, s.impossible + impossible
    work.fills, work.impossible = work.fills + fills, work.impossible + impossible
    return True


@inner
def _pass_rows(
    s: Fields, written: Fields, offset: int, index: int, now_ms: int,
    time_us: Ints, values: Singles, count: int, bits: np.ndarray,
) -> int:  # fmt: skip
    """Returns into how many more seconds they reach."""
    second, in_first = time_us[0] // US_PER_S, 0
    for k in range(count):
        in_first += time_us[k] < (second + 1) * US_PER_S
        for channel in range(WIDTH):
            # One kind of NaN, as `decode_record` gives.
            values[k, channel] = math.nan if math.isnan(values[k, channel]) else values[k, channel]
    keep(s.landmarks, time_us, bits, count)
    s.first_dbm, s.rise_db = without_power(values, count, s.first_dbm, s.rise_db)
    if s.senders == TWO_SENDERS:
        _carry_levels(s, time_us, values, count, now_ms)
    add_frame(written, offset, index, s.link, s.epoch, second, time_us[:in_first], values)
    s.in_second = in_first + s.in_second * (second == s.second)
    if in_first < count:
        second, s.in_second = second + 1, count - in_first
        add_frame(
            written, offset, index + 1, s.link, s.epoch, second, time_us[in_first:count], values[in_first:]
        )
    s.short_frames = count_short(s.short_frames, time_us[count - 1] - s.last_us)
    s.step_us = time_us[count - 1] - (time_us[count - 2] if count > 1 else s.last_us)
    s.second, s.last_us, s.imu_ms = second, time_us[count - 1], now_ms
    return int(in_first < count)


@inner
def _pass_levels(s: Fields, time_us: Ints, values: Singles, count: int, now_ms: int, work: Fields) -> bool:
    if now_ms - s.imu_ms >= IMU_SILENT_MS or s.waiting + count > len(s.queue):
        return False
    for k in range(s.waiting):
        if s.queue[k].heard_ms < now_ms - IMU_GONE_MS:
            return False
    last_us, offset_us = s.queue[s.waiting - 1].time_us if s.waiting else s.used_us, s.clocks.offset_us
    for k in range(count):
        if abs(time_us[k] / US_PER_S) > LATEST_TIME_S:
            return False
        stamp_us = time_us[k] + offset_us
        if stamp_us <= max(last_us, s.used_us) or abs(stamp_us - s.last_us) > FARTHEST_US:
            return False
        last_us = stamp_us
    lag_us = min(s.clocks.least_us[OF_LEVELS], 1000 * now_ms - time_us[count - 1])
    if now_ms < s.clocks.due_ms:
        s.clocks.least_us[OF_LEVELS] = lag_us
    else:
        # On a copy, since anything that it finds is for `Levels` to tell.
        work.clocks = s.clocks
        work.clocks.least_us[OF_LEVELS] = lag_us
        if offset_us or end_window(work.clocks, now_ms, False)[0] != QUIET:
            return False
        s.clocks = work.clocks
    s.levels_first_dbm, s.levels_rise_db = without_power(values, count, s.levels_first_dbm, s.levels_rise_db)
    for k in range(count):
        if not math.isnan(values[k, LEVEL]):
            level, s.waiting = s.queue[s.waiting], s.waiting + 1
            level.time_us, level.heard_ms, level.level_dbm = time_us[k] + offset_us, now_ms, values[k, LEVEL]
    s.levels_ms = now_ms
    return True


@inner
def _carry_levels(s: Fields, time_us: Ints, values: Singles, count: int, now_ms: int) -> None:
    s.clocks.least_us[OF_IMU] = min(s.clocks.least_us[OF_IMU], 1000 * now_ms - time_us[count - 1])
    used, _, s.used_us = ride(s.queue, s.waiting, time_us, values, count, s.used_us)
    s.waiting -= used
    for k in range(s.waiting if used else 0):
        to, level = s.queue[k], s.queue[k + used]
        to.time_us, to.heard_ms, to.level_dbm = level.time_us, level.heard_ms, level.level_dbm


@inner
def _has_imu(values: Singles, count: int) -> bool:
    for k in range(count):
        for channel in range(_IMU_CHANNELS):
            if not math.isnan(values[k, channel]):
                return True
    return False


@inner
def _follows(s: Fields, time_us: Ints, count: int) -> bool:
    """With no gap, and into the next second at most; not too fast, and outrunning no level."""
    if s.in_second + count > MAX_RATE_HZ or (
        s.waiting > 0 and time_us[count - 1] - s.queue[0].time_us > OLDEST_US
    ):
        return False
    last_us = s.last_us
    for k in range(count):
        if not last_us < time_us[k] <= last_us + GAP_US:
            return False
        last_us = time_us[k]
    return bool(last_us // US_PER_S <= time_us[0] // US_PER_S + 1 and last_us / US_PER_S <= LATEST_TIME_S)
