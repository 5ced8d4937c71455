"""Writes a turn's records, and returns only when the brokers have acknowledged every one.

A partition has one batch under way at a time, so a retry cannot change its order. A retry may store a batch
twice, as a replay may, and readers drop the repeat by its positions.
"""

import asyncio
import logging
import time
from collections.abc import Iterable

from aiokafka import TopicPartition

from swaywatch.shared.kafka.direct.batches import write_batch
from swaywatch.shared.kafka.direct.leaders import RETRY_S, Leaders, error_of
from swaywatch.shared.kafka.direct.line import Line
from swaywatch.shared.kafka.direct.wire import produce_answer, produce_request

# A broker's limit on a record holds for a whole batch. A larger record goes alone.
_BATCH_BYTES = 900_000
# So that a request stays far below the 100 MB that a broker takes.
_ROUND_BYTES = 8_000_000

_log = logging.getLogger(__name__)


async def send(leaders: Leaders, records: Iterable[tuple[str, int, bytes]]) -> None:
    """Each is a topic, a partition and a value. Raises if one is refused for good."""
    unsent: dict[TopicPartition, list[bytes]] = {}
    for topic, number, value in records:
        unsent.setdefault(TopicPartition(topic, number), []).append(value)
    await leaders.learn(place.topic for place in unsent)
    while unsent:
        stored = await _send_round(leaders, unsent)
        for place, count in stored.items():
            del unsent[place][:count]
            if not unsent[place]:
                del unsent[place]
        if not stored:
            await asyncio.sleep(RETRY_S)


async def _send_round(
    leaders: Leaders, unsent: dict[TopicPartition, list[bytes]]
) -> dict[TopicPartition, int]:
    """Returns how many of each partition's first values have been stored."""
    requests: dict[Line, dict[TopicPartition, list[bytes]]] = {}
    counts, size, now_ms = {}, 0, int(time.time() * 1000)
    for place, values in unsent.items():
        if size < _ROUND_BYTES and (line := leaders.line(place)):
            counts[place], batch_bytes = _fitting(values)
            requests.setdefault(line, {})[place] = write_batch(values[: counts[place]], now_ms)
            size += batch_bytes
    stored = {}
    for answer in [line.ask(produce_request(batches)) for line, batches in requests.items()]:
        if (body := await answer) is None:
            leaders.doubt()
            continue
        for place, code in produce_answer(body):
            if not code:
                stored[place] = counts[place]
                continue
            if not (error := error_of(code, place)).retriable:
                raise error
            _log.warning("a write failed, and is tried again: %s", error)
            leaders.doubt()
    return stored


def _fitting(values: list[bytes]) -> tuple[int, int]:
    """How many of the first go into one batch, and their bytes."""
    size = 0
    for count, value in enumerate(values):
        if count and size + len(value) > _BATCH_BYTES:
            return count, size
        size += len(value) + 16
    return len(values), size
