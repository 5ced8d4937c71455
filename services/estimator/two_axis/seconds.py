"""All that runs when a second begins, with its parameters."""

import math
from typing import Annotated

import numpy as np

from swaywatch.services.estimator.two_axis import (
    bending,
    forecast,
    knock,
    lock,
    motion,
    noise,
    process,
    rest,
    tally,
    tuning,
)
from swaywatch.services.estimator.two_axis.state import DRIFT, SCALE, STATES, Filter
from swaywatch.shared.arrays import Floats
from swaywatch.shared.compiled.algebra import Vector, dot, mix, store, trace, unit, vector
from swaywatch.shared.compiled.kernels import inner, outlined
from swaywatch.shared.compiled.records import Record, layout, packing
from swaywatch.shared.messages.params import TwoAxisParams
from swaywatch.shared.messages.results import Reason
from swaywatch.shared.messages.samples import Settings

_NO_GYRO = int(Reason.NO_GYRO)
BROKEN = -1
# No gyro in a radio is ten times better than the 7e-6 deg² a second of Challa's.
_LEAST_WALK_VAR = 1e-6


class Start(Record):
    """A frame that begins a second, and that second's parameters. NaN is not known."""

    item: int
    closes: bool  # a second is open before it
    mutes_calm: bool
    ready: bool
    bias_dps: Annotated[Floats, 3]
    bias_std_dps: Annotated[Floats, 3]
    walk_var: float
    gravity_g: Annotated[Floats, 3]
    level_step_db: float
    temp_c: float
    planned_dbm: float


START, _pack = layout(Start), packing(Start).pack


def start_values(s: np.void) -> None:
    """Of a record of zeros."""
    s["epoch"] = -1  # so that its first frame begins a second
    s["imu"]["raw_dps"] = s["imu"]["temp_c"] = s["readings"]["last_dbm"] = s["antenna"]["planned_dbm"] = (
        np.nan
    )
    s["readings"]["last_s"] = s["tally"]["path_s"] = -1e9
    s["kalman"]["x"][SCALE : SCALE + 2] = s["motion"]["main"][0] = s["forecast"]["gust"] = s["lock"][
        "fitted_gain"
    ] = s["lock"]["doubt"] = 1
    s["forecast"]["margin"] = tuning.FIRST_MARGIN
    s["noise"]["white_var"] = s["noise"]["raw_var"] = tuning.FIRST_NOISE_DB**2
    s["bend"]["per_c_var"] = tuning.ACCEL_STD_DEG_PER_C**2
    s["noise"]["path_var"] = tuning.FIRST_PATH_VAR


def pack_start(item: int, closes: bool, p: TwoAxisParams, entry: Settings) -> bytes:
    return _pack(
        item, closes, not entry.settings.theta_when_calm, p.ready, *p.bias_dps, *p.bias_std_dps,
        p.angle_walk_var, *p.gravity_g, p.level_step_db, math.nan if p.temp_c is None else p.temp_c,
        entry.planned_level_dbm or math.nan,
    )  # fmt: skip


@outlined
def begin_second(s: Filter, epoch: int, second: int, p: Start, scratch: Floats) -> tuple[int, float]:
    """What the filter wants of the search, or BROKEN; and the sway's variance."""
    imu, k, m, bias_dps = s.imu, s.kalman, s.motion, vector(p.bias_dps)
    s.epoch, s.second = epoch, second
    for i in range(STATES):
        if not (abs(k.x[i]) < 1e6 and -1e-9 < k.p[i, i] < 1e12):
            return BROKEN, 0.0
    # The drift states are what is left of the bias, so they give up what features' figure gains.
    change_dps = mix(1.0, bias_dps, -1.0, vector(imu.bias_dps))
    for axis in range(2):
        k.x[DRIFT + axis] -= dot(vector(k.axes[axis]), change_dps)
    motion.change_bias(m, change_dps)
    store(imu.bias_dps, bias_dps)
    store(imu.bias_std_dps, vector(p.bias_std_dps))
    warmer_c, gravity_g, had_up = p.temp_c - imu.temp_c, vector(p.gravity_g), vector(imu.up)
    imu.ready, imu.walk_var, imu.temp_c = p.ready, max(p.walk_var, _LEAST_WALK_VAR), p.temp_c
    s.readings.step_db, s.antenna.planned_dbm, wanted = p.level_step_db, p.planned_dbm, lock.NOTHING
    if dot(gravity_g, gravity_g):
        store(imu.up, unit(gravity_g))
    if s.lock.started:
        if dot(gravity_g, gravity_g) and not dot(had_up, had_up):
            # Only now is it known which way is up.
            s.lock.tracks = s.lock.is_guess = s.lock.is_settled = s.lock.knows_direction = 0
            lock.start(s)
        wanted = _tend(s, gravity_g, warmer_c if math.isfinite(warmer_c) else 0.0, scratch)
    tally.open_second(s.tally)
    return wanted, trace(m.quick_var)


@inner
def _tend(s: Filter, gravity_g: Vector, warmer_c: float, scratch: Floats) -> int:
    process.pass_second(s, warmer_c)
    if not s.lock.lost and s.tally.reason != _NO_GYRO:
        rest.hold_to_rest(s)
        knock.notice_before_fit(s)
        bending.follow_bend(s, gravity_g)
        knock.weigh_turn(s)
    motion.rebase(s.motion)
    motion.point_beam(s.motion, s.kalman)
    noise.fit_whitening(s, scratch)
    noise.fit_unshared(s)
    if not s.tally.reason:
        forecast.judge_bound(s, s.tally.loss_db[2])
    forecast.age_sums(s)
    forecast.fit(s, scratch)
    return lock.judge(s)
