"""The last ten seconds of motion at 50 Hz, and its correlation with the level at every lag.

It follows section 6 of Challa's thesis on the sway of microwave antennas.
Each second is digested once. The correlations are running sums that forget in about five seconds.
"""

import math

import numpy as np

from swaywatch.shared.arrays import Ints, Octets, Singles
from swaywatch.shared.compiled.algebra import across, dot, unit, vector
from swaywatch.shared.compiled.blas import axpy, scale
from swaywatch.shared.compiled.kernels import Fields, inner
from swaywatch.shared.compiled.octets import LINE_BYTES, copy, prefetch
from swaywatch.shared.compiled.thinned import FULL_RATE_SAMPLES, is_thinned_second
from swaywatch.shared.messages.channels import GYRO_X, LEVEL

RATE_HZ = 50
POINTS = 512
_CELL_US = 1_000_000 // RATE_HZ
# Enough for a quarter of a cycle at 0.2 Hz, which is how far a rate leads its angle.
_LAGS = 64
_IMU = 6
_CHANNELS = 8  # as in the sample log
_KEPT_EACH_SECOND = 0.8
# A second-order Butterworth high-pass at 0.25 Hz, as a state-variable filter. It takes out rain and gravity.
_STEP = 2 * math.sin(math.pi * 0.25 / RATE_HZ)
_LONGEST_GAP_US = 125_000
# So that a second's cells fetch a whole row.
_LINES_FOR_EACH_CELL = 5

STATE = np.dtype(
    [
        ("last_us", "<i8"),
        ("unbroken", "<i8"),  # points since the last gap
        ("last", "<f8", _CHANNELS),
        ("is_live", "<f8", _CHANNELS),
        # For the channels as they are, and squared.
        ("low", "<f8", (2, _CHANNELS)),
        ("band", "<f8", (2, _CHANNELS)),
        ("energy", "<f8", (2, _CHANNELS)),
        ("angle_deg", "<f8", 3),
        ("angle_energy", "<f8", 3),
        ("weight", "<f8"),
        ("before", "<f4", (9, _LAGS)),  # the last signals, but for the gyro's three, which the ring has
        ("cross", "<f4", (12, _LAGS)),
        ("head", "<i8"),
        ("ring", "<f4", (4, POINTS)),  # the three gyro axes and the level
        ("had_full_rate", "u1"),
    ]
)
# The shape of `digest`'s scratch array: six IMU channels, the six squared, and the level.
SIGNALS = 13, _LAGS + RATE_HZ


def from_release_1(old: np.void, new: np.void) -> None:
    new["before"] = np.delete(old["past"], range(GYRO_X, _IMU), axis=0)


@inner
def digest(
    s: Fields, time_us: Ints, values: Singles, signals: Singles, following: Octets
) -> tuple[float, float, int, int, float, float]:
    """Takes in one second of samples, and meanwhile fetches the `following` link's row into the cache.

    Returns the peak correlation without and with doubling; the channel that has the higher; the gyro axis
    that turns most, and its RMS angle; and the mast's largest lean in this second, in degrees.
    """
    count, lean_deg = _filter_cells(s, time_us, values, signals, following)
    _add_products(s, signals, count)
    plain, plain_channel = _peak(s, 0, 0)
    doubled, doubled_channel = _peak(s, _IMU, 0)
    axis = 0
    for other in range(1, 3):
        axis = other if s.angle_energy[other] > s.angle_energy[axis] else axis
    channel = plain_channel if plain >= doubled else doubled_channel
    return plain, doubled, channel, axis, math.sqrt(s.angle_energy[axis] / s.weight), lean_deg


@inner
def gyro_correlation(s: Fields) -> float:
    """The peak correlation, with or without doubling, of the gyro alone."""
    best = 0.0
    for first in range(0, 2 * _IMU, _IMU):
        best = max(best, _peak(s, first, GYRO_X)[0])
    return best


@inner
def still_turns(s: Fields, axis: int) -> bool:
    """False if the RMS angle is only the memory of a turn that has ended."""
    energy = 0.0
    for k in range(RATE_HZ):
        energy += s.ring[axis, (s.head - 1 - k) % POINTS] ** 2
    return bool(energy / RATE_HZ > 0.05 * s.energy[0, GYRO_X + axis] / s.weight)


