"""Forecasts the beam's move, up to a second ahead, from its last half second of rates.

A mast's modes make its next move a linear function of its past rates. That function is fitted for each
horizon by least squares on the last minute, so it holds the modes' frequencies and damping without
naming them, and its residual is the forecast's error. Before there is sway it is a typical mast's.
"""

import math

import numpy as np

from swaywatch.services.estimator.two_axis.pattern import loss_db
from swaywatch.services.estimator.two_axis.state import AZ, EL, GAIN, HORIZONS, RING, TAPS
from swaywatch.shared.algebra import add_scaled
from swaywatch.shared.arrays import Floats
from swaywatch.shared.kernels import Fields, inner
from swaywatch.shared.messages.results import FORECAST_STEP_S

# Tap k is the mean rate between these two ages, in entries of the ring.
_AGES = np.array([0, 1, 2, 4, 6, 9, 13, 18, 24, 31, 39, 48, 60])
_SHARES = 1 / np.diff(_AGES)
_TERMS = TAPS + HORIZONS
_SHORTEST_ENTRY_US = 7_400
_STEP_US = round(FORECAST_STEP_S * 1e6)
_AT_100_MS = 1
_TRAINS_EVERY = 7
_KEPT_EACH_SECOND = 1 - 1 / 40
_GUST_HORIZON, _GUST_S = 3, 3.0
_MASK = RING - 1
# The bound aims to miss this seldom, so that it keeps its 95% in any few minutes and not only on average.
_MISSES = 0.035
FIRST_MARGIN = 2.15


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
    return sums[:TAPS].round(6), np.diag(sums)[TAPS:].round(6)


_TYPICAL_SUMS, _TYPICAL_SQUARES = _typical_sums()


@inner
def remember(s: Fields, time_us: int, scratch: Floats) -> None:
    """Enters the present rates. Above 135 Hz, an entry is the mean of several samples."""
    s.pending += 1
    for axis in range(2):
        s.pending_dps[axis] += s.rate_dps[axis]
    if time_us - s.ring_us[s.head & _MASK] < _SHORTEST_ENTRY_US and s.unbroken:
        return
    # The taps count entries, so those of a few missing samples are filled in.
    count = max(int((time_us - s.ring_us[s.head & _MASK]) * 1e-6 / s.step_s + 0.4), 1) if s.unbroken else 1
    for left in range(count if s.pending == 1 else 1, 0, -1):
        before, now = s.head & _MASK, (s.head + 1) & _MASK
        s.head, s.unbroken = s.head + 1, s.unbroken + 1
        s.ring_us[now] = s.ring_us[before] + (time_us - s.ring_us[before]) // left
        for axis in range(2):
            rate_dps = s.pending_dps[axis] / s.pending - s.accel_dps2[axis] * s.step_s * (left - 1)
            s.ring_sum_dps[axis, now] = s.ring_sum_dps[axis, before] + rate_dps
            s.ring_deg[axis, now] = (
                s.ring_deg[axis, before] + (s.total_deg[axis] - s.ring_deg[axis, before]) / left
            )
    s.pending, s.pending_dps[AZ], s.pending_dps[EL] = 0, 0.0, 0.0
    if s.head % _TRAINS_EVERY == 0 and s.seen:
        _train(s, scratch)
    if _usable_taps(s) != s.fitted_taps:
        fit(s, scratch)
    for axis in range(2):
        ahead_deg = 0.0
        for k in range(s.fitted_taps):
            ahead_deg += s.weights[axis, k, _AT_100_MS] * _tap(s, axis, s.head, k)
        s.ahead_deg[axis] = ahead_deg


@inner
def _usable_taps(s: Fields) -> int:
    taps = TAPS
    while _AGES[taps] > s.unbroken:
        taps -= 1
    return taps


@inner
def _tap(s: Fields, axis: int, entry: int, k: int) -> float:
    newer, older = (entry - _AGES[k]) & _MASK, (entry - _AGES[k + 1]) & _MASK
    return (s.ring_sum_dps[axis, newer] - s.ring_sum_dps[axis, older]) * _SHARES[k]


@inner
def _train(s: Fields, row: Floats) -> None:
    """On the newest entry whose whole second has been seen."""
    horizon_us, now_us = HORIZONS * _STEP_US, s.ring_us[s.head & _MASK]
    oldest = s.head - min(s.unbroken, RING - 1) + _AGES[TAPS]
    entry = max(s.head - int(1.02 / max(s.step_s, _SHORTEST_ENTRY_US * 1e-6)) + 2, oldest)
    while entry >= oldest and now_us - s.ring_us[entry & _MASK] < horizon_us:
        entry -= 1
    if entry < oldest or entry > s.head:
        return
    later = entry
    for h in range(HORIZONS):
        then_us = s.ring_us[entry & _MASK] + (h + 1) * _STEP_US
        while s.ring_us[later & _MASK] < then_us:
            later += 1
        a, b = (later - 1) & _MASK, later & _MASK
        share = (then_us - s.ring_us[a]) / (s.ring_us[b] - s.ring_us[a])
        for axis in range(2):
            at_deg = s.ring_deg[axis, a] + share * (s.ring_deg[axis, b] - s.ring_deg[axis, a])
            row[axis, TAPS + h] = at_deg - s.ring_deg[axis, entry & _MASK]
    for axis in range(2):
        for k in range(TAPS):
            row[axis, k] = _tap(s, axis, entry, k)
        for k in range(TAPS):
            add_scaled(s.sums[axis, k], row[axis, k], row[axis], _TERMS)
        for h in range(HORIZONS):
            s.squares[axis, h] += row[axis, TAPS + h] ** 2
    s.rows += 1
    if s.fitted_taps == TAPS:
        squares = 0.0
        for axis in range(2):
            error_deg = row[axis, TAPS + _GUST_HORIZON]
            for k in range(TAPS):
                error_deg -= s.weights[axis, k, _GUST_HORIZON] * row[axis, k]
            squares += error_deg * error_deg
        usual = s.error_var[AZ, _GUST_HORIZON] + s.error_var[EL, _GUST_HORIZON] + 1e-30
        s.gust += _TRAINS_EVERY * max(s.step_s, 0.01) / _GUST_S * (min(squares / usual, 10.0) - s.gust)


