"""What holds the estimate where the level cannot: a mast comes back to rest, and gravity shows its lean."""

import math

from swaywatch.services.estimator.two_axis import covariance
from swaywatch.services.estimator.two_axis.motion import mount_row, principal
from swaywatch.services.estimator.two_axis.state import (
    AZ,
    DRIFT,
    EL,
    FITTED,
    GAIN,
    MOUNT,
    REST,
    ROW,
    TILT_ZERO,
)
from swaywatch.shared.algebra import Vector, cross, dot, store, unit, vector
from swaywatch.shared.kernels import Fields, inner

# An offset that sway has not shown may be anywhere that the installer would have accepted.
UNSEEN_OFFSET_BEAMWIDTHS = 0.15
# Too slow for a gyro: in an hour the sun bows a mast by 0.1° but hardly twists it, and an accelerometer
# drifts by 0.02°.
_CREEP_VAR, _ACCEL_DRIFT_VAR = (0.04**2 / 3600, 0.1**2 / 3600), 0.02**2 / 3600
_DRIFT_WALK_VAR = 5e-8  # (°/s)² in a second
# Wind leans on a mast for about this long, so each second's view of the rest counts for that much less.
_LEAN_S, _CALM_S = 10.0, 15
# Each second, the rest may walk by this share of the sway's variance, and a gyro leak this share across it.
_REST_WALK, _LEAK, _MOST_LEAK = 0.002, 0.06, 1.0
_LEAST_KNOCK_DEG = 0.04
_GATE = 4.0


@inner
def let_rest_creep(s: Fields, dt_s: float) -> None:
    for axis in range(2):
        if s.p[REST + axis, REST + axis] < (UNSEEN_OFFSET_BEAMWIDTHS * s.width_deg) ** 2:
            covariance.step_beam_and_rest(s, 1.0 - axis, 1.0 * axis, 0.0, _CREEP_VAR[axis] * dt_s, True)
        s.p[DRIFT + axis, DRIFT + axis] += _DRIFT_WALK_VAR * dt_s
    s.p[TILT_ZERO, TILT_ZERO] += _ACCEL_DRIFT_VAR * dt_s


@inner
def hold_to_rest(s: Fields) -> None:
    """Once a second: the beam, less its swing, is at rest, to within a lean as large as the sway."""
    swing = vector(s.swing_deg)
    s.calm_s = (s.calm_s + 1) * (s.moving_var[0] < _LEAST_KNOCK_DEG**2 / 16 + (0.005 * s.width_deg) ** 2)
    for direction in range(2):
        a, b = principal(s, direction)
        sway_var = s.moving_var[direction] + s.unsure_var[direction]
        if direction < s.seen:
            covariance.widen_along(s, REST, a, b, _REST_WALK * s.moving_var[direction])
            s.p[TILT_ZERO, TILT_ZERO] += _REST_WALK * s.moving_var[direction] * b * b
        else:
            covariance.widen_along(s, AZ, a, b, _LEAK**2 * s.moving_var[0])
        # In a calm the swing is the gyro's own noise, and must be pulled back with the rest.
        real = s.moving_var[direction] / (s.moving_var[direction] + s.walk_var)
        swung_deg = real * (a * dot(mount_row(s, AZ), swing) + b * dot(mount_row(s, EL), swing))
        error_deg = swung_deg - a * (s.x[AZ] - s.x[REST]) - b * (s.x[EL] - s.x[REST + 1])
        floor_var = (0.002 * s.width_deg) ** 2 + 0.3 * s.walk_var
        if error_deg**2 > _GATE**2 * (_from_rest_var(s, a, b) + sway_var + floor_var):
            _explain_shift(s, direction, error_deg)
        error_var = (
            _from_rest_var(s, a, b)
            + (_LEAN_S if direction < s.seen or not s.seen else 1.0) * sway_var
            + floor_var
        )
        for j in range(ROW):
            # A shorter row would let in less of the gyro's noise, and a calm would go on shortening it.
            s.held[j] = s.work[j] * (s.seen == 0 and MOUNT <= j <= GAIN)
        if s.calm_s > _CALM_S:
            # By now the two agree but for the gyro's noise, which through hours would walk the rest away.
            s.held[REST], s.held[REST + 1], s.held[TILT_ZERO] = (
                s.work[REST],
                s.work[REST + 1],
                s.work[TILT_ZERO],
            )
        covariance.correct_but_hold(s, error_deg, error_var)


