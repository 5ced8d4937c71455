"""Notices when the filter has lost the beam, and when it has found it again."""

import math

from swaywatch.services.estimator.two_axis import covariance
from swaywatch.services.estimator.two_axis.motion import add_move_error, mount_row, principal, return_to_rest
from swaywatch.services.estimator.two_axis.rest import UNSEEN_OFFSET_BEAMWIDTHS
from swaywatch.services.estimator.two_axis.state import AZ, DRIFT, EL, LAG, MOUNT, REST, ROW, STATES
from swaywatch.shared.algebra import Vector, dot, mix, store, vector
from swaywatch.shared.kernels import Fields, inner
from swaywatch.shared.messages.results import Reason

# The beam is lost while its place in the swing is less sure than this.
_LOST_BEAMWIDTHS = 0.07
# With no level to find it by, the swing's own mean finds it in this time.
_LONGEST_LOST_US = 3_000_000
_FORGETS, _NEWBORN_S, _GROWN_UP_S = 1.0, 6.0, 20.0
_PUSH_KEPT, _PUSH_GATE = 0.75, 3.5
_GAP, _DISAGREES = int(Reason.GAP), int(Reason.DISAGREES)


@inner
def cross_gap(s: Fields, time_us: int, gap_s: float, sensor_dps: Vector) -> bool:
    """Allows for what the gyro missed. Returns whether the gap is short enough to integrate across."""
    phase_rad = s.omega_radps * gap_s
    is_short, before_var = phase_rad < 1.5, s.p[AZ, AZ] + s.p[EL, EL]
    if is_short:
        change = mix(1.0, sensor_dps, -1.0, vector(s.sensor_dps))
        for direction in range(2):
            a, b = principal(s, direction)
            change_deg = gap_s * (a * dot(mount_row(s, AZ), change) + b * dot(mount_row(s, EL), change))
            missed_var = s.moving_var[direction] * (phase_rad**3 / 5) ** 2 + (0.1 * change_deg) ** 2
            add_move_error(s, missed_var * a * a, missed_var * a * b, missed_var * b * b)
    else:
        store(s.swing_deg, (0.0, 0.0, 0.0))
        store(s.sensor_dps, sensor_dps)
        return_to_rest(s)
        for axis in range(2):
            # The wind may have risen meanwhile. A knock is caught later, by its push.
            rate_dps = dot(mount_row(s, axis), sensor_dps)
            s.rate_dps[axis] = rate_dps - s.x[DRIFT + axis]
            s.p[axis, axis] += (rate_dps / s.omega_radps) ** 2
    if gap_s > 4.5 * s.step_s:
        s.unbroken = 0
    if not is_short or s.p[AZ, AZ] + s.p[EL, EL] - before_var > (_LOST_BEAMWIDTHS * s.width_deg) ** 2:
        _lose(s, time_us, _GAP)
    return is_short


@inner
def _lose(s: Fields, time_us: int, reason: int) -> None:
    s.lost, s.lost_us = reason, time_us
    check_found(s, time_us)


@inner
def check_found(s: Fields, time_us: int) -> None:
    unsure_var = 0.0
    for direction in range(s.seen):
        a, b = principal(s, direction)
        unsure_var += covariance.variance_along(s, AZ, a, b)
    if unsure_var < (_LOST_BEAMWIDTHS * s.width_deg) ** 2 or time_us - s.lost_us > _LONGEST_LOST_US:
        s.lost = 0


@inner
def outgrow_start(s: Fields, dt_s: float) -> None:
    """Forgets the first seconds of sway, when the estimate was too rough to linearise about.

    What was learnt before the path turned out to be restless is forgotten in proportion.
    """
    if not s.seen:
        return
    s.age_s += dt_s
    growth = _FORGETS * dt_s / (s.age_s + 0.5) * (s.age_s < _GROWN_UP_S)
    if s.age_s < _NEWBORN_S and s.noise_var > s.worst_noise_var:
        growth += s.noise_var / s.worst_noise_var - 1 if s.worst_noise_var else 0.0
        s.worst_noise_var = s.noise_var
    prior_var = (UNSEEN_OFFSET_BEAMWIDTHS * s.width_deg) ** 2
    for direction in range(s.seen if growth else 0):
        a, b = principal(s, direction)
        variance = covariance.variance_along(s, AZ, a, b)
        added_var = max(min(growth * variance, prior_var - variance), 0.0)
        # With what is forgotten the offset goes back towards zero, which is where it is held when unseen.
        back_deg = (a * s.x[REST] + b * s.x[REST + 1]) * added_var / max(prior_var - variance, 1e-30)
        covariance.step_beam_and_rest(s, a, b, -back_deg, added_var, False)
    _widen_tilt_row(s, 1 + min(growth, 3.0))


@inner
def check_pushes(s: Fields) -> None:
    """Once a second. A state that the level keeps pushing one way is further off than P admits."""
    for i in range(STATES):
        score = s.pushed[0, i] / math.sqrt(s.pushed[1, i] + 1e-300)
        # The push is this share of the error.
        share = s.pushed[1, i] / (s.p[i, i] + s.pushed[1, i] + 1e-300)
        if abs(score) > _PUSH_GATE and share > 0.005:
            error_var = min((s.pushed[0, i] / share) ** 2, 30 * s.p[i, i], (0.15 * s.width_deg) ** 2)
            s.pushed[0, i] = 0.0
            if i <= EL:
                covariance.step_beam_and_rest(s, 1.0 - i, 1.0 * i, 0.0, error_var / 2, False)
                s.p[i, i] += error_var / 2
            elif i in (DRIFT, DRIFT + 1, LAG):
                s.p[i, i] += min(error_var, 3 * s.p[i, i])
            elif MOUNT + 3 <= i < MOUNT + 6:
                _widen_tilt_row(s, 1.5)
    for j in range(ROW):
        s.pushed[0, j] *= _PUSH_KEPT
        s.pushed[1, j] *= _PUSH_KEPT**2


@inner
def _widen_tilt_row(s: Fields, factor: float) -> None:
    """Scaling the block keeps it closed in the direction that has no variance."""
    first = MOUNT + 3
    if s.p[first, first] + s.p[first + 1, first + 1] + s.p[first + 2, first + 2] < 0.1:
        for i in range(3):
            for j in range(3):
                s.p[first + i, first + j] *= factor


@inner
def check_agreement(s: Fields, time_us: int) -> None:
    """Once a second. If the gyro says that the dish has turned away but the level has stayed, it is wrong."""
    if s.levels < 5:
        return
    loss_db, level_dbm = s.heard_loss_db / s.levels, s.level_sum_dbm / s.levels
    grown_db = loss_db - s.mean_loss_db
    has_changed = time_us - s.level_us < 1_000_000 or loss_db > s.edge_db
    if s.mean_level_dbm and has_changed and grown_db > 3 and s.mean_level_dbm - level_dbm < 0.2 * grown_db:
        store(s.swing_deg, (0.0, 0.0, 0.0))
        return_to_rest(s)
        s.unbroken = 0
        _lose(s, time_us, _DISAGREES)
    else:
        share = 0.3 if s.mean_level_dbm else 1.0
        s.mean_loss_db += share * grown_db
        s.mean_level_dbm += share * (level_dbm - s.mean_level_dbm)
