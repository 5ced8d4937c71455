"""The sensors' own faults, from one second of samples at a time: bias, noise, gravity and resolution."""

import math

import numpy as np

from swaywatch.shared.algebra import Vector, dot, mix, store, unit, vector
from swaywatch.shared.arrays import Ints, Singles
from swaywatch.shared.kernels import Fields, inner
from swaywatch.shared.messages.channels import GYRO_X, LEVEL

LONGEST_STEP_US = 125_000
# The thesis's sensor has 7e-6 deg² a second. No gyro in a radio is ten times better.
_LEAST_WALK_VAR = 1e-6
_BIAS_WALK_VAR = 1e-7  # (°/s)² in a second
# Turns the spread of a rate into that of an angle, for a slow mast.
_SLOW_RADPS = 3.0
_GRAVITY_S = 4
_GRAVITY_LOST_AFTER_S = 10


@inner
def track_gyro(s: Fields, time_us: Ints, values: Singles) -> None:
    """A mast comes back to rest, so the gyro's long mean is its bias. Motion only blurs that."""
    step_us = time_us[0] - s.last_us
    works = False
    for axis in range(3):
        works |= _track_axis(s, axis, step_us if s.gyro_seconds else 0, time_us, values)
    s.gyro_seconds += works
    if works:
        _track_noise(s, time_us, values)


@inner
def _track_axis(s: Fields, axis: int, step_us: int, time_us: Ints, values: Singles) -> bool:
    count, total, squares, mean_angle, span_s = 0, 0.0, 0.0, 0.0, 0.0
    last_us, last, broken, varies = time_us[0] - step_us, s.rate_dps[axis], False, False
    for k in range(len(time_us)):
        rate = np.float64(values[k, GYRO_X + axis])
        if math.isnan(rate):
            continue
        dt_s = (time_us[k] - last_us) * 1e-6
        if time_us[k] - last_us > LONGEST_STEP_US:
            broken = True
        else:
            s.angle_deg[axis] += ((last + rate) / 2 - s.bias_dps[axis]) * dt_s
            span_s += dt_s
        varies |= count > 0 and rate != last
        count, total, squares = count + 1, total + rate, squares + rate * rate
        mean_angle += s.angle_deg[axis]
        last_us, last = time_us[k], rate
    s.rate_dps[axis] = last
    if count < 5:
        return False
    motion_var = max(squares / count - (total / count) ** 2, 0.0) / _SLOW_RADPS**2
    p = s.bias_p
    if not s.gyro_seconds:
        s.bias_dps[axis], s.angle_deg[axis] = total / count, 0.0
        p[axis, 0], p[axis, 1], p[axis, 2] = 4 * motion_var + 1e-5, 0.0, 9 * motion_var + 1e-4
    elif varies:
        # A lean or a knock moves the rest, and the fast motion that comes with it says how far.
        p[axis, 0] += span_s * (2 * p[axis, 1] + span_s * p[axis, 2]) + s.angle_walk_var + 0.1 * motion_var
        p[axis, 0] += 30 * motion_var if broken else 0.0
        p[axis, 1] += span_s * p[axis, 2]
        p[axis, 2] += _BIAS_WALK_VAR
        error, error_var = -mean_angle / count, p[axis, 0] + 0.3 * motion_var + s.angle_walk_var
        if error * error > 25 * error_var:
            # The bias has stepped, as after a change of temperature.
            p[axis, 0] += error * error
            p[axis, 2] += 0.25 * error * error
            error_var += error * error
        angle_gain, bias_gain = p[axis, 0] / error_var, p[axis, 1] / error_var
        s.angle_deg[axis] += angle_gain * error
        s.bias_dps[axis] -= bias_gain * error
        p[axis, 2] -= bias_gain * p[axis, 1]
        p[axis, 1] -= angle_gain * p[axis, 1]
        p[axis, 0] -= angle_gain * p[axis, 0]
    return varies


@inner
def _track_noise(s: Fields, time_us: Ints, values: Singles) -> None:
    """The fourth difference leaves little of the sway, and the quietest axis and second least of all."""
    least = math.inf
    for column in range(GYRO_X, GYRO_X + 3):
        count, squares = 0, 0.0
        for k in range(4, len(time_us)):
            ends, sides = (
                values[k, column] + values[k - 4, column],
                values[k - 1, column] + values[k - 3, column],
            )
            difference = np.float64(ends) - 4 * np.float64(sides) + 6 * np.float64(values[k - 2, column])
            if math.isfinite(difference):
                count, squares = count + 1, squares + difference * difference
        if count >= 10 and squares > 0:
            least = min(least, squares / count / 70 * (time_us[-1] - time_us[0]) * 1e-6 / len(time_us))
    if math.isfinite(least):
        # The least of three noisy figures is low by about a fifth.
        walk_var = max(1.25 * least, _LEAST_WALK_VAR)
        old = s.angle_walk_var
        s.angle_walk_var = min(old + 0.3 * (walk_var - old), 1.01 * old) if old else walk_var


@inner
def track_gravity(s: Fields, values: Singles) -> None:
    """The mast top's own acceleration can read as ten degrees of tilt, but its tapered mean is nothing."""
    total: Vector = (0.0, 0.0, 0.0)
    weights, count = 0.0, len(values)
    for k in range(count):
        accel = (np.float64(values[k, 0]), np.float64(values[k, 1]), np.float64(values[k, 2]))
        if math.isfinite(accel[0] + accel[1] + accel[2]):
            weight = np.float64((k + 1) * (count - k)) ** 2
            total, weights = mix(1.0, total, weight, accel), weights + weight
    mean = mix(1 / max(weights, 1e-30), total, 0.0, total)
    if not 0.5 < dot(mean, mean) < 2:
        s.no_gravity_seconds += 1
        if s.no_gravity_seconds >= _GRAVITY_LOST_AFTER_S:
            s.gravity_seconds = 0
        return
    if s.gravity_seconds > _GRAVITY_S and dot(unit(mean), unit(vector(s.gravity_g[1]))) < 0.5:
        return
    s.gravity_seconds, s.no_gravity_seconds = s.gravity_seconds + 1, 0
    share = 1 / min(s.gravity_seconds, _GRAVITY_S)
    error = mix(1.0, mean, -1.0, vector(s.gravity_g[1]))
    s.gravity_var += share * (dot(error, error) * (s.gravity_seconds > 1) - s.gravity_var)
    store(s.gravity_g[0], mix(1 - share, vector(s.gravity_g[0]), share, mean))
    share = share if s.gravity_seconds > _GRAVITY_S else 1.0
    store(s.gravity_g[1], mix(1 - share, vector(s.gravity_g[1]), share, vector(s.gravity_g[0])))


@inner
def track_level_step(s: Fields, values: Singles) -> None:
    """The smallest change that has come twice in one second. Once may be a step of transmit power."""
    least, second, last = math.inf, math.inf, math.nan
    for k in range(len(values)):
        level = np.float64(values[k, LEVEL])
        change = abs(level - last)
        if change > 1e-4:
            least, second = min(least, change), min(second, max(least, change))
        last = last if math.isnan(level) else level
    if second <= 2 and (not s.level_step_db or second < s.level_step_db):
        s.level_step_db = second
