"""A partition's offsets and delay, when its records come as one run."""

import time

import pytest

from swaywatch.services.ingest.step import SERVICE as INGEST
from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.kafka.task import StreamTask
from swaywatch.shared.messages.radio import TICK
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.step import Record, Run
from tests.support.streams import radio


def fed(values, ages_s, base=0):
    task, now_ms = StreamTask(Broker("unused:1"), INGEST, 0, None), round(1000 * time.time())
    task.move(Topic.RAW, 0, base)
    records = [
        Record(offset, now_ms - 1000 * age_s, b"a", value)
        for offset, (value, age_s) in enumerate(zip(values, ages_s, strict=True))
    ]
    task.feed(Topic.RAW, Run.of(records), len(records), sum(map(len, values)))
    return task


def test_the_delay_is_that_of_the_first_record_that_waits_and_then_of_the_last_that_came():
    task = fed([TICK] * 3, [300, 200, 100])
    assert task.delay_s(Topic.RAW) == pytest.approx(300, abs=10)
    task.advance()
    assert task.delay_s(Topic.RAW) == pytest.approx(100, abs=10)


@pytest.mark.parametrize("base", [0, 1000])
def test_ingest_stops_inside_a_run_for_the_inventory_and_goes_on_from_there(base):
    _, ((_, frame),) = radio("a", "still", 1, per_frame=100)
    task = fed([TICK, frame, TICK], [300, 200, 100], base)
    task.partition.cursors[Topic.LINKS].is_behind = True
    task.advance()
    assert task.partition.offsets[Topic.RAW] == 1
    assert task.delay_s(Topic.RAW) == pytest.approx(200, abs=10)
    task.partition.cursors[Topic.LINKS].is_behind = False
    (letter,) = task.advance().dead_letters
    assert (letter.offset, letter.base, letter.value) == (1, base, frame)
    assert task.partition.offsets[Topic.RAW] == 3
