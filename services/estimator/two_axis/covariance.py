"""The few operations on the covariance that the filter needs. Each touches only the rows that it must."""

import math

from swaywatch.services.estimator.two_axis.state import AZ, EL, REST, ROW, STATES, TILT_ZERO
from swaywatch.shared.arrays import Floats
from swaywatch.shared.bulk.lanes import Lanes, load, put
from swaywatch.shared.kernels import Fields, inner


@inner
def begin(s: Fields, state: int) -> None:
    """Starts `work` as P·h, for an h that is 1 at `state`."""
    put(s.work, load(s.p[state], ROW))


@inner
def add(s: Fields, state: int, slope: float) -> None:
    """Gives h this slope at another state."""
    put(s.work, load(s.work, ROW) + slope * load(s.p[state], ROW))


@inner
def replace(s: Fields, state: int, variance: float) -> None:
    """`state` becomes hᵀx, which has this variance."""
    for j in range(STATES):
        s.p[j, state] = s.work[j]
    put(s.p[state], load(s.work, ROW))
    s.p[state, state] = variance


@inner
def correct(s: Fields, error: float, error_var: float) -> None:
    """The Kalman update for one measurement of hᵀx."""
    spread = _move(s, s.work, error, error_var)
    for i in range(STATES):
        put(s.p[i], load(s.p[i], ROW) - s.work[i] * spread)


@inner
def correct_but_hold(s: Fields, error: float, error_var: float) -> None:
    """Schmidt's update: leaves out the part `held` of the gain, and keeps P true to that."""
    spread, held = _move(s, s.work, error, error_var), _move(s, s.held, -error, error_var)
    for i in range(STATES):
        row = load(s.p[i], ROW) - s.work[i] * spread
        put(s.p[i], row + s.held[i] * held if s.held[i] else row)


@inner
def _move(s: Fields, spread: Floats, error: float, error_var: float) -> Lanes:
    """Moves x. Scales `spread`, so that the two halves of P round alike and it stays exactly symmetric."""
    scale = 1 / math.sqrt(error_var)
    scaled = scale * load(spread, ROW)
    put(spread, scaled)
    put(s.x, load(s.x, ROW) + error * scale * scaled)
    return scaled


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
