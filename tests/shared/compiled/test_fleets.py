"""What a kernel works through in bulk equals what each link gives alone, wherever it has to stop."""

from dataclasses import replace

import numpy as np
import pytest

from swaywatch.offline.simulation.link import Radio
from swaywatch.offline.simulation.scenarios import SCENARIOS
from swaywatch.services.ingest.step import EVICTION_MS
from swaywatch.shared.messages.batches import TARGET_RECORD_BYTES, encode_batch
from swaywatch.shared.messages.channels import US_PER_S, VALUE_BYTES
from swaywatch.shared.messages.samples import Frame
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.partition import Partition, encode_outputs
from swaywatch.shared.runtime.step import Record
from tests.support.streams import Results, memory_log, on_memory, radio


def fleet(count, seconds):
    radios = [radio(f"link-{k}", "wind", seconds, seed=k % 3) for k in range(count)]
    links = {name: link for entry, _ in radios for name, link in entry.items()}
    return links, [
        record for turn in zip(*(records for _, records in radios), strict=True) for record in turn
    ]


def test_a_backlog_of_many_links_is_cut_into_records_and_loses_nothing():
    links, records = fleet(120, 8)
    log, results = memory_log(links)
    sizes = []
    log._observe = lambda out: (results.add(out), sizes.extend(len(value) for _, _, value in out.packed))
    for _, value in records:
        log.append(Topic.RAW, value)
    log.tick(5_000)
    log.run()
    assert len(sizes) > 10
    assert max(sizes) < 1.2 * TARGET_RECORD_BYTES
    for k in (0, 97, 119):
        assert results.of(f"link-{k}") == on_memory(*radio(f"link-{k}", "wind", 8, seed=k % 3)).of(
            f"link-{k}"
        )


@pytest.mark.parametrize("rate_hz", [104, 107, 400, 2000])
def test_a_second_that_outgrows_its_room_is_whole(rate_hz):
    scenario = replace(SCENARIOS["wind"], radio=Radio(rate_hz=rate_hz))
    runs = [on_memory(*radio("a", scenario, 8, size)).of("a") for size in (9, 1000)]
    assert runs[0] == runs[1]
    assert sum(row.samples for row in runs[0][Topic.CAUSES]) == 8 * rate_hz


@pytest.mark.parametrize("seed", range(3))
def test_services_that_wait_for_each_other_and_restart_meanwhile_give_the_same(seed):
    """Each takes its turn at random, on a part of what has been written. A restart reads its inputs again."""
    links, records = fleet(5, 12)
    # One link is evicted, and comes back, while the others go on.
    raw = [(0, value) for _, value in records[:300]] + [
        (EVICTION_MS // 2, value) for _, value in records[301:305]
    ]
    raw += [(EVICTION_MS, records[306][1]), *((EVICTION_MS, value) for _, value in records[307:])]
    log, expected = memory_log(links)
    topics = {topic: [] for topic in Topic}
    topics[Topic.LINKS] += log.partitions["ingest"].cursors[Topic.LINKS].records
    topics[Topic.RAW] += [Record(k, at_ms, None, value) for k, (at_ms, value) in enumerate(raw)]
    log.partitions["ingest"].cursors[Topic.RAW].records += topics[Topic.RAW]
    log.run()
    assert {row.epoch for row in expected.of("link-0")[Topic.CAUSES]} == {0, 1}

    rng, results, waits = np.random.default_rng(seed), Results(), set()
    partitions = [Partition(old.service, 0) for old in log.partitions.values()]
    for _ in range(1500):
        k = rng.integers(len(partitions))
        if rng.random() < 0.2:
            partitions[k] = Partition(partitions[k].service, 0, partitions[k].save())
        for topic, cursor in partitions[k].cursors.items():
            start = cursor.offset + len(cursor.records)
            cursor.records += topics[topic][start:][: rng.integers(12) if topic != Topic.LINKS else None]
        results.add(out := partitions[k].advance())
        waits |= {k for cursor in partitions[k].cursors.values() if cursor.records}
        for topic, _, value in encode_outputs([out], lambda key: 0):
            topics[topic].append(Record(len(topics[topic]), 0, None, value))
    assert waits == {2, 3}
    for name in links:
        assert results.of(name) == expected.of(name)


def test_a_frame_with_a_wild_second_fills_an_hour_of_gap_at_most():
    links, records = radio("a", "wind", 3)
    log, results = memory_log(links)
    for _, value in records:
        log.append(Topic.RAW, value)
    log.run()
    second = results[Topic.CAUSES][-1].second + 10**5
    wild = Frame("a", 0, second, np.int64(second * US_PER_S).tobytes(), bytes(VALUE_BYTES))
    log.append(Topic.SAMPLES, encode_batch(Topic.SAMPLES, [((len(records), 0), wild)]))
    log.run()
    assert [row.samples for row in results[Topic.CAUSES]] == [100] * 3 + [0] * 3600
