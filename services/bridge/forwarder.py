"""The one queue between the radios and Kafka.

Ingest drops a sample that comes after a later one. So there is a single writer, and after a failure it
sends the same records again before any newer one. That may repeat a frame, which ingest drops.
"""

import asyncio
import itertools
import logging
import time
from collections import deque
from typing import NamedTuple

from swaywatch.services.bridge.metrics import BridgeMetrics
from swaywatch.services.bridge.routing import Records
from swaywatch.shared.errors import LogError
from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.kafka.publisher import Publisher, open_publisher

MAX_WAITING_BYTES = 32_000_000
STALLED_AFTER_S = 3.0
_MESSAGES_IN_A_WRITE = 2_000
_RETRY_S = 1.0

_log = logging.getLogger(__name__)


class _Waiting(NamedTuple):
    records: Records
    size: int
    since_s: float
    stored: asyncio.Future[None]


class Forwarder:
    def __init__(self, broker: Broker, metrics: BridgeMetrics) -> None:
        self._broker, self._metrics = broker, metrics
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
        """Done once Kafka has them, and in the order of the calls. Cancel it if the sender will try again."""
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
        """Raises only if Kafka cannot be used at the start, which is a wrong setting more often than not."""
        while True:
            try:
                async with open_publisher(self._broker) as publisher:
                    self.opened.set()
                    await self._forward(publisher)
            except LogError as problem:
                if not self.opened.is_set():
                    raise
                _log.warning("%s; trying again", problem)
            await asyncio.sleep(_RETRY_S)

    async def _forward(self, publisher: Publisher) -> None:
        self._is_open = True
        try:
            while await self._has_work.wait():
                batch = list(itertools.islice(self._queue, _MESSAGES_IN_A_WRITE))
                await publisher.send([r for w in batch if not w.stored.cancelled() for r in w.records])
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
