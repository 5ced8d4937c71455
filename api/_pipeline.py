"""The four services in their order, and the driver that runs them over one link's samples."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import msgspec

from swaywatch.services.correlate.step import SERVICE as CORRELATE
from swaywatch.services.estimator.step import SERVICE as ESTIMATOR
from swaywatch.services.features.step import SERVICE as FEATURES
from swaywatch.services.ingest.step import EVICTION_MS
from swaywatch.services.ingest.step import SERVICE as INGEST
from swaywatch.shared.messages.channels import Samples
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.radio import MAX_FRAME_SAMPLES, encode_frames
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.memory import MemoryLog
from swaywatch.shared.runtime.step import Outbox, Service

SERVICES: tuple[Service[Any], ...] = (INGEST, FEATURES, ESTIMATOR, CORRELATE)
_FRAMES_PER_TURN = 10


@dataclass
class Turn:
    """All that the services wrote for one stretch of samples."""

    items: dict[Topic, list[Any]] = field(default_factory=lambda: {topic: [] for topic in Topic})
    counts: Counter[str] = field(default_factory=Counter)

    def add(self, out: Outbox) -> None:
        for topic in out.entries:
            self.items[topic] += out.items(topic)
        self.items[Topic.DEAD_LETTER] += out.dead_letters
        self.counts += out.counts


def run_samples(link_id: str, link: Link, blocks: Iterable[Samples]) -> Iterator[Turn]:
    turns = [Turn()]
    log = MemoryLog(SERVICES, lambda out: turns[0].add(out))

    def run() -> Turn:
        log.run()
        turns.append(Turn())
        return turns.pop(0)

    log.append(Topic.LINKS, msgspec.json.encode(link), link_id.encode())
    for block in blocks:
        for count, frame in enumerate(encode_frames(link_id, 0, block, MAX_FRAME_SAMPLES), 1):
            log.append(Topic.RAW, frame)
            if count % _FRAMES_PER_TURN == 0:
                yield run()
        yield run()
    # The end of a file is a radio that stays silent: it closes the last second and every event.
    log.tick(EVICTION_MS)
    yield run()
