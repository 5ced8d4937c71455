"""How the level curves with the gyro's three angles, by linear regression over blocks of seconds.

Near boresight the loss is k·(φ + φ₀)ᵀ(I − b·bᵀ)(φ + φ₀) for the boresight b, however the IMU is mounted.
The weights of the six products of φ give b. They are linear, so no first guess can lead them astray.
"""

import math

import numpy as np

from swaywatch.services.features.two_axis.sensors import LONGEST_STEP_US
from swaywatch.services.features.two_axis.state import NUISANCES, PRODUCTS, TERMS
from swaywatch.shared.algebra import eliminate
from swaywatch.shared.arrays import Ints, Singles
from swaywatch.shared.bulk.lanes import load, put, where
from swaywatch.shared.kernels import Fields, inner
from swaywatch.shared.messages.channels import GYRO_X, LEVEL

_BLOCK_US = 4_000_000
_ROW_US = 25_000
_FEWEST_ROWS = 25
# Rain and the far end make neighbouring residuals alike, so a block counts as only this many.
_INDEPENDENT_ROWS = 20.0
_KEPT_FOR_EACH_BLOCK = 0.998
# Deeper, the lobe is no longer a parabola.
_DEEPEST_DB = 10.0
_DB_AT_ONE_BEAMWIDTH = 12.0
_EARLY = 12
_LATE = TERMS - _EARLY


@inner
def add_rows(s: Fields, time_us: Ints, values: Singles, width_deg: float) -> None:
    """Call before the bias filter has moved on to this second."""
    last_us = s.last_us
    for k in range(len(time_us)):
        if time_us[k] >= s.block_end_us or time_us[k] - last_us > LONGEST_STEP_US or not s.blocks:
            _close_block(s, time_us[k])
        dt_s, last_us = min(time_us[k] - last_us, LONGEST_STEP_US) * 1e-6, time_us[k]
        rate, last_rate = (
            load(values[k, GYRO_X:], 3) - load(s.block_bias_dps, 3),
            load(s.row[10:], 3) * width_deg,
        )
        rate = where(math.isnan(rate), last_rate, rate)
        put(s.turn_deg, load(s.turn_deg, 3) + (rate + last_rate) / 2 * dt_s)
        put(s.row[10:], rate / width_deg)
        level = np.float64(values[k, LEVEL])
        change_db, s.last_dbm = level - s.last_dbm, s.last_dbm if math.isnan(level) else level
        # A repeated reading may be held or stuck. One that has just changed lies near the threshold between.
        if time_us[k] - s.row_us >= _ROW_US and abs(change_db) > 1e-4:
            level -= math.copysign(s.level_step_db / 2, change_db) * (abs(change_db) < 1.5 * s.level_step_db)
            if not s.block_rows:
                s.first_dbm = s.peak_dbm = level
            s.peak_dbm = max(s.peak_dbm, level)
            if level > s.peak_dbm - _DEEPEST_DB:
                _add_row(s, time_us[k], level, width_deg)


@inner
def _add_row(s: Fields, time_us: int, level_dbm: float, width_deg: float) -> None:
    row, t = s.row, 2 * (time_us - s.block_end_us) / _BLOCK_US + 1
    row[0], row[1], row[2], row[3] = 1.0, t, t * t, t * t * t
    x, y, z = s.turn_deg[0] / width_deg, s.turn_deg[1] / width_deg, s.turn_deg[2] / width_deg
    # Angle times time takes up an error of the bias, and the rate a lag of the RSSI.
    row[4], row[5], row[6], row[7], row[8], row[9] = x, y, z, x * t, y * t, z * t
    row[13], row[14], row[15], row[16], row[17], row[18] = (
        x * x,
        y * y,
        z * z,
        2 * x * y,
        2 * x * z,
        2 * y * z,
    )
    row[19] = (s.first_dbm - level_dbm) / _DB_AT_ONE_BEAMWIDTH
    # Only the upper triangle is read, so the later rows leave out the early terms.
    whole, late = load(row, TERMS), load(row[_EARLY:], _LATE)
    for i in range(_EARLY):
        put(s.sums[i], load(s.sums[i], TERMS) + row[i] * whole)
    for i in range(_EARLY, TERMS):
        put(s.sums[i, _EARLY:], load(s.sums[i, _EARLY:], _LATE) + row[i] * late)
    s.block_rows, s.row_us = s.block_rows + 1, time_us


@inner
def _close_block(s: Fields, time_us: int) -> None:
    if s.block_rows >= _FEWEST_ROWS:
        _learn(s)
    for i in range(TERMS):
        for j in range(TERMS):
            s.sums[i, j] = 0.0
    for axis in range(3):
        s.turn_deg[axis], s.block_bias_dps[axis] = 0.0, s.bias_dps[axis]
    s.block_end_us, s.block_rows, s.blocks = time_us + _BLOCK_US, 0, s.blocks + 1


@inner
def _learn(s: Fields) -> None:
    sums, rows = s.sums, s.block_rows
    for i in range(NUISANCES):
        sums[i, i] += 1e-7 * rows
    eliminate(sums, 2, TERMS)
    for i in range(3):
        for j in range(3):
            s.sway[i, j] = sums[4 + min(i, j), 4 + max(i, j)] / rows
    eliminate(sums[2:, 2:], NUISANCES - 2, TERMS - 2)
    # Elimination reads only the upper triangle, so the lower can keep a copy.
    own = sums[NUISANCES:, NUISANCES:]
    ripple = own[PRODUCTS, PRODUCTS]
    for i in range(PRODUCTS):
        for j in range(i, PRODUCTS + 1):
            sums[NUISANCES + j, i] = own[i, j]
        own[i, i] += 1e-6 * ripple + 1e-12
    eliminate(own, PRODUCTS, PRODUCTS + 1)
    residual = max(own[PRODUCTS, PRODUCTS], 0.0) * rows / (rows - NUISANCES) + 1e-3 * ripple + 1e-6 * rows
    weight = _INDEPENDENT_ROWS / residual
    # A calm teaches nothing, so it must not make the last storm forgotten either.
    moves = s.sway[0, 0] + s.sway[1, 1] + s.sway[2, 2] > 0.02**2
    for i in range(PRODUCTS):
        for j in range(PRODUCTS + 1):
            s.information[i, j] *= _KEPT_FOR_EACH_BLOCK if moves else 1.0
            s.information[i, j] += moves * weight * sums[NUISANCES + max(i, j), min(i, j)]
    s.has_new_block = moves
