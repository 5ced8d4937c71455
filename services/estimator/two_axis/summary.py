"""Sums up a second: its figures, where a misaligned dish points, and what has been learnt of the set-up."""

import math
from typing import Annotated, Any

import numpy as np

from swaywatch.services.estimator.calm import calm_range_deg
from swaywatch.services.estimator.two_axis import tally, tuning
from swaywatch.services.estimator.two_axis.geometry import ROLL
from swaywatch.services.estimator.two_axis.lock import FAULTS, held_scale_var
from swaywatch.services.estimator.two_axis.pattern import angle_of_loss_deg
from swaywatch.services.estimator.two_axis.state import AZ, DELAY, EL, SCALE, SMOOTHING, STATE, Filter
from swaywatch.shared.arrays import Floats, Octets
from swaywatch.shared.compiled.algebra import dot, vector
from swaywatch.shared.compiled.kernels import inner, kernel, outlined
from swaywatch.shared.compiled.records import Record, layout, packing
from swaywatch.shared.messages.results import (
    AIM_FROM_DB,
    SET_UP_EVERY_S,
    Aim,
    Reason,
    SetUp,
    SetUpStatus,
    Summary,
)
from swaywatch.shared.messages.samples import Settings

_REASONS, _STATUSES, _FITS = tuple(Reason), tuple(SetUpStatus), (None, False, True)
_SOUND, _LEARNING, _NEEDS_WIND, _NO_LEVEL, _GYRO_DEAD, _DISAGREES = range(len(_STATUSES))
_NO_GYRO = int(Reason.NO_GYRO)
# The axis nearest to the boresight is within 55° of it. One beyond 66° cannot be the one that faces.
_LEAST_FACING_COSINE = 0.4
# Readers divide by an error.
_LEAST_STD_DEG = 1e-4
_calm_range_deg = inner(calm_range_deg)


class Figures(Record):
    """A Summary's fields from `samples` to `offset_el_deg`, in their order; and what they need besides."""

    samples: int
    valid: bool
    reason: int
    gyro_works: bool
    theta_rms_deg: float
    theta_peak_deg: float
    theta_std_deg: float
    beamwidth_deg: float
    loss_min_db: float
    loss_mean_db: float
    loss_peak_db: float
    swing_low_deg: float
    swing_high_deg: float
    offset_deg: float
    offset_db: float
    level_min_dbm: float
    loss_at_min_db: float
    path_level_dbm: float
    path_peak_dbm: float
    ripple_db: float
    dips: int
    fits_pattern: int  # an index of _FITS
    theta_100ms_deg: float
    loss_bound_1s_db: float
    offset_az_deg: float
    offset_el_deg: float
    status: int
    fault: int
    has_offset: bool
    has_level: bool
    has_path: bool
    has_aim: bool


class Extras(Record):
    """What only some seconds publish: the fields of an Aim, and a SetUp's numbers with NaN for None."""

    aim_deg: Annotated[Floats, 6]
    knows_vertical: bool
    knows_facing: bool
    knows_direction: bool
    set_up: Annotated[Floats, 7]


class Closed(Record):
    figures: Figures
    extras: Extras


CLOSED, _FIGURES, _EXTRAS = layout(Closed), packing(Figures), packing(Extras)


def summarise(state: Octets, entry: Settings, epoch: int, second: int) -> Summary:
    """For a second that no frame of the same filter ends."""
    _close_alone(state, not entry.settings.theta_when_calm, closed := bytearray(CLOSED.itemsize))
    return read_summary(closed, 0, entry.link, epoch, second, entry.settings.hop)


def read_summary(closed: Any, at: int, link: str, epoch: int, second: int, hop: str | None) -> Summary:
    """From the CLOSED that starts at that byte."""
    *figures, status, fault, has_offset, has_level, has_path, has_aim = _FIGURES.unpack_from(closed, at)
    row = Summary(link, epoch, second, *figures)
    row.reason, row.fits_pattern = _REASONS[row.reason], _FITS[row.fits_pattern or 0]
    row.hop, row.status, row.fault = hop, _STATUSES[status], FAULTS[fault]
    if not has_offset:
        row.offset_deg = row.offset_az_deg = row.offset_el_deg = None
    if not has_level:
        row.level_min_dbm = None
    if not has_path:
        row.path_level_dbm = row.path_peak_dbm = None
    if has_aim:
        row.aim = Aim(*_EXTRAS.unpack_from(closed, at + _FIGURES.size)[:9])
    if second % SET_UP_EVERY_S == 0:
        row.set_up = _read_set_up(row.status, _EXTRAS.unpack_from(closed, at + _FIGURES.size)[9:])
    return row


