"""The frequency and the damping of the sway, from the ring that motion.py fills."""

import math

import numpy as np

from swaywatch.services.correlate.motion import POINTS, RATE_HZ, STATE
from swaywatch.shared.arrays import Floats
from swaywatch.shared.kernels import Fields, inner, kernel

_LEVEL_ROW = 3
_BINS_PER_HZ = POINTS / RATE_HZ
_FIRST_BIN, _LAST_BIN = 3, int(15 * _BINS_PER_HZ)
_FEWEST_SWINGS = 6

# numpy's FFT cannot be called from a kernel, and a call from Python costs more than the transform.
_HANN = np.sin(np.pi * (np.arange(POINTS) + 0.5) / POINTS).round(12) ** 2
_COS, _SIN = (wave(-2 * np.pi * np.arange(POINTS // 2) / POINTS).round(12) for wave in (np.cos, np.sin))
_REVERSED = np.array([int(f"{k:09b}"[::-1], 2) for k in range(POINTS)])


@kernel
def own_mode(state: bytearray, axis: int) -> tuple[float, float]:
    """The strongest frequency of the angle about a gyro axis; and its damping ratio, or 0 if unknown."""
    s, work = np.frombuffer(state, STATE)[0], np.empty((2, POINTS))
    _power(s, axis, work)
    at = _FIRST_BIN
    for k in range(_FIRST_BIN, _LAST_BIN):
        at = k if work[0, k] * at * at > work[0, at] * k * k else at
    hz = _refined_hz(work[0], at)
    return hz, _damping_ratio(s, axis, work[0]) if s.unbroken >= POINTS else 0.0


@kernel
def far_hz(state: bytearray) -> float:
    """The far mast's frequency, from the level alone (appendix G)."""
    s, work = np.frombuffer(state, STATE)[0], np.empty((2, POINTS))
    _power(s, _LEVEL_ROW, work)
    power, at = work[0], _FIRST_BIN
    for k in range(_FIRST_BIN, _LAST_BIN):
        at = k if power[k] > power[at] else at
    # The level ripples at twice the mast's frequency, and at that frequency too if the swing is off
    # centre. So the strongest line is the upper one, unless there is a clearer partner above it than below.
    below = max(power[at // 2], power[(at + 1) // 2])
    above = max(power[2 * at - 1], power[2 * at], power[2 * at + 1]) if 2 * at < POINTS // 2 else 0.0
    return _refined_hz(power, at) / (1 if above > max(below, 0.05 * power[at]) else 2)


@inner
def _power(s: Fields, row: int, work: Floats) -> None:
    """Leaves the power spectrum of a row of the ring in work[0]."""
    real, imag = work[0], work[1]
    for k in range(POINTS):
        real[_REVERSED[k]], imag[k] = _HANN[k] * s.ring[row, (s.head + k) & (POINTS - 1)], 0.0
    half = 1
    while half < POINTS:
        for j in range(half):
            cos, sin = _COS[j * (POINTS // 2 // half)], _SIN[j * (POINTS // 2 // half)]
            for first in range(j, POINTS, 2 * half):
                a, b = np.uint64(first), np.uint64(first + half)
                x, y = cos * real[b] - sin * imag[b], cos * imag[b] + sin * real[b]
                real[a], imag[a], real[b], imag[b] = real[a] + x, imag[a] + y, real[a] - x, imag[a] - y
        half *= 2
    for k in range(POINTS):
        real[k] = real[k] ** 2 + imag[k] ** 2 + 1e-30


@inner
def _refined_hz(power: Floats, at: int) -> float:
    """Under a Hann window, a line's place between the bins follows from its neighbours' sizes."""
    left, top, right = math.sqrt(power[at - 1]), math.sqrt(power[at]), math.sqrt(power[at + 1])
    return (at + 2 * (right - left) / (left + 2 * top + right)) / _BINS_PER_HZ


@inner
def _damping_ratio(s: Fields, row: int, swings: Floats) -> float:
    """By logarithmic decrement (equations 29 and 30), if the window ends in a free decay.

    Wind feeds the swing while it damps, so only swings that shrink by a steady ratio count.
    """
    count, largest, start = _find_swings(s, row, swings), 0.0, 0
    for k in range(count):
        # The decay starts after the last swing that is near the largest; before it the mast may be driven.
        largest = max(largest, swings[k])
        start = k if swings[k] >= 0.9 * largest else start
    count -= start
    if count < _FEWEST_SWINGS:
        return 0.0
    middle, mean, slope = (count - 1) / 2, 0.0, 0.0
    for k in range(count):
        swings[k] = math.log(swings[start + k])
        mean += swings[k] / count
        slope += swings[k] * (k - middle) * 12 / (count**3 - count)
    fall = -slope * (count - 1)
    for k in range(count):
        if fall < 0.4 or abs(swings[k] - mean - slope * (k - middle)) > 0.04 * fall:
            return 0.0
    return -2 * slope / math.hypot(2 * slope, 2 * math.pi)  # two swings make a cycle


@inner
def _find_swings(s: Fields, row: int, swings: Floats) -> int:
    """From each turning point to the next, leaving out those under a tenth of the peak."""
    least = 1e-9
    for k in range(POINTS):
        least = max(least, 0.1 * abs(s.ring[row, k]))
    count, sign, turned, extreme = -2, 1.0, 0.0, -math.inf
    for k in range(POINTS):
        value = sign * s.ring[row, (s.head + k) & (POINTS - 1)]
        extreme = max(extreme, value)
        if extreme - value > least:
            swings[max(count, 0)] = extreme + turned
            count, sign, turned, extreme = count + 1, -sign, extreme, -value
    return max(count, 0)
