"""The filter's update from the RSSI.

The state holds the RSSI itself, not the path's level, and each update predicts its change from the last:

    level ← level + slope·dt − gain·(loss(now) − loss(then))

Both losses come from the same estimate, so the offset's slope is that of the beam's real move alone. An
offset that no move has shown has no slope at all. In the usual form, path − loss(θ), each correction
changes the slope, and the filter takes that for evidence and invents an offset.
"""

import math

from swaywatch.services.estimator.two_axis import covariance
from swaywatch.services.estimator.two_axis.motion import mount_row, spread_covariance
from swaywatch.services.estimator.two_axis.pattern import loss_and_slopes
from swaywatch.services.estimator.two_axis.state import (
    AZ,
    DRIFT,
    EL,
    GAIN,
    LAG,
    LEVEL,
    MOUNT,
    REST,
    ROW,
    SLOPE,
    TILT_ZERO,
)
from swaywatch.shared.algebra import across, dot, store, times, unit, vector
from swaywatch.shared.bulk.lanes import load, put
from swaywatch.shared.kernels import Fields, inner

LEAST_NOISE_VAR = 0.04**2
LEAST_SLOPE_VAR = 0.002  # (dB/s)² in a second
_MOST_NOISE_VAR, _MOST_SLOPE_VAR = 1e3, 0.5
_FASTEST_FADE_RADPS = 2.0
_SLOPE_LASTS_S = 1.0
_PATH_WALK_VAR = 0.02**2  # dB² in a second
# The errors are averaged over the first time to show the sway's band, and over the second to show a fade.
_BAND_S, _SLOW_S = 0.04, 0.4
_NOISE_RISES_S, _NOISE_FALLS_S, _LASTING_S = 0.3, 1.0, 4.0
# A datasheet is less and less true towards the null: 0.2 dB at 10 dB.
_PATTERN_ERROR = 0.002
_TIMING_S = 5e-4  # how far a reading may be off its stamp
# Sway ripples the level below 10 Hz. More updates would cost much, and average only the RSSI's own noise.
_SHORTEST_STEP_US = 15_000
# Unless the gyro's angle walks by this much in a second, and needs all the help that it can get.
_ROUGH_BEAMWIDTHS = 0.006
_LONGEST_STEP_S = 2.0
_FINE_STEP_DB = 0.26
_OFFSET_FIRST_S, _SETTLED_S = 1.0, 3.0
_GATE = 4.0


