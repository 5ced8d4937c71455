"""All that runs for each sample."""

import math

import numpy as np

from swaywatch.services.estimator.two_axis import forecast, lock, motion, process, sampling, tally, tuning
from swaywatch.services.estimator.two_axis.gyro import read_gyro
from swaywatch.services.estimator.two_axis.pattern import angle_of_loss_deg, loss_and_slopes
from swaywatch.services.estimator.two_axis.readings import is_prompt, take_level
from swaywatch.services.estimator.two_axis.state import AZ, BORESIGHT, EL, REST, STATE, Filter
from swaywatch.services.estimator.two_axis.update import use_readings
from swaywatch.shared.arrays import Floats, Ints, Octets, Singles
from swaywatch.shared.compiled.algebra import Vector, dot, mix, vector
from swaywatch.shared.compiled.kernels import inner, outlined
from swaywatch.shared.compiled.octets import LINE_BYTES, prefetch
from swaywatch.shared.messages.channels import LEVEL, LEVEL_AGE, US_PER_S
from swaywatch.shared.messages.results import FORECAST_KNOTS, Reason

# Many more at once would stall the core. This many fetch a whole state within ten samples.
_LINES_AT_ONCE, _STATE_BYTES = 18, STATE.itemsize
_WARMING_UP, _GAP, _NO_GYRO = int(Reason.WARMING_UP), int(Reason.GAP), int(Reason.NO_GYRO)
_DISAGREES = int(Reason.DISAGREES)
# In usual steps. The forecast's taps cannot bridge a longer gap.
_FORECAST_GAP_STEPS = 4.5
# The acceleration is trusted for this long when a row coasts.
_ACCELERATES_S = 0.03


@inner
def run_frame(
    s: Filter, time_us: Ints, values: Singles, count: int, rows: Singles, scratch: Floats, following: Octets
) -> None:
    """Fills `rows` with THETA_COLUMNS for each of the first `count` samples.

    A fleet's states do not fit the cache, so the `following` one is fetched meanwhile, a little at a time.
    """
    fetched = 0
    if not s.tally.samples and not s.tally.seconds:
        s.origin_us = time_us[0] // US_PER_S * US_PER_S
        s.imu.alive_s = (time_us[0] - s.origin_us) * 1e-6
    for k in range(count):
        now_s, level_dbm = (time_us[k] - s.origin_us) * 1e-6, np.float64(values[k, LEVEL])
        fetched = _fetch_more(following, fetched)
        if not math.isnan(level_dbm):
            take_level(s.readings, now_s, np.float64(values[k, LEVEL_AGE]), level_dbm)
        is_usable, sensor_dps = read_gyro(s, now_s, values[k])
        fetched = _fetch_more(following, fetched)
        if is_usable and s.imu.ready:
            _follow_gyro(s, now_s, sensor_dps, scratch)
        fetched = _fetch_more(following, fetched)
        _report(s, now_s, level_dbm, rows[k])


@inner
def _fetch_more(state: Octets, fetched: int) -> int:
    if fetched < _STATE_BYTES:
        prefetch(state, fetched, _LINES_AT_ONCE)
    return fetched + _LINES_AT_ONCE * LINE_BYTES


@inner
def _follow_gyro(s: Filter, time_s: float, sensor_dps: Vector, scratch: Floats) -> None:
    m, k = s.motion, s.kalman
    if not m.step_s:
        m.warm_s, m.step_s, m.omega_radps = time_s, sampling.FIRST_STEP_S, tuning.SLOWEST_RADPS
        motion.start_anew(m, time_s, sensor_dps)
        return
    dt_s = time_s - m.time_s
    if not sampling.is_gap(m, dt_s) or _cross_gap(s, time_s, sensor_dps):
        motion.integrate(m, time_s, sensor_dps)
        motion.take_rates(m, k, dt_s)
    if sampling.follow_step(m, dt_s):
        forecast.forget(s.forecast)
    if s.lock.started and not s.lock.has_heading:
        lock.guess_heading(s)
    before_deg = m.beam_deg[AZ], m.beam_deg[EL]
    motion.point_beam(m, k)
    if s.lock.started:
        forecast.remember(s, round(time_s * 1e6), before_deg, scratch)
    if time_s - m.tick_s >= (tuning.LOST_TICK_S if s.lock.lost else tuning.TICK_S):
        _tick(s, time_s, scratch)
    if s.lock.started and time_s - s.forecast.bound_s >= forecast.BOUND_EVERY_S:
        s.forecast.bound_s = time_s
        forecast.bound_loss(s, math.sqrt(_filter_var(s, m.beam_deg[AZ], m.beam_deg[EL])), scratch)


