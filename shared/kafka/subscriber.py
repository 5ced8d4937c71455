"""Follows a topic as a subscriber would: outside any consumer group, and each item once."""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator, AsyncIterator, Collection, Iterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from swaywatch.shared.errors import InputError
from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.kafka.metadata import is_another
from swaywatch.shared.kafka.reader import to_records
from swaywatch.shared.kafka.watch import TopicChangedError, Watch, open_watch
from swaywatch.shared.messages.batches import BATCHED_TOPICS, START, Position, decode_batch, last_position
from swaywatch.shared.messages.topics import INVENTORY, OPTIONAL_RESULTS, Topic
from swaywatch.shared.runtime.step import Record

# To delete a topic and make it again nearly always takes longer. If not, its first records may be missed.
_PAUSE_S = 0.25
# A reader that was cut off for longer may have missed tombstones. Kafka keeps them for a day by default.
_CUT_OFF_S = 600.0

_log = logging.getLogger(__name__)


async def fetch_records(consumer: Any, wait_ms: int) -> Iterator[tuple[int, Record]]:
    """Records with their partitions."""
    fetched = await consumer.getmany(timeout_ms=wait_ms)
    return ((tp.partition, record) for tp, some in fetched.items() for record in to_records(some))


class Deduplicator:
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
    """Fetches nothing from a partition until that is started.

    A topic that is made again is read from its start. If it is of the inventory, that would not take back
    the entries that were read before, so `fetch` raises TopicChangedError.
    """

    def __init__(self, consumer: Any, broker: Broker, topic: Topic, watch: Watch) -> None:
        self._consumer, self._topic, self._watch, self._name = consumer, topic, watch, broker.name(topic)
        self.partitions = range(watch.partitions)
        self._tps = [TopicPartition(self._name, number) for number in self.partitions]
        self._started: set[int] = set()
        self._id, self._heard_s = watch.ids.get(topic), 0.0  # the id is None until the topic exists
        self._assign()

    def _assign(self) -> None:
        self._deduplicator, self._backlog_ends = Deduplicator(self._topic), dict[TopicPartition, int]()
        if self._id is not None:
            self._consumer.assign(self._tps)
            for tp in self._tps:
                self._consumer.seek(tp, 0)
            self._consumer.pause(*(tp for tp in self._tps if tp.partition not in self._started))

    async def start(self, partitions: Collection[int], since_s: float | None) -> None:
        """From the first record stamped `since_s` or later, in Unix time. None is from the end."""
        if self._id is not None:
            tps = [self._tps[number] for number in partitions]
            ends = await self._consumer.end_offsets(tps)
            firsts = {} if since_s is None else await self._first_offsets(tps, since_s)
            for tp in tps:
                self._consumer.seek(tp, firsts.get(tp, ends[tp]))
                self._deduplicator.forget(tp.partition)
            self._backlog_ends |= ends
            self._consumer.resume(*tps)
        self._started.update(partitions)

    async def _first_offsets(self, tps: list[TopicPartition], since_s: float) -> dict[TopicPartition, int]:
        if since_s <= 0:
            # A search by time would pass over records that have no stamp.
            return await self._consumer.beginning_offsets(tps)
        found = await self._consumer.offsets_for_times(dict.fromkeys(tps, round(1000 * since_s)))
        return {tp: first.offset for tp, first in found.items() if first}

    def stop(self, partitions: Collection[int]) -> None:
        self._started.difference_update(partitions)
        if self._id is not None:
            self._consumer.pause(*(self._tps[number] for number in partitions))

    async def has_caught_up(self) -> bool:
        """Whether `fetch` has returned all that was there at the start."""
        return all([await self._consumer.position(tp) >= end for tp, end in self._backlog_ends.items()])

    async def fetch(self, wait_ms: int = 200) -> list[tuple[int, Record]]:
        records: list[tuple[int, Record]] = []
        if self._id is None:
            await asyncio.sleep(wait_ms / 1000)
        else:
            try:
                records = list(await fetch_records(self._consumer, wait_ms))
            except OffsetOutOfRangeError as problem:
                await self._go_to_start(problem.args[0])
        if records:
            if time.monotonic() - self._heard_s > _PAUSE_S:
                await self._watch.confirm()
            self._heard_s = time.monotonic()
        return [] if self._has_begun_again() else records

    async def _go_to_start(self, offsets: dict[TopicPartition, int]) -> None:
        await self._watch.look()
        if self._has_begun_again():
            return
        for tp, start in (await self._consumer.beginning_offsets(list(offsets))).items():
            if offsets[tp] > start:  # and so beyond the end, on a broker that gives no ids
                self._refuse_if_inventory("was made again")
                self._deduplicator.forget(tp.partition)
            elif offsets[tp] and self._topic not in INVENTORY:
                _log.warning("%d records of %s expired unread", start - offsets[tp], self._name)
            self._consumer.seek(tp, start)

    def _has_begun_again(self) -> bool:
        self._watch.check()
        if self._watch.longest_gap_s > _CUT_OFF_S:
            self._refuse_if_inventory("could not be reached for long, and may have lost tombstones")
        old, self._id = self._id, self._watch.ids.get(self._topic)
        if self._id is None or not (old is None or is_another(old, self._id)):
            return False
        self._refuse_if_inventory("was made again")
        _log.warning("%s is new, and is read from its start", self._name)
        self._assign()
        return True

    def _refuse_if_inventory(self, cause: str) -> None:
        if self._topic in INVENTORY:
            raise TopicChangedError(f"topic {self._name} {cause}; a restart reads the inventory afresh")

    def items(self, partition: int, record: Record) -> list[Any]:
        """Those not seen before, or the record itself if the topic is not batched."""
        return self._deduplicator.items(partition, record) if self._topic in BATCHED_TOPICS else [record]


@asynccontextmanager
async def open_subscription(broker: Broker, topic: Topic) -> AsyncIterator[Subscription]:
    async with (
        open_watch(broker, {topic} - OPTIONAL_RESULTS, [topic]) as watch,
        broker.consumer(max_partition_fetch_bytes=4 << 20) as consumer,
    ):
        yield Subscription(consumer, broker, topic, watch)


async def subscribe(broker: Broker, topic: Topic, from_start: bool = False) -> AsyncGenerator[list[Any]]:
    """Yields the items that have come on any partition.

    It yields at least five times a second, with an empty list if need be, so that the caller can stop.
    """
    async with open_subscription(broker, topic) as subscription:
        await subscription.start(subscription.partitions, 0 if from_start else None)
        while True:
            yield [item for fetched in await subscription.fetch() for item in subscription.items(*fetched)]
