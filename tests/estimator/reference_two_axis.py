"""The two-axis filter as a textbook writes it: dense matrices, and Jacobians by central differences."""

from typing import NamedTuple

import numpy as np

from swaywatch.services.estimator.two_axis.state import DRIFT, GAIN, LAG, LEVEL, MOUNT, REST, SLOPE, STATES


class Step(NamedTuple):
    """What the gyro read from one RSSI to the next."""

    dt_s: float
    then_dps: np.ndarray  # (3,) sensor frame
    now_dps: np.ndarray
    then_accel_dps2: np.ndarray  # (2,) of the beam
    now_accel_dps2: np.ndarray


def jacobian(function, x, delta=1e-6):
    return np.column_stack(
        [(function(x + d) - function(x - d)) / (2 * delta) for d in delta * np.eye(len(x))]
    )


def mounting(x):
    return x[MOUNT : MOUNT + 6].reshape(2, 3)


def transition(x, slip_deg, step, beam, known_drift_dps, trend_lasts_s):
    """The next state, if the gyro's move is wrong by `slip_deg`.

    The level's change takes the drift as known: a drift moves the estimate, but not the real level.
    """
    turned_deg = mounting(x) @ (step.then_dps + step.now_dps) / 2 * step.dt_s + slip_deg
    now_deg = x[:2] + turned_deg - x[DRIFT : DRIFT + 2] * step.dt_s
    then_deg = now_deg - (turned_deg - known_drift_dps * step.dt_s)

    def heard_db(beam_deg, sensor_dps, accel_dps2):
        rate_dps = mounting(x) @ sensor_dps - known_drift_dps
        return x[GAIN] * beam.loss_db(*(beam_deg - x[LAG] * rate_dps + x[LAG] ** 2 / 2 * accel_dps2))

    new = x.copy()
    new[:2], new[SLOPE] = now_deg, x[SLOPE] / (1 + step.dt_s / trend_lasts_s)
    new[LEVEL] += new[SLOPE] * step.dt_s
    new[LEVEL] -= heard_db(now_deg, step.now_dps, step.now_accel_dps2)
    new[LEVEL] += heard_db(then_deg, step.then_dps, step.then_accel_dps2)
    return new


def predict(x, p, step, beam, slip_var, level_var, trend_lasts_s):
    """`slip_var` is (2, 2). The path's level walks by `level_var`."""
    given = step, beam, x[DRIFT : DRIFT + 2], trend_lasts_s
    f = jacobian(lambda x: transition(x, np.zeros(2), *given), x)
    g = jacobian(lambda slip_deg: transition(x, slip_deg, *given), np.zeros(2))
    p = f @ p @ f.T + g @ slip_var @ g.T
    p[LEVEL, LEVEL] += level_var
    return transition(x, np.zeros(2), *given), p


def allowed(x, directions, up, learns_rows, learns_gain):
    """Projects a gain onto what the level may correct. `directions` is (n, 2), the sway's unit vectors."""
    keep = np.eye(STATES)
    for first in (0, DRIFT, REST):
        keep[first : first + 2, first : first + 2] = directions.T @ directions
    twist = mounting(x)[0] / np.linalg.norm(mounting(x)[0])
    for first, fixed, learns in zip((MOUNT, MOUNT + 3), (twist, up), learns_rows, strict=True):
        keep[first : first + 3, first : first + 3] = learns * (np.eye(3) - np.outer(fixed, fixed))
    keep[GAIN, GAIN] = learns_gain
    return keep


def update(x, p, level_dbm, noise_var, keep):
    """Joseph's form is true for any gain, and so for Schmidt's, which is the optimal one projected."""
    h = np.eye(STATES)[LEVEL]
    gain = keep @ p @ h / (h @ p @ h + noise_var)
    left = np.eye(STATES) - np.outer(gain, h)
    return x + gain * (level_dbm - h @ x), left @ p @ left.T + noise_var * np.outer(gain, gain)
