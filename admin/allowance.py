"""Keeps a sender of old samples a little below what ingest takes for a flood."""

import math
import time
from collections.abc import Callable

import numpy as np

from swaywatch.shared.messages.channels import US_PER_S, Samples
from swaywatch.shared.messages.radio import ALLOWED_BURST_SAMPLES, ALLOWED_SAMPLES_PER_S

# The rest is for the radio itself, even at the highest rate.
_SHARE = 0.8


class Allowance:
    """One link's. `rested_s` is how long ago it may last have been used up."""

    def __init__(self, rested_s: float = math.inf, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._empty_s = clock() - max(rested_s, 0)  # when it was, or will be, exactly used up
        self._latest_us: int | None = None

    def spend(self, samples: Samples, are_levels: bool = False) -> float:
        """How many seconds to wait before sending them. A second sender's levels pay for no time."""
        cost = len(samples.time_us)
        if not are_levels:
            steps_s = np.diff(samples.time_us, prepend=self._latest_us or samples.time_us[0]) / US_PER_S
            self._latest_us = int(samples.time_us[-1])
            cost = np.maximum(100 * np.where(steps_s <= 600, steps_s, 0), 1).sum()
        now_s = self._clock()
        self._empty_s = max(self._empty_s, now_s - ALLOWED_BURST_SAMPLES / ALLOWED_SAMPLES_PER_S)
        self._empty_s += max(cost, 10) / (_SHARE * ALLOWED_SAMPLES_PER_S)
        return max(self._empty_s - now_s, 0)
