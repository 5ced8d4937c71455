"""Sets the matrix from the gyro to the beam: from gravity, from a first guess, and from features' fit."""

import math

from swaywatch.services.estimator.two_axis import covariance
from swaywatch.services.estimator.two_axis.motion import mount_row, return_to_rest, untilted_var, watch_sway
from swaywatch.services.estimator.two_axis.rest import UNSEEN_OFFSET_BEAMWIDTHS
from swaywatch.services.estimator.two_axis.state import (
    AZ,
    DRIFT,
    EL,
    FITTED,
    GAIN,
    GUESSED,
    LAG,
    MOUNT,
    REST,
    UNKNOWN,
    VERTICAL,
)
from swaywatch.shared.algebra import (
    Vector,
    across,
    any_across,
    cross,
    dot,
    mix,
    scaled,
    store,
    times,
    unit,
    vector,
)
from swaywatch.shared.kernels import Fields, inner

_SKEW_STD = 0.015
_CLIMB_STD = 0.07
_UNKNOWN_STD = 0.5
_GAIN_STD, _LAG_STD_S = 0.04, 0.01
_GAIN_WALK_VAR, _MOUNT_WALK_VAR = 0.002**2, 0.001**2  # in a second
# Applied every second against that walk, this leaves a length as sure as a gyro's scale.
_RIGID_VAR = 0.08**2
_NOTHING = (0.0, 0.0, 0.0)


@inner
def mount_by_gravity(s: Fields) -> None:
    """Twist is a turn about the vertical, so azimuth is known at once. Tilt and roll are not."""
    up, facing = vector(s.up), vector(s.facing)
    if not dot(up, up):
        _set_row(s, AZ, _NOTHING, _UNKNOWN_STD, _NOTHING, 0.0)
        _set_row(s, EL, _NOTHING, _UNKNOWN_STD, _NOTHING, 0.0)
        s.mounting = UNKNOWN
    else:
        _set_row(s, AZ, scaled(-1.0, up), _SKEW_STD, up, 0.0)
        # Turning both rows about the beam would change nothing. With no vertical part, this one fixes that.
        tilt = cross(facing, up)
        is_given = dot(tilt, tilt) > 0.25
        _set_row(s, EL, scaled(1.0 * is_given, unit(tilt)), 0.3 if is_given else _UNKNOWN_STD, up, 0.0)
        s.mounting = GUESSED if is_given else VERTICAL
    _start_over(s, 1.0, True)


@inner
def guess_tilt(s: Fields) -> None:
    """Takes the first horizontal turn for mostly tilt. At zero it would have no slope, and stay."""
    swing, up = vector(s.swing_deg), vector(s.up)
    level = across(swing, up)
    twist_var = 0.0
    for i in range(3):
        for j in range(3):
            twist_var += up[i] * s.swing_var[i, j] * up[j]
    level_var = s.swing_var[0, 0] + s.swing_var[1, 1] + s.swing_var[2, 2] - twist_var
    is_sudden = (
        dot(level, level) > untilted_var(s, twist_var + dot(swing, up) ** 2) + (0.04 * s.width_deg) ** 2
    )
    if is_sudden or dot(level, level) > level_var > untilted_var(s, twist_var):
        tilt = scaled(0.9, unit(level))
        for k in range(3):
            s.x[MOUNT + 3 + k] = tilt[k]
        s.x[EL] += dot(tilt, swing)
        if s.twist_seconds < 2:
            # The twist began with this tilt, and has been given the offset of both.
            unseen_var = max((UNSEEN_OFFSET_BEAMWIDTHS * s.width_deg) ** 2 - s.p[AZ, AZ], 0.0)
            covariance.step_beam_and_rest(s, 1.0, 0.0, -s.x[REST], unseen_var, False)
        s.mounting, s.unbroken, s.age_s, s.worst_noise_var = GUESSED, 0, 0.0, 0.0


@inner
def take_fit(
    s: Fields,
    boresight: Vector,
    doubt: float,
    moving: tuple[Vector, Vector, Vector],
    rolls: bool,
    gain: float,
) -> None:
    """The filter refines a mounting well but may settle on a wrong one. The fit is coarser but cannot."""
    s.pattern_gain = gain
    if doubt > 0.3:
        return
    up = vector(s.up)
    side = (
        vector(s.facing)
        if dot(vector(s.facing), vector(s.facing))
        else cross(mount_row(s, EL), mount_row(s, AZ))
    )
    boresight = scaled(1.0 if dot(boresight, side) >= 0 else -1.0, boresight)
    misfit = _misfit(s, boresight, moving)
    if rolls:
        misfit = max(
            misfit, 20 * math.hypot(dot(mount_row(s, AZ), boresight), dot(mount_row(s, EL), boresight))
        )
    # Only a fit of both horizontal turns settles the mounting for good.
    if s.mounting == FITTED and misfit < 0.25 + 3 * doubt:
        return
    tilts = _trace(moving) - dot(up, _apply(moving, up))
    if s.mounting != FITTED and dot(up, up) and tilts < 0.3:
        return
    up = unit(across(up, boresight)) if dot(up, up) else any_across(boresight)
    tilt_std = 0.02 if rolls else 0.06 + doubt
    _set_row(s, AZ, scaled(-1.0, up), _SKEW_STD, up, 0.0)
    _widen_row(s, AZ, boresight, 0.0 if rolls else _CLIMB_STD**2)
    # A guess that the fit bears out has had more of the level to go by.
    agrees = misfit < 0.25 + 3 * doubt and s.mounting == GUESSED and not rolls
    _set_row(s, EL, across(mount_row(s, EL), up) if agrees else cross(boresight, up), tilt_std, up, 0.0)
    # Where it has not moved, the fit has only chosen one of several that suit.
    still = mix(1.0, boresight, -1.0, _apply(moving, boresight))
    for axis in range(2):
        _widen_row(s, axis, across(still, up), 0.3 if axis == EL or not dot(vector(s.up), up) else 0.0)
    s.mounting = FITTED
    _start_over(s, min(max(gain, 0.25), 4.0) if not 0.7 < gain < 1.6 else 1.0, misfit > 0.5 or rolls)


