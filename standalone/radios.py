"""The demo's simulated radios, in real time. Nothing here needs a compiled filter."""

import asyncio
import logging
import secrets
import time
from collections.abc import AsyncIterator, Awaitable, Callable

from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.kafka.publisher import open_publisher
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.models import SensorAxis
from swaywatch.shared.messages.radio import MAX_FRAME_SAMPLES, encode_frames
from swaywatch.shared.simulation.link import SimulatedLink
from swaywatch.shared.simulation.scenarios import DEMO_FLEET, SCENARIOS, SHOWERS_END_S

STEP_S = 0.5
# The fleet starts this far in the past, so that nobody waits for the filters to warm up.
_HEAD_START_S = 40
_log = logging.getLogger(__name__)

Send = Callable[[list[tuple[str, bytes]]], Awaitable[None]]


def demo_links() -> dict[str, Link]:
    return {
        name: Link(
            pattern=SCENARIOS[link.scenario].datasheet,
            facing=SensorAxis.PLUS_Z,
            site=link.site,
            mast=link.mast,
            hop=link.hop,
        )
        for name, link in DEMO_FLEET.items()
    }


async def play(send: Send, seconds: float | None) -> AsyncIterator[float]:
    """Sends the fleet's samples for so long, or for ever. Yields the seconds played."""
    radios = {name: SimulatedLink(SCENARIOS[r.scenario], r.seed, r.far_end) for name, r in DEMO_FLEET.items()}
    first_boot, origin_s = secrets.randbits(31), round(time.time()) - _HEAD_START_S

    def frames(start_s: float, length_s: float) -> list[tuple[str, bytes]]:
        # When the scenarios' weather runs out, the radios reboot and it begins again.
        days, at_s = divmod(start_s, SHOWERS_END_S)
        return [
            (name, frame)
            for name, radio in radios.items()
            for samples in [radio.stretch(at_s, at_s + length_s).samples(origin_s + days * SHOWERS_END_S)]
            for frame in encode_frames(name, first_boot + int(days), samples, MAX_FRAME_SAMPLES)
        ]

    await send(await asyncio.to_thread(frames, 0, _HEAD_START_S))
    began_s, elapsed_s = time.monotonic(), 0.0
    while seconds is None or elapsed_s < seconds:
        yield elapsed_s
        await asyncio.sleep(began_s + elapsed_s + STEP_S - time.monotonic())
        await send(frames(_HEAD_START_S + elapsed_s, STEP_S))
        elapsed_s += STEP_S


async def send_to_kafka(broker: Broker, seconds: float | None) -> None:
    async with open_publisher(broker) as publisher:
        await publisher.register(demo_links())
        _log.info("sending", extra={"kafka": broker.servers, "links": len(DEMO_FLEET)})
        async for _ in play(publisher.send, seconds):
            pass
