"""Each release's records open whole. The expected values are those that write.py simulated."""

import msgspec
import numpy as np
import pytest

from swaywatch.admin.inventory.refused import _DECODER, REPLAYED, _frames_by_link
from swaywatch.offline.pipeline.tables import theta_table
from swaywatch.offline.readers.inventory.entries import decode_entry
from swaywatch.services.features.table import _shard_key, _ShardCodec
from swaywatch.shared.messages.batches import BATCHED_TOPICS, decode_batch
from swaywatch.shared.messages.bearings import decode_capture
from swaywatch.shared.messages.levels import decode_levels
from swaywatch.shared.messages.links import decode_link
from swaywatch.shared.messages.radio import TICK, decode_record
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.messages.tracks import Arrivals
from tests.stored.samples import ENTRIES, FOLDER, POLLED, START_S, lost, read_topics

# Link "two" sways by 0.9° at 2.2 Hz about 2.2°, and from 0.2.0 on in gusts too. These are the simulator's own
# figures for it: the peaks of seconds 58 and 59, and the least elevation in the last.
TRUTH_DEG = {"0.1.0": (3.1, 3.1, 2.2 - 0.9), "0.2.0": (3.53, 3.39, 1.53)}
# test_snapshots.py has the main services' snapshots, and test_orders.py the work orders.
ELSEWHERE = {
    Topic.SAMPLES,
    Topic.INGEST_STATE,
    Topic.FEATURES_STATE,
    Topic.ESTIMATOR_STATE,
    Topic.CORRELATE_STATE,
    Topic.ORDERS,
    Topic.REPAIRS,
}


def peaks_deg(two_deg):
    """Link "one" sways by 2.5° at 1 Hz about 0.7°."""
    return pytest.approx({"two": two_deg, "one": 3.2}, abs=0.1)


def items(topics, topic):
    return [item for record in topics[topic] for _, item in decode_batch(topic, record.value)]


def by_link(topics, topic, field):
    return {item.link: getattr(item, field) for item in items(topics, topic)}


def plain(value, codec=msgspec.json):
    return codec.decode(codec.encode(value))


def test_every_topic_has_a_sample():
    folders = [*FOLDER.iterdir(), POLLED]
    kept = {topic for folder in folders for topic, some in read_topics(folder).items() if some}
    assert set(Topic) - kept <= ELSEWHERE, "add it to tests/stored/write.py"


def test_no_batch_loses_a_field(topics):
    for topic in BATCHED_TOPICS & topics.keys():
        for record in topics[topic]:
            codec = msgspec.json if record.value.startswith(b"{") else msgspec.msgpack
            stored = codec.decode(record.value)
            entries = [*zip(stored["positions"], stored["items"], strict=True)]
            assert not lost(entries, plain(decode_batch(topic, record.value), codec), topic)


def test_a_renamed_or_changed_field_counts_as_lost_and_a_new_one_does_not():
    assert lost({"a": [{"b": None, "c": 1}], "d": 2}, {"a": [{"c": 2}], "d": 2, "e": 3}) == [
        "$.a[0].b",
        "$.a[0].c",
    ]


def test_links(topics):
    *entries, removal = topics[Topic.LINKS]
    assert decode_link(removal.key, removal.value) == ("gone", None)
    assert len(entries) == 4
    for record in entries:
        name, link = decode_link(record.key, record.value)
        assert not lost(ENTRIES[name], plain(link))
        assert not lost(ENTRIES[name], plain(decode_entry(record.value)))


@pytest.mark.parametrize("form", range(3), ids=["floats", "json", "counts"])
def test_raw(topics, form):
    (frame,) = decode_record(topics[Topic.RAW][form].value)
    assert (frame.link, frame.boot) == ("hill", 7)
    assert (frame.samples.time_us - 1_000_000 * START_S).tolist() == [0, 10_000]
    rows = [[0, 0, 0.976, 0.875, 0, -1.75, rssi_dbm, 20, 26] for rssi_dbm in (-41.25, np.nan)]
    assert frame.samples.values == pytest.approx(np.array(rows), nan_ok=True)
    assert topics[Topic.RAW][3].value == TICK


def test_theta(topics, release):
    _, peak_deg, least_deg = TRUTH_DEG[release.name]
    tables = {block.link: theta_table([block]) for block in items(topics, Topic.THETA)}
    assert {link: table["theta_deg"].max() for link, table in tables.items()} == peaks_deg(peak_deg)
    for table in tables.values():
        assert (len(table), table["valid"].min(), int(table["time_s"][0])) == (100, 1, 59)
        assert table["path_level_dbm"].mean() == pytest.approx(-42, abs=0.2)
    assert tables["two"]["el_deg"].abs().min() == pytest.approx(least_deg, abs=0.1)


