"""Which broker leads each partition, and a line to each."""

import asyncio
import logging
from collections.abc import Iterable
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError, NotLeaderForPartitionError, for_code

from swaywatch.shared.kafka.direct.line import Line
from swaywatch.shared.kafka.direct.wire import Api
from swaywatch.shared.kafka.security import Security

RETRY_S = 0.1
# aiokafka does not know these: a fenced or unknown leader epoch, and an offset that is not yet available.
_NEW_LEADER = (74, 75, 78)

_log = logging.getLogger(__name__)


def error_of(code: int, place: TopicPartition) -> KafkaError:
    kind = NotLeaderForPartitionError if code in _NEW_LEADER else for_code(code)
    return kind(f"{place.topic}, partition {place.partition}, error {code}")


class Leaders:
    def __init__(self, producer: Any, api: Api, security: Security) -> None:
        """`producer` is one of aiokafka's, and keeps the cluster's metadata."""
        self._producer, self._api, self._security = producer, api, security
        self._cluster = producer.client.cluster
        self._lines: dict[int, Line] = {}
        self._opening: dict[int, asyncio.Task[None]] = {}
        self._known: set[str] = set()

    async def learn(self, topics: Iterable[str]) -> None:
        """Raises if one is missing or forbidden."""
        for topic in set(topics) - self._known:
            # Otherwise one that the producer happens to know already is left out of its later updates.
            self._producer.client.add_topic(topic)
            await self._producer.partitions_for(topic)
            self._known.add(topic)

    def line(self, place: TopicPartition) -> Line | None:
        """None while it has no leader that can be reached. A dead broker must not hold up the others."""
        node = self._cluster.leader_for_partition(place)
        if (line := self._lines.get(node)) and line.is_open:
            return line
        if opening := self._opening.get(node):
            if opening.done():
                self._opening.pop(node).result()
        elif found := self._cluster.broker_metadata(node):
            self._opening[node] = asyncio.create_task(self._open(node, found.host, found.port))
        else:
            self.doubt()
        return None

    def doubt(self) -> None:
        """Has the metadata read again."""
        self._producer.client.force_metadata_update()

    def close(self) -> None:
        for opening in self._opening.values():
            opening.cancel()
        for line in self._lines.values():
            line.close()

    async def _open(self, node: int, host: str, port: int) -> None:
        try:
            self._lines[node] = await Line.open(host, port, self._api, self._security)
        except (OSError, KafkaError) as problem:
            _log.warning("broker %s:%d: %s", host, port, self._security.explain(problem))
            self.doubt()
            await asyncio.sleep(5 * RETRY_S)
        del self._opening[node]