def _read_set_up(status: SetUpStatus, numbers: tuple[float, ...]) -> SetUp:
    imu_hz, level_hz, step_db, delay_s, smoothing_s, az_deg, el_deg = (
        None if math.isnan(value) else value for value in numbers
    )
    return SetUp(
        status=status,
        imu_rate_hz=imu_hz,
        level_rate_hz=level_hz and round(level_hz, 2),
        level_step_db=step_db and round(step_db, 2),
        level_delay_s=delay_s and round(delay_s, 3),
        level_smoothing_s=smoothing_s and round(smoothing_s, 3),
        az_beamwidth_deg=az_deg and round(az_deg, 4),
        el_beamwidth_deg=el_deg and round(el_deg, 4),
    )


@kernel
def _close_alone(state: Octets, mutes_calm: bool, closed: bytearray) -> None:
    close_second(np.frombuffer(state, STATE)[0], mutes_calm, np.frombuffer(closed, CLOSED)[0])


@outlined
def close_second(s: Filter, mutes_calm: bool, closed: Closed) -> None:
    t, f, now_s = s.tally, closed.figures, s.second + 1 - s.origin_us * 1e-6
    f.samples, f.valid, f.reason, f.dips, f.fault = t.samples, not t.reason, t.reason, t.dips, s.lock.fault
    f.gyro_works = t.reason != _NO_GYRO and s.imu.run_s[0] + s.imu.run_s[1] + s.imu.run_s[2] > 0
    f.status, f.fits_pattern = _status(s, f.gyro_works, now_s), _fits_pattern(s)
    _sum_up_pointing(s, f)
    _sum_up_level(s, f, now_s)
    is_off = f.offset_db >= AIM_FROM_DB or f.loss_min_db >= AIM_FROM_DB
    f.has_aim = is_off and f.valid and _find_aim(s, closed.extras)
    if s.second % SET_UP_EVERY_S == 0:
        _find_set_up(s, closed.extras.set_up)
    s.is_calm, (s.calm_deg[0], s.calm_deg[1]) = _calm_range_deg(
        f.valid and mutes_calm, f.swing_high_deg - f.swing_low_deg, f.theta_rms_deg, f.beamwidth_deg
    )


@inner
def _sum_up_pointing(s: Filter, f: Figures) -> None:
    t, (az_deg, el_deg, offset_db) = s.tally, tally.resting_offset(s)
    f.theta_rms_deg, f.theta_peak_deg = (
        _short(math.sqrt(t.theta_squares / t.samples)),
        _short(t.theta_peak_deg),
    )
    f.theta_std_deg, f.beamwidth_deg = _short(t.std_sum_deg / t.samples), _short(s.antenna.width_deg)
    f.loss_min_db, f.loss_peak_db = _short(t.loss_db[0]), _short(t.loss_db[2])
    f.loss_mean_db = _short(t.loss_db[1] / t.samples)
    f.swing_low_deg, f.swing_high_deg = _short(t.swing_range_deg[0]), _short(t.swing_range_deg[1])
    f.theta_100ms_deg, f.loss_bound_1s_db = _short(t.last_row[0]), _short(t.last_row[1])
    f.offset_deg, f.offset_db = _short(math.sqrt(az_deg * az_deg + el_deg * el_deg)), _short(offset_db)
    f.offset_az_deg, f.offset_el_deg = _short(az_deg), _short(el_deg)
    f.has_offset = s.lock.tracks != 0 or s.lock.is_settled != 0


@inner
def _sum_up_level(s: Filter, f: Figures, now_s: float) -> None:
    t = s.tally
    path_dbm = t.path_sum_dbm / t.paths if t.paths else t.path_dbm
    if t.levels and not t.paths and now_s - t.path_s > tuning.PATH_HOLDS_S:
        path_dbm = (t.level_sum_dbm + t.heard_loss_db) / t.levels
    f.level_min_dbm, f.loss_at_min_db = _short(t.level_min_dbm), _short(t.loss_at_min_db)
    f.path_level_dbm, f.path_peak_dbm = _short(path_dbm), _short(max(t.path_peak_dbm, path_dbm))
    f.ripple_db, f.has_level = _short(t.ripple_db), t.levels > 0
    f.has_path = t.levels > 0 or now_s - t.path_s < tuning.PATH_HOLDS_S


