"""`swaywatch demo`: a simulated fleet through every service, on the in-process log or on Kafka."""

import asyncio
import contextlib
import secrets
import signal
import time
from collections.abc import AsyncIterator, Awaitable, Callable

import msgspec
from aiohttp import web
from rich.console import Console
from rich.live import Live

from swaywatch.api._pipeline import SERVICES, load_all_kernels
from swaywatch.cli.board import Board
from swaywatch.shared.errors import InputError
from swaywatch.shared.kafka.admin import create_topics
from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.kafka.publisher import open_publisher
from swaywatch.shared.kafka.subscriber import subscribe
from swaywatch.shared.kafka.worker import Worker
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.radio import MAX_FRAME_SAMPLES, encode_frames
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.monitoring.metrics import Metrics
from swaywatch.shared.runtime.memory import MemoryLog
from swaywatch.shared.runtime.step import Outbox
from swaywatch.shared.simulation.link import SimulatedLink
from swaywatch.shared.simulation.scenarios import DEMO_FLEET

# The fleet starts this far in the past, so that nobody waits for the filters to warm up.
_HEAD_START_S = 40
_STEP_S = 0.5
_PRINT_EVERY_S = 10
_SHOWN = (Topic.THETA_SUMMARY, Topic.CAUSES)

Send = Callable[[list[tuple[str, bytes]]], Awaitable[None]]


async def run_demo(seconds: float | None, port: int, broker: Broker | None) -> None:
    links = {name: Link(pattern=scenario.datasheet) for name, scenario in DEMO_FLEET.items()}
    board, metrics, console = Board(links), Metrics(len(links)), Console()
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    services = _on_kafka(broker, links, board, metrics) if broker else _in_process(links, board, metrics)
    async with _serving(port, board, metrics), _compiled(services) as send:
        console.print(
            f"A simulated fleet: http://127.0.0.1:{port}/ and /metrics. Ctrl-C stops it.", markup=False
        )
        with Live(board.table(), console=console, auto_refresh=False) as live:
            async for elapsed_s in _play(send):
                if stop.is_set() or (seconds is not None and elapsed_s >= seconds):
                    break
                live.update(board.table(), refresh=True)
                if not console.is_terminal and elapsed_s % _PRINT_EVERY_S == 2 * _STEP_S:
                    console.print(board.table())
            live.update(board.table())


@contextlib.asynccontextmanager
async def _compiled(services: contextlib.AbstractAsyncContextManager[Send]) -> AsyncIterator[Send]:
    await asyncio.to_thread(load_all_kernels)
    async with services as send:
        yield send


async def _play(send: Send) -> AsyncIterator[float]:
    """Sends the fleet's samples in real time. Yields the seconds played."""
    fleet = {name: SimulatedLink(scenario, seed) for seed, (name, scenario) in enumerate(DEMO_FLEET.items())}
    boot, origin_s = secrets.randbits(32), round(time.time()) - _HEAD_START_S

    def frames(start_s: float, stop_s: float) -> list[tuple[str, bytes]]:
        stretches = {name: link.stretch(start_s, stop_s).samples(origin_s) for name, link in fleet.items()}
        return [(n, f) for n, s in stretches.items() for f in encode_frames(n, boot, s, MAX_FRAME_SAMPLES)]

    await send(await asyncio.to_thread(frames, 0, _HEAD_START_S))
    began_s, elapsed_s = time.monotonic(), 0.0
    while True:
        yield elapsed_s
        elapsed_s += _STEP_S
        await asyncio.sleep(began_s + elapsed_s - time.monotonic())
        await send(frames(_HEAD_START_S + elapsed_s - _STEP_S, _HEAD_START_S + elapsed_s))


@contextlib.asynccontextmanager
async def _in_process(links: dict[str, Link], board: Board, metrics: Metrics) -> AsyncIterator[Send]:
    written: list[Outbox] = []
    log = MemoryLog(SERVICES, written.append)
    for name, link in links.items():
        log.append(Topic.LINKS, msgspec.json.encode(link), name.encode())

    async def send(frames: list[tuple[str, bytes]]) -> None:
        log.now_ms = round(1000 * time.monotonic())
        for _, frame in frames:
            log.append(Topic.RAW, frame)
        await asyncio.to_thread(log.run)
        for out in written:
            metrics.observe(out)
            board.add(item for topic in _SHOWN for item in out.items(topic))
        written.clear()

    yield send


@contextlib.asynccontextmanager
async def _on_kafka(
    broker: Broker, links: dict[str, Link], board: Board, metrics: Metrics
) -> AsyncIterator[Send]:
    async def watch(topic: Topic) -> None:
        async with contextlib.aclosing(subscribe(broker, topic)) as batches:
            async for items in batches:
                board.add(items)

    await create_topics(broker, None, None, retention_hours=24)
    workers = [Worker(service, broker, metrics, snapshot_s=15) for service in SERVICES]
    working = [asyncio.create_task(worker.run()) for worker in workers]
    watching = [asyncio.create_task(watch(topic)) for topic in _SHOWN]
    try:
        async with open_publisher(broker) as publisher:

            async def send(frames: list[tuple[str, bytes]]) -> None:
                for task in working + watching:
                    if task.done():
                        task.result()
                await publisher.send(frames)

            await publisher.register(links)
            yield send
    finally:
        for worker in workers:
            worker.stop()
        for task in watching:
            task.cancel()
        await asyncio.wait(working + watching, timeout=20)


@contextlib.asynccontextmanager
async def _serving(port: int, board: Board, metrics: Metrics) -> AsyncIterator[None]:
    async def page(request: web.Request) -> web.Response:
        return web.Response(body=board.page(), content_type="text/html", charset="utf-8")

    async def scrape(request: web.Request) -> web.Response:
        return web.Response(body=metrics.render(), headers={"Content-Type": metrics.CONTENT_TYPE})

    app = web.Application()
    app.add_routes([web.get("/", page), web.get("/metrics", scrape)])
    runner = web.AppRunner(app, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, "127.0.0.1", port).start()
        except OSError as problem:
            raise InputError(f"--port {port}: {problem.strerror}") from None
        yield
    finally:
        await runner.cleanup()
