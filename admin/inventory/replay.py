"""`inventory replay`: sends again what ingest refused while a link was unknown.

Ingest drops a sample that is older than the link's last, unless it comes with a new `boot`. So the replay
has its own. If the radio is sending meanwhile, each change between the two starts an epoch, and so the
records are as long as Kafka allows: nothing can come between the frames of one record.
"""

import asyncio
import itertools
import secrets
import sqlite3
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from swaywatch.admin.allowance import Allowance
from swaywatch.admin.inventory.refused import Backlog, Refused, receipt
from swaywatch.admin.inventory.store import note, read_links
from swaywatch.shared.errors import InputError
from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.kafka.publisher import Publisher, open_publisher
from swaywatch.shared.messages.channels import Samples
from swaywatch.shared.messages.radio import (
    MAX_FRAME_SAMPLES,
    RadioFrame,
    decode_record,
    encode_frame,
    encode_frames,
)
from swaywatch.shared.messages.topics import Topic

_RECORD_SAMPLES = 20_000  # 885 kB at most
_LINKS_AT_ONCE = 32


class _Stretch(NamedTuple):
    """A link's frames from whole raw records of one partition, and the offset of the last."""

    partition: int
    offset: int
    frames: list[RadioFrame]


class _Spool:
    """Sorts the letters by link, on disk: a whole fleet's may not fit in memory."""

    def __init__(self) -> None:
        # With no name, the database is a temporary file.
        self._database = sqlite3.connect("")
        self._database.executescript(
            "CREATE TABLE frames (link, part, place, frame); CREATE INDEX by_link ON frames (link)"
        )

    def add(self, refused: Refused) -> None:
        rows = [(refused.link, refused.partition, refused.offset, encode_frame(f)) for f in refused.frames]
        self._database.executemany("INSERT INTO frames VALUES (?, ?, ?, ?)", rows)

    def records(self, link: str) -> Iterator[_Stretch]:
        query = "SELECT part, place, frame FROM frames WHERE link = ? ORDER BY rowid"
        for (partition, offset), rows in itertools.groupby(
            self._database.execute(query, [link]), lambda r: r[:2]
        ):
            yield _Stretch(partition, offset, [decode_record(row[2])[0] for row in rows])

    def close(self) -> None:
        self._database.close()


async def replay(links: list[str], broker: Broker, dry_run: bool) -> None:
    inventory = await read_links(broker)
    if missing := [link for link in links if link not in inventory.links]:
        raise InputError(f"the inventory has no {', '.join(map(repr, missing))}; import it first")
    chosen, backlog = set(links or inventory.links), Backlog(broker, inventory)
    samples: Counter[str] = Counter()
    try:
        with closing(_Spool()) as spool:
            async for refused in backlog:
                samples[refused.link] += refused.samples
                if refused.link in chosen and not dry_run:
                    spool.add(refused)
            waiting = sorted(samples.keys() & chosen)
            for link in waiting:
                print(f"replay {link}: {samples[link]} samples", flush=True)
            if not dry_run:
                await _send_all(broker, spool, waiting, backlog.replayed_ms)
    except sqlite3.OperationalError as problem:
        raise OSError(f"the samples cannot be sorted in a temporary file ({problem}); check TMPDIR") from None
    if unregistered := samples.keys() - inventory.links.keys():
        note(f"{len(unregistered)} links are still unregistered; `swaywatch inventory unknown` lists them")
    done = "Dry run. Would replay" if dry_run else "Replayed"
    print(f"{done} {sum(samples[link] for link in waiting)} samples of {len(waiting)} links.")


async def _send_all(broker: Broker, spool: _Spool, links: list[str], replayed_ms: dict[str, int]) -> None:
    left = iter(links)

    async def send_some(publisher: Publisher) -> None:
        for link in left:
            # An earlier replay may have used it all.
            allowance = Allowance(time.time() - replayed_ms.get(link, 0) / 1000)
            await _send(publisher, link, _joined(spool.records(link)), allowance)

    async with open_publisher(broker) as publisher:
        await asyncio.gather(*(send_some(publisher) for _ in range(_LINKS_AT_ONCE)))


def _joined(records: Iterable[_Stretch]) -> Iterator[_Stretch]:
    """Into stretches that fill a record."""
    for partition, some in itertools.groupby(records, lambda record: record.partition):
        frames: list[RadioFrame] = []
        count = offset = 0
        for record in some:
            more = sum(len(frame.samples.time_us) for frame in record.frames)
            if frames and count + more > _RECORD_SAMPLES:
                yield _Stretch(partition, offset, frames)
                frames, count = [], 0
            frames += record.frames
            count, offset = count + more, record.offset
        yield _Stretch(partition, offset, frames)


async def _send(publisher: Publisher, link: str, stretches: Iterable[_Stretch], allowance: Allowance) -> None:
    # Never 0, so that each of the radio's boots becomes another.
    boot_mask = 1 + secrets.randbelow(2**32 - 1)
    for partition, offset, frames in stretches:
        for boot, some in itertools.groupby(frames, lambda frame: frame.boot):
            joined = Samples(*map(np.concatenate, zip(*(frame.samples for frame in some), strict=True)))
            for start in range(0, len(joined.time_us), _RECORD_SAMPLES):
                samples = joined.rows(start, start + _RECORD_SAMPLES)
                await asyncio.sleep(allowance.spend(samples))
                record = b"".join(encode_frames(link, boot ^ boot_mask, samples, MAX_FRAME_SAMPLES))
                await publisher.send([(link, record)])
        await publisher.write(Topic.DEAD_LETTER, [(None, receipt(link, partition, offset))], partition)
