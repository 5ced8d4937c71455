"""The gyro's turn through the present second.

A window ends a second before its parameters apply. This carries its last angle across that second.
"""

import msgspec
import numpy as np

from swaywatch.shared.arrays import Flags, Floats, Ints
from swaywatch.shared.messages.channels import US_PER_S

LONGEST_GAP_US = 125_000


class Turn(msgspec.Struct):
    angle_deg: Floats = msgspec.field(default_factory=lambda: np.zeros(3))
    last_dps: Floats = msgspec.field(default_factory=lambda: np.zeros(3))
    last_us: int | None = None
    broken: bool = False  # the gyro had a gap in this second
    varies: bool = False  # its reading changed in this second, as a live one's always does

    def begin_second(self) -> None:
        self.angle_deg, self.broken, self.varies = np.zeros(3), False, False

    def add(self, time_us: Ints, gyro_dps: Floats, axis: int) -> Flags:
        """Returns, for each sample, whether `axis` has had a gap by then in this second."""
        known = ~np.isnan(gyro_dps[:, axis])
        known_us = np.append(time_us[0] if self.last_us is None else self.last_us, time_us[known])
        previous_us = known_us[np.cumsum(known) - known]
        broken: Flags = np.logical_or.accumulate(time_us - previous_us > LONGEST_GAP_US) | self.broken

        rates_dps = np.vstack([self.last_dps, np.nan_to_num(gyro_dps[known])])
        self.varies |= bool(np.diff(rates_dps[int(self.last_us is None) :], axis=0).any())
        dt_s = np.diff(np.maximum(known_us, time_us[0] // US_PER_S * US_PER_S)) / US_PER_S
        steps_deg = (rates_dps[1:] + rates_dps[:-1]) / 2 * dt_s[:, None]
        # A running sum adds in one order however the frames were cut. np.sum would pair them up.
        self.angle_deg = np.cumsum(np.vstack([self.angle_deg, steps_deg]), axis=0)[-1]
        self.last_dps, self.last_us, self.broken = rates_dps[-1], int(known_us[-1]), bool(broken[-1])
        return broken
