"""Puts one radio's samples in rising order, and finds where its clock starts anew.

Every rule is about single samples in their order of arrival, so how they were cut into frames cannot
change the outcome. An unbroken stream passes with no delay. Only a sample after a gap is held back:
the gap may yet be filled, or its own time stamp may be the fault.
"""

import bisect
from collections import Counter
from typing import NamedTuple

import msgspec
import numpy as np

from swaywatch.shared.messages.channels import US_PER_S, Samples

GAP_US = 60_000
# Enough for two usual frames to overtake a third.
HOLD_SAMPLES = 25
# Less far back is a radio that sends again what it was not sure had arrived.
STEP_BACK_US = 30 * US_PER_S
STEP_FORWARD_US = 600 * US_PER_S
STRAY_US = 3 * US_PER_S


class Run(NamedTuple):
    epoch: int
    samples: Samples


class _Held(msgspec.Struct, array_like=True):
    time_us: int
    values: bytes
    overtaken: int = 0  # by how many samples that arrived later


class Sequencer(msgspec.Struct):
    epoch: int = -1
    boot: int = 0
    last_us: int | None = None
    step_us: int = GAP_US  # between the last two samples
    ahead: list[_Held] = []  # after a gap, in rising order
    behind: list[_Held] = []  # far in the past: the start of a clock step, or wild stamps

    @property
    def is_in_order(self) -> bool:
        """Whether a sample that follows the last would pass at once."""
        return self.last_us is not None and not self.ahead and not self.behind

    def admit(self, boot: int, samples: Samples, counts: Counter[str]) -> list[Run]:
        released: list[tuple[int, _Held]] = []
        if boot != self.boot:
            self._restart(released, counts)
            self.boot = boot
        if self._continues(samples):
            times_us: list[int] = [self.last_us or 0, *samples.time_us[-2:].tolist()]
            self.last_us, self.step_us = times_us[-1], times_us[-1] - times_us[-2]
            return [Run(self.epoch, samples)]
        for time_us, values in zip(samples.time_us.tolist(), samples.values, strict=True):
            self._offer(_Held(time_us, values.tobytes()), released, counts)
        return _runs(released)

    def flush(self, counts: Counter[str]) -> list[Run]:
        """Nothing more is coming, so stop waiting for gaps to fill."""
        released: list[tuple[int, _Held]] = []
        self._drain(released, counts)
        return _runs(released)

    def _continues(self, samples: Samples) -> bool:
        if not self.is_in_order:
            return False
        steps_us = samples.time_us[1:] - samples.time_us[:-1]
        return 0 < samples.time_us[0] - self.last_us <= GAP_US and bool(
            ((steps_us > 0) & (steps_us <= GAP_US)).all()
        )

    def _offer(self, sample: _Held, released: list[tuple[int, _Held]], counts: Counter[str]) -> None:
        if self.last_us is not None and sample.time_us < self.last_us - STEP_BACK_US:
            self.behind.append(sample)
            if len(self.behind) > HOLD_SAMPLES:
                fresh, self.behind = self.behind, []
                self._restart(released, counts)
                for earlier in fresh:
                    self._offer(earlier, released, counts)
            return
        self._forget_behind(counts)
        at = bisect.bisect_left(self.ahead, sample.time_us, key=lambda held: held.time_us)
        repeated = at < len(self.ahead) and self.ahead[at].time_us == sample.time_us
        if repeated or (self.last_us is not None and sample.time_us <= self.last_us):
            counts["duplicate-or-late"] += 1
            return
        for later in self.ahead[at:]:
            later.overtaken += 1
        self.ahead.insert(at, sample)
        # The stream has gone on well short of these, so their stamps were wrong.
        kept = [held for held in self.ahead if held.overtaken <= HOLD_SAMPLES]
        counts["wild-time"] += len(self.ahead) - len(kept)
        self.ahead = kept
        while self.ahead and (len(self.ahead) > HOLD_SAMPLES or self._next_is_due()):
            self._release(released, counts)

    def _next_is_due(self) -> bool:
        if self.last_us is None:
            # A first sample has nothing to follow, so its successor vouches for it.
            return len(self.ahead) > 1 and self.ahead[1].time_us - self.ahead[0].time_us <= GAP_US
        # One that was overtaken is being caught up with, and must let all of that frame go first.
        longest_us = min(GAP_US, 3 * self.step_us // 2) if self.ahead[0].overtaken else GAP_US
        return self.ahead[0].time_us - self.last_us <= longest_us

    def _release(self, released: list[tuple[int, _Held]], counts: Counter[str]) -> None:
        sample = self.ahead.pop(0)
        if self.last_us is None or sample.time_us - self.last_us > STEP_FORWARD_US:
            self.epoch += 1
            counts["epoch"] += 1
        elif sample.time_us - self.last_us > GAP_US:
            counts["gap"] += 1
        self.step_us = GAP_US if self.last_us is None else sample.time_us - self.last_us
        self.last_us = sample.time_us
        released.append((self.epoch, sample))

    def _forget_behind(self, counts: Counter[str]) -> None:
        counts["wild-time"] += len(self.behind)
        self.behind.clear()

    def _drain(self, released: list[tuple[int, _Held]], counts: Counter[str]) -> None:
        self._forget_behind(counts)
        while self.ahead:
            if self._is_stray():
                # Only once in a row: the radio may have turned to sending single samples.
                self.ahead, self.step_us = [], self.ahead[0].time_us - (self.last_us or 0)
                counts["wild-time"] += 1
            else:
                self._release(released, counts)

    def _is_stray(self) -> bool:
        """A steady stream's very last sample, far ahead of it. What follows a silence would seem late."""
        if self.last_us is None or len(self.ahead) > 1 or self.step_us > 2 * GAP_US:
            return False
        return self.ahead[0].time_us - self.last_us > STRAY_US

    def _restart(self, released: list[tuple[int, _Held]], counts: Counter[str]) -> None:
        self._drain(released, counts)
        self.last_us = None


def _runs(released: list[tuple[int, _Held]]) -> list[Run]:
    runs = []
    for epoch in sorted({epoch for epoch, _ in released}):
        held = [sample for own, sample in released if own == epoch]
        values = np.frombuffer(b"".join(sample.values for sample in held), np.float32)
        time_us = np.array([sample.time_us for sample in held], dtype=np.int64)
        runs.append(Run(epoch, Samples(time_us, values.reshape(len(held), -1))))
    return runs
