"""The optional services go on from each release's snapshots, knowing what only a snapshot could tell them."""

import msgspec
import pytest

from swaywatch.services.health import step as health
from swaywatch.services.locate import step as locate
from swaywatch.services.track import step as track
from swaywatch.services.triage import step as triage
from swaywatch.shared.messages.batches import encode_batches
from swaywatch.shared.messages.samples import Eviction
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.partition import Partition
from swaywatch.shared.runtime.snapshots import newest_snapshot
from tests.stored.samples import START_S, feed, lost


def restored(topics, step):
    return Partition(step.SERVICE, 0, newest_snapshot(topics[step.SERVICE.state_topic]).data)


@pytest.mark.parametrize("step", [health, triage, track, locate], ids=lambda step: step.SERVICE.name)
def test_no_field_is_lost_without_a_new_version(topics, step):
    stored = msgspec.msgpack.decode(newest_snapshot(topics[step.SERVICE.state_topic]).data)
    now = msgspec.msgpack.decode(restored(topics, step).save())
    assert not lost(stored["cursors"], now["cursors"])
    assert now["v"] > stored["v"] or not lost(stored["state"], now["state"])


def test_health_keeps_its_baseline_and_its_open_window(topics):
    (eviction,) = encode_batches(Topic.SAMPLES, [((10**6, 0), Eviction("hill"))])
    (row,) = feed(restored(topics, health), Topic.SAMPLES, eviction).items(Topic.MAST_HEALTH)
    assert (row.mast, row.site, row.start_s, row.seconds) == ("hill-1", "Hill", 1200, 60)
    assert row.baseline_hz == pytest.approx(1.5, rel=0.02)
    # Half the beamwidth of a 0.6 m dish at 38 GHz, by ITU-R F.699.
    assert row.tilt.limit_3db_deg == pytest.approx(0.455, abs=0.005)


def test_triage_keeps_the_dry_level_and_its_open_polls(topics):
    partition, (record,) = restored(topics, triage), topics[Topic.LEVELS]
    labels = [
        label
        for value in (record.value, b"")
        for label in feed(partition, Topic.LEVELS, value, record.key, START_S + 7 * 3600).items(
            Topic.LEVEL_LABELS
        )
    ]
    fades_db = {(label.start_s - START_S) // 300: label.fade_db for label in labels}
    assert [fades_db[period] for period in range(60, 84)] == pytest.approx([0] * 12 + [10] * 12, abs=0.2)


def test_track_keeps_each_path_and_the_rotation_so_far(topics):
    partition = restored(topics, track)
    assert len(topics[Topic.ARRIVALS]) == 2
    for record in topics[Topic.ARRIVALS]:
        (estimate,) = feed(partition, Topic.ARRIVALS, record.value, record.key).items(Topic.TRACKS)
        assert [path.status for path in estimate.paths] == ["tracking"] * 2
        assert [path.aoa_deg for path in estimate.paths] == pytest.approx([34.1, -65.9], abs=0.1)
        # 2°/s for 2 s, less the few reports before a path is tracked.
        assert estimate.rotation_deg == pytest.approx(-4, abs=0.5)


def test_locate_keeps_its_place(topics):
    out = feed(restored(topics, locate), Topic.CAPTURES, topics[Topic.CAPTURES][0].value)
    ((position, bearing),) = out.entries[Topic.BEARINGS]
    assert (position, bearing.azimuth_deg) == ((1, 0), pytest.approx(60, abs=3 * bearing.azimuth_std_deg))
