"""All that runs once a second: takes in the parameters, and sums the second up."""

import math

import numpy as np

from swaywatch.services.estimator.two_axis import forecast, recovery, rest, tally
from swaywatch.services.estimator.two_axis.level import LEAST_NOISE_VAR, LEAST_SLOPE_VAR
from swaywatch.services.estimator.two_axis.motion import mount_row, spread_covariance
from swaywatch.services.estimator.two_axis.mounting import (
    follow_boresight,
    mount_by_gravity,
    take_fit,
    tend_calibration,
)
from swaywatch.services.estimator.two_axis.state import (
    DRIFT,
    GAIN,
    HORIZONS,
    LAG,
    STATE,
    STATES,
    TAPS,
    UNKNOWN,
)
from swaywatch.shared.algebra import dot, mix, store, unit, vector
from swaywatch.shared.arrays import Octets
from swaywatch.shared.bulk.roster import HEAD_BYTES
from swaywatch.shared.kernels import Fields, inner, kernel
from swaywatch.shared.messages.params import Triple
from swaywatch.shared.messages.results import Reason

_LONGEST_LAG_S = 0.06
_NO_GYRO = int(Reason.NO_GYRO)


def start_afresh(state: Octets, set_up: tuple[float, ...]) -> None:
    """From a Beam's fields, followed by the axis that faces the far end."""
    beam, facing = set_up[:-3], set_up[-3:]
    state[HEAD_BYTES:] = 0
    s = state.view(STATE)[0]
    s["cuts"], (s["edge_db"], s["shelf_db"], s["width_deg"]) = beam[:6], beam[6:]
    s["facing"], s["raw_dps"], s["raw_dbm"], s["path_dbm"] = facing, np.nan, np.nan, np.nan
    s["noise_var"], s["slope_var"], s["margin"] = 4 * LEAST_NOISE_VAR, LEAST_SLOPE_VAR, forecast.FIRST_MARGIN
    s["lasting_var"] = LEAST_NOISE_VAR
    s["x"][GAIN] = s["pattern_gain"] = s["main"][0] = s["gust"] = 1


@kernel
def begin_second(
    state: Octets,
    epoch: int, second: int, calm_low_deg: float, calm_high_deg: float, ready: bool,
    bias_x: float, bias_y: float, bias_z: float, std_x: float, std_y: float, std_z: float, walk_var: float,
    gravity_x: float, gravity_y: float, gravity_z: float, gravity_std_g: float, level_step_db: float,
) -> bool:  # fmt: skip
    """False if the filter has broken down, and must be started afresh. Tuples would slow the call."""
    s = np.frombuffer(state, STATE)[0]
    bias_dps, bias_std_dps, gravity_g = (
        (bias_x, bias_y, bias_z),
        (std_x, std_y, std_z),
        (gravity_x, gravity_y, gravity_z),
    )
    s.epoch, s.second, s.is_calm = epoch, second, calm_low_deg <= calm_high_deg
    s.calm_deg[0], s.calm_deg[1] = calm_low_deg, calm_high_deg
    for i in range(STATES):
        if not (abs(s.x[i]) < 1e6 and -1e-9 < s.p[i, i] < 1e12):
            return False
    # The drift states are what is left of the bias, so they give up what features' figure gains.
    change_dps = mix(1.0, bias_dps, -1.0, vector(s.bias_dps))
    for axis in range(2):
        s.x[DRIFT + axis] -= dot(mount_row(s, axis), change_dps)
    store(s.sensor_dps, mix(1.0, vector(s.sensor_dps), -1.0 * (s.step_s > 0), change_dps))
    store(s.bias_dps, bias_dps)
    store(s.bias_std_dps, bias_std_dps)
    s.ready, s.walk_var, s.level_step_db = ready, max(walk_var, 1e-6), level_step_db
    if dot(gravity_g, gravity_g):
        store(s.up, unit(gravity_g))
    if s.started:
        _tend(s, gravity_g, gravity_std_g)
        forecast.age_sums(s)
        forecast.fit(s, np.empty((TAPS, TAPS + HORIZONS)))
    tally.open_second(s)
    return True


@inner
def _tend(s: Fields, gravity_g: Triple, gravity_std_g: float) -> None:
    if s.mounting == UNKNOWN and dot(gravity_g, gravity_g):
        mount_by_gravity(s)
    spread_covariance(s, s.gyro_us)
    recovery.check_pushes(s)
    recovery.check_agreement(s, s.gyro_us)
    rest.let_rest_creep(s, 1.0)
    if not s.lost and s.reason != _NO_GYRO:
        rest.hold_to_rest(s)
        rest.lean_by_gravity(s, gravity_g, gravity_std_g)
    s.x[LAG], s.x[GAIN] = min(max(s.x[LAG], -_LONGEST_LAG_S), _LONGEST_LAG_S), min(max(s.x[GAIN], 0.2), 5.0)
    follow_boresight(s)
    if s.seen:
        tend_calibration(s)
    if not s.reason:
        forecast.judge_bound(s, s.loss_db[2])


@kernel
def apply_fit(
    state: Octets,
    boresight: Triple,
    doubt: float,
    moving: tuple[Triple, Triple, Triple],
    rolls: bool,
    gain: float,
) -> None:
    s = np.frombuffer(state, STATE)[0]
    if s.started:
        take_fit(s, boresight, doubt, moving, rolls, gain)


@kernel
def end_second(state: Octets) -> tuple[int, int, int, bool, bool, bool, float, tuple[float, ...]]:
    """Samples, reason, dips, if there are a gyro, an offset and a level; the pattern's gain; figures."""
    s = np.frombuffer(state, STATE)[0]
    az_deg, el_deg, offset_db = tally.resting_offset(s)
    s.offset_seen |= s.seen > 0 and s.levels > 0 and s.reason == 0
    gyro_works = s.reason != _NO_GYRO and s.run_s[0] + s.run_s[1] + s.run_s[2] > 0
    path_dbm = (s.level_sum_dbm + s.heard_loss_db) / max(s.levels, 1)
    figures = (
        _short(math.sqrt(s.theta_squares / s.samples)),
        _short(s.theta_peak_deg),
        _short(s.std_sum_deg / s.samples),
        _short(s.width_deg),
        _short(s.loss_db[0]),
        _short(s.loss_db[1] / s.samples),
        _short(s.loss_db[2]),
        _short(s.swing_range_deg[0]),
        _short(s.swing_range_deg[1]),
        _short(math.hypot(az_deg, el_deg)),
        _short(offset_db),
        _short(s.level_min_dbm),
        _short(s.loss_at_min_db),
        _short(path_dbm),
        _short(max(s.path_peak_dbm, path_dbm)),
        _short(s.ripple_db),
        _short(s.last_row[0]),
        _short(s.last_row[1]),
        _short(az_deg),
        _short(el_deg),
    )
    return (
        s.samples,
        s.reason,
        s.dips,
        gyro_works,
        s.offset_seen != 0,
        s.levels > 0,
        s.pattern_gain * (s.seen > 0),
        figures,
    )


@inner
def _short(value: float) -> float:
    """JSON has no NaN, and a summary that cannot be read would stop its readers."""
    return np.rint(value * 1e4) / 1e4 if math.isfinite(value) else 0.0