@outlined
def _tick(s: Filter, time_s: float, scratch: Floats) -> None:
    m = s.motion
    dt_s, m.tick_s = time_s - m.tick_s, time_s
    motion.measure_sway(s, dt_s)
    process.follow_centre(s, dt_s)
    if not s.lock.started and time_s - m.warm_s >= tuning.WARM_UP_S:
        lock.start(s)
    if s.lock.started:
        use_readings(s, scratch)
        lock.check_found(s)
        motion.point_beam(m, s.kalman)


@outlined
def _cross_gap(s: Filter, time_s: float, sensor_dps: Vector) -> bool:
    """Allows for what the gyro missed. Returns whether the gap is short enough to integrate across."""
    m, k = s.motion, s.kalman
    gap_s, before_var = time_s - m.time_s, k.p[AZ, AZ] + k.p[EL, EL]
    is_short = m.omega_radps * gap_s < tuning.LONGEST_BRIDGED_RAD
    if is_short:
        change_deg = mix(gap_s, sensor_dps, -gap_s, vector(m.sensor_dps))
        process.bridge_gap(
            s, gap_s, (dot(vector(k.axes[AZ]), change_deg), dot(vector(k.axes[EL]), change_deg))
        )
    else:
        motion.start_anew(m, time_s, sensor_dps)
        for axis in range(2):
            m.rate_dps[axis] = dot(vector(k.axes[axis]), sensor_dps)
        process.forget_beam(s)
    if gap_s > _FORECAST_GAP_STEPS * m.step_s:
        s.forecast.unbroken = 0
    if not is_short or k.p[AZ, AZ] + k.p[EL, EL] - before_var > (tuning.LOST_BW * s.antenna.width_deg) ** 2:
        s.lock.lost, s.lock.lost_s = _GAP, time_s
        lock.check_found(s)
    return is_short


@inner
def _filter_var(s: Filter, az_deg: float, el_deg: float) -> float:
    """Of θ, if the fit that the filter follows is the right one.

    An error across the offset adds to θ as its square at first, and in full on boresight. The fraction
    joins those two limits, and is within 15% of the exact mean square between them.
    """
    p, roll_deg = s.kalman.p, s.motion.roll_deg
    by_az, by_el = BORESIGHT, BORESIGHT + 1
    az_var = p[AZ, AZ] + roll_deg * (roll_deg * p[by_az, by_az] - 2 * p[AZ, by_az])
    el_var = p[EL, EL] + roll_deg * (roll_deg * p[by_el, by_el] - 2 * p[EL, by_el])
    both = p[AZ, EL] + roll_deg * (roll_deg * p[by_az, by_el] - p[AZ, by_el] - p[EL, by_az])
    square = az_deg * az_deg + el_deg * el_deg
    along_var = (az_var * az_deg * az_deg + 2 * both * az_deg * el_deg + el_var * el_deg * el_deg) / (
        square + 1e-30
    )
    floor_var = (tuning.FLOOR_BW * s.antenna.width_deg) ** 2 + tuning.FLOOR_SHARE**2 * square
    across_var = max(az_var + el_var - along_var, 0.0)
    spread_var = 4 * square + 4 * math.sqrt(square * across_var) + 3 * across_var + 1e-30
    return max(along_var + 3 * across_var * across_var / spread_var, 0.0) + floor_var


@inner
def _without_noise(s: Filter, az_deg: float, el_deg: float) -> tuple[float, float]:
    """With no sway, a step from rest that noise or the boresight's doubt explains is not reported."""
    m, k = s.motion, s.kalman
    if m.excited:
        return az_deg, el_deg
    right_deg, up_deg = az_deg - k.x[REST], el_deg - k.x[REST + 1]
    square = right_deg * right_deg + up_deg * up_deg
    noise_var = tuning.GATE**2 * (s.imu.walk_var + m.unsure_var)
    noise_var = min(noise_var, (tuning.LARGEST_NOISE_BW * s.antenna.width_deg) ** 2)
    real = square * square / (square * square + noise_var * noise_var)
    return k.x[REST] + real * right_deg, k.x[REST + 1] + real * up_deg


