"""Carries a filter of release 0.1.0 over, so that its link needs no new warm-up.

That filter never tested its delay. So its offset is kept, but no direction is named until a search has.
"""

import numpy as np

from swaywatch.services.estimator.two_axis import tuning
from swaywatch.services.estimator.two_axis.process import UNKNOWN_LEVEL_VAR
from swaywatch.services.estimator.two_axis.state import (
    AZ,
    BORESIGHT,
    CELL_S,
    CLOCK_RATE,
    DELAY,
    DRIFT,
    EL,
    GYRO_PER_C,
    LEVEL,
    REST,
    SCALE,
)
from swaywatch.shared.messages.channels import US_PER_S

# Its states, and the first stage at which it had a heading and a fitted one.
_DRIFT, _REST, _MOUNT, _LAG, _GAIN = slice(4, 6), slice(6, 8), slice(8, 14), 14, 15
_GUESSED, _FITTED = 2, 3
# The records that took over its fields by name.
_HEIRS = ("forecast", "antenna", "imu", "lock", "tally", "motion")


def from_release_1(old: np.void, new: np.void) -> None:
    for heir in _HEIRS:
        for name in set(new[heir].dtype.names) & set(old.dtype.names or ()):
            if np.shape(old[name]) == np.shape(new[heir][name]):
                new[heir][name] = old[name]
    new["origin_us"] = origin_us = old["second"] * US_PER_S

    def since_origin_s(name: str) -> np.ndarray:
        return (old[name] - origin_us) / US_PER_S

    imu, motion, tally = new["imu"], new["motion"], new["tally"]
    imu["changed_s"], imu["alive_s"] = since_origin_s("changed_us"), since_origin_s("alive_us")
    motion["time_s"] = motion["tick_s"] = motion["unbroken_s"] = now_s = since_origin_s("gyro_us")
    motion["warm_s"], new["lock"]["lost_s"] = since_origin_s("warm_us"), since_origin_s("lost_us")
    tally["crest_s"], tally["peak_s"] = since_origin_s("crest_us"), since_origin_s("raw_us")
    tally["path_dbm"], new["readings"]["step_db"] = 0, old["level_step_db"]
    new["forecast"]["ring_us"] -= origin_us
    motion["turn_deg"], motion["quick_var"], motion["cell"] = (
        old["swing_deg"],
        old["swing_var"],
        now_s // CELL_S,
    )
    motion["past_deg"], motion["excited"], motion["excited_main"] = old["swing_deg"], old["seen"], old["main"]
    motion["beam_deg"] = old["x"][:2]
    if old["started"]:
        _take_estimate(old, new)


def _take_estimate(old: np.void, new: np.void) -> None:
    x, variances, kalman, lock = old["x"], np.diagonal(old["p"]), new["kalman"], new["lock"]
    right, up = x[_MOUNT].reshape(2, 3)
    # Its rows were free in length, and zero where nothing had shown them.
    right = _unit(right if right.any() else np.array([0.0, 0.0, -1.0]))
    up = up - (up * right).sum() * right
    up = _unit(up if (up * up).sum() > 0.01 else np.cross(right, np.eye(3)[np.abs(right).argmin()]))
    kalman["axes"] = right, up, np.cross(up, right)
    lock["has_heading"] = old["mounting"] >= _GUESSED
    lock["tracks"] = lock["is_settled"] = old["offset_seen"]
    lock["least_var"] = (not old["offset_seen"]) * (tuning.UNKNOWN_OFFSET_STD_BW * old["width_deg"]) ** 2

    heading_std = tuning.ROLL_AXIS_STD if old["mounting"] == _FITTED else tuning.HEADING_STD
    centre_deg = x[:2] - (kalman["axes"][:2] * old["swing_deg"]).sum(axis=1)
    for states, value, variance in (
        (slice(AZ, EL + 1), centre_deg, variances[:2]),
        (slice(DRIFT, DRIFT + 2), x[_DRIFT], variances[_DRIFT]),
        (slice(BORESIGHT, BORESIGHT + 2), 0.0, (tuning.ROLL_AXIS_STD**2, heading_std**2)),
        (slice(SCALE, SCALE + 2), np.sqrt(x[_GAIN]), tuning.SCALE_STD**2),
        (slice(REST, REST + 2), x[_REST], variances[_REST]),
        (slice(GYRO_PER_C, GYRO_PER_C + 2), 0.0, tuning.GYRO_STD_DPS_PER_C**2),
        (DELAY, x[_LAG], variances[_LAG]),
        (LEVEL, 0.0, UNKNOWN_LEVEL_VAR),
        (CLOCK_RATE, 0.0, tuning.CLOCK_RATE_STD**2),
    ):
        kalman["x"][states] = value
        np.einsum("ii->i", kalman["p"])[states] = variance
    # An offset that no sway has shown is one doubt, which the centre and the rest share.
    for axis in (AZ, EL):
        kalman["p"][axis, REST + axis] = kalman["p"][REST + axis, axis] = old["p"][axis, _REST.start + axis]


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.sqrt((vector * vector).sum())
