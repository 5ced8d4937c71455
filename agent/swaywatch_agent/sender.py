"""Empties the spool, oldest first.

What was not acknowledged is sent again. swaywatch drops such a repeat if it has the same boot and reaches
back under 30 s, or under 16 minutes with the very same bits. Any other would pass for a new clock, and count
twice. The numbers here keep to that.
"""

import random
import threading
import time
from collections.abc import Iterator, Sequence

from swaywatch_agent.notes import Seldom, log
from swaywatch_agent.samples import US_PER_S, InputError, Sample, encode_frame
from swaywatch_agent.spool import Spool
from swaywatch_agent.thinning import LONGEST_FULL_STEP_US
from swaywatch_agent.transports import NotStoredError, Transport

# swaywatch gathers frames for some time before it uses them, unless they are as short as a fast link's.
_EVERY_S, _FAST_EVERY_S = 0.1, 0.02
# An MQTT bridge that is killed gets up to 256 messages again, which must also keep to that.
_FRAME_US, _THINNED_FRAME_US = 110_000, US_PER_S
_BATCH_SAMPLES, _BATCH_US = 1000, 10 * US_PER_S
# After a power cut, all is sent again that was acknowledged since the last sync.
_SYNC_US = 5 * US_PER_S
# Half of what swaywatch takes for a flood. It counts a frame as at least 10 samples, and a second as 100.
_SAMPLES_PER_S, _FRAME_SAMPLES, _SECOND_SAMPLES = 5_000, 10, 100
_LONGEST_RETRY_S = 5.0


class Sender:
    def __init__(self, spool: Spool, link: str, transport: Transport, is_fast: bool = False) -> None:
        self._spool, self._link, self._transport = spool, link, transport
        self._every_s = _FAST_EVERY_S if is_fast else _EVERY_S
        self._synced: Sample | None = None
        self._seldom, self._failures = Seldom(), 0
        self.sent = 0
        self.input_ended, self.stopping = threading.Event(), threading.Event()

    def run(self) -> None:
        """Until it is stopped, or the input has ended and all is stored."""
        while not self.stopping.is_set():
            started_s, is_last = time.monotonic(), self.input_ended.is_set()
            wait_s = self._send_oldest()
            if is_last and not len(self._spool):
                return
            self.stopping.wait(started_s + wait_s - time.monotonic())

    def _send_oldest(self) -> float:
        """Gives the time from this try to the next."""
        batch = self._spool.oldest(_BATCH_SAMPLES, _BATCH_US)
        if not batch.samples:
            return self._every_s
        first, synced = batch.samples[0], self._synced
        if not synced or first.boot != synced.boot or abs(first.time_us - synced.time_us) > _SYNC_US:
            self._spool.sync()
            self._synced = first
        frames = [encode_frame(self._link, part) for part in _parts(batch.samples)]
        try:
            self._transport.send(frames)
        except NotStoredError as problem:
            return self._retry_s(problem)
        self._spool.forget(batch)
        if self._failures > 1 or not self.sent:
            log.info("sending; %d samples wait", len(self._spool))
        self.sent, self._failures = self.sent + len(batch.samples), 0
        span_s = (batch.samples[-1].time_us - first.time_us) / US_PER_S
        cost = max(len(batch.samples), _FRAME_SAMPLES * len(frames), _SECOND_SAMPLES * span_s)
        return max(cost / _SAMPLES_PER_S, self._every_s)

    def _retry_s(self, problem: NotStoredError) -> float:
        said = f"not stored: {problem}; {len(self._spool)} samples wait in the spool"
        if problem.is_refusal and self.input_ended.is_set():
            raise InputError(said)
        self._seldom.warn("%s", said)
        self._spool.sync()
        self._failures += 1
        # At random, so that a fleet does not come back all at once.
        return min(_EVERY_S * 2 ** min(self._failures, 10), _LONGEST_RETRY_S) * random.uniform(0.5, 1)


def _parts(samples: Sequence[Sample]) -> Iterator[Sequence[Sample]]:
    start = 0
    for at, sample in enumerate(samples):
        is_thinned = at > 0 and sample.time_us - samples[at - 1].time_us > LONGEST_FULL_STEP_US
        if abs(sample.time_us - samples[start].time_us) >= (_THINNED_FRAME_US if is_thinned else _FRAME_US):
            yield samples[start:at]
            start = at
    yield samples[start:]
