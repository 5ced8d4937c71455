"""Drops impossible values, and removes power control from the level (thesis equation 1)."""

import math

import numpy as np

from swaywatch.services.ingest.ordering import GAP_US
from swaywatch.shared.arrays import Singles
from swaywatch.shared.kernels import kernel
from swaywatch.shared.messages.channels import CHANNELS, LEVEL, TX_POWER, US_PER_S, WIDTH

# Wider than any sensor's range or any radio's. They leave out the fill values 99 and 255.
_LOWEST = np.array([-64] * 3 + [-4000] * 3 + [-150, -60, -100], dtype=np.float32)
_HIGHEST = np.array([64] * 3 + [4000] * 3 + [10, 60, 200], dtype=np.float32)


def drop_impossible(values: Singles) -> tuple[Singles, int, str]:
    """The values with NaN for each impossible one; how many those were; and a word on the first."""
    bad = (values < _LOWEST) | (values > _HIGHEST)
    if not bad.any():
        return values, 0, ""
    row, column = np.argwhere(bad)[0]
    limits = f"{_LOWEST[column]:g} to {_HIGHEST[column]:g}"
    detail = f"{CHANNELS[column]} is {values[row, column]:g}, outside {limits}"
    return np.where(bad, np.float32(np.nan), values), int(bad.sum()), detail


@kernel
def remove_power(rows: bytearray, first_dbm: float, rise_db: float) -> tuple[float, float]:
    """In place. The far transmitter's power holds from one report to the next.

    Takes and returns its first report in the epoch, NaN until there is one, and its rise since.
    """
    values = np.frombuffer(rows, np.float32)
    for at in range(0, len(values), WIDTH):
        if not math.isnan(values[at + TX_POWER]):
            first_dbm = values[at + TX_POWER] if math.isnan(first_dbm) else first_dbm
            rise_db = values[at + TX_POWER] - first_dbm
        values[at + LEVEL] -= rise_db
    return first_dbm, rise_db


@kernel
def check_steady(
    times: bytes, rows: bytes, last_us: int, first_dbm: float, rise_db: float
) -> tuple[int, int, int]:
    """Whether a frame can pass as it is: all values possible, the power unchanged, and no gap.

    Returns how many samples share the first one's second, or 0 if it cannot; its last step; its last time.
    """
    time_us, values = np.frombuffer(times, np.int64), np.frombuffer(rows, np.float32)
    second, in_first, before_us = time_us[0] // US_PER_S, 0, last_us
    for k in range(len(time_us)):
        if not last_us < time_us[k] <= last_us + GAP_US or time_us[k] // US_PER_S > second + 1:
            return 0, 0, 0
        before_us, last_us, in_first = last_us, time_us[k], in_first + (time_us[k] // US_PER_S == second)
        for channel in range(WIDTH):
            if (
                values[k * WIDTH + channel] < _LOWEST[channel]
                or values[k * WIDTH + channel] > _HIGHEST[channel]
            ):
                return 0, 0, 0
        power_dbm = values[k * WIDTH + TX_POWER]
        if not math.isnan(power_dbm) and power_dbm - first_dbm != rise_db:
            return 0, 0, 0
    return in_first, last_us - before_us, last_us
