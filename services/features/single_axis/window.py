"""A link's last seconds of samples, and a stretch of them on an even grid."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from swaywatch.shared.arrays import Flags, Floats
from swaywatch.shared.messages.channels import CHANNELS, GYRO, LEVEL, US_PER_S

RATE_HZ = 100.0
WINDOW_S = 10
POINTS = int(RATE_HZ * WINDOW_S)
TIME_S: Floats = np.arange(POINTS) / RATE_HZ

_KEPT_CHANNELS = LEVEL + 1
# A straight line across a longer gap would flatten a fast swing. It lets RSSI come at 10 Hz.
_LONGEST_GAP_S = 0.125


class Window(NamedTuple):
    """Six IMU channels and the level at RATE_HZ. Gaps are filled, and marked."""

    values: Floats  # (7, POINTS); zero for a channel with no value at all
    present: Flags  # (7, POINTS)

    def has(self, channel: int) -> bool:
        return bool(self.present[channel].mean() >= 0.5)

    @property
    def gyro_works(self) -> bool:
        """A live gyro is never free of noise, so three flat axes mean a dead or stuck one."""
        axes = range(GYRO.start, GYRO.stop)
        return any(self.has(axis) and np.ptp(self.values[axis]) > 0 for axis in axes)


class History(msgspec.Struct):
    time_us: bytearray = msgspec.field(default_factory=bytearray)
    values: bytearray = msgspec.field(default_factory=bytearray)

    def add(self, time_us: bytes, values: bytes) -> None:
        self.time_us += time_us
        self.values += values

    def forget_before(self, second: int) -> None:
        count = int(np.searchsorted(np.frombuffer(bytes(self.time_us), "<i8"), second * US_PER_S))
        del self.time_us[: 8 * count]
        del self.values[: 4 * len(CHANNELS) * count]

    def window(self, end_second: int) -> Window:
        """From the samples in [end_second − WINDOW_S, end_second) and no others."""
        time_us = np.frombuffer(bytes(self.time_us), "<i8") - (end_second - WINDOW_S) * US_PER_S
        start, stop = np.searchsorted(time_us, [0, WINDOW_S * US_PER_S])
        rows = np.frombuffer(bytes(self.values), "<f4").reshape(-1, len(CHANNELS))[start:stop]
        return resample(time_us[start:stop] / US_PER_S, rows[:, :_KEPT_CHANNELS].T.astype(float))


def resample(time_s: Floats, channels: Floats) -> Window:
    values = np.zeros((len(channels), POINTS))
    present = np.zeros((len(channels), POINTS), dtype=bool)
    all_present = _present(time_s) if len(time_s) else present[0]
    for index, channel in enumerate(channels):
        known = ~np.isnan(channel)
        if known.any():
            values[index] = np.interp(TIME_S, *_average_down(time_s[known], channel[known]))
            present[index] = all_present if known.all() else _present(time_s[known])
            if index != LEVEL and not present[index].all():
                # A line between two fast rates would integrate to a turn that never happened.
                values[index, ~present[index]] = steady_mean(values[index], present[index])
    return Window(values, present)


def steady_mean(values: Floats, present: Flags) -> float:
    """A mean that an unfinished cycle hardly moves: each unbroken stretch is tapered at both ends."""
    points = np.arange(POINTS)
    since = points - np.maximum.accumulate(np.where(present, -1, points))
    until = np.minimum.accumulate(np.where(present, POINTS, points)[::-1])[::-1] - points
    weights = np.square(since * until / np.maximum(since + until, 1)) + 1e-12
    return float(np.sum(values * weights) / np.sum(weights))


def _average_down(time_s: Floats, channel: Floats) -> tuple[Floats, Floats]:
    """Average a faster stream first, or its vibration would alias into the sway band."""
    factor = math.floor(len(time_s) / POINTS + 0.5)
    if factor < 2:
        return time_s, channel
    box = np.full(factor, 1 / factor)
    return np.convolve(time_s, box, "valid"), np.convolve(channel, box, "valid")


def _present(time_s: Floats) -> Flags:
    edges_s = np.concatenate([[-1e-3], time_s, [WINDOW_S]])
    after = np.searchsorted(edges_s, TIME_S)
    return edges_s[after] - edges_s[after - 1] <= _LONGEST_GAP_S
