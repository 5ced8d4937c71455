"""Fill values, wrong units and stray stamps, in frames that would otherwise take the fast path."""

from unittest import mock

import numpy as np
import pytest

from swaywatch.services.ingest import admission, state, step, values
from swaywatch.services.ingest.hot_state import FLOWING
from swaywatch.shared.messages import fills
from swaywatch.shared.messages.channels import CHANNELS, LEVEL_AGE, Samples
from swaywatch.shared.messages.radio import TICK, RadioFrame, encode_frame
from swaywatch.shared.messages.samples import Frame
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.partition import Partition
from swaywatch.shared.runtime.step import Record
from tests.services.ingest.senders import LINK

ROW = np.array([0.01, 0.02, 1, 0.1, 0.2, 0.3, -40, 18, 20], dtype=np.float32)


def logged(rows):
    return np.where(np.arange(len(CHANNELS)) == LEVEL_AGE, np.float32(0), rows)


def ingest(rows, time_us=None, silence_after=None):
    time_us = 10_000 * np.arange(len(rows)) if time_us is None else time_us
    partition = Partition(step.SERVICE, 0)
    partition.cursors[Topic.LINKS].records.append(Record(0, 0, b"a", LINK))
    records, now_ms = partition.cursors[Topic.RAW].records, 0
    for start in range(0, len(rows), 10):
        frame = RadioFrame("a", 0, Samples(time_us, rows).rows(start, start + 10))
        records.append(Record(len(records), now_ms, b"a", encode_frame(frame)))
        if start + 10 == silence_after:
            now_ms += step.SILENCE_MS
            records.append(Record(len(records), now_ms, None, TICK))
    out = partition.advance()
    frames = [item.samples for item in out.items(Topic.SAMPLES) if isinstance(item, Frame)]
    return Samples(*map(np.concatenate, zip(*frames, strict=True))), out


@pytest.mark.parametrize(
    ("channel", "fill"),
    [
        *(("rssi_dbm", fill) for fill in (-99.9, -99, 99, 255, -128, 0, -9999)),
        *(("gyro_y_dps", fill) for fill in (-999, -99.9, 99, 255, -128, -32768)),
        *(("tx_power_dbm", fill) for fill in (-99, 255)),
        ("accel_x_g", -99.9),
        ("temp_c", -99.9),
    ],
)
def test_a_fill_value_goes_and_all_else_stays(channel, fill):
    rows = np.tile(ROW, (100, 1))
    expected = rows.copy()
    rows[55, CHANNELS.index(channel)], expected[55, CHANNELS.index(channel)] = fill, np.nan
    samples, out = ingest(rows)
    np.testing.assert_array_equal(samples.values, logged(expected))
    assert out.counts["fill-value"] + out.counts["impossible-value"] == 1


def test_zeros_are_fills_only_where_they_cannot_be_readings():
    rows = np.tile(ROW, (100, 1))
    rows[35, :6], rows[45, 6:8], rows[55, 3:6], rows[65, 7] = 0, 0, 0, 0
    expected = rows.copy()
    expected[35, :6], expected[45, 6:8], expected[65, 6] = np.nan, np.nan, -40 + 18
    np.testing.assert_array_equal(ingest(rows)[0].values, logged(expected))


def test_a_level_that_is_relative_to_its_peak_keeps_its_zeros():
    rows = np.tile(ROW, (100, 1))
    rows[:, 6] = -(np.arange(1, 101) % 4)
    np.testing.assert_array_equal(ingest(rows)[0].values, logged(rows))


def test_an_accelerometer_in_the_wrong_unit_is_named_and_left_out():
    rows = np.tile(ROW, (100, 1))
    rows[50:80, :3] *= 9.80665
    samples, out = ingest(rows)
    rows[50:80, :3] = np.nan
    np.testing.assert_array_equal(samples.values, logged(rows))
    assert ["its unit is probably m/s²" in letter.detail for letter in out.dead_letters] == [True]


def test_a_wild_stamp_just_before_a_silence_costs_no_later_sample():
    time_us = 10_000 * np.arange(200)
    time_us[99] += 20_000_000
    samples, out = ingest(np.tile(ROW, (200, 1)), time_us, silence_after=100)
    assert samples.time_us.tolist() == np.delete(time_us, 99).tolist()
    assert (out.counts["wild-time"], out.counts["epoch"]) == (1, 1)


def test_each_listed_fill_goes_on_the_quick_way():
    for channel, listed in ((3, fills.GYRO_FILLS), (6, fills.LEVEL_FILLS), (8, fills.TEMP_FILLS)):
        rows = np.tile(ROW, (100, 1))
        rows[50 : 50 + len(listed), channel] = listed
        samples, out = ingest(rows)
        assert np.isnan(samples.values[:, channel]).sum() == out.counts["fill-value"] == len(listed)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("row", [0, 55], ids=["first frame", "steady frame"])
@pytest.mark.parametrize("bits", [0x7F800001, 0xFFFFFFFF])
def test_every_kind_of_nan_becomes_the_usual_one(row, bits):
    rows = np.tile(ROW, (100, 1))
    expected = rows.copy()
    rows.view(np.uint32)[row, [0, 4, 6]], expected[row, [0, 4, 6]] = bits, np.nan
    assert ingest(rows)[0].values.tobytes() == logged(expected).tobytes()


def test_relative_levels_take_the_quick_way_and_still_lose_their_fills(monkeypatch):
    rows, screened = np.tile(ROW, (100, 1)), []
    rows[:, 6], rows[55, 6] = -2, 0
    expected = rows.copy()
    rows[75, 6], expected[75, 6] = 99, np.nan
    monkeypatch.setattr(admission, "screen", lambda *given: screened.append(1) or values.screen(*given))
    np.testing.assert_array_equal(ingest(rows)[0].values, logged(expected))
    assert len(screened) <= 3


def test_impossible_values_take_the_slow_way_only_for_their_findings_and_are_all_counted():
    def run():
        partition = Partition(step.SERVICE, 0)
        partition.cursors[Topic.LINKS].records.append(Record(0, 0, b"a", LINK))
        for k in range(250):
            frame = RadioFrame("a", 0, Samples(10_000 * np.arange(2500), rows).rows(10 * k, 10 * k + 10))
            partition.cursors[Topic.RAW].records.append(Record(k, 100 * k, b"a", encode_frame(frame)))
        with mock.patch.object(admission, "screen", wraps=admission.screen) as screen:
            out = partition.advance()
        return screen.call_count, out.items(Topic.FINDINGS), out.counts, out.dead_letters, out.packed

    rows = np.tile(ROW, (2500, 1))
    rows[::10, CHANNELS.index("rssi_dbm")] = -9999
    screened, findings, *rest = run()
    assert (screened, [finding.dropped for finding in findings]) == (3, [1, 101, 201])
    with mock.patch.object(state, "STEADY", FLOWING):
        assert run() == (250, findings, *rest)
