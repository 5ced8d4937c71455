"""Finds the boresight that best explains the level's curvature, and how sure that is."""

import math

import numpy as np

from swaywatch.services.features.two_axis.state import PRODUCTS, STATE
from swaywatch.shared.algebra import Vector, any_across, cross, dot, mix, times, unit, vector
from swaywatch.shared.arrays import Floats
from swaywatch.shared.bulk.lanes import load, put
from swaywatch.shared.kernels import inner, kernel
from swaywatch.shared.messages.params import Triple

# A real lobe is no parabola, so no amount of sway fixes a weight better than this.
_MODEL_STD = 0.05
_PATTERN_GAIN_STD = 0.15
_CLIMB_STD = 0.1  # the sine of the hop's slope
_HEADINGS = 45
# Headings are tried this many at once.
_AT_ONCE = 15
_COSINES, _SINES = (
    np.array([part(math.pi * heading / _HEADINGS) for heading in range(_HEADINGS)])
    for part in (math.cos, math.sin)
)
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
    tried = np.empty((4, 2 * climbs + 1, _HEADINGS))
    _search(information, up, has_up, climbs, tried)
    boresight, least = _best(tried)
    doubt = _doubt(tried, boresight, least, moving)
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
def _search(information: Floats, up: Vector, has_up: bool, climbs: int, tried: Floats) -> None:
    """Fills `tried` with a direction's three parts and its χ², for each climb and heading."""
    east = any_across(up)
    north = cross(up, east)
    for climb in range(2 * climbs + 1):
        rise = math.sin((climb - climbs) * _CLIMB_STEP)
        for first in range(0, _HEADINGS, _AT_ONCE):
            level = mix(load(_COSINES[first:], _AT_ONCE), east, load(_SINES[first:], _AT_ONCE), north)
            direction = mix(math.sqrt(1 - rise * rise), level, rise, up)
            for axis in range(3):
                put(tried[axis, climb, first:], direction[axis])
            misfit = _fit(information, 1 / _MODEL_STD**2, direction)[0] + has_up * (rise / _CLIMB_STD) ** 2
            put(tried[3, climb, first:], misfit)


@inner
def _best(tried: Floats) -> tuple[Vector, float]:
    """The direction of least χ², and that."""
    best, least = vector(tried[:, 0, 0]), tried[3, 0, 0]
    for heading in range(_HEADINGS):
        for climb in range(tried.shape[1]):
            if tried[3, climb, heading] < least:
                best, least = vector(tried[:, climb, heading]), tried[3, climb, heading]
    return best, least


@inner
def _doubt(tried: Floats, chosen: Vector, least: float, moving: Floats) -> float:
    """How much the likely boresights disagree on the present sway. Mirror images about its axis do not."""
    own = dot(chosen, times(moving, chosen))
    total = squares = 0.0
    for heading in range(_HEADINGS):
        for climb in range(tried.shape[1]):
            if tried[3, climb, heading] - least < 40:
                weight = math.exp((least - tried[3, climb, heading]) / 2)
                other = vector(tried[:, climb, heading])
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