@inner
def _report(s: Filter, time_s: float, level_dbm: float, row: Singles) -> None:
    m, k, t, antenna = s.motion, s.kalman, s.tally, s.antenna
    blind_s = time_s - m.time_s
    has_no_gyro = max(time_s - s.imu.alive_s, blind_s * s.lock.started) >= tuning.DEAD_AFTER_S
    if not math.isnan(level_dbm):
        sunk_dbm = t.peak_dbm - tuning.PEAK_SINKS_DB_PER_S * (time_s - t.peak_s)
        t.peak_dbm, t.peak_s = max(level_dbm, sunk_dbm) if t.peak_dbm else level_dbm, time_s
    if s.lock.started and not has_no_gyro and abs(k.x[AZ]) + abs(k.x[EL]) + k.p[AZ, AZ] + k.p[EL, EL] < 1e6:
        az_deg, el_deg, blind_deg = m.beam_deg[AZ], m.beam_deg[EL], 0.0
        if blind_s:
            coast_s, phase_rad = min(blind_s, 1 / m.omega_radps), m.omega_radps * blind_s
            az_deg += (m.rate_dps[AZ] + m.accel_dps2[AZ] * min(coast_s, _ACCELERATES_S) / 2) * coast_s
            el_deg += (m.rate_dps[EL] + m.accel_dps2[EL] * min(coast_s, _ACCELERATES_S) / 2) * coast_s
            sway_deg = math.sqrt(m.moving_var[0] + m.moving_var[1])
            blind_deg = min(phase_rad, tuning.LONGEST_BRIDGED_RAD) ** 3 / 2 * sway_deg
        az_deg, el_deg = _without_noise(s, az_deg, el_deg)
        theta_deg = math.sqrt(az_deg * az_deg + el_deg * el_deg)
        std_deg = (
            math.sqrt(max(s.lock.doubt * _filter_var(s, az_deg, el_deg) + s.lock.extra_var, s.lock.least_var))
            + blind_deg
        )
        reason = _GAP if blind_deg > tuning.LONGEST_COAST_BW * antenna.width_deg else s.lock.lost
        reason = _DISAGREES if s.lock.fault else reason
        ahead = s.forecast.ahead_deg
        ahead_deg = math.sqrt((az_deg + ahead[AZ]) ** 2 + (el_deg + ahead[EL]) ** 2)
        loss_db = loss_and_slopes(antenna, k, az_deg, el_deg)[0]
        bound_db = max(antenna.shelf_db if reason else s.forecast.bound_db, loss_db)
        holds_this_loss = is_prompt(s)
    else:
        # The level alone gives a size but no direction, and cannot tell sway from rain or from the far end.
        reason, fall_db = _NO_GYRO if has_no_gyro else _WARMING_UP, t.peak_dbm - level_dbm
        ahead_deg = theta_deg = angle_of_loss_deg(antenna, AZ, fall_db) if fall_db > 0 else 0.0
        az_deg, el_deg, std_deg, loss_db, bound_db = 0.0, 0.0, antenna.width_deg / 2, 0.0, antenna.shelf_db
        holds_this_loss = True
        if not math.isnan(level_dbm):
            tally.count_path(s, time_s, level_dbm, 0.0, 0.0)
    path_dbm = level_dbm + loss_db
    if not math.isnan(level_dbm):
        if holds_this_loss:
            tally.count_level(t, level_dbm, loss_db)
        elif time_s - t.path_s < tuning.PATH_HOLDS_S:
            path_dbm = t.path_dbm
    row[0], row[1], row[2], row[3], row[4], row[5] = (
        theta_deg,
        std_deg,
        reason == 0,
        reason,
        loss_db,
        path_dbm,
    )
    row[6], row[7], row[8], row[9] = az_deg, el_deg, ahead_deg, bound_db
    t.reason = max(t.reason, reason)
    t.last_row[0], t.last_row[1] = ahead_deg, bound_db
    tally.count_row(s, az_deg, el_deg, theta_deg, std_deg, loss_db)


@inner
def publish_forecast(s: Filter, last: Singles, knots: Singles, path_deg: Floats) -> None:
    std_deg, az_deg, el_deg, is_valid = np.float64(last[1]), last[6], last[7], last[2] != 0
    knots[0], knots[1], knots[2] = az_deg, el_deg, std_deg
    forecast.trace_path(s, path_deg)
    for h in range(FORECAST_KNOTS - 1):
        # A row whose gyro sample was missing has coasted on from the filter's state.
        az = az_deg + (path_deg[AZ, h] - s.motion.beam_deg[AZ] if is_valid else 0.0)
        el = el_deg + (path_deg[EL, h] - s.motion.beam_deg[EL] if is_valid else 0.0)
        error_var = forecast.path_error_var(s, h, az, el) if is_valid else s.antenna.width_deg**2 / 4
        knots[3 * h + 3], knots[3 * h + 4], knots[3 * h + 5] = az, el, math.sqrt(std_deg**2 + error_var)