@inner
def hear_level(s: Fields, time_us: int, level_dbm: float) -> None:
    if math.isnan(level_dbm):
        return
    change_db, sample_s = level_dbm - s.raw_dbm, (time_us - s.raw_us) * 1e-6
    if abs(change_db) > 1e-4:
        s.chatter_us = time_us if s.changed_level_us == s.raw_us else s.chatter_us
        s.changed_level_us = time_us
    s.raw_dbm, s.raw_us = level_dbm, time_us
    # A repeated reading may be coarse, held or stuck. A fine one read afresh often changes twice in a row.
    is_fine = s.level_step_db <= _FINE_STEP_DB
    is_fresh = is_fine and time_us - s.chatter_us < 3_000_000
    is_rough = s.rough_var[0] + s.rough_var[2] > (_ROUGH_BEAMWIDTHS * s.width_deg) ** 2
    if is_fresh and not is_rough and time_us - s.level_us < _SHORTEST_STEP_US:
        return
    if s.changed_level_us != time_us and not (is_fresh and abs(level_dbm - s.x[LEVEL]) < 2 * s.level_step_db):
        return
    az_deg, el_deg = s.x[AZ] - _behind_deg(s, AZ, False), s.x[EL] - _behind_deg(s, EL, False)
    now_db, az_slope, el_slope = loss_and_slopes(s, az_deg, el_deg)
    if now_db > s.edge_db:
        s.path_dbm = math.nan
        return
    speed_db_per_s = az_slope * s.rate_dps[AZ] + el_slope * s.rate_dps[EL]
    unsure_db, is_news = s.level_step_db, True
    if not is_fine and abs(change_db) < 1.5 * s.level_step_db:
        # A coarse reading that has just changed lies near the threshold crossed. Going to and fro over
        # one alone says nothing of the ripple's size, though a flat level would fit it best.
        threshold_dbm, unsure_db = level_dbm - change_db / 2, min(abs(speed_db_per_s) * sample_s, unsure_db)
        if abs(threshold_dbm - s.threshold_dbm) > 1e-3:
            s.threshold_dbm, s.threshold_us = threshold_dbm, time_us
        is_news = time_us - s.threshold_us < 700_000
        level_dbm = threshold_dbm + math.copysign(unsure_db / 2, change_db)
    else:
        s.threshold_dbm = 0.0
    known_var = (
        unsure_db**2 / 12 + (_PATTERN_ERROR * now_db * now_db) ** 2 + (_TIMING_S * speed_db_per_s) ** 2
    )
    # A lasting disturbance at another frequency cancels only if its lulls get no more weight than the rest.
    noise_var = max(s.noise_var, s.lasting_var) + known_var

    spread_covariance(s, time_us)
    dt_s = (time_us - s.level_us) * 1e-6
    if is_news and dt_s < _LONGEST_STEP_S and predict_level(s, dt_s):
        _correct(s, _without_dips(s, level_dbm - s.x[LEVEL], dt_s), noise_var, dt_s)
    else:
        covariance.restart(s, LEVEL, level_dbm, noise_var)
        covariance.restart(s, SLOPE, 0.0, s.slope_var * _SLOPE_LASTS_S / 2)
    # Where θ is unsure, so is the path's level, and its ripple must not be blamed on the far end.
    is_settled = s.seen == 0 or (not s.lost and s.age_s > _SETTLED_S)
    is_sure = (
        now_db < 0.7 * s.edge_db
        and is_settled
        and s.unsure_var[0] + s.unsure_var[1] < (0.1 * s.width_deg) ** 2
    )
    path_dbm = level_dbm + s.x[GAIN] * now_db if is_sure else math.nan
    s.path_dbm += min(dt_s / _BAND_S, 1.0) * (path_dbm - s.path_dbm)
    s.path_dbm = path_dbm if math.isnan(s.path_dbm) else s.path_dbm
    s.level_us = time_us
    for axis in range(2):
        s.moved_deg[axis], s.then_rate_dps[axis], s.then_accel_dps2[axis] = (
            0.0,
            s.rate_dps[axis],
            s.accel_dps2[axis],
        )
    for axis in range(3):
        s.then_sensor_dps[axis] = s.sensor_dps[axis]
    store(s.since_level_deg, (0.0, 0.0, 0.0))
    store(s.moved_var, (0.0, 0.0, 0.0))


@inner
def _behind_deg(s: Fields, axis: int, then: bool) -> float:
    """How far the beam has moved since the moment that the RSSI describes."""
    rate_dps = s.then_rate_dps[axis] if then else s.rate_dps[axis]
    accel_dps2 = s.then_accel_dps2[axis] if then else s.accel_dps2[axis]
    return s.x[LAG] * (rate_dps - s.x[LAG] * accel_dps2 / 2)


@inner
def _visible(s: Fields, az: float, el: float) -> tuple[float, float]:
    """Drops the part of a slope that lies across the sway. There it is only noise and model error."""
    along = (az * s.main[0] + el * s.main[1]) * (s.seen == 1)
    return (az, el) if s.seen == 2 else (along * s.main[0], along * s.main[1])


