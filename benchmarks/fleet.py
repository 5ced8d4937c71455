"""Plays a live fleet through four service processes on a real broker, and watches them."""

import asyncio
import contextlib
import gc
import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import psutil
import uvloop
from aiokafka import TopicPartition
from aiokafka.producer.message_accumulator import BatchBuilder

from benchmarks import radios
from swaywatch.shared.kafka.admin import create_topics
from swaywatch.shared.kafka.broker import Broker, partition_of
from swaywatch.shared.kafka.publisher import open_publisher
from swaywatch.shared.kafka.reader import Reader
from swaywatch.shared.messages.topics import Topic
from tests.support.processes import NAMES, ServiceProcess, get

PARTITIONS = 4
# The filters calibrate on these seconds, sent quickly. The first live ones let the services catch up.
_HEAD_START_S, _SETTLE_S = 24, 4
_SLICE_S = 0.01


@dataclass
class Run:
    links: int
    cpu_us: dict[str, float]  # for each link-second, by service
    memory_bytes: int
    latency_ms: tuple[float, float]  # the median and the 99th percentile
    table_behind_s: float
    broker_bytes: dict[str, float]  # for each link-second, by topic

    @property
    def links_per_core(self) -> float:
        return 1e6 / sum(self.cpu_us.values())


class _Positions(msgspec.Struct):
    positions: list[tuple[int, int]]


def run_fleet(broker: Broker, links: int, seconds: int, folder: Path, form: str = "binary") -> Run:
    """`form` is binary, json, or gateway: binary frames of up to 50 radios in one record."""
    asyncio.run(create_topics(broker, PARTITIONS, None, 1))
    services = {name: ServiceProcess(name, broker, folder, "--max-link-series", 20) for name in NAMES}
    try:
        for service in services.values():
            service.wait_ready()
        # In a cluster each has a core of its own. Here the two that θ does not wait for give way.
        for name in ("features", "correlate"):
            psutil.Process(services[name].process.pid).nice(15)
        return uvloop.run(_measure(broker, services, links, seconds, form))
    finally:
        for service in services.values():
            service.kill()


