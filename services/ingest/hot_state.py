"""A radio's hot state: the figures that the fast path keeps current while the radio is steady."""

import struct

from swaywatch.services.ingest.clocks import CLOCKS
from swaywatch.services.ingest.fingerprints import FINGERPRINTS
from swaywatch.services.ingest.levels import WAITING
from swaywatch.services.ingest.radio import Radio
from swaywatch.shared.arrays import Octets
from swaywatch.shared.compiled.kernels import inner
from swaywatch.shared.compiled.octets import LINE_BYTES, prefetch
from swaywatch.shared.compiled.records import place_of
from swaywatch.shared.compiled.state_store import HEAD_BYTES, row_type
from swaywatch.shared.messages.fills import RELATIVE_AFTER
from swaywatch.shared.messages.findings import FINDING_EVERY_S, Trouble

# A radio has stopped or left the inventory; sends; or sends steadily, and this holds its latest figures.
STOPPED, FLOWING, STEADY = range(3)
IMU_ALONE, LEVELS_ALONE, TWO_SENDERS = range(3)
# Levels at 10 Hz that wait for an IMU which is 3 s late, with some to spare.
_ROOM = 40
_IMPOSSIBLE = Trouble.IMPOSSIBLE_VALUE

_WHOLE = ("mode", "heard_ms", "last_us", "step_us", "second", "in_second", "imu_ms", "boot", "epoch")
HOT_STATE = row_type(
    *((name, "<i8") for name in (*_WHOLE, "is_relative", "senders")),
    # The impossible values that it has sent, and until when another is due no finding.
    *((name, "<i8") for name in ("impossible", "told_until_ms")),
    *((name, "<f8") for name in ("allowance", "first_dbm", "rise_db")),
    *((name, "<i8") for name in ("waiting", "used_us", "levels_ms", "levels_boot")),
    *((name, "<f8") for name in ("levels_first_dbm", "levels_rise_db")),
    ("short_frames", "<i8"),  # no Radio has it, so it stays as it is while one is taken out
    ("clocks", CLOCKS),
    ("landmarks", FINGERPRINTS),  # under their stored name
    ("queue", WAITING, _ROOM),
)
_RADIO, _LEVELS = struct.Struct("<13q3d"), struct.Struct("<4q2d")
_LEVELS_AT = HEAD_BYTES + _RADIO.size
_CLOCKS_AT, _FINGERPRINTS_AT, _QUEUE_AT = place_of(HOT_STATE, "clocks", "landmarks", "queue")
_NO_LEVELS, _NO_CLOCKS = bytes(_LEVELS.size), bytes(CLOCKS.itemsize)


@inner
def prefetch_hot_state(row: Octets) -> None:
    """The parts that every frame reads."""
    prefetch(row, HEAD_BYTES, (_CLOCKS_AT - HEAD_BYTES) // LINE_BYTES + 2)
    prefetch(row, _FINGERPRINTS_AT, 1)
    prefetch(row, _QUEUE_AT, 2)


def is_steady(radio: Radio) -> bool:
    """Whether all that the radio's next frame could depend on fits in its hot state."""
    order, joint, levels = radio.sequencer, radio.interleaving, radio.levels
    if (
        not order.is_in_order
        or radio.row_us != order.last_us
        or (joint and (joint.held or joint.is_level_last))
    ):
        return False
    return not levels or not (
        levels.written or levels.behind or len(levels.waiting) > _ROOM * WAITING.itemsize
    )


def write_hot_state(hot: Octets, radio: Radio, mode: int) -> None:
    """A steady radio gives up its larger parts, until `read_hot_state`."""
    order, levels, row = radio.sequencer, radio.levels, hot.data
    senders = TWO_SENDERS if levels else LEVELS_ALONE if radio.imu_ms is None else IMU_ALONE
    impossible = (radio.dropped or {}).get(_IMPOSSIBLE, 0)
    told_until_ms = (
        radio.complaints_ms[_IMPOSSIBLE] + 1000 * FINDING_EVERY_S if impossible and radio.complaints_ms else 0
    )
    _RADIO.pack_into(
        row, HEAD_BYTES, mode, radio.heard_ms, order.last_us or 0, order.step_us, radio.second,
        radio.in_second, radio.imu_ms or 0, order.boot, radio.epoch, radio.near_zero >= RELATIVE_AFTER,
        senders, impossible, told_until_ms, radio.allowance, radio.first_dbm, radio.rise_db,
    )  # fmt: skip
    row[_LEVELS_AT : _LEVELS_AT + _LEVELS.size] = _NO_LEVELS
    row[_CLOCKS_AT:_QUEUE_AT] = _NO_CLOCKS + order.fingerprints
    if levels and mode == STEADY:
        _LEVELS.pack_into(
            row, _LEVELS_AT, len(levels.waiting) // WAITING.itemsize, levels.used_us, radio.levels_ms,
            radio.levels_boot, levels.first_dbm, levels.rise_db,
        )  # fmt: skip
        row[_CLOCKS_AT:_FINGERPRINTS_AT] = levels.clocks
        row[_QUEUE_AT : _QUEUE_AT + len(levels.waiting)] = levels.waiting
        levels.clocks, levels.waiting = bytearray(), bytearray()
    if mode == STEADY:
        order.fingerprints = bytearray()


def read_hot_state(hot: Octets, radio: Radio) -> None:
    """Brings `radio` up to date with the frames that have passed."""
    order, levels, row = radio.sequencer, radio.levels, hot.data
    mode, *figures, imu_ms, _, _, _, senders, impossible, _, allowance, first_dbm, rise_db = (
        _RADIO.unpack_from(row, HEAD_BYTES)
    )
    if mode != STEADY:
        return
    radio.heard_ms, last_us, order.step_us, radio.second, radio.in_second = figures
    radio.first_dbm, radio.rise_db = first_dbm, rise_db
    if impossible and radio.dropped:
        radio.dropped[_IMPOSSIBLE] = impossible
    radio.row_us = order.last_us = last_us
    radio.allowance, radio.imu_ms = allowance, None if senders == LEVELS_ALONE else imu_ms
    order.fingerprints = bytearray(row[_FINGERPRINTS_AT:_QUEUE_AT])
    if levels:
        waiting, levels.used_us, radio.levels_ms, _, *power = _LEVELS.unpack_from(row, _LEVELS_AT)
        levels.first_dbm, levels.rise_db = power
        levels.clocks = bytearray(row[_CLOCKS_AT:_FINGERPRINTS_AT])
        levels.waiting = bytearray(row[_QUEUE_AT : _QUEUE_AT + waiting * WAITING.itemsize])
