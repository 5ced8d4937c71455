"""On a simulated box, so that minutes pass at once."""

import itertools
import random
from types import SimpleNamespace

import numpy as np
import pytest

from swaywatch_agent import clocks
from swaywatch_agent.samples import InputError, Reading, Sample

S, UNIX_US = 10**6, 1_800_000_000 * 10**6


@pytest.fixture
def box(monkeypatch):
    box = SimpleNamespace(now_us=500 * S, offset_us=UNIX_US)
    box.monotonic_ns = lambda: box.now_us * 1000
    box.time_ns = lambda: (box.now_us + box.offset_us) * 1000
    box.sleep = lambda seconds: setattr(box, "now_us", box.now_us + round(seconds * S))
    monkeypatch.setattr(clocks, "time", box)
    return box


def run(box, sensor_us, seconds=60, rate_hz=None, at=None, first_read_s=0.0, is_live=True):
    """A sensor at 100 Hz behind USB, which hands over what has come each 16 ms, and is sometimes 100 ms late.

    Gives each sample's boot, and its stamp less the Unix time at which it was taken.
    """
    start_us, chance, truths = box.now_us, random.Random(1), []

    def arrivals():
        taken, box.now_us = 0, start_us + round(first_read_s * S)
        while box.now_us < start_us + seconds * S:
            box.now_us += 116_000 if chance.random() < 0.01 else 16_000
            numbers = range(taken, taken := (box.now_us - 1000 - start_us) // 10_000 + 1)
            if at:
                at((box.now_us - start_us) / S)
            truths.extend(start_us + 10_000 * k + box.offset_us for k in numbers)
            yield box.now_us, [Reading(sensor_us(k), k.to_bytes(4)) for k in numbers]

    stamper = clocks.Stamper(is_live=is_live)
    samples = [
        s for a in clocks.without_strays(clocks.counted(arrivals(), rate_hz)) for s in stamper.stamp(*a)
    ]
    errors_us = np.array([s.time_us - truths[int.from_bytes(s.values)] for s in samples])
    return [len(list(same)) for _, same in itertools.groupby(s.boot for s in samples)], errors_us


@pytest.mark.parametrize(
    ("sensor_us", "rate_hz", "within_us"),
    [
        (lambda k: 7 * S + 10_001 * k, None, 3_000),
        (lambda k: 10_100 * k, None, 60_000),
        (lambda k: None, 100, 3_000),
        (lambda k: None, None, 5_000),
    ],
    ids=["a crystal", "an oscillator that is 1% fast", "counted", "counted, at an unknown rate"],
)
def test_stamps_keep_to_the_boxs_clock_and_not_to_the_arrivals(box, sensor_us, rate_hz, within_us):
    boots, errors_us = run(box, sensor_us, 300, rate_hz)
    assert len(boots) == 1
    assert abs(errors_us[3000:]).max() < within_us
    # Arrivals scatter by whole samples. No step between stamps is off by 2%.
    assert abs(np.diff(errors_us)).max() < 200


@pytest.mark.parametrize("step_s", [-3600, -0.2, 0.2, 86_400])
def test_a_step_by_ntp_starts_a_boot_on_the_new_clock(box, step_s):
    def step(time_s):
        box.offset_us = UNIX_US + round(step_s * S) * (time_s > 20)

    boots, errors_us = run(box, lambda k: 10_000 * k, at=step)
    assert len(boots) == 2
    assert abs(errors_us).max() < 10_000


@pytest.mark.parametrize("jump_s", [-30, 100])
def test_each_run_of_the_sensors_clock_is_a_boot(box, jump_s):
    boots, errors_us = run(box, lambda k: 10_000 * k + jump_s * S * (k >= 3000))
    assert (len(boots), boots[0]) == (2, 3000)
    assert abs(errors_us).max() < 20_000


def test_a_garbled_time_costs_one_reading(box):
    boots, errors_us = run(box, lambda k: 10_000 * k + 900 * S * (k == 3000))
    assert len(boots) == 1
    assert abs(errors_us).max() < 10_000


def test_a_first_reading_that_had_waited_does_not_make_the_rest_late(box):
    stamper, start_us = clocks.Stamper(), box.now_us
    stamper.stamp(start_us + 700_000, [Reading(0, b"")])
    for k in range(1, 900):
        (sample,) = stamper.stamp(start_us + max(10_000 * k, 700_000), [Reading(10_000 * k, b"")])
    assert sample.time_us == UNIX_US + start_us + 8_990_000


@pytest.mark.parametrize(("sensor_us", "rate_hz"), [(lambda k: None, 50), (lambda k: 10**6 * k, None)])
def test_a_wrong_rate_or_unit_is_refused_from_a_port(box, sensor_us, rate_hz):
    with pytest.raises(InputError, match="times the box's clock"):
        run(box, sensor_us, rate_hz=rate_hz)


@pytest.mark.parametrize(
    ("time_us", "is_kept"),
    [(UNIX_US + 502 * S, True), (UNIX_US + 499 * S, False), (UNIX_US + 600 * S, False), (7, False)],
)
def test_a_restart_keeps_the_boot_only_on_a_clock_that_has_run_on(box, time_us, is_kept):
    stamper = clocks.Stamper(before=Sample(42, UNIX_US + 499 * S, b""))
    assert (stamper.stamp(box.now_us, [Reading(time_us, b"")])[0].boot == 42) == is_kept


def test_a_pause_of_a_counted_sensor_is_a_gap():
    arrivals = [(S + 10_000 * k + 5 * S * (k >= 300), [Reading(None, b"")]) for k in range(600)]
    times_us = [each.time_us for _, readings in clocks.counted(arrivals, None) for each in readings]
    assert np.diff(times_us).tolist() == [10_000] * 299 + [5_010_000] + [10_000] * 299


def test_a_recording_is_played_when_due_and_keeps_its_spacing(box):
    start_us, times_us = box.now_us, [9 * S, 9_010_500, 9_010_400, 12 * S, 0, 10_000]
    heard = [(box.now_us, *s) for (s,) in clocks.played([(0, [Reading(t, b"") for t in times_us])], None)]
    due_us = [0, 10_500, 10_400, 3 * S, 3 * S, 3_010_000]
    assert [time_us - UNIX_US - start_us for _, _, time_us, _ in heard] == due_us
    assert [now_us - start_us for now_us, *_ in heard] == list(itertools.accumulate(due_us, max))
    assert [boot == heard[0][1] for _, boot, *_ in heard] == [True] * 4 + [False] * 2
