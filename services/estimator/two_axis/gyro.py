"""Decides whether a gyro sample can be believed."""

import math

import numpy as np

from swaywatch.services.estimator.two_axis.state import MOUNT, UNKNOWN
from swaywatch.shared.algebra import Vector
from swaywatch.shared.arrays import Singles
from swaywatch.shared.kernels import Fields, inner
from swaywatch.shared.messages.channels import GYRO_X

DEAD_AFTER_US = 1_000_000
# An axis that carries less of the beam's motion than this is not missed.
_NEEDED_SHARE = 0.2


@inner
def read_gyro(s: Fields, time_us: int, row: Singles) -> tuple[bool, Vector]:
    """Whether the sample is usable, and its rates without the bias."""
    x_ok, x = _read_axis(s, 0, time_us, np.float64(row[GYRO_X]))
    y_ok, y = _read_axis(s, 1, time_us, np.float64(row[GYRO_X + 1]))
    z_ok, z = _read_axis(s, 2, time_us, np.float64(row[GYRO_X + 2]))
    return x_ok and y_ok and z_ok and time_us - s.alive_us < DEAD_AFTER_US, (x, y, z)


@inner
def _read_axis(s: Fields, axis: int, time_us: int, raw_dps: float) -> tuple[bool, float]:
    """A live gyro is never free of noise. One that repeats a fast rate is saturated, or was polled early."""
    rate_dps, lasted_s = raw_dps - s.bias_dps[axis], (time_us - s.changed_us[axis]) * 1e-6
    if raw_dps != s.raw_dps[axis] and not math.isnan(raw_dps):
        if not math.isnan(s.raw_dps[axis]):
            usual_s = s.run_s[axis]
            s.run_s[axis] = usual_s + 0.02 * (min(lasted_s, 1.0) - usual_s) if usual_s else min(lasted_s, 1.0)
            s.alive_us = time_us
        s.raw_dps[axis], s.changed_us[axis] = raw_dps, time_us
        return True, rate_dps
    if not s.run_s[axis]:
        # It has never changed: the sensor has no such axis, or the recording is free of noise.
        return True, 0.0
    is_fast = rate_dps * rate_dps * s.step_s > 400 * s.walk_var
    if not math.isnan(raw_dps) and not is_fast and lasted_s < max(0.3, 20 * s.run_s[axis]):
        return True, rate_dps
    needed = s.mounting == UNKNOWN or s.x[MOUNT + axis] ** 2 + s.x[MOUNT + 3 + axis] ** 2 > _NEEDED_SHARE**2
    return not needed, s.sensor_dps[axis] * (lasted_s < 0.1)
