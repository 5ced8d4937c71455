"""The packed scans of a Linux IIO buffer, and the pairing of an accelerometer's with a gyro's.

See the kernel's Documentation/ABI/testing/sysfs-bus-iio, and `iio_compute_scan_bytes`.
"""

import math
import re
from collections import deque
from collections.abc import Mapping
from typing import Literal, NamedTuple

from swaywatch_agent.samples import InputError

Vector = list[float]
# A device's FIFO may hand over its readings this much later than the other's does.
_WAIT_US = 500_000
_LONGEST_GAP_US = 100_000


class Element(NamedTuple):
    start: int
    size: int
    order: Literal["big", "little"]
    is_signed: bool
    bits: int
    shift: int

    def read(self, scan: bytes) -> int:
        # The bits around the value may hold anything, such as a chip's status.
        raw = int.from_bytes(scan[self.start : self.start + self.size], self.order) >> self.shift
        raw &= (1 << self.bits) - 1
        return raw - (1 << self.bits) if self.is_signed and raw >> (self.bits - 1) else raw


def layout(types: Mapping[str, str]) -> tuple[dict[str, Element], int]:
    """Each element's place, and a scan's size. `types` has the enabled ones, in the order of their index."""
    elements, end, largest = {}, 0, 1
    for name, text in types.items():
        parts = re.fullmatch(r"(be|le):([suSU])([1-9]\d*)/(8|16|32|64)(?:X([1-9]\d*))?(?:>>(\d+))?", text)
        if not parts:
            raise InputError(f"{name}_type is {text!r}, which is no type of scan element")
        order, sign, bits, storage_bits, repeat, shift = parts.groups()
        size = int(storage_bits) // 8
        length = size * int(repeat or 1)
        start = _aligned(end, length)
        elements[name] = Element(
            start, size, "big" if order == "be" else "little", sign in "sS", int(bits), int(shift or 0)
        )
        end, largest = start + length, max(largest, length)
    return elements, _aligned(end, largest)


def _aligned(at: int, length: int) -> int:
    return -(-at // length) * length


class Pairing:
    """Gives each reading of the gyro the acceleration at its own stamp."""

    def __init__(self) -> None:
        self.gyro: deque[tuple[int, Vector]] = deque()
        # Bounded, in case the gyro stops.
        self.accel: deque[tuple[int, Vector]] = deque(maxlen=8192)

    def due(self, is_last: bool) -> list[tuple[int, Vector]]:
        paired = []
        while self.gyro:
            time_us, gyro = self.gyro[0]
            is_passed = bool(self.accel) and self.accel[-1][0] >= time_us
            if not (is_passed or is_last or abs(self.gyro[-1][0] - time_us) > _WAIT_US):
                break
            self.gyro.popleft()
            paired.append((time_us, self._accel_at(time_us) + gyro))
        return paired

    def _accel_at(self, time_us: int) -> Vector:
        while len(self.accel) > 1 and self.accel[1][0] <= time_us:
            self.accel.popleft()
        if self.accel and self.accel[0][0] == time_us:
            return self.accel[0][1]
        if len(self.accel) > 1:
            (start_us, start), (end_us, end) = self.accel[0], self.accel[1]
            if start_us < time_us and end_us - start_us <= _LONGEST_GAP_US:
                share = (time_us - start_us) / (end_us - start_us)
                return [a + share * (b - a) for a, b in zip(start, end, strict=True)]
        return [math.nan] * 3