@inner
def predict_level(s: Fields, dt_s: float) -> bool:
    """False, with nothing changed, if the last update now seems to have been outside the lobe."""
    gain, lag_s = s.x[GAIN], s.x[LAG]
    now_db, now_az, now_el = loss_and_slopes(
        s, s.x[AZ] - _behind_deg(s, AZ, False), s.x[EL] - _behind_deg(s, EL, False)
    )
    then_db, then_az, then_el = loss_and_slopes(
        s,
        s.x[AZ] - s.moved_deg[AZ] - _behind_deg(s, AZ, True),
        s.x[EL] - s.moved_deg[EL] - _behind_deg(s, EL, True),
    )
    if then_db > 1.5 * s.edge_db:
        return False
    # A drift moves the predicted level but not the real one.
    drift_var = s.p[DRIFT, DRIFT] + s.p[DRIFT + 1, DRIFT + 1]
    walk_var = (_PATH_WALK_VAR + (now_az * now_az + now_el * now_el) * drift_var) * dt_s
    now, then = _visible(s, gain * now_az, gain * now_el), _visible(s, gain * then_az, gain * then_el)
    kept = 1 / (1 + dt_s / _SLOPE_LASTS_S)
    by_slope, by_gain, by_lag = dt_s * kept, (then_db - now_db) * _learns_gain(s), 0.0

    covariance.begin(s, LEVEL)
    for axis in range(2):
        by_lag += now[axis] * (s.rate_dps[axis] - lag_s * s.accel_dps2[axis])
        by_lag -= then[axis] * (s.then_rate_dps[axis] - lag_s * s.then_accel_dps2[axis])
        covariance.add(s, axis, then[axis] - now[axis])
        for k in range(3):
            covariance.add(s, MOUNT + 3 * axis + k, _by_mount(s, now[axis], then[axis], k))
    covariance.add(s, SLOPE, by_slope)
    covariance.add(s, GAIN, by_gain)
    covariance.add(s, LAG, by_lag)
    own = s.work[LEVEL] + by_slope * s.work[SLOPE] + by_gain * s.work[GAIN] + by_lag * s.work[LAG]
    for axis in range(2):
        own += (then[axis] - now[axis]) * s.work[axis]
        for k in range(3):
            own += _by_mount(s, now[axis], then[axis], k) * s.work[MOUNT + 3 * axis + k]
    # An error of the move is one of the beam's place and of the level at once.
    by_az, by_el = _times_moved(s, then[AZ], then[EL])
    s.work[AZ] -= by_az
    s.work[EL] -= by_el
    own += by_az * (2 * now[AZ] - then[AZ]) + by_el * (2 * now[EL] - then[EL])
    hidden = gain * then_az - then[AZ], gain * then_el - then[EL]
    by_az, by_el = _times_moved(s, hidden[AZ], hidden[EL])
    own += by_az * hidden[AZ] + by_el * hidden[EL]
    push_var = s.slope_var * by_slope
    covariance.replace(s, LEVEL, own + walk_var + push_var * by_slope * dt_s / 3)
    s.x[LEVEL] += by_slope * s.x[SLOPE] - gain * (now_db - then_db)

    covariance.begin(s, SLOPE)
    put(s.work, kept * load(s.work, ROW))
    s.work[LEVEL] += push_var * by_slope / 2
    covariance.replace(s, SLOPE, kept * s.work[SLOPE] + push_var * (1 + kept) / 2)
    s.x[SLOPE] *= kept
    return True


@inner
def _learns_gain(s: Fields) -> bool:
    """In tilt alone a wrong pattern looks like a wrong heading, and on one flank like a wrong offset."""
    turn_var = s.swing_var[0, 0] + s.swing_var[1, 1] + s.swing_var[2, 2]
    is_twist = dot(vector(s.up), times(s.swing_var, vector(s.up))) > 0.95 * turn_var
    is_central = s.x[REST] ** 2 + s.x[REST + 1] ** 2 < 2 * (s.moving_var[0] + s.moving_var[1])
    return is_central and s.age_s > _OFFSET_FIRST_S and (s.seen == 2 or (s.seen == 1 and is_twist))


@inner
def _times_moved(s: Fields, az: float, el: float) -> tuple[float, float]:
    return s.moved_var[0] * az + s.moved_var[1] * el, s.moved_var[1] * az + s.moved_var[2] * el


@inner
def _by_mount(s: Fields, now: float, then: float, k: int) -> float:
    return now * s.x[LAG] * s.sensor_dps[k] - then * (s.since_level_deg[k] + s.x[LAG] * s.then_sensor_dps[k])


@inner
def far_share(s: Fields) -> float:
    """0 to 1: how much the errors look like the far end's sway, which skews them downwards."""
    return min(max(-s.error_powers[1], 0.0), 1.0)


@inner
def _without_dips(s: Fields, error_db: float, dt_s: float) -> float:
    """The far end's sway only ever takes away, so the level's crests say far more than its troughs.

    The error is bent by an exponential, as strongly as the last errors have been skewed downwards.
    """
    share = min(dt_s / _LASTING_S, 0.1)
    s.error_powers[0] += share * (error_db * error_db - s.error_powers[0])
    size_db = math.sqrt(s.error_powers[0]) + 1e-3
    score = min(max(error_db / size_db, -3.0), 3.0)
    s.error_powers[1] += share * (score * score * score - s.error_powers[1])
    bend = (
        min(max(-s.error_powers[1] - 0.2, 0.0), 1.5)
        * s.error_powers[0]
        / (s.error_powers[0] + 0.05)
        / size_db
    )
    if bend * size_db < 0.02:
        return error_db
    # (1 + x/2)² − 1 stands in for exp(x) − 1, whose last bits differ between machines.
    x = bend * error_db
    return (max(1 + x / 2, 0.0) ** 2 - 1 if x < 2 else 3 + 2 * (x - 2)) / bend


