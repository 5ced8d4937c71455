"""A few of a radio's past samples, as checksums.

A stream that goes over old times again is a repeat if it holds these very samples, and is on a new clock or
from another IMU if it holds others.
"""

import numpy as np

from swaywatch.shared.arrays import Ints
from swaywatch.shared.compiled.kernels import Fields, inner, kernel
from swaywatch.shared.messages.channels import US_PER_S, WIDTH

# The first sample of each cell is kept. So a clock's step is found within this time.
CELL_US = 10 * US_PER_S
# Sixteen minutes, which is the largest request of an IMU at 25 Hz.
_CELLS = 96
# A checksum is never 0, which stands for none. `kept_until_us` ends the last sample's cell.
FINGERPRINTS = np.dtype(
    [("last", "<u8"), ("kept_until_us", "<i8"), ("time_us", "<i8", _CELLS), ("checksum", "<u4", _CELLS)]
)


def no_fingerprints() -> bytearray:
    return bytearray(FINGERPRINTS.itemsize)


@inner
def _checksum(bits: np.ndarray, row: int) -> int:
    """FNV-1a, a channel at a time."""
    value = 0x811C9DC5
    for channel in range(WIDTH):
        value = (value ^ np.int64(bits[row, channel])) * 0x01000193 & 0xFFFFFFFF  # type: ignore[assignment]
    return max(value, 1)


@inner
def keep(marks: Fields, time_us: Ints, bits: np.ndarray, count: int) -> None:
    """Of samples that have been accepted. `bits` are their channels, as uint32."""
    for row in range(count):
        if not marks.kept_until_us - CELL_US <= time_us[row] < marks.kept_until_us or not marks.last:
            cell = time_us[row] // CELL_US
            at, marks.kept_until_us = cell % _CELLS, (cell + 1) * CELL_US
            if not marks.checksum[at] or marks.time_us[at] // CELL_US != cell:
                marks.time_us[at], marks.checksum[at] = time_us[row], _checksum(bits, row)
    marks.last = _checksum(bits, count - 1)


@kernel
def keep_fingerprints(marks: bytearray, times: bytes, rows: bytes) -> None:
    time_us = np.frombuffer(times, np.int64)
    bits = np.frombuffer(rows, np.uint32).reshape(-1, WIDTH)
    keep(np.frombuffer(marks, FINGERPRINTS)[0], time_us, bits, len(time_us))


@kernel
def is_fingerprint(marks: bytearray, last_us: int, time_us: int, row: bytes) -> bool:
    """Whether the sample is the very one that was kept at its time."""
    kept, at = np.frombuffer(marks, FINGERPRINTS)[0], time_us // CELL_US % _CELLS
    checksum = _checksum(np.frombuffer(row, np.uint32).reshape(1, WIDTH), 0)
    if time_us == last_us:
        # A snapshot of release 0.1.0 has none.
        return bool(kept.last == 0 or kept.last == checksum)
    return bool(kept.time_us[at] == time_us and kept.checksum[at] == checksum)


@kernel
def fingerprint_in_cell(marks: bytearray, time_us: int) -> tuple[bool, int]:
    """Whether any sample was accepted in the cell of this time, and the time of the first."""
    kept, at = np.frombuffer(marks, FINGERPRINTS)[0], time_us // CELL_US % _CELLS
    return kept.checksum[at] != 0 and kept.time_us[at] // CELL_US == time_us // CELL_US, kept.time_us[at]