def _slices(links: int, seconds: int, form: str) -> Iterator[list[tuple[int, bytes, bytes]]]:
    """For each 10 ms, the partition, key and value of the records that are due."""
    encode = radios.json_frame if form == "json" else radios.binary_frame
    due = defaultdict(list)
    for link in range(links):
        due[radios.phase_us(link) // 10_000].append((link, partition_of(radios.name(link), PARTITIONS)))
    for tick in range(100 * _HEAD_START_S, 100 * (_HEAD_START_S + _SETTLE_S + seconds)):
        start = tick - tick % radios.FRAME_SAMPLES
        records = [
            (p, radios.name(k).encode(), encode(k, start, start + radios.FRAME_SAMPLES))
            for k, p in due[tick % 10]
        ]
        if form == "gateway":
            frames = [[value for own, _, value in records if own == p] for p in range(PARTITIONS)]
            records = [
                (p, b"gateway", b"".join(f[k : k + 50]))
                for p, f in enumerate(frames)
                for k in range(0, len(f), 50)
            ]
        yield records


async def _measure(
    broker: Broker, services: dict[str, ServiceProcess], links: int, seconds: int, form: str
) -> Run:
    await _calibrate(broker, services, links)
    processes = {name: psutil.Process(service.process.pid) for name, service in services.items()}
    heard: list[tuple[int, float, bytes]] = []
    behind_s: list[float] = []
    async with broker.producer() as producer, broker.consumer(fetch_max_wait_ms=500) as consumer:
        consumer.assign([TopicPartition(broker.name(Topic.THETA), p) for p in range(PARTITIONS)])
        await consumer.seek_to_end()
        slices = [_batches(records) for records in _slices(links, seconds, form)]
        gc.collect()
        gc.disable()
        began_s, sent, before = time.monotonic(), [], {}
        watchers = [
            asyncio.create_task(_listen(consumer, heard)),
            asyncio.create_task(
                _ask_table(services["features"].port, lambda: time.monotonic() - began_s, behind_s)
            ),
        ]
        for tick, batches in enumerate(slices):
            await asyncio.sleep(began_s + tick * _SLICE_S - time.monotonic())
            if tick == 100 * _SETTLE_S:
                before, from_ms = (
                    {name: _cpu_s(process) for name, process in processes.items()},
                    time.time() * 1000,
                )
                behind_s.clear()
            sent += [await producer.send_batch(b, broker.name(Topic.RAW), partition=p) for p, b in batches]
        await producer.flush()
        await asyncio.gather(*sent)
        watchers[1].cancel()
        # A service that has fallen behind must be charged for all of its work.
        await _wait_for_causes(services, links * (_HEAD_START_S + _SETTLE_S + seconds - 1))
        cpu_us = {name: 1e6 * (_cpu_s(p) - before[name]) / (links * seconds) for name, p in processes.items()}
        memory_bytes = sum(process.memory_info().rss for process in processes.values())
        watchers[0].cancel()
        gc.enable()
    latency_ms, sizes = await _read_back(broker, heard, from_ms)
    broker_bytes = {topic: size / (links * seconds) for topic, size in sizes.items()}
    return Run(links, cpu_us, memory_bytes, latency_ms, max(behind_s), broker_bytes)


def _batches(records: list[tuple[int, bytes, bytes]]) -> list[tuple[int, Any]]:
    """Built beforehand, so that playing the fleet takes little of the machine."""
    batches = {partition: BatchBuilder(1 << 20, 0, is_transactional=False) for partition, _, _ in records}
    for partition, key, value in records:
        batches[partition].append(key=key, value=value, timestamp=None)
    return list(batches.items())


async def _calibrate(broker: Broker, services: dict[str, ServiceProcess], links: int) -> None:
    async with open_publisher(broker) as publisher:
        await publisher.register(radios.inventory(links))
        for second in range(_HEAD_START_S):
            await publisher.send(
                (radios.name(k), radios.binary_frame(k, 100 * second, 100 * second + 100))
                for k in range(links)
            )
            await _wait_for_causes(services, links * (second - 1))


async def _wait_for_causes(services: dict[str, ServiceProcess], count: int) -> None:
    series = 'swaywatch_items_total{topic="causes"}'
    async with asyncio.timeout(120):
        while (await asyncio.to_thread(services["correlate"].metric, series) or 0) < count:  # noqa: ASYNC110
            await asyncio.sleep(0.2)


def _cpu_s(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


async def _listen(consumer: Any, heard: list[tuple[int, float, bytes]]) -> None:
    while True:
        for place, messages in (await consumer.getmany(timeout_ms=1000)).items():
            heard += [(place.partition, time.time() * 1000, message.value) for message in messages]


async def _ask_table(port: int, elapsed_s: Callable[[], float], behind_s: list[float]) -> None:
    """How long ago the parameters that would replace the Table's became due."""
    while True:
        await asyncio.sleep(0.37)
        with contextlib.suppress(KeyError):
            second = json.loads((await asyncio.to_thread(get, port, f"/params/{radios.name(0)}"))[1])[
                "second"
            ]
            behind_s.append(max(_HEAD_START_S + elapsed_s() - second, 0.0))


async def _read_back(
    broker: Broker, heard: list[tuple[int, float, bytes]], from_ms: float
) -> tuple[tuple[float, float], dict[str, float]]:
    """A θ block's position is the offset of its raw record, which the broker stamped on arrival."""
    arrived_ms: dict[tuple[int, int], int] = {}
    sizes = dict.fromkeys(map(str, Topic), 0.0)
    async with broker.consumer(fetch_max_wait_ms=5, max_partition_fetch_bytes=8 << 20) as consumer:
        for topic in Topic:
            for place in (TopicPartition(broker.name(topic), p) for p in range(PARTITIONS)):
                start = (await consumer.offsets_for_times({place: int(from_ms)}))[place]
                end = (await consumer.end_offsets([place]))[place]
                records = await Reader(consumer).read(place, start.offset, end) if start else []
                sizes[topic] += sum(len(record.value) + len(record.key or b"") for record in records)
                if topic == Topic.RAW:
                    arrived_ms |= {(place.partition, record.offset): record.time_ms for record in records}
    delays_ms = [
        at_ms - arrived_ms[partition, offset]
        for partition, at_ms, value in heard
        for offset, _ in msgspec.msgpack.decode(value, type=_Positions).positions
        if (partition, offset) in arrived_ms
    ]
    median_ms, worst_ms = np.percentile(delays_ms, [50, 99]).tolist()
    return (median_ms, worst_ms), sizes
