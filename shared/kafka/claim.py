"""A partition that this process owns: its restored state, and how far its inputs have been fetched."""

import logging
import time
from typing import Any

from aiokafka import TopicPartition

from swaywatch.shared.errors import LogError
from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.kafka.reader import Reader
from swaywatch.shared.messages.topics import MAY_BE_MISSING, Topic
from swaywatch.shared.runtime.partition import Partition
from swaywatch.shared.runtime.snapshots import Snapshot
from swaywatch.shared.runtime.step import Outbox, Record, Service

# An input that runs ahead of the other is not fetched while this much of it waits.
_MOST_WAITING_BYTES = 1_000_000

_log = logging.getLogger(__name__)


class LostPlaceError(LogError):
    """The records that follow a snapshot are gone."""


class Claim:
    def __init__(self, broker: Broker, service: Service[Any], number: int, snapshot: Snapshot | None) -> None:
        self.partition = Partition(service, number, snapshot.data if snapshot else None)
        self.places = {topic: TopicPartition(broker.name(topic), number) for topic in service.inputs}
        self.fetched = self.partition.offsets  # the next offset to fetch
        self.slot = snapshot.slot if snapshot else 0
        self.saved_offsets = self.partition.offsets
        self.saved_s = self.fed_s = time.monotonic()
        self.has_news = False
        self.waiting_bytes = dict.fromkeys(service.inputs, 0)
        self._fed_age_s = dict.fromkeys(service.inputs, 0.0)
        self._stuck_s: float | None = None

    @property
    def number(self) -> int:
        return self.partition.number

    @property
    def is_saved(self) -> bool:
        return self.saved_offsets == self.partition.offsets

    @property
    def is_waiting(self) -> bool:
        """Whether the step has left records for later."""
        return any(cursor.records for cursor in self.partition.cursors.values())

    def feed(self, topic: Topic, records: list[Record], next_offset: int, size: int) -> None:
        self.fetched[topic] = next_offset
        if records:
            self.partition.cursors[topic].records.extend(records)
            self.waiting_bytes[topic] += size
            self._fed_age_s[topic] = time.time() - records[-1].time_ms / 1000
            self.has_news, self.fed_s = True, time.monotonic()

    def advance(self) -> Outbox:
        samples = self.partition.cursors.get(Topic.SAMPLES)
        before = samples and samples.seen
        self.has_news, out = False, self.partition.advance()
        if samples and (samples.seen != before or not samples.records):
            self._stuck_s = None
        if samples and samples.records and self._stuck_s is None:
            self._stuck_s = time.monotonic()
        for topic, cursor in self.partition.cursors.items():
            self.waiting_bytes[topic] = sum([len(record.value) for record in cursor.records])
        return out

    def delay_s(self, topic: Topic) -> float:
        """The age of the oldest record that waits; or, of one not yet fetched, that of the last to come."""
        records = self.partition.cursors[topic].records
        return max(time.time() - records[0].time_ms / 1000 if records else self._fed_age_s[topic], 0.0)

    @property
    def join_wait_s(self) -> float:
        """How long the same sample has waited for its row of the other input."""
        return 0.0 if self._stuck_s is None else time.monotonic() - self._stuck_s

    def is_full(self, topic: Topic) -> bool:
        return self.waiting_bytes[topic] > _MOST_WAITING_BYTES


async def restore(broker: Broker, service: Service[Any], numbers: list[int], reader: Reader) -> list[Claim]:
    topics = {service.state_topic, *service.inputs} - MAY_BE_MISSING
    places = [TopicPartition(broker.name(topic), number) for topic in topics for number in numbers]
    starts, ends = await reader.starts(places), await reader.ends(places)
    claims = []
    for number in numbers:
        stored = TopicPartition(broker.name(service.state_topic), number)
        snapshot = await reader.snapshot(stored, starts[stored], ends[stored])
        claim = Claim(broker, service, number, snapshot)
        for topic, place in claim.places.items():
            if topic in MAY_BE_MISSING:
                continue
            if topic == service.read_first:
                # Compaction removes only what later records have replaced.
                claim.fetched[topic] = max(claim.fetched[topic], starts[place])
            elif service.may_skip and claim.fetched[topic] < starts[place]:
                if snapshot:
                    lost = starts[place] - claim.fetched[topic]
                    _log.error("%d records of %s, partition %d, expired unread", lost, place.topic, number)
                claim.fetched[topic] = claim.partition.cursors[topic].offset = starts[place]
            if not starts[place] <= claim.fetched[topic] <= ends[place]:
                raise LostPlaceError(
                    f"{service.name} must go on from offset {claim.fetched[topic]} of {place.topic}, "
                    f"partition {number}, which now holds only {starts[place]} to {ends[place]}; "
                    "retention has passed its snapshot, or the topic was replaced. "
                    "Stop all four services, run `swaywatch topics resume`, and start them again"
                )
        claims.append(claim)
    return claims