@inner
def _fits_pattern(s: Filter) -> int:
    az, el = s.kalman.x[SCALE], s.kalman.x[SCALE + 1]
    scale = max(az, el) if az * el > 1 else min(az, el)
    gain = scale * scale * (s.lock.tracks and s.lock.is_settled and s.motion.excited > 0)
    return 1 + (tuning.LEAST_PATTERN_GAIN <= gain <= tuning.MOST_PATTERN_GAIN) if gain else 0


@inner
def _status(s: Filter, gyro_works: bool, now_s: float) -> int:
    if not gyro_works:
        return _GYRO_DEAD
    if s.lock.fault:
        return _DISAGREES
    if now_s - s.readings.last_s > tuning.PATH_HOLDS_S:
        return _NO_LEVEL
    if s.lock.knows_direction:
        return _SOUND
    is_telling = s.motion.moving_var[0] > (tuning.TELLING_SWAY_BW * s.antenna.width_deg) ** 2
    # A gyro in the wrong unit shows next to no sway, until the search has held it against the ripple.
    may_tell = s.motion.sways and s.noise.residual_var > tuning.PLAIN_RIPPLE_DB**2 and not s.lock.has_failed
    return _LEARNING if s.lock.tracks or is_telling or may_tell else _NEEDS_WIND


@inner
def _find_aim(s: Filter, extras: Extras) -> bool:
    """False if the filter has broken down, since JSON has no NaN."""
    k, m, t, up = s.kalman, s.motion, s.tally, vector(s.imu.up)
    facing = dot(vector(k.axes[ROLL]), vector(s.antenna.facing))
    a, b = m.main[0] ** 2, m.main[1] ** 2
    split_var = (
        tuning.SPLIT_STD_RAD**2 + tuning.FIRST_SPLIT_STD_RAD**2 / (1 + s.noise.readings) * s.lock.tracks
    )
    model_var = (
        held_scale_var(s, AZ) + split_var * k.x[EL] ** 2,
        held_scale_var(s, EL) + split_var * k.x[AZ] ** 2,
    )
    figures = (
        t.sum_deg[AZ] / t.samples,
        t.sum_deg[EL] / t.samples * (-1 if facing < 0 else 1),
        math.sqrt(k.p[AZ, AZ] + s.lock.rival_var + model_var[AZ]) + _LEAST_STD_DEG,
        math.sqrt(k.p[EL, EL] + s.lock.rival_var + max(s.bend.variance, s.bend.mirror_var) + model_var[EL])
        + _LEAST_STD_DEG,
        math.sqrt(m.moving_var[0] * a + m.moving_var[1] * b),
        math.sqrt(m.moving_var[0] * b + m.moving_var[1] * a),
    )
    for at, figure in enumerate(figures):
        extras.aim_deg[at] = figure
    extras.knows_vertical, extras.knows_facing = dot(up, up) > 0, abs(facing) > _LEAST_FACING_COSINE
    # A side lobe is a ring, and its two flanks look alike.
    extras.knows_direction = s.lock.knows_direction != 0 and not k.on_side_lobe
    return math.isfinite(sum(figures))


@inner
def _find_set_up(s: Filter, numbers: Floats) -> None:
    x, r = s.kalman.x, s.readings
    sure = 1.0 if s.lock.tracks and s.lock.knows_direction else math.nan
    on_main_lobe = math.nan if s.kalman.on_side_lobe else sure
    numbers[0] = s.tally.samples if s.imu.ready else math.nan
    numbers[1], numbers[2] = 1 / r.fresh_every_s if r.fresh_every_s else math.nan, r.step_db or math.nan
    numbers[3], numbers[4] = sure * x[DELAY], sure * x[SMOOTHING]
    for axis in (AZ, EL):
        numbers[5 + axis] = on_main_lobe * 2 * angle_of_loss_deg(s.antenna, axis, 3.0) / x[SCALE + axis]


@inner
def _short(value: float) -> float:
    """JSON has no NaN, and a summary that cannot be read would stop its readers."""
    return np.rint(value * 1e4) / 1e4 if math.isfinite(value) else 0.0
