"""What is written is read back; anything else is read or refused, and nothing crashes a reader."""

import struct
from unittest import mock

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swaywatch.shared.errors import InputError, LogError
from swaywatch.shared.messages import batches
from swaywatch.shared.messages.batches import START, decode_batch, encode_batches, last_position
from swaywatch.shared.messages.channels import CHANNELS, US_PER_S
from swaywatch.shared.messages.findings import Finding
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.params import Params
from swaywatch.shared.messages.radio import MAX_FRAME_SAMPLES, decode_record, encode_frame
from swaywatch.shared.messages.results import Causes, EndSecond, Event, HopSecond, Summary, Theta
from swaywatch.shared.messages.samples import Eviction, Frame, Settings, Silence
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime import snapshots
from swaywatch.shared.runtime.snapshots import Snapshot, newest_snapshot, snapshot_records
from swaywatch.shared.runtime.step import Record
from tests.support.strategies import as_json, damaged, frames, ids, links, times_us

FORMS = {"binary": lambda some: b"".join(map(encode_frame, some)), "json": lambda some: as_json(*some)}
FRAME_LISTS = st.lists(frames(), min_size=1, max_size=3)
SHORTS = st.integers(-32768, 32767)


@pytest.mark.parametrize("form", FORMS)
@given(FRAME_LISTS)
def test_frames_come_back_as_they_were_sent(form, sent):
    for got, frame in zip(decode_record(FORMS[form](sent)), sent, strict=True):
        assert (got.link, got.boot) == (frame.link, frame.boot)
        np.testing.assert_array_equal(got.samples.time_us, frame.samples.time_us)
        np.testing.assert_array_equal(got.samples.values, frame.samples.values)


@given(
    times_us,
    st.integers(0, 2**32 - 1) | st.integers(2**32 - 500, 2**32 - 1),
    st.lists(st.tuples(*[SHORTS] * 9), min_size=1, max_size=5),
)
def test_counts_take_the_sensors_scales_through_its_clocks_wrap(start_us, first_tick, rows):
    body = b"".join(struct.pack("<I9h", (first_tick + 400 * n) % 2**32, *row) for n, row in enumerate(rows))
    (frame,) = decode_record(struct.pack("<2sBBIHB1sq", b"SW", 1, 2, 0, len(rows), 1, b"a", start_us) + body)
    assert frame.samples.time_us.tolist() == [start_us + 10_000 * n for n in range(len(rows))]
    for got, (temp, *row) in zip(frame.samples.values, rows, strict=True):
        # ST's figures: 0.122 mg, 8.75 m°/s, and 1/256 °C from 25 °C.
        imu = [count * 0.122e-3 for count in row[3:6]] + [count * 8.75e-3 for count in row[:3]]
        powers = [np.nan if count == -32768 else count / 100 for count in row[6:]]
        np.testing.assert_allclose(got, [*imu, *powers, 25 + temp / 256], rtol=1e-7)


@pytest.mark.parametrize("form", FORMS)
@given(st.data())
def test_a_damaged_raw_record_is_refused_or_gives_whole_frames(form, data):
    try:
        decoded = decode_record(data.draw(damaged(FRAME_LISTS.map(FORMS[form]))))
    except InputError:
        return
    for _, _, (time_us, values) in decoded:
        assert 0 < len(time_us) <= MAX_FRAME_SAMPLES
        assert values.shape == (len(time_us), len(CHANNELS))


@given(links)
def test_a_link_comes_back_with_the_same_beam(link):
    got = msgspec.json.decode(msgspec.json.encode(link), type=Link)
    assert (got, got.beam) == (link, link.beam)


@given(damaged(links.map(msgspec.json.encode)))
def test_a_damaged_link_is_refused_or_has_a_usable_beam(value):
    try:
        link = msgspec.json.decode(value, type=Link)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return
    assert np.isfinite(link.beam).all()
    assert link.beam.width_deg > 0


def any_of(info):
    """Follows the message's own declaration, so that a new field is tested as soon as it is added."""
    kinds = msgspec.inspect
    match info:
        case kinds.StructType():
            return st.builds(info.cls, **{field.name: any_of(field.type) for field in info.fields})
        case kinds.UnionType():
            return st.one_of([any_of(each) for each in info.types])
        case kinds.TupleType():
            return st.tuples(*map(any_of, info.item_types))
        case kinds.ListType():
            return st.lists(any_of(info.item_type), max_size=2)
        case kinds.EnumType():
            return st.sampled_from(info.cls)
        case kinds.LiteralType():
            return st.sampled_from(info.values)
    return {
        kinds.NoneType: st.none(),
        kinds.BoolType: st.booleans(),
        kinds.IntType: st.integers(-(2**63), 2**63 - 1),
        kinds.FloatType: st.floats(allow_nan=False, allow_infinity=False),
        kinds.StrType: ids,
        kinds.BytesType: st.binary(),
    }[type(info)]


