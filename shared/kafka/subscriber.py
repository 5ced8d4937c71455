"""Follows a topic as a subscriber would: every partition, each item once."""

import logging
from collections import defaultdict
from collections.abc import AsyncGenerator
from typing import Any

from aiokafka import TopicPartition

from swaywatch.shared.errors import InputError
from swaywatch.shared.kafka.admin import check_topics
from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.kafka.reader import to_records
from swaywatch.shared.messages.batches import BATCHED_TOPICS, START, Position, decode_batch, last_position
from swaywatch.shared.messages.topics import Topic

_log = logging.getLogger(__name__)


async def subscribe(broker: Broker, topic: Topic, from_start: bool = False) -> AsyncGenerator[list[Any]]:
    """Yields the items that have come, or the records if the topic is not batched.

    It yields at least five times a second, with an empty list if need be, so that the caller can stop.
    """
    places = [TopicPartition(broker.name(topic), number) for number in range(await check_topics(broker))]
    seen: defaultdict[int, Position] = defaultdict(lambda: START)
    async with broker.consumer(auto_offset_reset="earliest", max_partition_fetch_bytes=4 << 20) as consumer:
        consumer.assign(places)
        await (consumer.seek_to_beginning() if from_start else consumer.seek_to_end())
        while True:
            items: list[Any] = []
            for place, messages in (await consumer.getmany(timeout_ms=200)).items():
                for record in to_records(messages):
                    if topic not in BATCHED_TOPICS:
                        items.append(record)
                        continue
                    try:
                        entries = decode_batch(topic, record.value, seen[place.partition])
                    except InputError as problem:
                        _log.warning("partition %d, offset %d: %s", place.partition, record.offset, problem)
                        continue
                    seen[place.partition] = last_position(entries, seen[place.partition])
                    items += [item for _, item in entries]
            yield items
