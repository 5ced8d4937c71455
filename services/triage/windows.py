"""Statistics over moving windows of periods, along the last axis, that pass over NaN.

Levels are rounded to a power of two, so their sums are exact in any order. That is what gives a link the
same labels alone or in a fleet, and in a file or on the stream.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from swaywatch.shared.arrays import Flags, Floats

_STEPS_PER_DB = 128
LEAST_DB = 1 / _STEPS_PER_DB


def rounded(values: Floats) -> Floats:
    return np.rint(values * _STEPS_PER_DB) / _STEPS_PER_DB


def ratio(above: Floats, below: Floats) -> Floats:
    """NaN where there is nothing to divide by."""
    return above / np.where(below > 0, below, np.nan)


def quantile(values: Floats, share: float) -> Floats:
    """Of each row: one of its own values, or NaN if it has none."""
    rank = np.rint(np.maximum(np.isfinite(values).sum(-1) - 1, 0) * share).astype(np.int64)
    return np.take_along_axis(np.sort(values), rank[..., None], -1)[..., 0]


class Window:
    """From `first` to `last` periods after each period, both included. Earlier periods are negative."""

    def __init__(self, first: int, last: int) -> None:
        self.first, self.last = first, last

    def _over(self, reduce: np.ufunc, values: Floats, blank: float) -> Floats:
        rows, width = values.shape
        reach, size = max(-self.first, self.last), self.last - self.first + 1
        padded = np.full((width + 2 * reach, rows), blank, np.float64)
        padded[reach : reach + width] = values.T
        views = sliding_window_view(padded[reach + self.first :], width, axis=0)[:size]
        return reduce.reduce(views, axis=0)

    def total(self, values: Floats) -> Floats:
        return self._over(np.add, np.where(np.isnan(values), 0, values), 0)

    def count(self, flags: Flags) -> Floats:
        return self._over(np.add, flags.astype(np.float64), 0)

    def least(self, values: Floats) -> Floats:
        return self._over(np.fmin, values, np.nan)

    def most(self, values: Floats) -> Floats:
        return self._over(np.fmax, values, np.nan)

    def mean(self, values: Floats) -> Floats:
        return ratio(self.total(values), self.count(np.isfinite(values)))

    def std(self, values: Floats) -> Floats:
        count = self.count(np.isfinite(values))
        return ratio(np.sqrt(count * self.total(values**2) - self.total(values) ** 2), count)

    def std_about_line(self, values: Floats) -> Floats:
        x = np.where(np.isnan(values), np.nan, np.arange(values.shape[1]))
        sums = (self.total(term) for term in (x, values, x * x, x * values, values**2))
        return std_about_line(self.count(np.isfinite(values)), *sums)


def std_about_line(n: Floats, x: Floats, y: Floats, xx: Floats, xy: Floats, yy: Floats) -> Floats:
    """The scatter of y about its straight line in x, from the count and the sums. NaN under three points."""
    scatter = n * yy - y * y - ratio((n * xy - x * y) ** 2, n * xx - x * x)
    return np.sqrt(ratio(np.maximum(scatter, 0), n * (n - 2)))
