"""Runs one service's step on the partitions that its consumer group gives it.

The order of a turn is what makes a crash harmless:

1. Fetch, and run the step.
2. Send its outputs, and wait until the broker has acknowledged every one.
3. Only then take a snapshot, which holds the state and the offsets that it belongs to.
4. Commit those offsets. They serve lag dashboards; a restart reads the snapshot's, if it has one.

Any failure ends the process without a snapshot. The replay writes the same items again, with the same
positions, and readers drop them.
"""

import asyncio
import logging
import math
import time
from collections.abc import Collection
from typing import Any

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.errors import OffsetOutOfRangeError

from swaywatch.shared.compiled.kernels import load_kernels
from swaywatch.shared.kafka import direct
from swaywatch.shared.kafka.admin import check_settings
from swaywatch.shared.kafka.broker import Broker, partition_of
from swaywatch.shared.kafka.checkpoints import Checkpointer
from swaywatch.shared.kafka.metadata import READ, WRITE, is_another
from swaywatch.shared.kafka.producer import Producer
from swaywatch.shared.kafka.reader import Reader
from swaywatch.shared.kafka.restoring import read_entries, restore
from swaywatch.shared.kafka.task import StreamTask
from swaywatch.shared.kafka.transport import Fetched, Transport
from swaywatch.shared.kafka.watch import open_watch
from swaywatch.shared.messages.radio import TICK
from swaywatch.shared.messages.topics import MAY_BE_MISSING, TABLES, TOPICS_OF, Topic
from swaywatch.shared.monitoring.metrics import Metrics
from swaywatch.shared.runtime import heap
from swaywatch.shared.runtime.partition import encode_outputs
from swaywatch.shared.runtime.step import Outputs, Service

SESSION_MS = 6_000
_WEDGED_AFTER_S = 60.0
_BACKLOG_BYTES = 2_000_000
_BACKLOG_ENTRIES = 50  # of the inventory: each new kind of dish takes milliseconds to fit
# While a link sends short frames, turns start at least this far apart. With no wait at all, they would follow
# each other until they filled a core here and another downstream.
_FAST_TURN_S = 0.005
_TICK_S = _REREAD_S = 1.0
_LAG_EVERY_S = 5.0
# How often one of aiokafka's consumers looks for work while it has none.
_IDLE_MS = 2_000

_log = logging.getLogger(__name__)