@st.composite
def sample_items(draw):
    link, boot, (time_us, values) = draw(frames())
    frame = Frame(link, boot, -7, (np.sort(time_us % US_PER_S) - 7 * US_PER_S).tobytes(), values.tobytes())
    return draw(st.sampled_from([frame, Settings(link, boot, draw(links)), Silence(link), Eviction(link)]))


RESULTS = {
    Topic.THETA: Theta,
    Topic.PARAMS: Params,
    Topic.THETA_SUMMARY: Summary,
    Topic.CAUSES: Causes,
    Topic.EVENTS: Event,
    Topic.HOPS: HopSecond,
    Topic.FINDINGS: Finding,
}
ITEMS = {topic: any_of(msgspec.inspect.type_info(kind)) for topic, kind in RESULTS.items()}
ITEMS[Topic.SAMPLES] = sample_items()
ITEMS[Topic.HOP_ENDS] = st.builds(
    EndSecond,
    ids,
    ids,
    *[st.integers(-(2**62), 2**62)] * 2,
    *[st.floats(-1e29, 1e29)] * 5,
    *[st.booleans()] * 3,
)


@st.composite
def entry_lists(draw, items):
    """Positions never fall, and neighbours may share one."""
    some = draw(st.lists(st.tuples(st.integers(0, 2), items), min_size=1, max_size=5))
    offsets = np.cumsum([step for step, _ in some]).tolist()
    return [((offset, 0), item) for offset, (_, item) in zip(offsets, some, strict=True)]


def records(topic, entries, target_bytes):
    with mock.patch.object(batches, "TARGET_RECORD_BYTES", target_bytes):
        return list(encode_batches(topic, entries))


@pytest.mark.parametrize("topic", sorted(ITEMS))
@settings(max_examples=20)
@given(st.data())
def test_a_reader_gets_each_item_once_however_a_replay_is_packed(topic, data):
    entries = data.draw(entry_lists(ITEMS[topic]))
    first, replay = (records(topic, entries, data.draw(st.integers(1, 3000))) for _ in range(2))
    got, seen = [], START
    for value in first[: data.draw(st.integers(0, len(first)))] + replay:
        got += decode_batch(topic, value, seen)
        seen = last_position(got, seen)
    assert got == entries


@pytest.mark.parametrize("topic", sorted(ITEMS))
@settings(max_examples=20)
@given(st.data())
def test_a_damaged_batch_is_refused_or_gives_items_that_can_be_written_again(topic, data):
    whole = ITEMS[topic].map(lambda item: next(encode_batches(topic, [((0, 0), item)])))
    try:
        entries = decode_batch(topic, data.draw(damaged(whole)))
    except (InputError, LogError):
        return
    assert not entries or decode_batch(topic, next(encode_batches(topic, entries))) == entries


def chunks(snapshot):
    with mock.patch.object(snapshots, "CHUNK_BYTES", 16):
        return [value for _, value in snapshot_records(snapshot)]


def newest(values):
    return newest_snapshot([Record(offset, 0, None, value) for offset, value in enumerate(values)])


STATES = st.binary(min_size=1, max_size=100)


@given(STATES, STATES, st.data())
def test_a_snapshot_counts_only_once_all_its_chunks_are_there(old, new, data):
    before, after = Snapshot(0, b"old" + old), Snapshot(1, b"new" + new)
    count = data.draw(st.integers(0, len(chunks(after)) - 1))
    assert newest(chunks(before) + chunks(after)) == after
    assert newest(chunks(before) + chunks(after)[:count]) == before
    assert newest(chunks(after)[:count]) is None


@given(STATES, STATES, st.data())
def test_a_damaged_snapshot_never_gives_a_state_that_was_not_saved(old, new, data):
    values = chunks(Snapshot(1, b"new" + new))
    at = data.draw(st.integers(0, len(values) - 1))
    values[at] = data.draw(damaged(st.just(values[at])))
    assert newest(chunks(Snapshot(0, b"old" + old)) + values).data in (b"old" + old, b"new" + new)
