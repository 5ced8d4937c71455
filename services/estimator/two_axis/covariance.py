"""The few operations on the covariance that the filter needs. Each touches only the rows that it must."""

import math

from swaywatch.services.estimator.two_axis.state import AZ, EL, REST, ROW, STATES, TILT_ZERO
from swaywatch.shared.algebra import add_scaled
from swaywatch.shared.arrays import Floats
from swaywatch.shared.kernels import Fields, inner


@inner
def begin(s: Fields, state: int) -> None:
    """Starts `work` as P·h, for an h that is 1 at `state`."""
    for j in range(ROW):
        s.work[j] = s.p[state, j]


@inner
def add(s: Fields, state: int, slope: float) -> None:
    """Gives h this slope at another state."""
    add_scaled(s.work, slope, s.p[state], ROW)


@inner
def replace(s: Fields, state: int, variance: float) -> None:
    """`state` becomes hᵀx, which has this variance."""
    for j in range(STATES):
        s.p[j, state] = s.work[j]
    for j in range(ROW):
        s.p[state, j] = s.work[j]
    s.p[state, state] = variance


@inner
def correct(s: Fields, error: float, error_var: float) -> None:
    """The Kalman update for one measurement of hᵀx."""
    _apply(s, s.work, error, error_var, 1.0)


@inner
def correct_but_hold(s: Fields, error: float, error_var: float) -> None:
    """Schmidt's update: leaves out the part `held` of the gain, and keeps P true to that."""
    _apply(s, s.work, error, error_var, 1.0)
    _apply(s, s.held, error, error_var, -1.0)


@inner
def _apply(s: Fields, spread: Floats, error: float, error_var: float, sign: float) -> None:
    """Scales `spread` first, so that the two halves of P round alike and it stays exactly symmetric."""
    scale = 1 / math.sqrt(error_var)
    for j in range(ROW):
        spread[j] *= scale
    add_scaled(s.x, sign * error * scale, spread, ROW)
    for i in range(STATES):
        add_scaled(s.p[i], -sign * spread[i], spread, ROW)


@inner
def restart(s: Fields, state: int, value: float, variance: float) -> None:
    """Forgets all about `state`."""
    for j in range(STATES):
        s.p[state, j] = s.p[j, state] = 0.0
    s.x[state], s.p[state, state] = value, variance


@inner
def step_beam_and_rest(s: Fields, a: float, b: float, mean_deg: float, variance: float, leans: bool) -> None:
    """The beam and its rest take the same random step along (a, b). Gravity sees it if the mast `leans`."""
    states, shares = (AZ, EL, REST, REST + 1, TILT_ZERO), (a, b, a, b, 0.0 if leans else b)
    for i in range(5):
        s.x[states[i]] += shares[i] * mean_deg
        for j in range(5):
            s.p[states[i], states[j]] += shares[i] * shares[j] * variance


@inner
def widen_along(s: Fields, first: int, a: float, b: float, variance: float) -> None:
    """The pair of states at `first` takes a random step in the direction (a, b)."""
    s.p[first, first] += variance * a * a
    s.p[first + 1, first + 1] += variance * b * b
    s.p[first, first + 1] += variance * a * b
    s.p[first + 1, first] = s.p[first, first + 1]


@inner
def variance_along(s: Fields, first: int, a: float, b: float) -> float:
    return max(
        a * a * s.p[first, first] + 2 * a * b * s.p[first, first + 1] + b * b * s.p[first + 1, first + 1], 0.0
    )
