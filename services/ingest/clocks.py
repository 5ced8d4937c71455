"""Finds how far apart the clocks of a link's two senders are, from the times of arrival.

A frame's lag is its arrival less its last stamp: the error of its sender's clock, plus its time in transit.
The least lag of a few seconds has little transit in it. It stays the same from one stretch to the next only
for a sender that runs in real time, which a backlog or a file does not.
"""

import msgspec

from swaywatch.services.ingest.losses import Losses, in_words
from swaywatch.shared.messages.channels import US_PER_S
from swaywatch.shared.messages.findings import Trouble

NO_LAG = 2**62
# The estimator learns this much of a delay by itself.
_LEARNT_US = 2 * US_PER_S
# A sender may be 3 s late, which looks just like a clock that is 3 s slow.
_TRANSIT_US = 3_500_000
# No transit makes a frame arrive before its stamp. This allows for the broker's own clock.
_ON_TIME_US = US_PER_S
_STEADY_US = 300_000
# Clocks drift too slowly to be taken for a change in transit. This much of it moves a correction.
_DRIFT_US = US_PER_S
_WINDOW_MS, _SETTLED_WINDOW_MS = 2_000, 6_000
# Of windows. The fewest that give a steady lag are used, and a sender whose lateness varies needs more.
_SPANS = 4, 10, 20


class Clocks(msgspec.Struct):
    due_ms: int = 0  # when the open window ends
    # The least in that window.
    imu_lag_us: int = NO_LAG
    level_lag_us: int = NO_LAG
    windows: list[tuple[int, int]] = []
    steady_us: tuple[int, int] | None = None  # both lags, when they were last steady
    drift_us: int = 0  # since the offset was set
    offset_us: int = 0  # is added to the levels' stamps

    def end_window(self, now_ms: int, is_imu_silent: bool, losses: Losses) -> None:
        if is_imu_silent and self.steady_us and self.imu_lag_us == NO_LAG:
            # Its clock has run on, so a step of the levels' clock still shows.
            self.imu_lag_us = self.steady_us[0]
        self.due_ms = now_ms + _WINDOW_MS
        if self.imu_lag_us == NO_LAG:
            self.level_lag_us = NO_LAG
            return
        self.windows = [*self.windows[1 - _SPANS[-1] :], (self.imu_lag_us, self.level_lag_us)]
        self.imu_lag_us = self.level_lag_us = NO_LAG
        if lags_us := self._steady_lags():
            self._follow(*lags_us, losses)
            if abs(self.windows[-1][1] - self.windows[-1][0] - self.offset_us) <= _TRANSIT_US:
                self.due_ms = now_ms + _SETTLED_WINDOW_MS
        if self.offset_us:
            losses.remind(Trouble.CLOCKS_DIFFER, self._in_words(), self.offset_us / US_PER_S)

    def _steady_lags(self) -> tuple[int, int] | None:
        for span in (span for span in _SPANS if span <= len(self.windows)):
            older, newer = (
                [min(lags_us) for lags_us in zip(*half, strict=True)]
                for half in (self.windows[-span : -span // 2], self.windows[-span // 2 :])
            )
            if all(abs(a - b) <= _STEADY_US for a, b in zip(older, newer, strict=True)):
                return min(older[0], newer[0]), min(older[1], newer[1])
        return None

    def _follow(self, imu_us: int, level_us: int, losses: Losses) -> None:
        apart_us, before, self.steady_us = level_us - imu_us, self.steady_us, (imu_us, level_us)
        if before and abs(change_us := apart_us - (before[1] - before[0])) <= _STEADY_US // 3:
            self.drift_us += change_us
        error_us = abs(apart_us - self.offset_us)
        has_drifted = abs(self.drift_us) > _DRIFT_US and error_us > _DRIFT_US
        is_early = min(imu_us, level_us) < -_ON_TIME_US and abs(max(imu_us, level_us)) <= _ON_TIME_US
        if error_us > _TRANSIT_US or has_drifted or (is_early and error_us > _LEARNT_US):
            least_us = _LEARNT_US if has_drifted or is_early else _TRANSIT_US
            offset_us = apart_us if abs(apart_us) > least_us else 0
            if offset_us != self.offset_us:
                self.offset_us, self.drift_us = offset_us, 0
                losses.announce(Trouble.CLOCKS_DIFFER, self._in_words(), offset_us / US_PER_S)
        elif error_us > _LEARNT_US:
            late = "levels arrive" if apart_us > self.offset_us else "IMU's samples arrive"
            detail = (
                f"has one sender behind the other: its {late} {in_words(error_us)} later. That does no harm "
                "if they are slow in transit, but spoils θ if the two clocks differ; set both by NTP"
            )
            losses.remind(Trouble.LAGGING, detail, apart_us / US_PER_S)

    def _in_words(self) -> str:
        if not self.offset_us:
            return "has two clocks that agree again, so its levels are no longer moved"
        return (
            f"has two clocks that differ: the IMU's is {in_words(self.offset_us)} "
            f"{'ahead of' if self.offset_us > 0 else 'behind'} the levels', by their times of arrival. "
            "The levels are moved onto the IMU's clock; set both by NTP"
        )
