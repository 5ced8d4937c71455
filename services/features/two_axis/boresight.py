"""Finds the boresight that best explains the level's curvature, and how sure that is."""

import math

import numpy as np

from swaywatch.services.features.two_axis.state import PRODUCTS, STATE
from swaywatch.shared.algebra import Vector, any_across, cross, dot, mix, store, times, unit, vector
from swaywatch.shared.arrays import Floats
from swaywatch.shared.kernels import inner, kernel
from swaywatch.shared.messages.params import Triple

# A real lobe is no parabola, so no amount of sway fixes a weight better than this.
_MODEL_STD = 0.05
_PATTERN_GAIN_STD = 0.15
_CLIMB_STD = 0.1  # the sine of the hop's slope
_HEADINGS = 45
_CLIMB_STEP = math.radians(7.5)
# Sway under this RMS, in beamwidths, says nothing of the mounting.
_STILL = 0.03

Weights = tuple[float, float, float, float, float, float]


@kernel
def find_boresight(state: bytearray) -> tuple[Triple, float, tuple[Triple, Triple, Triple], bool, float]:
    """The fields of a Mounting."""
    s = np.frombuffer(state, STATE)[0]
    has_up = s.gravity_seconds > 0
    up = unit(vector(s.gravity_g[1])) if has_up else (0.0, 0.0, 1.0)
    softened, moving = np.empty((PRODUCTS, 2 * PRODUCTS + 1)), np.empty((3, 6))
    _soften(s.information, PRODUCTS, 1 / _MODEL_STD**2, softened)
    size = s.sway[0, 0] + s.sway[1, 1] + s.sway[2, 2]
    _soften(s.sway, 3, _STILL**2 + 0.01 * size, moving)
    information, moving = softened[:, PRODUCTS:], moving[:, 3:]

    climbs = 3 if has_up else 11
    tried = np.empty((_HEADINGS * (2 * climbs + 1), 4))
    best = _search(information, up, has_up, climbs, tried)
    boresight = vector(tried[best])
    doubt = _doubt(tried, best, moving)
    gain = _fit(information, 1 / _MODEL_STD**2, boresight)[1]

    # A slight tilt shows only in the fourth power, so unless the level proves one, there is none.
    main = _main_axis(s.sway)
    level = (not has_up or abs(dot(main, up)) < 0.5) and moving[0, 0] + moving[1, 1] + moving[2, 2] < 1.3
    as_roll = _fit(s.information, 1.0, main)[0]
    rolls = level and as_roll < min(
        _fit(s.information, 1.0, boresight)[0] + 9, _as_tilt(s.information, main) - 20
    )
    if rolls:
        boresight = main
    rows = (vector(moving[0]), vector(moving[1]), vector(moving[2]))
    return boresight, doubt, rows, rolls, gain


@inner
def _soften(matrix: Floats, size: int, knee: float, work: Floats) -> None:
    """Leaves (A + knee·I)⁻¹·`matrix` in the last columns of `work`. A is the matrix's square part."""
    for i in range(size):
        for j in range(work.shape[1]):
            work[i, j] = matrix[i, j] + knee * (i == j) if j < size else matrix[i, j - size]
    for k in range(size):
        pivot = work[k, k]
        for j in range(work.shape[1]):
            work[k, j] /= pivot
        for i in range(size):
            factor = work[i, k] * (i != k)
            for j in range(work.shape[1]):
                work[i, j] -= factor * work[k, j]


@inner
def _weights(b: Vector) -> Weights:
    return 1 - b[0] * b[0], 1 - b[1] * b[1], 1 - b[2] * b[2], -b[0] * b[1], -b[0] * b[2], -b[1] * b[2]


@inner
def _fit(information: Floats, scale: float, boresight: Vector) -> tuple[float, float]:
    """χ², but for a constant, at the best gain of the pattern; and that gain."""
    weights, prior = _weights(boresight), 1 / _PATTERN_GAIN_STD**2
    square, linear = 0.0, 0.0
    for i in range(PRODUCTS):
        linear += weights[i] * information[i, PRODUCTS]
        for j in range(PRODUCTS):
            square += weights[i] * weights[j] * information[i, j]
    gain = (scale * linear + prior) / (scale * square + prior)
    return -gain * (scale * linear + prior), gain


@inner
def _as_tilt(information: Floats, axis: Vector) -> float:
    first = any_across(axis)
    return min(_fit(information, 1.0, first)[0], _fit(information, 1.0, cross(axis, first))[0])


@inner
def _search(information: Floats, up: Vector, has_up: bool, climbs: int, tried: Floats) -> int:
    """Fills `tried` with directions and their χ². Returns the best row."""
    east = any_across(up)
    north, best = cross(up, east), 0
    for heading in range(_HEADINGS):
        angle = math.pi * heading / _HEADINGS
        level = mix(math.cos(angle), east, math.sin(angle), north)
        for step in range(-climbs, climbs + 1):
            row, rise = heading * (2 * climbs + 1) + step + climbs, math.sin(step * _CLIMB_STEP)
            direction = mix(math.sqrt(1 - rise * rise), level, rise, up)
            store(tried[row], direction)
            tried[row, 3] = (
                _fit(information, 1 / _MODEL_STD**2, direction)[0] + has_up * (rise / _CLIMB_STD) ** 2
            )
            best = row if tried[row, 3] < tried[best, 3] else best
    return best


@inner
def _doubt(tried: Floats, best: int, moving: Floats) -> float:
    """How much the likely boresights disagree on the present sway. Mirror images about its axis do not."""
    chosen = vector(tried[best])
    own = dot(chosen, times(moving, chosen))
    total = squares = 0.0
    for row in range(len(tried)):
        if tried[row, 3] - tried[best, 3] < 40:
            weight = math.exp((tried[best, 3] - tried[row, 3]) / 2)
            other = vector(tried[row])
            moved = times(moving, other)
            total += weight
            squares += weight * (own**2 + dot(other, moved) ** 2 - 2 * dot(chosen, moved) ** 2)
    return math.sqrt(max(squares / total, 0.0))


@inner
def _main_axis(sway: Floats) -> Vector:
    largest = 0
    for axis in range(1, 3):
        largest = axis if sway[axis, axis] > sway[largest, largest] else largest
    main = vector(sway[largest])
    for _ in range(12):
        main = unit(times(sway, main))
    return main
