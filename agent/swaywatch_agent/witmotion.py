"""Readings from WitMotion's serial frames: 0x55, a type, four int16, and the low byte of their bytes' sum."""

import math
import struct

from swaywatch_agent.notes import Seldom
from swaywatch_agent.samples import InputError, Reading, pack

_FRAME_BYTES, _ACCEL, _GYRO = 11, 0x51, 0x52
_G_PER_COUNT, _DPS_PER_COUNT = 16 / 32768, 2000 / 32768
_MISSING = [math.nan] * 3
# Noise moves a live gyro by a count far more often than this.
_STILL_FRAMES = 200
_PATIENCE_BYTES = 4096


class WitMotion:
    def __init__(self, name: str) -> None:
        self._name, self._rest = name, b""
        self._accel: list[float] | None = None
        self._still = self._in_vain = 0
        self._seldom = Seldom()

    def feed(self, chunk: bytes) -> list[Reading]:
        data, at, readings = self._rest + chunk, 0, []
        while at + _FRAME_BYTES <= len(data):
            frame = data[at : at + _FRAME_BYTES]
            # 0x55 occurs in values too.
            if frame[0] == 0x55 and frame[1] >> 4 == 5 and sum(frame[:-1]) % 256 == frame[-1]:
                readings += self._take(frame[1], struct.unpack_from("<3h", frame, 2))
                at += _FRAME_BYTES
            else:
                at += 1
        self._rest, self._in_vain = data[at:], self._in_vain + at
        if self._in_vain > _PATIENCE_BYTES + len(chunk):
            raise InputError(f"{self._name} gives no WitMotion frames of angular rate; is --baud right?")
        return readings

    def _take(self, kind: int, counts: tuple[int, ...]) -> list[Reading]:
        """Frames have no time and are counted, so half a sample still takes its place."""
        accel = self._accel
        if kind == _ACCEL:
            self._accel = [count * _G_PER_COUNT for count in counts]
            return [Reading(None, pack(accel))] if accel else []
        if kind != _GYRO:
            return []
        self._accel, self._in_vain = None, 0
        self._still = 0 if any(counts) else self._still + 1
        gyro = [count * _DPS_PER_COUNT for count in counts]
        if self._still >= _STILL_FRAMES:
            # The firmware zeroes a slow turn. Passed on, that would be a sure report of a still dish.
            self._seldom.warn("the gyro reads exactly 0, so it is sent as missing; turn off its auto-zero")
            gyro = _MISSING
        return [Reading(None, pack((accel or _MISSING) + gyro))]