@inner
def _filter_cells(
    s: Fields, time_us: Ints, values: Singles, signals: Singles, following: Octets
) -> tuple[int, float]:
    """Averages the samples of each 20 ms, so that a faster stream's vibration does not alias."""
    s.weight *= _KEPT_EACH_SECOND
    for squared in range(2):
        scale(s.energy[squared], _KEPT_EACH_SECOND, s.energy[squared], _CHANNELS)
    for axis in range(3):
        s.angle_energy[axis] *= _KEPT_EACH_SECOND
    start, count, lean_var = 0, 0, 0.0
    first, last = time_us[0] // _CELL_US, time_us[len(time_us) - 1] // _CELL_US
    s.had_full_rate |= len(time_us) >= FULL_RATE_SAMPLES
    if s.had_full_rate and is_thinned_second(time_us):
        # A cell at either end has no sample. Left out, it would raise every frequency by 2%.
        first = first // RATE_HZ * RATE_HZ
        last = first + RATE_HZ - 1
    for cell in range(first, last + 1):
        stop = start
        prefetch(following, count * _LINES_FOR_EACH_CELL * LINE_BYTES, _LINES_FOR_EACH_CELL)
        while stop < len(time_us) and time_us[stop] // _CELL_US == cell:
            s.unbroken *= time_us[stop] - s.last_us <= _LONGEST_GAP_US
            s.last_us, stop = time_us[stop], stop + 1
        for channel in range(LEVEL + 1):
            plain = _high_pass(s, 0, channel, _cell_mean(s, values, channel, start, stop))
            signals[channel if channel < _IMU else 2 * _IMU, _LAGS + count] = plain
            if channel < _IMU:
                # Mixing with a sine at the peak frequency would do as well, but a square needs no estimate.
                signals[_IMU + channel, _LAGS + count] = _high_pass(s, 1, channel, plain * plain)
            if channel >= GYRO_X:
                s.ring[channel - GYRO_X, s.head & (POINTS - 1)] = plain
        for axis in range(3):
            s.angle_deg[axis] += (signals[GYRO_X + axis, _LAGS + count] - s.angle_deg[axis]) / RATE_HZ
            s.angle_energy[axis] += s.angle_deg[axis] ** 2
        lean_deg = across(vector(s.angle_deg), unit(vector(s.low[0])))
        lean_var = max(lean_var, dot(lean_deg, lean_deg))
        start, count, s.head, s.unbroken, s.weight = stop, count + 1, s.head + 1, s.unbroken + 1, s.weight + 1
    return count, math.sqrt(lean_var)


@inner
def _cell_mean(s: Fields, values: Singles, channel: int, start: int, stop: int) -> float:
    """A channel with no value keeps its last. Its first ever is where its filter starts from."""
    total, known = 0.0, 0
    for k in range(start, stop):
        if not math.isnan(values[k, channel]):
            total, known = total + values[k, channel], known + 1
    if known:
        s.last[channel] = total / known
    if not s.is_live[channel]:
        s.low[0, channel], s.is_live[channel] = s.last[channel], known
    return s.last[channel]


@inner
def _high_pass(s: Fields, squared: int, channel: int, value: float) -> float:
    band = s.band[squared, channel]
    s.low[squared, channel] = low = s.low[squared, channel] + _STEP * band
    high = value - low - math.sqrt(2) * band
    s.band[squared, channel] = band + _STEP * high
    s.energy[squared, channel] += high * high
    # A decay into subnormal numbers would slow every later product a hundredfold.
    return high if abs(high) > 1e-9 else 0.0


@inner
def _add_products(s: Fields, signals: Singles, count: int) -> None:
    for row in range(12):
        kept = row if row < GYRO_X else row - 3 if row >= _IMU else -1
        if kept >= 0:
            copy(signals[row], 0, s.before[kept], 0, 4 * _LAGS)
        else:
            for lag in range(_LAGS):
                signals[row, lag] = s.ring[row - GYRO_X, (s.head - count - _LAGS + lag) & (POINTS - 1)]
        cross, history = s.cross[row], signals[row, 1:]
        for lag in range(_LAGS):
            cross[lag] = cross[lag] * np.float32(_KEPT_EACH_SECOND) if abs(cross[lag]) > 1e-25 else 0.0
        for k in range(count):
            axpy(cross, signals[12, _LAGS + k], history[k:], _LAGS)
        if kept >= 0:
            copy(s.before[kept], 0, signals[row], 4 * count, 4 * _LAGS)


@inner
def _peak(s: Fields, first: int, from_channel: int) -> tuple[float, int]:
    best, best_channel = 0.0, 0
    for channel in range(from_channel, _IMU):
        row, top, at = s.cross[first + channel], np.float32(0), 0
        for j in range(_LAGS):
            if abs(row[j]) > top:
                top, at = abs(row[j]), j
        peak = np.float64(top)
        if top and 0 < at < _LAGS - 1:
            # At 6 Hz the true peak lies well above the nearest lag's. A parabola finds it.
            left, right = np.float64(row[at - 1] / row[at]), np.float64(row[at + 1] / row[at])
            peak *= 1 + (left - right) ** 2 / (8 * max(2 - left - right, 1e-3))
        peak /= math.sqrt((s.energy[first // _IMU, channel] + 1e-12) * (s.energy[0, LEVEL] + 1e-6))
        if peak > best:
            best, best_channel = peak, channel
    return min(best, 1.0), best_channel
