"""One radio: its order, its transmit power, and its share of the services."""

import itertools
import math
from collections import Counter

import msgspec
import numpy as np

from swaywatch.services.ingest.ordering import Run, Sequencer
from swaywatch.services.ingest.values import remove_power
from swaywatch.shared.messages.channels import US_PER_S, VALUE_BYTES
from swaywatch.shared.messages.radio import (
    ALLOWED_BURST_SAMPLES,
    ALLOWED_SAMPLES_PER_S,
    MAX_RATE_HZ,
    RadioFrame,
)
from swaywatch.shared.messages.samples import Frame

# What a smaller frame costs of the allowance, and each second that a frame spans.
LEAST_FRAME_SAMPLES, SECOND_SAMPLES = 10, 100
_COMPLAINS_EVERY_MS = 10_000


class Radio(msgspec.Struct, gc=False):
    link: str
    sequencer: Sequencer
    heard_ms: int
    silent: bool = False
    settings_version: int = -1  # the last written to the sample log
    allowance: float = ALLOWED_BURST_SAMPLES
    complaints_ms: dict[str, int] | None = None  # when it last got a dead letter, by reason
    backlogs: tuple[int, ...] = ()  # checksums that tell its last large records
    # Within one epoch: the far transmitter's first power and its rise since; the open second and its samples.
    epoch: int = -1
    first_dbm: float = math.nan
    rise_db: float = 0.0
    second: int = 0
    in_second: int = 0
    near_zero: int = 0  # see `values.screen`

    def hear(self, now_ms: int) -> bool:
        """False if the radio has used up its allowance."""
        self.allowance, self.heard_ms = self.allowance_at(now_ms), max(now_ms, self.heard_ms)
        self.silent = False
        return self.allowance > 0

    def allowance_at(self, now_ms: int) -> float:
        earned = max(now_ms - self.heard_ms, 0) * ALLOWED_SAMPLES_PER_S / 1000
        return min(self.allowance + earned, ALLOWED_BURST_SAMPLES)

    def owe(self, samples: int) -> None:
        """For a frame that was decoded and then refused, so that decoding stays within the allowance too."""
        self.allowance = max(self.allowance - max(samples, LEAST_FRAME_SAMPLES), -ALLOWED_BURST_SAMPLES)

    def may_complain(self, reason: str, now_ms: int) -> bool:
        """A dead letter for each record of a broken radio would be a flood too. All stay in the raw topic."""
        self.complaints_ms = self.complaints_ms or {}
        if now_ms - self.complaints_ms.get(reason, -math.inf) < _COMPLAINS_EVERY_MS:
            return False
        self.complaints_ms[reason] = now_ms
        return True

    def admit(self, frame: RadioFrame, counts: Counter[str]) -> list[Frame]:
        before = self.epoch, self.second
        frames = self._frames(self.sequencer.admit(frame.boot, frame.samples, counts), counts)
        spanned_s = self.second - before[1] - 1 if self.epoch == before[0] else len(frames)
        self.allowance -= max(
            len(frame.samples.time_us), LEAST_FRAME_SAMPLES, SECOND_SAMPLES * max(spanned_s, len(frames) - 1)
        )
        return frames

    def flush(self, counts: Counter[str]) -> list[Frame]:
        return self._frames(self.sequencer.flush(counts), counts)

    def _frames(self, runs: list[Run], counts: Counter[str]) -> list[Frame]:
        frames = []
        for epoch, (time_us, values) in runs:
            if epoch != self.epoch:
                self.epoch, self.first_dbm, self.rise_db, self.in_second = epoch, math.nan, 0.0, 0
            rows, seconds = self._without_power(values.tobytes()), time_us // US_PER_S
            cuts = [0, *(np.flatnonzero(seconds[1:] != seconds[:-1]) + 1).tolist(), len(seconds)]
            for start, stop in itertools.pairwise(cuts):
                second = int(seconds[start])
                used = self.in_second * (second == self.second)
                kept = min(stop - start, MAX_RATE_HZ - used)
                self.second, self.in_second = second, used + kept
                if kept < stop - start:
                    counts["too-fast"] += stop - start - kept
                if kept:
                    times = time_us[start : start + kept].tobytes()
                    frames.append(
                        Frame(
                            self.link,
                            epoch,
                            second,
                            times,
                            rows[VALUE_BYTES * start : VALUE_BYTES * (start + kept)],
                        )
                    )
        return frames

    def _without_power(self, values: bytes) -> bytes:
        rows = bytearray(values)
        self.first_dbm, self.rise_db = remove_power(rows, self.first_dbm, self.rise_db)
        return bytes(rows)
