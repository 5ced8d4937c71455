"""Follows a topic as a subscriber would: outside any consumer group, and each item once."""

import logging
from collections.abc import AsyncGenerator, AsyncIterator, Collection, Iterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import TopicPartition

from swaywatch.shared.errors import InputError
from swaywatch.shared.kafka.admin import check_topics
from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.kafka.reader import to_records
from swaywatch.shared.messages.batches import BATCHED_TOPICS, START, Position, decode_batch, last_position
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.step import Record

_log = logging.getLogger(__name__)


async def fetch_records(consumer: Any, wait_ms: int) -> Iterator[tuple[int, Record]]:
    """Records with their partitions."""
    fetched = await consumer.getmany(timeout_ms=wait_ms)
    return ((place.partition, record) for place, some in fetched.items() for record in to_records(some))


class Unseen:
    """Decodes a batched topic's records, and drops the items that a replay has repeated."""

    def __init__(self, topic: Topic) -> None:
        self._topic, self._seen = topic, dict[int, Position]()

    def forget(self, partition: int) -> None:
        self._seen.pop(partition, None)

    def items(self, partition: int, record: Record) -> list[Any]:
        seen = self._seen.get(partition, START)
        try:
            entries = decode_batch(self._topic, record.value, seen)
        except InputError as problem:
            _log.warning("partition %d, offset %d: %s", partition, record.offset, problem)
            return []
        self._seen[partition] = last_position(entries, seen)
        return [item for _, item in entries]


class Subscription:
    """Fetches nothing from a partition until that is started."""

    def __init__(self, consumer: Any, broker: Broker, topic: Topic, partitions: int) -> None:
        self._consumer, self._topic = consumer, topic
        self._places = [TopicPartition(broker.name(topic), number) for number in range(partitions)]
        self._unseen = Unseen(topic)
        self._backlog_ends: dict[TopicPartition, int] = {}
        self.partitions = range(partitions)
        consumer.assign(self._places)
        self.stop(self.partitions)

    async def start(self, partitions: Collection[int], since_s: float | None) -> None:
        """From the first record stamped `since_s` or later, in Unix time. None is from the end."""
        places = [self._places[number] for number in partitions]
        ends = await self._consumer.end_offsets(places)
        firsts = {} if since_s is None else await self._first_offsets(places, since_s)
        for place in places:
            self._consumer.seek(place, firsts.get(place, ends[place]))
            self._unseen.forget(place.partition)
        self._backlog_ends |= ends
        self._consumer.resume(*places)

    async def _first_offsets(self, places: list[TopicPartition], since_s: float) -> dict[TopicPartition, int]:
        if since_s <= 0:
            # A search by time would pass over records that have no stamp.
            return await self._consumer.beginning_offsets(places)
        found = await self._consumer.offsets_for_times(dict.fromkeys(places, round(1000 * since_s)))
        return {place: first.offset for place, first in found.items() if first}

    def stop(self, partitions: Collection[int]) -> None:
        self._consumer.pause(*(self._places[number] for number in partitions))

    async def has_caught_up(self) -> bool:
        """Whether `fetch` has returned all that was there at the start."""
        return all([await self._consumer.position(place) >= end for place, end in self._backlog_ends.items()])

    async def fetch(self, wait_ms: int = 200) -> Iterator[tuple[int, Record]]:
        return await fetch_records(self._consumer, wait_ms)

    def items(self, partition: int, record: Record) -> list[Any]:
        """Those not seen before, or the record itself if the topic is not batched."""
        return self._unseen.items(partition, record) if self._topic in BATCHED_TOPICS else [record]


@asynccontextmanager
async def open_subscription(broker: Broker, topic: Topic) -> AsyncIterator[Subscription]:
    partitions = await check_topics(broker, topic)
    async with broker.consumer(auto_offset_reset="earliest", max_partition_fetch_bytes=4 << 20) as consumer:
        yield Subscription(consumer, broker, topic, partitions)


async def subscribe(broker: Broker, topic: Topic, from_start: bool = False) -> AsyncGenerator[list[Any]]:
    """Yields the items that have come on any partition.

    It yields at least five times a second, with an empty list if need be, so that the caller can stop.
    """
    async with open_subscription(broker, topic) as subscription:
        await subscription.start(subscription.partitions, 0 if from_start else None)
        while True:
            yield [item for fetched in await subscription.fetch() for item in subscription.items(*fetched)]
