"""All that runs for each sample."""

import math

import numpy as np

from swaywatch.services.estimator.two_axis import covariance, forecast, tally
from swaywatch.services.estimator.two_axis.gyro import DEAD_AFTER_US, read_gyro
from swaywatch.services.estimator.two_axis.level import far_share, hear_level
from swaywatch.services.estimator.two_axis.motion import spread_covariance, turn_beam, watch_sway
from swaywatch.services.estimator.two_axis.mounting import guess_tilt, keep_rigid, mount_by_gravity
from swaywatch.services.estimator.two_axis.pattern import azimuth_of_loss_deg, loss_db
from swaywatch.services.estimator.two_axis.recovery import check_found, cross_gap, outgrow_start
from swaywatch.services.estimator.two_axis.rest import without_noise
from swaywatch.services.estimator.two_axis.state import AZ, EL, GAIN, STATE, VERTICAL
from swaywatch.shared.algebra import Vector
from swaywatch.shared.arrays import Floats, Ints, Octets, Singles
from swaywatch.shared.bulk.lanes import Lanes, lanes
from swaywatch.shared.bulk.octets import prefetch
from swaywatch.shared.kernels import Fields, inner
from swaywatch.shared.messages.channels import LEVEL
from swaywatch.shared.messages.results import FORECAST_KNOTS, Reason

_TICK_US = 100_000
# The swing's mean has settled after this long.
_WARM_UP_US = 3_000_000
# What P leaves out: errors of the pattern's shape and of the RSSI, which do not average away.
_FLOOR_BEAMWIDTHS, _FLOOR_SHARE = 0.004, 0.015
_PEAK_SINKS_DB_PER_S = 0.2
# Many more at once would stall the core. This many fetch a whole state within ten samples.
_LINES_AT_ONCE, _LINE_BYTES, _STATE_BYTES = 14, 64, STATE.itemsize
_WARMING_UP, _GAP, _NO_GYRO = int(Reason.WARMING_UP), int(Reason.GAP), int(Reason.NO_GYRO)


@inner
def run_frame(
    s: Fields,
    time_us: Ints,
    values: Singles,
    count: int,
    rows: Singles,
    knots: Singles,
    scratch: Floats,
    following: Octets,
) -> None:
    """Fills `rows` with THETA_COLUMNS for each of the first `count` samples, and `knots` with the forecast.

    A fleet's states do not fit the cache, so the `following` one is fetched meanwhile, a little at a time.
    """
    fetched = 0
    if not s.samples and not s.seconds:
        s.alive_us = s.raw_us = time_us[0]
    for k in range(count):
        now_us, level_dbm = time_us[k], np.float64(values[k, LEVEL])
        fetched = _fetch_more(following, fetched)
        is_usable, sensor_dps = read_gyro(s, now_us, values[k])
        if is_usable and s.ready:
            _follow_gyro(s, now_us, sensor_dps, scratch)
            fetched = _fetch_more(following, fetched)
            if s.started:
                hear_level(s, now_us, level_dbm)
                if s.lost:
                    check_found(s, now_us)
        fetched = _fetch_more(following, fetched)
        _report(s, now_us, level_dbm, rows[k])
    _publish_forecast(s, rows[count - 1], knots)


@inner
def _fetch_more(state: Octets, fetched: int) -> int:
    if fetched < _STATE_BYTES:
        for line in range(_LINES_AT_ONCE):
            prefetch(state, fetched + line * _LINE_BYTES)
    return fetched + _LINES_AT_ONCE * _LINE_BYTES


@inner
def _follow_gyro(s: Fields, time_us: int, sensor_dps: Vector, scratch: Floats) -> None:
    if not s.step_s:
        s.warm_us = s.gyro_us = s.tick_us = s.covariance_us = time_us
        s.step_s, s.omega_radps = 0.01, 3.0
    dt_s, s.gyro_us = (time_us - s.gyro_us) * 1e-6, time_us
    if dt_s < 1.6 * s.step_s or cross_gap(s, time_us, dt_s, sensor_dps):
        turn_beam(s, dt_s, sensor_dps)
    s.step_s += 0.02 * (min(max(dt_s, 1e-4), 2 * s.step_s) - s.step_s)
    if s.started:
        if s.mounting == VERTICAL:
            guess_tilt(s)
        forecast.remember(s, time_us, scratch)
    if time_us - s.tick_us >= _TICK_US:
        spread_covariance(s, time_us)
        watch_sway(s, min(time_us - s.tick_us, 2 * _TICK_US) * 1e-6)
        s.tick_us = time_us
        if not s.started and time_us - s.warm_us >= _WARM_UP_US:
            mount_by_gravity(s)
            s.started = 1
        if s.started:
            keep_rigid(s, _TICK_US * 1e-6)
            outgrow_start(s, _TICK_US * 1e-6)
            forecast.bound_loss(s, _theta_std_deg(s, s.x[AZ], s.x[EL]))