@inner
def fit(s: Fields, work: Floats) -> None:
    """Solves for the weights of as many taps as have been filled since the last gap."""
    taps, typical = _usable_taps(s), (0.05 * s.width_deg) ** 2
    for axis in range(2):
        for k in range(taps):
            for j in range(TAPS + HORIZONS):
                work[k, j] = s.sums[axis, k, j] + typical * _TYPICAL_SUMS[k, j]
            work[k, k] *= 1 + 1e-7
        for h in range(HORIZONS):
            s.error_var[axis, h] = s.squares[axis, h] + typical * _TYPICAL_SQUARES[h]
        for k in range(taps):
            inverse = 1 / work[k, k]
            for h in range(HORIZONS):
                s.error_var[axis, h] -= work[k, TAPS + h] ** 2 * inverse
            for i in range(k + 1, taps):
                add_scaled(work[i], -work[k, i] * inverse, work[k], _TERMS)
        for k in range(taps - 1, -1, -1):
            for i in range(k + 1, taps):
                factor = work[k, i]
                for h in range(HORIZONS):
                    work[k, TAPS + h] -= factor * s.weights[axis, i, h]
            for h in range(HORIZONS):
                s.weights[axis, k, h] = work[k, TAPS + h] / work[k, k]
        for h in range(HORIZONS):
            # Least squares flatters itself on few rows.
            s.error_var[axis, h] = max(s.error_var[axis, h], 0.0) / (s.rows + 1) * (1 + 100 / (s.rows + 20))
    s.fitted_taps = taps


@inner
def age_sums(s: Fields) -> None:
    """Once a second. A calm ages nothing, so the modes are still known when the wind comes back."""
    if s.seen:
        s.rows *= _KEPT_EACH_SECOND
        for axis in range(2):
            for k in range(TAPS):
                for j in range(TAPS + HORIZONS):
                    s.sums[axis, k, j] *= _KEPT_EACH_SECOND
            for h in range(HORIZONS):
                s.squares[axis, h] *= _KEPT_EACH_SECOND


@inner
def trace_path(s: Fields, path_deg: Floats) -> None:
    """Leaves azimuth and elevation at each horizon in the first two rows of `path_deg`."""
    for axis in range(2):
        for h in range(HORIZONS):
            path_deg[axis, h] = s.x[axis]
        for k in range(s.fitted_taps):
            add_scaled(path_deg[axis], _tap(s, axis, s.head, k), s.weights[axis, k], HORIZONS)


@inner
def path_error_var(s: Fields, h: int, az_deg: float, el_deg: float) -> float:
    """Of θ. Near boresight an error in any direction adds to it. A calm shrinks it."""
    az_var, el_var = s.error_var[AZ, h], s.error_var[EL, h]
    radial_var = (az_var * az_deg**2 + el_var * el_deg**2) / (az_deg**2 + el_deg**2 + 1e-30)
    return min(
        (radial_var + max(az_var, el_var)) / 2 * (0.4 + 0.6 * s.gust),
        4 * (s.moving_var[0] + s.unsure_var[0]) + s.walk_var,
    )


@inner
def bound_loss(s: Fields, std_deg: float, path_deg: Floats) -> None:
    trace_path(s, path_deg)
    worst_db = 0.0
    for h in range(HORIZONS):
        az_deg, el_deg = path_deg[AZ, h] + 1e-9, path_deg[EL, h]
        reach_deg = math.sqrt(s.margin**2 * path_error_var(s, h, az_deg, el_deg) + (1.65 * std_deg) ** 2)
        stretch = 1 + reach_deg / math.sqrt(az_deg * az_deg + el_deg * el_deg)
        worst_db = max(worst_db, loss_db(s, stretch * az_deg, stretch * el_deg, s.x[GAIN]))
    s.bound_db = worst_db


@inner
def judge_bound(s: Fields, peak_loss_db: float) -> None:
    """Once a second: widens the margin after a miss, and narrows it a little after a hit."""
    if s.seen and s.issued_db:
        s.margin = min(max(s.margin + 0.2 * ((peak_loss_db > s.issued_db) - _MISSES), 1.7), 6.0)
    s.issued_db = s.bound_db