def test_summaries_and_hop_ends(topics, release):
    assert by_link(topics, Topic.THETA_SUMMARY, "theta_peak_deg") == peaks_deg(TRUTH_DEG[release.name][0])
    offsets_deg = by_link(topics, Topic.THETA_SUMMARY, "offset_deg")
    assert offsets_deg == pytest.approx({"two": 2.2, "one": 0.7}, abs=0.1)
    assert by_link(topics, Topic.HOP_ENDS, "peak_db") == by_link(topics, Topic.THETA_SUMMARY, "loss_peak_db")


def test_causes_hops_and_events(topics):
    assert by_link(topics, Topic.CAUSES, "sway_hz") == pytest.approx({"two": 2.2, "one": 1}, abs=0.05)
    assert by_link(topics, Topic.CAUSES, "misaligned") == {"two": True, "one": False}
    assert items(topics, Topic.HOPS)[-1].blamed == ["one", "two"]
    events = {(event.link, event.kind): event for event in items(topics, Topic.EVENTS)}
    assert set(events) == {("one", "sway"), ("two", "sway"), ("two", "misaligned")}
    assert events["two", "misaligned"].realignment.elevation.by_deg == pytest.approx(2.2, abs=0.1)


def test_params_and_their_table(topics):
    latest = {params.link: params for params in items(topics, Topic.PARAMS)}
    assert latest["one"].swing.offset_deg == pytest.approx(0.7, abs=0.1)
    assert np.linalg.norm(latest["two"].gravity_g) == pytest.approx(1, abs=0.03)
    table = {msgspec.json.decode(r.key): _ShardCodec().loads(r.value) for r in topics[Topic.PARAMS_TABLE]}
    assert {link: table[_shard_key(0, link)][link] for link in latest} == latest
    assert not lost(
        [msgspec.json.decode(r.value) for r in topics[Topic.PARAMS_TABLE]], plain([*table.values()])
    )


def test_a_dead_letter_can_still_be_replayed(topics):
    letter, receipt = (_DECODER.decode(record.value) for record in topics[Topic.DEAD_LETTER])
    assert (letter.reason, letter.topic) == ("unknown-link", "raw")
    assert _frames_by_link(letter)["hill"][0].samples.values[0, 6] == -41.25
    assert (receipt.reason, receipt.key, receipt.offset) == (REPLAYED, b"hill", letter.offset)


def test_results_of_the_optional_services(topics):
    (advice,) = items(topics, Topic.MODEM_ADVICE)
    # −45 dBm over noise of −70 dBm.
    assert (advice.transmitter, advice.modulation, advice.snr_bound_db) == (
        "vale",
        "128QAM",
        pytest.approx(25, abs=0.5),
    )
    mast = items(topics, Topic.MAST_HEALTH)[-1]
    assert (mast.mast, mast.start_s, mast.baseline_hz) == ("hill-1", 900, pytest.approx(1.5, rel=0.02))
    label = items(topics, Topic.LEVEL_LABELS)[-1]
    assert (label.link, label.cause, label.fade_db) == ("hill", "clear", pytest.approx(0, abs=0.1))
    for track in items(topics, Topic.TRACKS):
        assert {path.path: path.aoa_deg for path in track.paths} == pytest.approx(
            {"direct": 34, "wall": -66}, abs=0.1
        )
    (bearing,) = items(topics, Topic.BEARINGS)
    assert bearing.azimuth_deg == pytest.approx(60, abs=3 * bearing.azimuth_std_deg)


def test_inputs_of_the_optional_services(topics):
    levels = decode_levels(topics[Topic.LEVELS][0].value)
    assert (levels.frequency_ghz, levels.column("rsl_dbm")[1], len(levels.times_s)) == (23, -55, 60)
    arrivals = msgspec.json.decode(topics[Topic.ARRIVALS][0].value, type=Arrivals)
    assert (arrivals.lost_after_s, arrivals.reports[0].arrivals[1].aoa_deg) == (5, pytest.approx(-65.9))
    capture = decode_capture(topics[Topic.CAPTURES][0].value)
    assert (capture.carrier_hz, len(capture.i)) == (1e9, 401)
    for topic, opened in {Topic.LEVELS: levels, Topic.ARRIVALS: arrivals, Topic.CAPTURES: capture}.items():
        assert not lost(msgspec.json.decode(topics[topic][0].value), plain(opened))