@inner
def _theta_std_deg(s: Fields, az_deg: float, el_deg: float) -> float:
    """By sigma points, since θ is far from linear in an offset that is as unsure as θ is large."""
    a, b = s.main[0], s.main[1]
    along_deg, across_deg = a * az_deg + b * el_deg, a * el_deg - b * az_deg
    theta_deg = math.sqrt(az_deg * az_deg + el_deg * el_deg)
    variance = (_FLOOR_BEAMWIDTHS * s.width_deg) ** 2 + (_FLOOR_SHARE * theta_deg) ** 2
    # The far end's sway may share this end's frequency, and then misleads more than P knows.
    doubt = 1 + (0.3 + 1.2 * far_share(s)) * s.lasting_var / (s.lasting_var + 0.1) * (s.seen == 2)
    along_var, across_var = covariance.variance_along(s, AZ, a, b), covariance.variance_along(s, AZ, -b, a)
    # A point on each side of the estimate, in each of the two directions.
    step_deg = lanes((-doubt, -doubt, doubt, doubt)) * math.sqrt(
        lanes((along_var, across_var, along_var, across_var))
    )
    moved_deg = lanes((along_deg, across_deg, along_deg, across_deg)) + step_deg
    other_deg = lanes((across_deg, along_deg, across_deg, along_deg))
    error_deg = math.sqrt(moved_deg * moved_deg + other_deg * other_deg) - theta_deg
    halves_var: Lanes = error_deg * error_deg / 2
    for point in range(4):
        variance += halves_var[point]
    return math.sqrt(variance)


@inner
def _report(s: Fields, time_us: int, level_dbm: float, row: Singles) -> None:
    blind_s = (time_us - s.gyro_us) * 1e-6
    has_no_gyro = time_us - s.alive_us >= DEAD_AFTER_US or (s.started and blind_s >= DEAD_AFTER_US * 1e-6)
    if not math.isnan(level_dbm):
        sunk_dbm = s.peak_dbm - _PEAK_SINKS_DB_PER_S * (s.step_s or 0.01)
        s.peak_dbm = max(level_dbm, sunk_dbm) if s.peak_dbm else level_dbm
    if s.started and not has_no_gyro and abs(s.x[AZ]) + abs(s.x[EL]) + s.p[AZ, AZ] + s.p[EL, EL] < 1e6:
        coast_s, phase_rad = min(blind_s, 1 / s.omega_radps), min(s.omega_radps * blind_s, 1.5)
        az_deg = s.x[AZ] + (s.rate_dps[AZ] + s.accel_dps2[AZ] * min(coast_s, 0.03) / 2) * coast_s
        el_deg = s.x[EL] + (s.rate_dps[EL] + s.accel_dps2[EL] * min(coast_s, 0.03) / 2) * coast_s
        az_deg, el_deg = without_noise(s, az_deg, el_deg)
        blind_deg = phase_rad**3 / 2 * math.sqrt(s.moving_var[0] + s.moving_var[1]) if blind_s else 0.0
        std_deg = _theta_std_deg(s, az_deg, el_deg) + blind_deg
        reason = _GAP if blind_deg > 0.03 * s.width_deg else s.lost
        ahead_deg = math.sqrt((az_deg + s.ahead_deg[AZ]) ** 2 + (el_deg + s.ahead_deg[EL]) ** 2)
        theta_deg, path_dbm = (
            math.sqrt(az_deg * az_deg + el_deg * el_deg),
            math.nan if blind_s else s.path_dbm,
        )
        loss = loss_db(s, az_deg, el_deg, s.x[GAIN])
        bound_db = s.shelf_db if reason else max(s.bound_db, loss)
    else:
        # The level alone gives a size but no direction, and cannot tell sway from rain or from the far end.
        reason = _NO_GYRO if has_no_gyro else _WARMING_UP
        ahead_deg = theta_deg = (
            azimuth_of_loss_deg(s, s.peak_dbm - level_dbm) if level_dbm < s.peak_dbm else 0.0
        )
        az_deg, el_deg, std_deg, loss, bound_db, path_dbm = (
            0.0,
            0.0,
            s.width_deg / 2,
            0.0,
            s.shelf_db,
            level_dbm,
        )
    row[0], row[1], row[2], row[3], row[4], row[5] = (
        theta_deg,
        std_deg,
        reason == 0,
        reason,
        loss,
        level_dbm + loss,
    )
    row[6], row[7], row[8], row[9] = az_deg, el_deg, ahead_deg, bound_db
    s.reason = max(s.reason, reason)
    s.last_row[0], s.last_row[1] = ahead_deg, bound_db
    tally.count_row(s, az_deg, el_deg, theta_deg, std_deg, loss)
    if not math.isnan(level_dbm):
        tally.count_level(s, time_us, level_dbm, loss, path_dbm)


@inner
def _publish_forecast(s: Fields, last: Singles, knots: Singles) -> None:
    std_deg, az_deg, el_deg, is_valid = np.float64(last[1]), last[6], last[7], last[2] != 0
    knots[0], knots[1], knots[2] = az_deg, el_deg, std_deg
    path_az_deg, path_el_deg = forecast.trace_path(s)
    # A row whose gyro sample was missing has coasted on from the filter's state.
    az = az_deg + (path_az_deg - s.x[AZ] if is_valid else 0.0)
    el = el_deg + (path_el_deg - s.x[EL] if is_valid else 0.0)
    error_var = forecast.path_error_var(s, az, el) if is_valid else s.width_deg**2 / 4
    std: Lanes = math.sqrt(std_deg**2 + error_var)
    for h in range(FORECAST_KNOTS - 1):
        knots[3 * h + 3], knots[3 * h + 4], knots[3 * h + 5] = az[h], el[h], std[h]
