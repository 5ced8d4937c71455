"""The one queue between the radios and where their frames are stored: Kafka, or the data folder of `serve`.

Ingest drops a sample that comes after a later one. So there is a single writer, and after a failure it
sends the same records again before any newer one. That may repeat a frame, which ingest drops.
"""

import asyncio
import itertools
import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple, Protocol

from swaywatch.services.bridge.metrics import BridgeMetrics
from swaywatch.services.bridge.routing import Records
from swaywatch.shared.errors import LogError

MAX_WAITING_BYTES = 32_000_000
STALLED_AFTER_S = 3.0
_MESSAGES_IN_A_WRITE = 2_000
_RETRY_S = 1.0

_log = logging.getLogger(__name__)


class Sink(Protocol):
    async def send(self, frames: Records) -> None:
        """Returns once they are stored, or raises LogError."""


class _Waiting(NamedTuple):
    records: Records
    size: int
    since_s: float
    stored: asyncio.Future[None]


class Forwarder:
    def __init__(
        self, open_sink: Callable[[], AbstractAsyncContextManager[Sink]], metrics: BridgeMetrics
    ) -> None:
        self._open_sink, self._metrics = open_sink, metrics
        self._queue: deque[_Waiting] = deque()
        self._bytes = 0
        self._has_work, self.opened = asyncio.Event(), asyncio.Event()
        self._is_open = False
        metrics.waiting_bytes.set_function(lambda: self._bytes)
        metrics.kafka_up.set_function(lambda: self.is_up)

    @property
    def is_up(self) -> bool:
        is_stalled = bool(self._queue) and time.monotonic() - self._queue[0].since_s > STALLED_AFTER_S
        return self._is_open and not is_stalled

    @property
    def has_room(self) -> bool:
        return self.is_up and self._bytes < MAX_WAITING_BYTES

    def submit(self, records: Records) -> asyncio.Future[None]:
        """Done once they are stored, and in the order of calls. Cancel it if the sender will try again."""
        stored = asyncio.get_running_loop().create_future()
        size = sum(len(value) for _, value in records)
        self._queue.append(_Waiting(records, size, time.monotonic(), stored))
        self._bytes += size
        self._has_work.set()
        return stored

    def forget_cancelled(self) -> None:
        """In an outage they would pile up. The first stays, since its age shows the outage."""
        kept = (w for at, w in enumerate(self._queue) if not at or not w.stored.cancelled())
        self._queue = deque(kept)
        self._bytes = sum(waiting.size for waiting in self._queue)

    async def run(self) -> None:
        """Raises only if the sink cannot be opened at the start, which is most often a wrong setting."""
        while True:
            try:
                async with self._open_sink() as sink:
                    self.opened.set()
                    await self._forward(sink)
            except LogError as problem:
                if not self.opened.is_set():
                    raise
                _log.warning("%s; trying again", problem)
            await asyncio.sleep(_RETRY_S)

    async def _forward(self, sink: Sink) -> None:
        self._is_open = True
        try:
            while await self._has_work.wait():
                batch = list(itertools.islice(self._queue, _MESSAGES_IN_A_WRITE))
                await sink.send([r for w in batch if not w.stored.cancelled() for r in w.records])
                self._finish(batch)
        finally:
            self._is_open = False

    def _finish(self, batch: list[_Waiting]) -> None:
        now_s = time.monotonic()
        for waiting in batch:
            if self._queue and self._queue[0] is waiting:
                self._bytes -= self._queue.popleft().size
            if not waiting.stored.cancelled():
                waiting.stored.set_result(None)
                self._metrics.frames.inc(len(waiting.records))
                self._metrics.store_seconds.observe(now_s - waiting.since_s)
        if not self._queue:
            self._has_work.clear()
