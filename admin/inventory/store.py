"""Reads the links topic as ingest does."""

import sys
from collections.abc import AsyncIterator
from dataclasses import dataclass, field

from aiokafka import TopicPartition

from swaywatch.admin.inventory.entries import Entry, decode_entry
from swaywatch.shared.kafka.admin import check_topics
from swaywatch.shared.kafka.broker import Broker, partition_of
from swaywatch.shared.kafka.reader import to_records
from swaywatch.shared.messages.links import check_id
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.step import Record


@dataclass
class Inventory:
    partitions: int
    links: dict[str, Entry] = field(default_factory=dict)


async def scan(broker: Broker, topic: Topic, partitions: int) -> AsyncIterator[tuple[int, Record]]:
    """Every record that the topic has now, with its partition, one partition after another."""
    places = [TopicPartition(broker.name(topic), number) for number in range(partitions)]
    async with broker.consumer(auto_offset_reset="earliest", fetch_max_wait_ms=5) as consumer:
        ends = await consumer.end_offsets(places)
        for place in (place for place in places if ends[place]):
            consumer.assign([place])
            while await consumer.position(place) < ends[place]:
                for record in to_records((await consumer.getmany(timeout_ms=200)).get(place, ())):
                    if record.offset < ends[place]:
                        yield place.partition, record


async def read_links(broker: Broker) -> Inventory:
    inventory = Inventory(await check_topics(broker))
    entries: dict[tuple[int, str], Entry] = {}
    async for partition, record in scan(broker, Topic.LINKS, inventory.partitions):
        try:
            key = partition, check_id((record.key or b"").decode())
        except ValueError:
            continue
        if not record.value:
            entries.pop(key, None)
        elif entry := decode_entry(record.value):
            entries[key] = entry
    for (partition, link), entry in entries.items():
        if partition == partition_of(link, inventory.partitions):
            inventory.links[link] = entry
    if misplaced := len(entries) - len(inventory.links):
        note(f"{misplaced} entries are left out: their keys were not hashed by murmur2")
    return inventory


def note(text: str) -> None:
    print(f"note: {text}", file=sys.stderr)