@inner
def _correct(s: Fields, error_db: float, noise_var: float, dt_s: float) -> None:
    error_var = s.p[LEVEL, LEVEL] + noise_var
    _adapt_noise(s, error_db, error_var, dt_s)
    if error_db * error_db > _GATE * _GATE * error_var:
        # A bird or an unreported step of power: the path has changed, not θ.
        s.p[LEVEL, LEVEL] += error_db * error_db
        error_var += error_db * error_db

    covariance.begin(s, LEVEL)
    _hold_unseen(s)
    used = load(s.work, ROW) - load(s.held, ROW)
    put(s.pushed[0], load(s.pushed[0], ROW) + used * (error_db / error_var))
    put(s.pushed[1], load(s.pushed[1], ROW) + used * used * (1 / error_var))
    covariance.correct_but_hold(s, error_db, error_var)


@inner
def _adapt_noise(s: Fields, error_db: float, error_var: float, dt_s: float) -> None:
    """The far end's sway, rain's flicker and a coarse RSSI all disturb in the very band of this end's sway.

    So r is the white noise that has as much power in that band as the errors have. It rises faster than it
    falls, which allows for a disturbance being narrower still. Errors that keep one sign ask for more q.
    """
    share = min(dt_s / _BAND_S, 1.0)
    s.band_error_db += share * (error_db - s.band_error_db)
    white_var = s.band_error_db**2 * (2 - share) / share * max(s.noise_var, s.lasting_var) / error_var
    follows_s = _NOISE_RISES_S if white_var > s.noise_var else _NOISE_FALLS_S
    noise_var = s.noise_var + min(dt_s / follows_s, 0.5) * (white_var - s.noise_var)
    s.noise_var = min(max(noise_var, LEAST_NOISE_VAR), _MOST_NOISE_VAR)

    s.lasting_var *= 1 + min(dt_s / _LASTING_S, 0.1) * min(
        (0.7 + 1.3 * far_share(s)) * s.noise_var / s.lasting_var - 1, 3.0
    )

    share = min(dt_s / _SLOW_S, 1.0)
    s.slow_score += share * (min(max(error_db / math.sqrt(error_var), -_GATE), _GATE) - s.slow_score)
    excess = min(s.slow_score**2 * (2 - share) / share, 10.0) - 0.5
    # A path that could follow the far end's sway would follow this end's too, and teach nothing.
    most_var = _MOST_SLOPE_VAR + _FASTEST_FADE_RADPS**4 * s.noise_var * min(dt_s, 0.1)
    s.slope_var = min(max(s.slope_var * (1 + 2 * min(dt_s, 0.1) * excess), LEAST_SLOPE_VAR), most_var)


@inner
def _hold_unseen(s: Fields) -> None:
    """What the present sway cannot show must not be fitted to the model's small errors."""
    # Other updates leave their own values in `held`.
    s.held[LEVEL] = s.held[SLOPE] = s.held[LAG] = 0.0
    for first in (AZ, DRIFT, REST):
        az, el = _visible(s, s.work[first], s.work[first + 1])
        s.held[first], s.held[first + 1] = s.work[first] - az, s.work[first + 1] - el
    s.held[TILT_ZERO] = s.work[TILT_ZERO] * (s.seen < 2)
    s.held[GAIN] = 0.0 if _learns_gain(s) else s.work[GAIN]
    for axis in range(2):
        first = MOUNT + 3 * axis
        # The scale of twist stays the gyro's, and anchors the pattern's. Tilt has no vertical part.
        kept_out = unit(mount_row(s, AZ)) if axis == AZ else vector(s.up)
        used = across(times(s.turning, (s.work[first], s.work[first + 1], s.work[first + 2])), kept_out)
        is_seen = s.seen == 2 or (s.seen == 1 and s.main[axis] ** 2 > 0.02)
        # A first swing shows only the product of offset and mounting. The offset gets it.
        share = 1.0 * (is_seen and s.age_s > _OFFSET_FIRST_S)
        for k in range(3):
            s.held[first + k] = s.work[first + k] - share * used[k]
