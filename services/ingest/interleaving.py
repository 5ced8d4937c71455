"""Frames of levels under the IMU's own boot. They are one radio's stream until they prove not to be.

One sender may give its levels frames of their own, or lose its IMU for a while. Its samples then fit into one
order, and each gets a row. Two senders soon collide: a level comes late, or would shut out the IMU's samples.
"""

import msgspec
import numpy as np

from swaywatch.services.ingest.ordering import GAP_US, HOLD_SAMPLES, Held, as_samples
from swaywatch.shared.messages.channels import Samples

# Each may be a frame of the sample log, and a raw frame has only so many positions for those.
_MOST_HELD = 900


class _Level(msgspec.Struct):
    sample: Held
    heard_ms: int
    follows: bool  # with no gap, so that no earlier sample of the same stream could still come


class Interleaving(msgspec.Struct):
    held: list[_Level] = []  # until the IMU's next frame shows where they belong
    # While levels have been logged after the IMU's last sample: the stamp of that, if there was one.
    is_level_last: bool = False
    imu_us: int | None = None

    def hold(self, samples: list[Held], last_us: int | None, now_ms: int) -> None:
        if self.held:
            last_us = self.held[-1].sample.time_us if self.held[-1].follows else None
        for sample in samples:
            follows = last_us is not None and 0 < sample.time_us - last_us <= GAP_US
            self.held.append(_Level(sample, now_ms, follows))
            last_us = sample.time_us if follows else last_us

    def is_late(self, levels: Samples, last_us: int | None) -> bool:
        return not self.is_level_last and last_us is not None and int(levels.time_us.min()) <= last_us

    def shuts_out(self, imu: Samples, last_us: int | None) -> bool:
        """Whether levels that have been logged lie after new samples of the IMU."""
        if not self.is_level_last or last_us is None:
            return False
        is_new = True if self.imu_us is None else imu.time_us > self.imu_us
        return bool((is_new & (imu.time_us <= last_us)).any())

    def collides(self, imu: Samples) -> bool:
        rising_us, stamps_us = np.sort(imu.time_us), [level.sample.time_us for level in self.held]
        for level, earlier in zip(self.held, np.searchsorted(rising_us, stamps_us).tolist(), strict=True):
            level.sample.overtaken += earlier
        return bool(np.isin(stamps_us, rising_us).any()) or any(
            level.sample.overtaken > (0 if level.follows else HOLD_SAMPLES) for level in self.held
        )

    def merge(self, imu: Samples) -> Samples:
        """The frame, with the levels that it has passed as rows among its own."""
        self.is_level_last, reach_us = False, np.maximum.accumulate(imu.time_us)
        passed = [level.sample for level in self.held if level.sample.time_us < reach_us[-1]]
        if not passed:
            return imu
        self.held = [level for level in self.held if level.sample.time_us >= reach_us[-1]]
        time_us, values = as_samples(passed)
        places = np.searchsorted(reach_us, time_us)
        return Samples(np.insert(imu.time_us, places, time_us), np.insert(imu.values, places, values, axis=0))

    def take(self, heard_by_ms: int) -> list[Held]:
        """Those that have waited long enough, or have no more room."""
        count = max(sum(level.heard_ms <= heard_by_ms for level in self.held), len(self.held) - _MOST_HELD)
        taken, self.held = self.held[:count], self.held[count:]
        return [level.sample for level in taken]
