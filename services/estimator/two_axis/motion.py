"""The filter's prediction: turns the beam as the gyro says, and learns which way the mast sways."""

import math

from swaywatch.services.estimator.two_axis import covariance
from swaywatch.services.estimator.two_axis.state import AZ, DRIFT, EL, MOUNT, REST, VERTICAL
from swaywatch.shared.algebra import Vector, cross, dot, mix, store, times, vector
from swaywatch.shared.kernels import Fields, inner

# The swing is the turn away from the mean over this time, and its variance is a mean over twice that.
SWING_S = 1.5
# Errors of scale that come and go, as an angle walk for each °/s.
_WALK_FOR_EACH_DPS = 5e-4
_ROUGH_S = 0.3
# Sway shows the offset only if it stands above this many beamwidths, and this share of all rotation.
_LEAST_SWAY, _LEAST_SHARE = 0.005, 0.1


@inner
def mount_row(s: Fields, axis: int) -> Vector:
    first = MOUNT + 3 * axis
    return s.x[first], s.x[first + 1], s.x[first + 2]


@inner
def turn_beam(s: Fields, dt_s: float, sensor_dps: Vector) -> None:
    # A sine's integral is larger than its trapezoid by this much, which matters across a short gap.
    span_s = dt_s * (1 + (s.omega_radps * dt_s) ** 2 / 12)
    turn_deg = mix(span_s / 2, vector(s.sensor_dps), span_s / 2, sensor_dps)
    right_deg = dot(mount_row(s, AZ), turn_deg) - s.x[DRIFT] * dt_s
    up_deg = dot(mount_row(s, EL), turn_deg) - s.x[DRIFT + 1] * dt_s
    roll_rad = math.radians(dot(vector(s.boresight), turn_deg))

    # On a sphere a step across the direction of the error counts for θ/tan θ, and roll turns the error.
    az_deg, el_deg = s.x[AZ] + right_deg / 2, s.x[EL] + up_deg / 2
    sideways = (az_deg * up_deg - el_deg * right_deg) * (math.radians(1) ** 2 / 3)
    spin = roll_rad - sideways
    moves_deg = (right_deg - spin * el_deg, up_deg + spin * az_deg)
    for axis in range(2):
        s.x[axis] += moves_deg[axis]
        s.moved_deg[axis] += moves_deg[axis]
        s.total_deg[axis] += moves_deg[axis]
        rate_dps = dot(mount_row(s, axis), sensor_dps) - s.x[DRIFT + axis]
        s.work[axis] = _take_rate(s, axis, rate_dps, max(dt_s, 1e-3))
    # A sample that is read a millisecond off its stamp is wrong by far more than the gyro's noise at rest.
    share, walk = min(dt_s / _ROUGH_S, 1.0), min(dt_s, 0.05) ** 3 / 20
    s.rough_var[0] += share * (walk * s.work[AZ] * s.work[AZ] - s.rough_var[0])
    s.rough_var[1] += share * (walk * s.work[AZ] * s.work[EL] - s.rough_var[1])
    s.rough_var[2] += share * (walk * s.work[EL] * s.work[EL] - s.rough_var[2])
    kept = 1 - min(dt_s / SWING_S, 1.0)
    for axis in range(3):
        s.since_covariance_deg[axis] += turn_deg[axis]
        s.since_level_deg[axis] += turn_deg[axis]
        s.swing_deg[axis] = kept * s.swing_deg[axis] + turn_deg[axis]
    store(s.sensor_dps, sensor_dps)


@inner
def _take_rate(s: Fields, axis: int, rate_dps: float, dt_s: float) -> float:
    """Returns the second difference of the acceleration, which holds little but noise."""
    accel_dps2 = (rate_dps - s.rate_dps[axis]) / dt_s
    first = accel_dps2 - s.accel_dps2[axis]
    second = first - s.accel_change_dps2[axis]
    s.rate_dps[axis], s.accel_dps2[axis], s.accel_change_dps2[axis] = rate_dps, accel_dps2, first
    return second


@inner
def add_move_error(s: Fields, az_var: float, both: float, el_var: float) -> None:
    """The beam's last move is this unsure. The level will show by how much it was wrong."""
    s.p[AZ, AZ] += az_var
    s.p[AZ, EL] = s.p[EL, AZ] = s.p[AZ, EL] + both
    s.p[EL, EL] += el_var
    s.moved_var[0] += az_var
    s.moved_var[1] += both
    s.moved_var[2] += el_var


@inner
def spread_covariance(s: Fields, time_us: int) -> None:
    """Brings P up to `time_us`. It runs only when P is needed, over all that has turned since.

    Roll is left out. It would seem to show the offset, though no sensor has seen it.
    """
    dt_s, turn_deg = min((time_us - s.covariance_us) * 1e-6, 1.0), vector(s.since_covariance_deg)
    for axis in range(2):
        mount = MOUNT + 3 * axis
        covariance.begin(s, axis)
        covariance.add(s, DRIFT + axis, -dt_s)
        for k in range(3):
            covariance.add(s, mount + k, turn_deg[k])
        work = s.work
        own = work[axis] - dt_s * work[DRIFT + axis]
        own += dot(turn_deg, (work[mount], work[mount + 1], work[mount + 2]))
        covariance.replace(s, axis, own)
    az_dps, el_dps, slip = s.rate_dps[AZ], s.rate_dps[EL], _WALK_FOR_EACH_DPS**2
    add_move_error(
        s,
        (max(s.rough_var[0], s.walk_var) + slip * az_dps * az_dps) * dt_s,
        (s.rough_var[1] + slip * az_dps * el_dps) * dt_s,
        (max(s.rough_var[2], s.walk_var) + slip * el_dps * el_dps) * dt_s,
    )
    store(s.since_covariance_deg, (0.0, 0.0, 0.0))
    s.covariance_us = time_us