@inner
def _trace(rows: tuple[Vector, Vector, Vector]) -> float:
    return rows[0][0] + rows[1][1] + rows[2][2]


@inner
def _apply(rows: tuple[Vector, Vector, Vector], a: Vector) -> Vector:
    return dot(rows[0], a), dot(rows[1], a), dot(rows[2], a)


@inner
def _misfit(s: Fields, boresight: Vector, moving: tuple[Vector, Vector, Vector]) -> float:
    """How far the filter's MᵀM is from I − b·bᵀ, over the axes that move."""
    right, up, roll = (
        _apply(moving, mount_row(s, AZ)),
        _apply(moving, mount_row(s, EL)),
        _apply(moving, boresight),
    )
    total = 0.0
    for i in range(3):
        for j in range(3):
            total += (
                right[i] * right[j] + up[i] * up[j] + roll[i] * roll[j] - dot(moving[i], moving[j])
            ) ** 2
    return math.sqrt(total)


@inner
def _set_row(s: Fields, axis: int, row: Vector, std: float, special: Vector, special_std: float) -> None:
    """With the standard error `std` in every direction but the unit vector `special`."""
    first = MOUNT + 3 * axis
    for i in range(3):
        covariance.restart(s, first + i, row[i], std * std)
    _widen_row(s, axis, special, special_std * special_std - std * std)


@inner
def _widen_row(s: Fields, axis: int, direction: Vector, variance: float) -> None:
    first = MOUNT + 3 * axis
    for i in range(3):
        for j in range(3):
            s.p[first + i, first + j] += direction[i] * direction[j] * variance


@inner
def _start_over(s: Fields, gain: float, was_wrong: bool) -> None:
    """All else that was learnt through the old mounting is in doubt with it."""
    covariance.restart(s, GAIN, gain, (_GAIN_STD * gain) ** 2)
    covariance.restart(s, LAG, 0.0 if was_wrong else s.x[LAG], _LAG_STD_S**2)
    for axis in range(2):
        row = mount_row(s, axis)
        drift_var = 1e-6
        for k in range(3):
            drift_var += (row[k] * s.bias_std_dps[k]) ** 2
        covariance.restart(s, DRIFT + axis, 0.0, drift_var)
        # Gravity gave the azimuth its own row, so what was seen of that offset is still the best guess.
        if not s.started or (was_wrong and (axis == EL or s.twist_seconds < 2)):
            covariance.restart(s, REST + axis, 0.0, (UNSEEN_OFFSET_BEAMWIDTHS * s.width_deg) ** 2)
        else:
            doubt_var = (0.1 * was_wrong * s.width_deg) ** 2 + 0.1 * s.moving_var[0]
            covariance.restart(s, REST + axis, s.x[REST + axis], s.p[REST + axis, REST + axis] + doubt_var)
    store(s.first_up, _NOTHING)
    follow_boresight(s)
    watch_sway(s, 0.0)
    return_to_rest(s)
    s.unbroken, s.age_s, s.worst_noise_var = 0, 0.0, 0.0


@inner
def tend_calibration(s: Fields) -> None:
    """Once a second in sway. Forgets early errors slowly."""
    s.p[GAIN, GAIN] += _GAIN_WALK_VAR * (s.p[GAIN, GAIN] < (_GAIN_STD * s.x[GAIN]) ** 2)
    s.twist_seconds += s.mounting == VERTICAL
    _widen_row(s, AZ, vector(s.boresight), _MOUNT_WALK_VAR)
    _widen_row(s, EL, vector(s.boresight), _MOUNT_WALK_VAR)
    _widen_row(s, EL, mount_row(s, EL), _MOUNT_WALK_VAR)


@inner
def keep_rigid(s: Fields, dt_s: float) -> None:
    """The row of tilt is a unit vector but for the gyro's scale. That helps once both level axes turn."""
    row, up, first = mount_row(s, EL), vector(s.up), MOUNT + 3
    length = math.sqrt(dot(row, row))
    if (
        s.turning[0, 0] + s.turning[1, 1] + s.turning[2, 2] - dot(up, times(s.turning, up)) > 1.5
        and length > 0.05
    ):
        covariance.begin(s, first)
        for k in range(3):
            covariance.add(s, first + k, row[k] / length - (k == 0))
        own_var = max(dot(row, (s.work[first], s.work[first + 1], s.work[first + 2])) / length, 0.0)
        covariance.correct(s, 1 - length, own_var + _RIGID_VAR / dt_s)


@inner
def follow_boresight(s: Fields) -> None:
    store(s.boresight, scaled(1.0 * (s.mounting == FITTED), unit(cross(mount_row(s, EL), mount_row(s, AZ)))))
