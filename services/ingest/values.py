"""Drops fill values and impossible ones, and removes power control from the level.

The last is equation 1 of Challa's thesis on the sway of microwave antennas.
"""

import math
from typing import NamedTuple

import numpy as np

from swaywatch.shared.arrays import Singles
from swaywatch.shared.compiled.kernels import inner, kernel
from swaywatch.shared.messages.channels import (
    ACCEL,
    CHANNELS,
    GYRO_X,
    IMU,
    LEVEL,
    LEVEL_AGE,
    RSSI,
    TEMP,
    TX_POWER,
    WIDTH,
)
from swaywatch.shared.messages.fills import (
    GYRO_FILLS,
    HIGHEST,
    LEVEL_FILLS,
    LOWEST,
    NEAR_ZERO_DBM,
    RELATIVE_AFTER,
    TEMP_FILLS,
)

# Within this on each axis, an acceleration cannot be gravity in m/s².
_USUAL_G = 4.5
_USUAL_LOWEST, _USUAL_HIGHEST = LOWEST.copy(), HIGHEST.copy()
_USUAL_LOWEST[ACCEL], _USUAL_HIGHEST[ACCEL] = -_USUAL_G, _USUAL_G
_IMU_CHANNELS = IMU.stop
_LEAST_FILL = min(float(abs(listed).min()) for listed in (GYRO_FILLS, LEVEL_FILLS, TEMP_FILLS))
# Gravity in m/s², under a name in g.
_SI_GRAVITY = (8.0, 12.0)


class Screened(NamedTuple):
    values: Singles  # with NaN for each that was dropped
    fills: int
    impossible: int
    detail: str  # a word on the first impossible one
    near_zero: int  # for the next call


def screen(values: Singles, near_zero: int) -> Screened:
    """`near_zero` counts the radio's levels so far that show them to be relative, so that 0 is one too."""
    detail, impossible = "", 0
    if ((values < _USUAL_LOWEST) | (values > _USUAL_HIGHEST)).any():
        values, impossible, detail = _without_impossible(values)
    rows = bytearray(values.tobytes())
    filled, near_zero = _drop_fills(rows, near_zero)
    return Screened(np.frombuffer(rows, np.float32).reshape(-1, WIDTH), filled, impossible, detail, near_zero)


def _without_impossible(values: Singles) -> tuple[Singles, int, str]:
    bad = (values < LOWEST) | (values > HIGHEST)
    detail = ""
    for row, column in np.argwhere(bad)[:1]:
        limits = f"{LOWEST[column]:g} to {HIGHEST[column]:g}"
        detail = f"{CHANNELS[column]} is {values[row, column]:g}, outside {limits}"
    values = np.where(bad, np.float32(np.nan), values)
    size_g = np.linalg.norm(values[:, ACCEL], axis=1)
    if (is_si := (size_g > _SI_GRAVITY[0]) & (size_g < _SI_GRAVITY[1])).any():
        bad[is_si, ACCEL] = True
        detail = detail or (
            f"the acceleration is {size_g[is_si][0]:.3g} g, so its unit is probably m/s², and the "
            "gyro's may be rad/s (accel_x_mps2 and gyro_x_radps take those)"
        )
    values[bad] = np.nan
    return values, int(bad.sum()), detail


@inner
def drop_impossible(values: Singles, count: int) -> int:
    """In place, as `screen` does. Returns their count, or -1 if an acceleration needs a closer look."""
    dropped = 0
    for k in range(count):
        for channel in range(WIDTH):
            if values[k, channel] < _USUAL_LOWEST[channel] or values[k, channel] > _USUAL_HIGHEST[channel]:
                if channel < GYRO_X:
                    return -1
                dropped += _drop(values, k, channel, True)
    return dropped


@inner
def drop_fills(values: Singles, count: int, near_zero: int) -> tuple[int, int]:
    """In place. Returns how many they were, and `near_zero` for the next call."""
    filled = 0
    for k in range(count):
        # An IMU that does not answer reads as zeros, and a live one always feels gravity.
        is_dead = True
        for channel in range(_IMU_CHANNELS):
            is_dead &= values[k, channel] == 0
        for channel in range(_IMU_CHANNELS * is_dead):
            filled += _drop(values, k, channel, True)
        for channel in range(GYRO_X, _IMU_CHANNELS):
            filled += _drop(values, k, channel, _is_among(values[k, channel], GYRO_FILLS))
        level_dbm = values[k, RSSI]
        near_zero = min(near_zero + (level_dbm > NEAR_ZERO_DBM and level_dbm != 0), RELATIVE_AFTER)
        no_level = (level_dbm == 0 and near_zero < RELATIVE_AFTER) or _is_among(level_dbm, LEVEL_FILLS)
        filled += _drop(values, k, RSSI, no_level)
        # 0 dBm is a real power, unless the level beside it is a fill.
        filled += _drop(values, k, TX_POWER, no_level and values[k, TX_POWER] == 0)
        filled += _drop(values, k, TEMP, _is_among(values[k, TEMP], TEMP_FILLS))
    return filled, near_zero


@inner
def _is_among(value: float, few: Singles) -> bool:
    if not abs(value) >= _LEAST_FILL:
        return False
    for k in range(len(few)):  # noqa: SIM110 (a kernel takes no generator)
        if value == few[k]:
            return True
    return False


@inner
def _drop(values: Singles, row: int, channel: int, is_fill: bool) -> bool:
    if is_fill:
        values[row, channel] = math.nan
    return is_fill


@inner
def without_power(values: Singles, count: int, first_dbm: float, rise_db: float) -> tuple[float, float]:
    """Removes power control, in place. The far transmitter's power holds from one report to the next.

    Takes and returns its first report in the epoch, NaN until there is one, and its rise since.
    """
    for k in range(count):
        if not math.isnan(values[k, TX_POWER]):
            first_dbm = values[k, TX_POWER] if math.isnan(first_dbm) else first_dbm
            rise_db = values[k, TX_POWER] - first_dbm
        values[k, LEVEL] -= rise_db
        values[k, LEVEL_AGE] = 0
    return first_dbm, rise_db


@kernel
def _drop_fills(rows: bytearray, near_zero: int) -> tuple[int, int]:
    values = np.frombuffer(rows, np.float32).reshape(-1, WIDTH)
    return drop_fills(values, len(values), near_zero)


@kernel
def remove_power(rows: bytearray, first_dbm: float, rise_db: float) -> tuple[float, float]:
    values = np.frombuffer(rows, np.float32).reshape(-1, WIDTH)
    return without_power(values, len(values), first_dbm, rise_db)
