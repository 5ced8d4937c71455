"""Forecasts the beam's move, up to a second ahead, from its last half second of rates.

A mast's modes make its next move a linear function of its past rates. That function is fitted for each
horizon by least squares on the last minute, so it holds the modes' frequencies and damping without
naming them, and its residual is the forecast's error. Before there is sway it is a typical mast's.
"""

import math

import numpy as np

from swaywatch.services.estimator.two_axis import tuning
from swaywatch.services.estimator.two_axis.pattern import main_loss_db
from swaywatch.services.estimator.two_axis.sampling import is_thinned
from swaywatch.services.estimator.two_axis.state import AZ, EL, HORIZONS, RING, TAPS, Filter, Forecast
from swaywatch.shared.arrays import Floats
from swaywatch.shared.compiled.blas import axpy, scale
from swaywatch.shared.compiled.kernels import inner, outlined
from swaywatch.shared.messages.results import FORECAST_STEP_S

# Tap k is the mean rate between these two ages, in entries of the ring.
_AGES = np.array([0, 1, 2, 4, 6, 9, 13, 18, 24, 31, 39, 48, 60])
_SHARES = 1 / np.diff(_AGES)
_TERMS = TAPS + HORIZONS
_SHORTEST_ENTRY_US = 7_400
_STEP_US = round(FORECAST_STEP_S * 1e6)
_AT_100_MS = 1
_TRAINS_EVERY = 7
# So many rows have shown the modes.
_ENOUGH_ROWS = 100
_KEPT_EACH_SECOND = 1 - 1 / 40
# The last seconds' errors at one horizon scale all the others, by this share of their ratio to the usual.
_GUST_HORIZON, _GUST_S, _GUST_SHARE = 3, 3.0, 0.6
# Within so many standard errors of boresight, an error in any direction adds to θ.
_NEAR_STDS = 1.4
# The bound allows for so many standard errors of the present θ, besides the forecast's own.
_OFFSET_STDS = 1.65
BOUND_EVERY_S = 0.095
_MASK = RING - 1
_LEAST_MARGIN, _MOST_MARGIN = 1.6, 6.0


def _typical_sums() -> tuple[Floats, Floats]:
    """The sums of one training row of a sway of 1° RMS, with its power spread from 0.4 to 4 Hz."""
    omega = 2 * np.pi * np.geomspace(0.4, 4, 60)[:, None]
    rates = 1j * omega * np.exp(-0.01j * omega * np.arange(_AGES[-1]))
    taps = np.add.reduceat(rates, _AGES[:-1], axis=1) / np.diff(_AGES)
    moves = np.exp(1j * omega * FORECAST_STEP_S * np.arange(1, HORIZONS + 1)) - 1
    both = np.hstack([taps, moves]) / np.sqrt(omega / 2 / np.pi)
    sums = np.einsum("ki,kj->ij", both.conj(), both).real / len(omega)
    # Sensor noise keeps the weights modest. Rounding makes them the same on every machine.
    sums[:TAPS, :TAPS] += 0.02 * np.diag(1 / np.diff(_AGES))
    return np.ascontiguousarray(sums[:TAPS]).round(6), np.diag(sums)[TAPS:].round(6)


_TYPICAL_SUMS, _TYPICAL_SQUARES = _typical_sums()


@inner
def remember(s: Filter, time_us: int, before_deg: tuple[float, float], scratch: Floats) -> None:
    """Enters the present rates, and the move since `before_deg`. Above 135 Hz, an entry averages several."""
    f, m = s.forecast, s.motion
    f.pending += 1
    for axis in range(2):
        f.pending_dps[axis] += m.rate_dps[axis]
        f.total_deg[axis] += m.beam_deg[axis] - before_deg[axis]
    if time_us - f.ring_us[f.head & _MASK] < _SHORTEST_ENTRY_US and f.unbroken:
        return
    # The taps count entries, so those of a few missing or thinned samples are filled in.
    entry_s = m.step_s * math.ceil(_SHORTEST_ENTRY_US * 1e-6 / m.step_s) if is_thinned(m) else m.step_s
    count = max(int((time_us - f.ring_us[f.head & _MASK]) * 1e-6 / entry_s + 0.4), 1) if f.unbroken else 1
    for left in range(count if f.pending == 1 else 1, 1, -1):
        _enter(s, time_us, left, entry_s)
    # Apart from the loop, so that the usual entry divides by no count.
    _enter(s, time_us, 1, entry_s)
    f.pending, f.pending_dps[AZ], f.pending_dps[EL] = 0, 0.0, 0.0
    if f.head % _TRAINS_EVERY == 0 and _learns(s):
        _train(s, scratch)
    if _usable_taps(f) != f.fitted_taps:
        fit(s, scratch)
    f.ahead_deg[AZ], f.ahead_deg[EL] = _move_deg(f, f.head, _AT_100_MS)