@inner
def without_noise(s: Fields, az_deg: float, el_deg: float) -> tuple[float, float]:
    """With no sway, a step from rest that noise or the mounting's doubt explains is not reported."""
    if s.seen:
        return az_deg, el_deg
    right_deg, up_deg = az_deg - s.x[REST], el_deg - s.x[REST + 1]
    square = right_deg * right_deg + up_deg * up_deg
    noise_var = min(16 * (s.walk_var + s.unsure_var[0] + s.unsure_var[1]), (0.03 * s.width_deg) ** 2)
    real = square * square / (square * square + noise_var * noise_var)
    return s.x[REST] + real * right_deg, s.x[REST + 1] + real * up_deg


@inner
def _explain_shift(s: Fields, direction: int, error_deg: float) -> None:
    """The gyro saw the beam move and stay. That is a knock, unless the gyro's own faults can do as much."""
    a, b = principal(s, direction)
    error_var = error_deg * error_deg
    if not s.seen and (error_var < _LEAST_KNOCK_DEG**2 or s.moving_var[direction] < error_var / 1000):
        covariance.widen_along(s, AZ, a, b, 4 * error_var)
        covariance.widen_along(s, DRIFT, a, b, error_var / 10)
    elif direction >= s.seen > 0 and error_var < _MOST_LEAK**2 * s.moving_var[0]:
        covariance.widen_along(s, AZ, a, b, 4 * error_var)
    else:
        covariance.widen_along(s, REST, a, b, error_var)


@inner
def _from_rest_var(s: Fields, a: float, b: float) -> float:
    covariance.begin(s, AZ)
    covariance.add(s, AZ, a - 1)
    covariance.add(s, EL, b)
    covariance.add(s, REST, -a)
    covariance.add(s, REST + 1, -b)
    return max(a * (s.work[AZ] - s.work[REST]) + b * (s.work[EL] - s.work[REST + 1]), 0.0)


@inner
def lean_by_gravity(s: Fields, gravity_g: Vector, gravity_std_g: float) -> None:
    """Once a second. The tilt since `first_up` is the change of the resting elevation."""
    up, first_up = unit(gravity_g), vector(s.first_up)
    if s.mounting != FITTED or not dot(up, up):
        store(s.first_up, (0.0, 0.0, 0.0))
        return
    turn_rad = cross(up, first_up)
    tilt_deg = math.degrees(dot(mount_row(s, EL), turn_rad))
    sway_var = s.moving_var[0] * s.main[1] ** 2 + s.moving_var[1] * s.main[0] ** 2
    noise_var = _LEAN_S * (sway_var + math.degrees(gravity_std_g) ** 2 + 0.002**2)
    # A turn about the beam leaks into the tilt as far as the mounting is wrong.
    noise_var += _LEAN_S * 0.05**2 * math.degrees(1) ** 2 * dot(turn_rad, turn_rad)
    error_deg = tilt_deg - (s.x[REST + 1] - s.x[TILT_ZERO])
    covariance.begin(s, REST + 1)
    covariance.add(s, TILT_ZERO, -1.0)
    error_var = max(s.work[REST + 1] - s.work[TILT_ZERO], 0.0) + noise_var
    if dot(first_up, first_up) and error_deg**2 < _GATE**2 * error_var / _LEAN_S + 0.02**2:
        covariance.correct(s, error_deg, error_var)
    else:
        # What is this quick the gyro has seen too, and sooner; or else the accelerometer has jumped.
        store(s.first_up, up)
        covariance.begin(s, REST + 1)
        covariance.replace(s, TILT_ZERO, s.p[REST + 1, REST + 1] + noise_var)
        s.x[TILT_ZERO] = s.x[REST + 1]