class Worker(ConsumerRebalanceListener):  # type: ignore[misc]
    transport: Transport = direct

    def __init__(self, service: Service[Any], broker: Broker, metrics: Metrics, snapshot_s: float) -> None:
        self.service, self.ready = service, False
        self._broker, self._metrics, self._snapshot_s = broker, metrics, snapshot_s
        self._topics = {broker.name(topic): topic for topic in service.inputs if topic not in TABLES}
        self._tasks: dict[int, StreamTask] = {}
        self._unrestored: list[int] | None = None  # assigned, and still to be restored
        # Held through a turn, so that a rebalance finds every output acknowledged.
        self._busy = asyncio.Lock()
        self._failure: BaseException | None = None
        self._stopping = False
        self._turned_s = self._lag_s = time.monotonic()
        self._starved_s, self._read_s, self._fetched_s = 0.0, -math.inf, -math.inf
        metrics.watch(lambda: [task.partition for task in self._tasks.values()])

    @property
    def alive(self) -> bool:
        """False if the loop has stopped turning, or fetches nothing though records are waiting."""
        return max(time.monotonic() - self._turned_s, self._starved_s) < _WEDGED_AFTER_S

    def stop(self) -> None:
        """Makes `run` finish its turn, save, and leave the group."""
        self._stopping = True

    async def run(self) -> None:
        own = TOPICS_OF[self.service.name]
        async with open_watch(self._broker, own - MAY_BE_MISSING, own) as self._watch:
            await check_settings(self._broker, own & self._watch.ids.keys())
            for topic in own & MAY_BE_MISSING:
                if not self._watch.allows(topic, READ if topic in self.service.inputs else WRITE):
                    name = self._broker.name(topic)
                    _log.warning("going on without %s, until it exists and the ACLs allow its use", name)
            self._ids = self._own_ids()
            await self._warm_up()
            await self._join()

    async def _join(self) -> None:
        group = self._broker.consumer(
            group_id=self._broker.prefix + self.service.name,
            # It gives one member the same partition numbers of every input.
            partition_assignment_strategy=[RangePartitionAssignor],
            session_timeout_ms=SESSION_MS,
            heartbeat_interval_ms=1_000,
            rebalance_timeout_ms=60_000,
            consumer_timeout_ms=_IDLE_MS,
        )
        side = self._broker.consumer(fetch_max_wait_ms=5, consumer_timeout_ms=_IDLE_MS)
        async with (
            self.transport.open_fetcher(self._broker, self._topics, self.service.gather_ms) as self._fetcher,
            self.transport.open_sender(self._broker) as outputs,
            # Of its own, so that no output waits behind a snapshot.
            self.transport.open_sender(self._broker) as snapshots,
            side as reader,
            group as self._consumer,
        ):
            self._producer, self._reader = Producer(self._broker, outputs), Reader(reader)
            self._checkpointer = Checkpointer(Producer(self._broker, snapshots), self._consumer)
            self._consumer.subscribe(list(self._topics), listener=self)
            staying = asyncio.create_task(self._stay_in_group())
            try:
                await self._watch.guard(self._take_turns())
            finally:
                staying.cancel()
                self._checkpointer.abandon()
                self._tasks, self.ready = {}, False

    async def _take_turns(self) -> None:
        while not self._stopping:
            await self._turn()
        async with self._busy:
            await self._release()

    async def _stay_in_group(self) -> None:
        """The consumer fetches nothing, but tells of the group's errors only when it is polled."""
        try:
            while True:
                await self._consumer.getmany(timeout_ms=1_000)
        except Exception as problem:
            self._failure = problem

    async def _warm_up(self) -> None:
        def warn() -> None:
            _log.warning("compiling, which takes up to a minute; `swaywatch compile` does it beforehand")

        self._turned_s = math.inf
        await asyncio.to_thread(load_kernels, self.service.step.__module__.rpartition(".")[0], warn)
        self._turned_s = self._lag_s = time.monotonic()
        heap.settle()

    async def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        # aiokafka only logs what a listener raises, and would carry on.
        async with self._busy:
            try:
                await self._release()
            except Exception as problem:
                self._failure = problem

    async def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        for tp in assigned:
            self._consumer.seek(tp, 0)
        # aiokafka sends no heartbeat meanwhile, so a restore here that outlasts the session would never end.
        self._unrestored = sorted({tp.partition for tp in assigned})

    async def _restore(self, numbers: list[int]) -> None:
        tasks = await restore(self._broker, self.service, numbers, self._reader, self._watch)
        await self._checkpointer.save_all(tasks)
        for index, task in enumerate(tasks):
            task.saved_s -= self._snapshot_s * index / len(numbers)  # so that snapshots take turns
            self._tasks[task.number] = task
        self.ready, self._read_s = True, -math.inf
        _log.info("partitions restored", extra={"partitions": numbers})

    async def _release(self) -> None:
        tasks, self._tasks, self.ready = self._tasks, {}, False
        self._unrestored = None
        self._metrics.forget_links()
        if not self._failure:
            state = self.service.state_topic
            await self._checkpointer.save_all(
                tasks.values(), is_another(self._ids[state], self._watch.ids[state])
            )

    def _own_ids(self) -> dict[Topic, str | None]:
        return {
            topic: self._watch.ids.get(topic) for topic in (self.service.state_topic, *self.service.inputs)
        }

    async def _restore_again(self) -> None:
        """A topic has changed under the offsets. What follows from that is decided as at a start."""
        numbers = list(self._tasks)
        await self._release()
        self._ids = self._own_ids()
        await check_settings(self._broker, self._ids.keys() & self._watch.ids.keys())
        if numbers:
            await self._restore(numbers)

    async def _turn(self) -> None:
        fetched = await self._fetch()
        async with self._busy:
            if self._failure:
                raise self._failure
            try:
                if (numbers := self._unrestored) is not None:
                    self._unrestored = None
                    await self._restore(numbers)
                elif fetched is None or self._ids != self._own_ids():
                    await self._restore_again()
                else:
                    await self._work(fetched)
            except BaseException as problem:
                self._failure = problem
                raise
        self._turned_s = time.monotonic()

    async def _fetch(self) -> list[Fetched] | None:
        """None if an offset is no longer in its topic."""
        if self._fast_partitions():
            await asyncio.sleep(self._fetched_s + _FAST_TURN_S - time.monotonic())
        self._request()
        try:
            return await self._fetcher.poll()
        except OffsetOutOfRangeError:
            return None
        finally:
            self._fetched_s = time.monotonic()

    def _fast_partitions(self) -> set[TopicPartition]:
        return {task.tps[Topic.RAW] for task in self._tasks.values() if task.has_fast_link}

    def _request(self) -> None:
        inputs = [(task, topic) for task in self._tasks.values() for topic in self._topics.values()]
        offsets = {c.tps[topic]: c.fetched[topic] for c, topic in inputs if not c.is_full(topic)}
        self._fetcher.request(offsets, self._fast_partitions())

    async def _work(self, fetched: list[Fetched]) -> None:
        for tp, offset, records, next_offset, size in fetched:
            task, topic = self._tasks.get(tp.partition), self._topics[tp.topic]
            # Otherwise they were asked for before a rebalance, or of two leaders in turn.
            if task and task.fetched[topic] == offset:
                task.feed(topic, records, next_offset, size)
        if self.service.gather_ms and not self._fast_partitions():
            # The brokers gather the next turn's records during this one.
            self._request()
        if first := self.service.read_first:
            await self._advance_after(first)
        else:
            await self._advance()
        now_s = time.monotonic()
        await self._tick(now_s)
        self._checkpointer.save_one(c for c in self._tasks.values() if now_s - c.saved_s >= self._snapshot_s)
        if now_s - self._lag_s >= _LAG_EVERY_S:
            await self._measure_lag(now_s)
            heap.give_back()

    async def _advance_after(self, topic: Topic) -> None:
        """Reads `topic` to its end once a second, and whenever the step has stopped for it."""
        for task in self._tasks.values():
            task.partition.cursors[topic].is_behind = True
        await self._advance()
        stopped = [task for task in self._tasks.values() if task.is_waiting]
        if stopped or time.monotonic() - self._read_s >= _REREAD_S:
            await self._read_to_end(topic)
            # An import writes the details first, so this finds those of every entry that was just read.
            for table in TABLES:
                if table != topic and self._ids.get(table) is not None and self._watch.allows(table, READ):
                    await self._read_to_end(table)
            for task in stopped:
                task.has_news = True
            await self._advance()

    async def _advance(self) -> None:
        if not (tasks := [task for task in self._tasks.values() if task.has_news]):
            return
        if not self._has_backlog(tasks):
            outputs, records = self._compute(tasks)
        else:
            # In a thread, so that a long backlog does not silence the heartbeats and the probes.
            outputs, records = await asyncio.to_thread(self._compute, tasks)
        await self._send(records)
        for out in outputs:
            self._metrics.observe(out)

    def _has_backlog(self, tasks: list[StreamTask]) -> bool:
        first = self.service.read_first
        entries = sum(len(task.partition.cursors[first].records) for task in tasks) if first else 0
        size = sum(sum(task.waiting_bytes.values()) for task in tasks)
        return entries >= _BACKLOG_ENTRIES or size >= _BACKLOG_BYTES

    def _compute(self, tasks: list[StreamTask]) -> tuple[list[Outputs], list[tuple[Topic, int, bytes]]]:
        outputs = [task.advance() for task in tasks]
        # The dead letters say the same, until the topic and its ACL have been made.
        for out in () if self._watch.allows(Topic.FINDINGS, WRITE) else outputs:
            out.entries.pop(Topic.FINDINGS, None)
        records = encode_outputs(outputs, lambda key: partition_of(key, self._watch.partitions))
        return outputs, list(records)

    async def _read_to_end(self, topic: Topic) -> None:
        self._read_s = time.monotonic()
        ends = await self._reader.ends([task.tps[topic] for task in self._tasks.values()])
        for tp, end in ends.items():
            task = self._tasks[tp.partition]
            if end < task.fetched[topic]:
                # The topic was made again, on a broker that gives no ids or before the watch has looked.
                self._ids[topic] = None
            elif await read_entries(task, topic, end, self._reader):
                # A replay from before this change would apply it to records that were refused without it.
                task.saved_s = min(task.saved_s, time.monotonic() - self._snapshot_s)
            task.partition.cursors[topic].is_behind = False

    async def _tick(self, now_s: float) -> None:
        quiet = [task for task in self._tasks.values() if now_s - task.fed_s >= _TICK_S]
        waiting = [task for task in quiet if self.service.wants_ticks(task.partition.state)]
        for task in waiting:
            task.fed_s = now_s
        await self._send([(Topic.RAW, task.number, TICK) for task in waiting])

    async def _send(self, records: list[tuple[Topic, int, bytes]]) -> None:
        if records:
            await self._producer.write(records)

    async def _measure_lag(self, now_s: float) -> None:
        inputs = [(task, topic) for task in self._tasks.values() for topic in self._topics.values()]
        ends = await self._reader.ends([task.tps[topic] for task, topic in inputs])
        lag = dict.fromkeys(self._topics.values(), 0)
        starved, delay_s = False, 0.0
        for task, topic in inputs:
            end = ends[task.tps[topic]]
            lag[topic] += max(end - task.partition.offsets[topic], 0)
            if end > task.partition.offsets[topic]:
                delay_s = max(delay_s, task.delay_s(topic))
            starved |= end > task.fetched[topic] and not task.is_full(topic) and task.fed_s < self._lag_s
        self._starved_s = self._starved_s + now_s - self._lag_s if starved else 0.0
        self._lag_s = now_s
        unsaved_s = max((now_s - c.saved_s for c in self._tasks.values() if not c.is_saved), default=0.0)
        join_wait_s = max((task.join_wait_s for task in self._tasks.values()), default=0.0)
        self._metrics.observe_delay(self.service.name, delay_s, join_wait_s)
        self._metrics.observe_progress(self.service.name, lag, unsaved_s, len(self._tasks))
