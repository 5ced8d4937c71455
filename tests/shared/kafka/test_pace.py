"""Which links are not gathered for, and what that leaves to the others."""

import asyncio
import io
import logging
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition
from aiokafka.protocol.fetch import FetchRequest_v11, FetchResponse_v11

from swaywatch.services.ingest.step import SERVICE as INGEST
from swaywatch.services.ingest.step import SILENCE_MS
from swaywatch.shared.kafka import task
from swaywatch.shared.kafka.direct import fetcher as fetcher_module
from swaywatch.shared.kafka.direct.batches import write_batch
from swaywatch.shared.kafka.transport import FETCH_BYTES, fetch_wait
from swaywatch.shared.messages.radio import RadioFrame, encode_frame
from swaywatch.shared.messages.topics import Topic
from tests.support.streams import as_many_as, memory_log, on_kafka, on_memory, radio, stretch

FAST, NEIGHBOUR, ELSEWHERE = (TopicPartition("raw", number) for number in range(3))


def fast_links(*sendings, key=b"a"):
    """After each of these. One is the samples in each of its frames at 100 Hz, or None for a silence."""
    links, _ = radio("a", "still", 1)
    (log, _), samples, found, at = memory_log(links), stretch("still", 20)[1].samples(), [], 0
    for sizes in sendings:
        for size in sizes or ():
            log.append(Topic.RAW, encode_frame(RadioFrame("a", 0, samples.rows(at, at := at + size))), key)
        log.tick(0 if sizes else SILENCE_MS)
        log.run()
        found.append(INGEST.fast_links(log.partitions["ingest"].state))
    return found


@pytest.mark.parametrize("key", [b"a", b"gateway"])
def test_frames_of_20_ms_are_fast_until_they_end(key):
    assert fast_links([2] * 40, [2] * 40, [3, 1, 2] * 30, [10] * 60, key=key) == [0, 1, 1, 0]
    assert fast_links([2] * 80, None, key=key) == [1, 0]


@pytest.mark.parametrize(
    "sizes", [[5] * 300, [10, 1] * 100, [*[2] * 30, *[10] * 30] * 3], ids=["50 ms", "cut short", "bursts"]
)
def test_other_senders_are_gathered_for(sizes):
    assert fast_links(sizes) == [0]


def test_a_frame_that_needs_a_closer_look_leaves_its_link_fast():
    """A gap gives one, as may each check of a second sender's clock."""
    links, records = radio("a", "still", 2, per_frame=2)
    log, _ = memory_log(links)
    for _, value in records[:80] + records[-1:]:
        log.append(Topic.RAW, value, b"a")
    log.run()
    assert INGEST.fast_links(log.partitions["ingest"].state) == 1


class Leader:
    """Answers at once, and keeps each request's wait, least bytes and partitions."""

    def __init__(self):
        self.requests, self.value = [], b"a frame"

    def send(self, parts):
        asked = FetchRequest_v11.decode(io.BytesIO(b"".join(parts)))
        numbers = {place[0] for place in asked.topics[0][1]}
        self.requests.append((asked.max_wait_time, asked.min_bytes, numbers))
        batch = b"".join(write_batch([self.value], 0))
        answer = FetchResponse_v11(0, 0, 0, [("raw", [(min(numbers), 0, 1, 1, 0, [], -1, batch)])])
        response = asyncio.get_running_loop().create_future()
        response.set_result(memoryview(answer.encode()))
        return response


def fetch_at(monkeypatch, times_ms, near, far):
    leaders = SimpleNamespace(
        connection={FAST: near, NEIGHBOUR: near, ELSEWHERE: far}.get, succeeded=lambda *_: True
    )

    async def run():
        fetcher = fetcher_module.Fetcher(leaders, 40)
        for at_ms in times_ms:
            monkeypatch.setattr(fetcher_module, "time", SimpleNamespace(monotonic=lambda t=at_ms: t / 1000))
            fetcher.request(dict.fromkeys((FAST, NEIGHBOUR, ELSEWHERE), 0), {FAST})
            await fetcher.poll()

    asyncio.run(run())


def test_only_a_fast_partition_is_fetched_at_once_and_the_others_keep_their_pace(monkeypatch):
    fetch_at(monkeypatch, [0, 5, 35, 41, 46], near := Leader(), far := Leader())
    assert [numbers for _, _, numbers in near.requests] == [{0, 1}, {0}, {0}, {0, 1}, {0}]
    assert {least for _, least, _ in near.requests} == {1}
    assert far.requests == [(*fetch_wait(40), {2})] * 5


def test_a_backlog_beside_a_fast_partition_is_not_held_back(monkeypatch):
    near = Leader()
    near.value = bytes(FETCH_BYTES)
    fetch_at(monkeypatch, [0, 5, 10], near, Leader())
    assert [numbers for _, _, numbers in near.requests] == [{0, 1}] * 3


def test_fast_fetches_change_no_result(broker, monkeypatch, caplog):
    # The records are sent at once. They take several fetches.
    monkeypatch.setattr(task, "_PACE_EVERY_S", 0)
    monkeypatch.setattr(fetcher_module, "FETCH_BYTES", 20_000)
    links, records = radio("a", "wind", 15, per_frame=2)
    expected = on_memory(links, records)
    with caplog.at_level(logging.INFO, "swaywatch.shared.kafka.task"):
        found = on_kafka(broker, links, records, as_many_as(expected))
    assert any(message.endswith("fast links: 1") for message in caplog.messages)
    assert found.of("a") == expected.of("a")