@inner
def watch_sway(s: Fields, dt_s: float) -> None:
    """Finds the beam's two principal directions of sway, and in which of them it really moves."""
    share = min(dt_s / (2 * SWING_S), 1.0)
    for i in range(3):
        for j in range(3):
            s.swing_var[i, j] += share * (s.swing_deg[i] * s.swing_deg[j] - s.swing_var[i, j])
    s.rate_var += share * (dot(vector(s.sensor_dps), vector(s.sensor_dps)) - s.rate_var)
    total_var = s.swing_var[0, 0] + s.swing_var[1, 1] + s.swing_var[2, 2]
    s.omega_radps = min(max(math.sqrt(s.rate_var / (total_var + 1e-30)), 3.0), 25.0)

    right, up = mount_row(s, AZ), mount_row(s, EL)
    spread = times(s.swing_var, right)
    az_var, both, el_var = dot(right, spread), dot(up, spread), dot(up, times(s.swing_var, up))
    half, middle = (az_var - el_var) / 2, (az_var + el_var) / 2
    reach = math.sqrt(half * half + both * both)
    a, b = (half + reach + 1e-30, both) if half >= 0 else (both, reach - half)
    # The sign follows the last, so that the swing's two sides keep their names.
    length = math.sqrt(a * a + b * b) * (1 if a * s.main[0] + b * s.main[1] >= 0 else -1)
    s.main[0], s.main[1] = a / length, b / length

    az_doubt, el_doubt = _doubt_var(s, AZ), _doubt_var(s, EL)
    noise_var = 2 * s.walk_var * SWING_S
    floor_var = (_LEAST_SWAY * s.width_deg) ** 2 + _LEAST_SHARE**2 * total_var
    _find_turning(s, 2 * floor_var + 2 * noise_var)
    s.seen = 0
    if s.mounting == VERTICAL and total_var - az_var > untilted_var(s, az_var):
        # A tilt that is not yet followed ripples the level too, and would mislead the twist's offset.
        floor_var = math.inf
    for direction in range(2):
        s.moving_var[direction] = max(middle + reach * (1 - 2 * direction) - noise_var, 0.0)
        s.unsure_var[direction] = az_doubt * s.main[direction] ** 2 + el_doubt * s.main[1 - direction] ** 2
        s.seen += (
            s.seen == direction and s.moving_var[direction] > floor_var + noise_var + s.unsure_var[direction]
        )


@inner
def untilted_var(s: Fields, twist_var: float) -> float:
    """The most level turning that an error of gravity, or noise, can explain."""
    return 0.04 * twist_var + (0.015 * s.width_deg) ** 2 + 6 * s.walk_var * SWING_S


@inner
def _find_turning(s: Fields, knee_var: float) -> None:
    """I − knee·(C + knee·I)⁻¹, for the swing's covariance C."""
    c = s.swing_var
    x, y, z = (
        (c[0, 0] + knee_var, c[0, 1], c[0, 2]),
        (c[1, 0], c[1, 1] + knee_var, c[1, 2]),
        (c[2, 0], c[2, 1], c[2, 2] + knee_var),
    )
    adjugate = cross(y, z), cross(z, x), cross(x, y)
    factor = knee_var / dot(x, adjugate[0])
    for i in range(3):
        for j in range(3):
            s.turning[i, j] = (i == j) - factor * adjugate[i][j]


@inner
def _doubt_var(s: Fields, axis: int) -> float:
    """How much of the beam's sway along `axis` is only as sure as the mounting."""
    total, first = 0.0, MOUNT + 3 * axis
    for i in range(3):
        for j in range(3):
            total += s.p[first + i, first + j] * s.swing_var[i, j]
    return total


@inner
def principal(s: Fields, direction: int) -> tuple[float, float]:
    return (s.main[0], s.main[1]) if direction == 0 else (-s.main[1], s.main[0])


@inner
def return_to_rest(s: Fields) -> None:
    """Forgets where the beam is. It is then taken to swing about its rest, as widely as it has lately."""
    for axis in range(2):
        covariance.begin(s, REST + axis)
        covariance.replace(s, axis, s.p[REST + axis, REST + axis] + (0.003 * s.width_deg) ** 2)
        s.x[axis] = s.x[REST + axis] + dot(mount_row(s, axis), vector(s.swing_deg))
    for direction in range(2):
        a, b = principal(s, direction)
        covariance.widen_along(s, AZ, a, b, 1.5 * s.moving_var[direction] + s.unsure_var[direction])
    store(s.since_covariance_deg, (0.0, 0.0, 0.0))
    s.level_us = s.raw_us - 10_000_000
