"""A partition that this process owns: its restored state, and how far its inputs have been fetched."""

import logging
import time
from collections.abc import Mapping
from typing import Any

from aiokafka import TopicPartition

from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.partition import Partition
from swaywatch.shared.runtime.snapshots import Snapshot
from swaywatch.shared.runtime.step import PLACE, Outputs, Record, Run, Service

# An input that runs ahead of the other is not fetched while this much of it waits.
_MOST_WAITING_BYTES = 1_000_000
_PACE_EVERY_S = 0.5

_log = logging.getLogger(__name__)


class StreamTask:
    def __init__(self, broker: Broker, service: Service[Any], number: int, snapshot: Snapshot | None) -> None:
        self.partition = Partition(service, number, snapshot.data if snapshot else None)
        self.tps = {topic: TopicPartition(broker.name(topic), number) for topic in service.inputs}
        self.fetched = self.partition.offsets  # the next offset to fetch
        self.slot = snapshot.slot if snapshot else 0
        self.has_snapshot = snapshot is not None
        self.saved_offsets: dict[Topic, int] | None = self.partition.offsets  # None if more has changed
        self.saved_s = self.fed_s = time.monotonic()
        self.has_news = False
        self.has_fast_link, self._paced_s = False, 0.0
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

    def move(self, topic: Topic, offset: int, base: int) -> None:
        """Before anything is fed."""
        cursor = self.partition.cursors[topic]
        cursor.offset, cursor.base = base + offset, base
        self.fetched[topic], self.saved_offsets = offset, None

    def note_topics(self, ids: Mapping[Topic, str], partitions: int) -> None:
        """So that the next snapshot says what its offsets belong to."""
        for topic, cursor in self.partition.cursors.items():
            if topic in ids and cursor.topic_id != ids[topic]:
                cursor.topic_id, self.saved_offsets = ids[topic], None
        if self.partition.count != partitions:
            self.partition.count, self.saved_offsets = partitions, None

    def feed(self, topic: Topic, records: Run | list[Record], next_offset: int, size: int) -> None:
        self.fetched[topic], cursor = next_offset, self.partition.cursors[topic]
        if not records:
            return
        if cursor.base:
            run = records if isinstance(records, Run) else Run.of(records)
            run.places.view(PLACE)["offset"] += cursor.base
            records = Run.within(run.value, run.places)
        # Ingest alone reads runs. An object for each of its records would double its cost.
        cursor.records += [records] if topic is Topic.RAW and isinstance(records, Run) else records
        self.waiting_bytes[topic] += size
        self._fed_age_s[topic] = time.time() - records[-1].time_ms / 1000
        self.has_news, self.fed_s = True, time.monotonic()

    def _note_pace(self) -> None:
        count = self.partition.service.fast_links
        if count and self.fed_s - self._paced_s >= _PACE_EVERY_S:
            self._paced_s, links = self.fed_s, count(self.partition.state)
            if bool(links) != self.has_fast_link:
                self.has_fast_link = bool(links)
                _log.info("partition %d, fast links: %d", self.number, links)

    def advance(self) -> Outputs:
        samples = self.partition.cursors.get(Topic.SAMPLES)
        before = samples and samples.seen
        self.has_news, out = False, self.partition.advance()
        if samples and (samples.seen != before or not samples.records):
            self._stuck_s = None
        if samples and samples.records and self._stuck_s is None:
            self._stuck_s = time.monotonic()
        for topic, cursor in self.partition.cursors.items():
            self.waiting_bytes[topic] = sum([len(record.value) for record in cursor.records])
        self._note_pace()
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