@inner
def _enter(s: Filter, time_us: int, left: int, entry_s: float) -> None:
    """The first of the `left` entries that lead up to the present."""
    f, m = s.forecast, s.motion
    before, now = f.head & _MASK, (f.head + 1) & _MASK
    f.head, f.unbroken = f.head + 1, f.unbroken + 1
    f.ring_us[now] = f.ring_us[before] + (time_us - f.ring_us[before]) // left
    for axis in range(2):
        rate_dps = f.pending_dps[axis] / f.pending - m.accel_dps2[axis] * entry_s * (left - 1)
        f.ring_sum_dps[now, axis] = f.ring_sum_dps[before, axis] + rate_dps
        before_deg = f.ring_deg[before, axis]
        f.ring_deg[now, axis] = before_deg + (f.total_deg[axis] - before_deg) / left


@inner
def _learns(s: Filter) -> bool:
    """A thinned calm's rates are partly filled in, so they teach the modes only where nothing else has."""
    m = s.motion
    is_faint = m.moving_var[0] < (tuning.TELLING_SWAY_BW * s.antenna.width_deg) ** 2
    return m.excited > 0 and not (is_thinned(m) and is_faint and s.forecast.rows >= _ENOUGH_ROWS)


@outlined
def forget(f: Forecast) -> None:
    """For entries of another length, which give each tap another age."""
    f.rows, f.unbroken, f.is_fitted = 0.0, 0, 0
    f.sums[:] = 0.0
    f.squares[:] = 0.0


@inner
def _usable_taps(f: Forecast) -> int:
    taps = TAPS
    while _AGES[taps] > f.unbroken:
        taps -= 1
    return taps


@inner
def _tap(f: Forecast, entry: int, k: int, axis: int) -> float:
    newer, older = (entry - _AGES[k]) & _MASK, (entry - _AGES[k + 1]) & _MASK
    return (f.ring_sum_dps[newer, axis] - f.ring_sum_dps[older, axis]) * _SHARES[k]


@inner
def _move_deg(f: Forecast, entry: int, h: int) -> tuple[float, float]:
    """As forecast from this entry for one horizon, in azimuth and elevation."""
    az_deg = el_deg = 0.0
    for k in range(TAPS):
        az_deg += f.weights[AZ, k, h] * _tap(f, entry, k, AZ)
        el_deg += f.weights[EL, k, h] * _tap(f, entry, k, EL)
    return az_deg, el_deg


@outlined
def _train(s: Filter, row: Floats) -> None:
    """On the newest entry whose whole second has been seen."""
    f, m = s.forecast, s.motion
    horizon_us, now_us = HORIZONS * _STEP_US, f.ring_us[f.head & _MASK]
    oldest = f.head - min(f.unbroken, RING - 1) + _AGES[TAPS]
    entry = max(f.head - int(1.02 / max(m.step_s, _SHORTEST_ENTRY_US * 1e-6)) + 2, oldest)
    while entry >= oldest and now_us - f.ring_us[entry & _MASK] < horizon_us:
        entry -= 1
    if entry < oldest or entry > f.head:
        return
    later, start_us, start_deg = entry, f.ring_us[entry & _MASK], f.ring_deg[entry & _MASK]
    for h in range(HORIZONS):
        then_us = start_us + (h + 1) * _STEP_US
        while f.ring_us[later & _MASK] < then_us:
            later += 1
        a, b = (later - 1) & _MASK, later & _MASK
        share = (then_us - f.ring_us[a]) / (f.ring_us[b] - f.ring_us[a])
        for axis in range(2):
            then_deg = f.ring_deg[a, axis] + share * (f.ring_deg[b, axis] - f.ring_deg[a, axis])
            row[axis, TAPS + h] = then_deg - start_deg[axis]
    squares = 0.0
    for axis in range(2):
        terms, error_deg = row[axis], row[axis, TAPS + _GUST_HORIZON]
        for k in range(TAPS):
            terms[k] = _tap(f, entry, k, axis)
            error_deg -= f.weights[axis, k, _GUST_HORIZON] * terms[k]
        squares += error_deg**2
        for k in range(TAPS):
            axpy(f.sums[axis, k], terms[k], terms, _TERMS)
        for h in range(HORIZONS):
            f.squares[axis, h] += terms[TAPS + h] * terms[TAPS + h]
    f.rows, f.is_fitted = f.rows + 1, 0
    if f.fitted_taps == TAPS:
        usual = f.error_var[AZ, _GUST_HORIZON] + f.error_var[EL, _GUST_HORIZON] + 1e-30
        f.gust += _TRAINS_EVERY * max(m.step_s, 0.01) / _GUST_S * (min(squares / usual, 10.0) - f.gust)


