"""`swaywatch demo`: a simulated fleet through every service, on the in-process log or on Kafka."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator

import msgspec
from aiohttp import web
from rich.console import Console
from rich.live import Live

from swaywatch.services.live.app import make_app
from swaywatch.services.live.feed import feed
from swaywatch.services.live.fleet import RESULTS, Fleet
from swaywatch.shared.kafka.admin import create_topics
from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.kafka.publisher import open_publisher
from swaywatch.shared.kafka.worker import Worker
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.monitoring.metrics import Metrics
from swaywatch.shared.runtime.memory import MemoryLog
from swaywatch.shared.runtime.step import Outbox
from swaywatch.shared.web import serving, stop_on_signals
from swaywatch.standalone.board import board
from swaywatch.standalone.radios import STEP_S, Send, demo_links, play
from swaywatch.standalone.steps import SERVICES, load_all_kernels

_PRINT_EVERY_S = 10


async def run_demo(seconds: float | None, port: int, broker: Broker | None) -> None:
    links, stop = demo_links(), stop_on_signals()
    fleet, metrics, console = Fleet(), Metrics(len(links)), Console()
    services = _on_kafka(broker, links, fleet, metrics) if broker else _in_process(links, fleet, metrics)
    async with serving(_app(fleet, metrics), "127.0.0.1", port), _compiled(services) as send:
        console.print(
            f"A simulated fleet: http://127.0.0.1:{port}/ and /metrics. Ctrl-C stops it.", markup=False
        )
        with Live(board(fleet, links), console=console, auto_refresh=False) as live:
            async for elapsed_s in play(send, seconds):
                if stop.is_set():
                    break
                live.update(board(fleet, links), refresh=True)
                if not console.is_terminal and elapsed_s % _PRINT_EVERY_S == 2 * STEP_S:
                    console.print(board(fleet, links))
            live.update(board(fleet, links))


def _app(fleet: Fleet, metrics: Metrics) -> web.Application:
    async def scrape(request: web.Request) -> web.Response:
        return web.Response(body=metrics.render(), headers={"Content-Type": metrics.CONTENT_TYPE})

    app = make_app(fleet, token=None, is_simulated=True)
    app.router.add_get("/metrics", scrape)
    return app


@contextlib.asynccontextmanager
async def _compiled(services: contextlib.AbstractAsyncContextManager[Send]) -> AsyncIterator[Send]:
    await asyncio.to_thread(load_all_kernels)
    async with services as send:
        yield send


@contextlib.asynccontextmanager
async def _in_process(links: dict[str, Link], fleet: Fleet, metrics: Metrics) -> AsyncIterator[Send]:
    written: list[Outbox] = []
    log = MemoryLog(SERVICES, written.append)
    metrics.watch(lambda: log.partitions.values())
    for name, link in links.items():
        log.append(Topic.LINKS, msgspec.json.encode(link), name.encode())
        fleet.register(name, link)

    async def send(frames: list[tuple[str, bytes]]) -> None:
        log.now_ms = round(1000 * time.monotonic())
        for _, frame in frames:
            log.append(Topic.RAW, frame)
        await asyncio.to_thread(log.run)
        # This log cannot be read again when a link is opened, so all are watched from the start.
        for name in links:
            fleet.traces.watch(name)
        for out in written:
            metrics.observe(out)
            for topic in RESULTS:
                fleet.add(topic, out.items(topic), fleet.clock())
        written.clear()
        fleet.is_ready = True

    yield send


@contextlib.asynccontextmanager
async def _on_kafka(
    broker: Broker, links: dict[str, Link], fleet: Fleet, metrics: Metrics
) -> AsyncIterator[Send]:
    await create_topics(broker, None, None, retention_hours=24)
    async with open_publisher(broker) as publisher:
        await publisher.register(links)
        workers = [Worker(service, broker, metrics, snapshot_s=15) for service in SERVICES]
        feeding = asyncio.create_task(feed(fleet, broker))
        tasks = [feeding, *(asyncio.create_task(worker.run()) for worker in workers)]

        async def send(frames: list[tuple[str, bytes]]) -> None:
            for task in tasks:
                if task.done():
                    task.result()
            await publisher.send(frames)

        try:
            yield send
        finally:
            for worker in workers:
                worker.stop()
            feeding.cancel()
            await asyncio.wait(tasks, timeout=20)