@outlined
def fit(s: Filter, work: Floats) -> None:
    """Solves for the weights of as many taps as have been filled since the last gap. The rest are zero."""
    f = s.forecast
    taps, typical = _usable_taps(f), (0.05 * s.antenna.width_deg) ** 2
    if f.is_fitted and taps == f.fitted_taps:
        return
    for axis in range(2):
        weights, error_var = f.weights[axis], f.error_var[axis]
        for k in range(taps):
            scale(work[k], typical, _TYPICAL_SUMS[k], _TERMS)
            axpy(work[k], 1.0, f.sums[axis, k], _TERMS)
            work[k, k] *= 1 + 1e-7
        scale(error_var, typical, _TYPICAL_SQUARES, HORIZONS)
        axpy(error_var, 1.0, f.squares[axis], HORIZONS)
        for k in range(taps):
            inverse = 1 / work[k, k]
            for h in range(HORIZONS):
                error_var[h] -= work[k, TAPS + h] * work[k, TAPS + h] * inverse
            for i in range(k + 1, taps):
                axpy(work[i], -work[k, i] * inverse, work[k], _TERMS)
        for k in range(taps - 1, -1, -1):
            moves = work[k, TAPS:]
            for i in range(k + 1, taps):
                axpy(moves, -work[k, i], weights[i], HORIZONS)
            for h in range(HORIZONS):
                weights[k, h] = moves[h] / work[k, k]
        weights[taps:] = 0.0
        for h in range(HORIZONS):
            # Least squares flatters itself on few rows.
            error_var[h] = max(error_var[h], 0.0) / (f.rows + 1) * (1 + 100 / (f.rows + 20))
    f.fitted_taps, f.is_fitted = taps, 1


@inner
def age_sums(s: Filter) -> None:
    """Once a second. A calm ages nothing, so the modes are still known when the wind comes back."""
    f = s.forecast
    if _learns(s):
        f.rows, f.is_fitted = f.rows * _KEPT_EACH_SECOND, 0
        for axis in range(2):
            for k in range(TAPS):
                scale(f.sums[axis, k], _KEPT_EACH_SECOND, f.sums[axis, k], _TERMS)
            scale(f.squares[axis], _KEPT_EACH_SECOND, f.squares[axis], HORIZONS)


@inner
def trace_path(s: Filter, path_deg: Floats) -> None:
    """Leaves the azimuth and the elevation at each horizon in the first two rows."""
    f = s.forecast
    for axis in range(2):
        for h in range(HORIZONS):
            path_deg[axis, h] = s.motion.beam_deg[axis]
        for k in range(TAPS):
            axpy(path_deg[axis], _tap(f, f.head, k, axis), f.weights[axis, k], HORIZONS)


@inner
def path_error_var(s: Filter, h: int, az_deg: float, el_deg: float) -> float:
    """Of θ at one horizon. A calm shrinks it."""
    f, m = s.forecast, s.motion
    az_var, el_var = f.error_var[AZ, h], f.error_var[EL, h]
    az_square, el_square = az_deg * az_deg, el_deg * el_deg
    radial_var = (az_var * az_square + el_var * el_square) / (az_square + el_square + 1e-30)
    largest_var = max(az_var, el_var)
    near_share = _NEAR_STDS**2 * largest_var / (_NEAR_STDS**2 * largest_var + az_square + el_square + 1e-30)
    error_var = (radial_var + near_share * (largest_var - radial_var)) * (1 + _GUST_SHARE * (f.gust - 1))
    # No forecast is worse than holding, which errs by twice the sway at most.
    return min(error_var, 4 * (m.moving_var[0] + m.unsure_var) + s.imu.walk_var)


@outlined
def bound_loss(s: Filter, std_deg: float, scratch: Floats) -> None:
    f, losses_db = s.forecast, scratch[2]
    trace_path(s, scratch)
    for h in range(HORIZONS):
        az_deg, el_deg = scratch[AZ, h] + 1e-9, scratch[EL, h]
        reach_var = f.margin**2 * path_error_var(s, h, az_deg, el_deg) + (_OFFSET_STDS * std_deg) ** 2
        stretch = 1 + math.sqrt(reach_var) / math.sqrt(az_deg * az_deg + el_deg * el_deg)
        losses_db[h] = main_loss_db(s.antenna, s.kalman, stretch * az_deg, stretch * el_deg)
    # Apart, since LLVM makes no SIMD of a loop that seeks a maximum.
    f.bound_db = 0.0
    for h in range(HORIZONS):
        f.bound_db = max(f.bound_db, losses_db[h])


@inner
def judge_bound(s: Filter, peak_loss_db: float) -> None:
    """Once a second: widens the margin after a miss, and narrows it a little after a hit."""
    f, m = s.forecast, s.motion
    if m.excited and f.issued_db:
        f.margin = min(
            max(
                f.margin + tuning.MARGIN_STEP * ((peak_loss_db > f.issued_db) - tuning.BOUND_MISSES),
                _LEAST_MARGIN,
            ),
            _MOST_MARGIN,
        )
    f.issued_db = f.bound_db
