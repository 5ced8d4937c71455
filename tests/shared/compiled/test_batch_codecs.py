"""The kernels that read and write batches, against Python's; and ingest's quick way, against its slow one."""

import random
from unittest import mock

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swaywatch.services.ingest import state as ingest_state
from swaywatch.services.ingest.fast_path import count_frames
from swaywatch.services.ingest.hot_state import FLOWING
from swaywatch.services.ingest.state import IngestState
from swaywatch.shared.compiled.columns import SampleWriter
from swaywatch.shared.compiled.follow import Follower
from swaywatch.shared.errors import LogError
from swaywatch.shared.messages.batches import START, decode_batch, encode_batch, encode_batches, halve_batch
from swaywatch.shared.messages.channels import CHANNELS, US_PER_S, Samples
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.radio import RadioFrame, encode_frame, is_whole_floats
from swaywatch.shared.messages.samples import Eviction, Frame, Settings, Silence
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.step import Cursor, Outputs, Record
from tests.services.ingest.test_admission import ODD_STEPS_US, SIZES, admit, cut
from tests.support.strategies import damaged, frames, ids
from tests.support.streams import memory_log, radio
from tests.support.thesis import FIGURE_62

# Each side of every change of MessagePack's form.
EDGES = [sign * 2**bits + step for bits in (5, 7, 8, 15, 16, 31, 32) for sign in (1, -1) for step in (-1, 0)]
NUMBERS = st.sampled_from([0, 1, *EDGES])
LINK = Link(pattern=FIGURE_62)


@st.composite
def items(draw):
    link, second, count = draw(ids), draw(NUMBERS), draw(st.sampled_from([1, 7, 8, 32, 1821]))
    time_us = (second * US_PER_S + np.arange(count)).tobytes()
    frame = Frame(
        link, draw(NUMBERS), second, time_us, random.Random(count).randbytes(count * 4 * len(CHANNELS))
    )
    return draw(st.sampled_from([frame, frame, Settings(link, second, LINK), Silence(link), Eviction(link)]))


@st.composite
def entry_lists(draw):
    positions = sorted(draw(st.sets(st.tuples(NUMBERS.map(abs), NUMBERS.map(abs)), min_size=1, max_size=20)))
    some = [(position, draw(items())) for position in positions]
    return [(None if type(item) is Settings else position, item) for position, item in some]


class Everyone(dict):
    def __contains__(self, link):
        return True


def followed(values, seen=START):
    """The entries that a kernel which takes nothing leaves to Python, the last position, and the letters."""
    cursor, out, found = Cursor(Topic.SAMPLES, 0, seen), Outputs(0), []
    cursor.records.extend(Record(offset, 0, None, value) for offset, value in enumerate(values))
    follower = Follower(cursor, out, Everyone(), lambda record, items, at: at)
    while entry := follower.peek():
        found.append((None if type(entry[1]) is Settings else entry[0], entry[1]))
        follower.drop()
    assert not cursor.records
    return found, cursor.seen, out.dead_letters


@given(entry_lists(), st.data())
def test_the_kernel_finds_the_entries_that_numpy_does(entries, data):
    values = list(encode_batches(Topic.SAMPLES, entries))
    positions = [START, *(position for position, _ in entries if position)]
    seen = data.draw(st.sampled_from(positions))
    expected = [entry for value in values for entry in decode_batch(Topic.SAMPLES, value, seen)]
    assert followed(values, seen) == (expected, positions[-1], [])


@given(entry_lists())
def test_halves_hold_the_entries_of_the_whole(entries):
    halves = halve_batch(Topic.SAMPLES, encode_batch(Topic.SAMPLES, entries))
    assert [entry for half in halves for entry in decode_batch(Topic.SAMPLES, half)] == entries * (
        len(entries) > 1
    )


SHORT_BATCHES = entry_lists().map(lambda entries: next(encode_batches(Topic.SAMPLES, entries[:3])))


@given(damaged(SHORT_BATCHES))
def test_a_damaged_batch_gives_a_letter_or_what_numpy_reads(value):
    try:
        found, _, letters = followed([value])
    except LogError:
        return
    if not letters:
        entries = decode_batch(Topic.SAMPLES, value)
        assert [item for _, item in found] == [item for at, item in entries if at or type(item) is Settings]


@given(entry_lists())
def test_the_kernel_writes_the_very_columns_that_numpy_does(entries):
    writer = SampleWriter(out := Outputs(0))
    for entry in entries:
        writer.add(*entry)
    writer.end_record()
    assert out.read(Topic.SAMPLES) == entries
    for _, _, value in out.packed:
        assert value == encode_batch(Topic.SAMPLES, decode_batch(Topic.SAMPLES, value))


@pytest.mark.parametrize("steps_us", [(5, -1), (-1, 5), (5, US_PER_S - 5), (2**62,) * 4])
def test_a_frame_of_version_1_that_leaves_its_second_or_its_order_gets_a_letter(steps_us):
    time_us = 7 * US_PER_S + np.cumsum(steps_us)
    frame = Frame("a", 0, 7, time_us.tobytes(), bytes(4 * len(CHANNELS) * len(time_us)))
    found, _, (letter,) = followed(
        [msgspec.msgpack.encode({"v": 1, "positions": [(0, 0)], "items": [frame]})]
    )
    assert (found, letter.detail) == ([], "a frame's times do not rise within its second")


@pytest.mark.parametrize(("offset", "epoch", "second"), [(2**63, 0, 0), (0, 2**63, 0), (0, 0, 2**63)])
def test_a_number_of_version_1_that_no_column_holds_gets_a_letter(offset, epoch, second):
    frame = Frame("a", epoch, second, bytes(8), bytes(4 * len(CHANNELS)))
    value = msgspec.msgpack.encode({"v": 1, "positions": [(offset, 0)], "items": [frame]})
    found, _, (letter,) = followed([value])
    assert (found, letter.reason) == ([], "malformed")


@given(NUMBERS.map(abs), NUMBERS.map(abs), ids.filter(str.isprintable))
def test_the_kernel_writes_the_very_blocks_that_msgspec_does(offset, epoch, link):
    links, ((_, raw),) = radio(link, "wind", 1, per_frame=100)
    log, _ = memory_log(links)
    log.partitions["ingest"].state.spent_epoch, log.next_offsets[Topic.RAW], values = epoch - 1, offset, []
    log._observe = lambda out: values.extend(value for topic, _, value in out.packed if topic == Topic.THETA)
    log.append(Topic.RAW, raw)
    log.run()
    ((position, block),) = entries = decode_batch(Topic.THETA, values[0])
    assert (position[0], block.link, block.epoch) == (offset, link, epoch)
    assert values == [encode_batch(Topic.THETA, entries)]


@given(
    damaged(st.lists(frames(), min_size=1, max_size=3).map(lambda some: b"".join(map(encode_frame, some))))
)
def test_the_bridge_knows_which_records_ingest_takes_frame_by_frame(value):
    hot = IngestState().hot
    assert is_whole_floats(value) == (count_frames(hot.rows, hot.index, value)[0] > 0)


@st.composite
def nearly_steady(draw):
    """Long sound stretches between the things that the quick way must leave."""
    rng, count = np.random.default_rng(draw(st.integers(0, 2**32))), 400
    steps_us = np.full(count, draw(st.sampled_from([400, 10_000, 60_000])))
    values = rng.uniform(-1, 1, (count, len(CHANNELS))).astype(np.float32)
    values[:, 6], values[:, 7] = values[:, 6] - 40, draw(st.sampled_from([np.nan, 10]))
    for at in draw(st.lists(st.integers(0, count - 1), max_size=3)):
        steps_us[at] = draw(st.sampled_from(ODD_STEPS_US))
    for at in draw(st.lists(st.integers(0, count - 1), max_size=3)):
        values[at, draw(st.sampled_from([0, 3, 6, 7, slice(6)]))] = draw(
            st.sampled_from([0, np.nan, 12, -999])
        )
    values[draw(st.integers(0, count)) :, 7] += 3.5
    return RadioFrame("a", 0, Samples(draw(NUMBERS) * US_PER_S + np.cumsum(steps_us), values))


@given(nearly_steady(), SIZES, st.booleans())
def test_the_quick_way_writes_the_very_bytes_of_the_slow_one(frame, sizes, is_one_record):
    values = list(map(encode_frame, cut([frame], sizes)))
    values = [b"".join(values)] if is_one_record else values
    with mock.patch.object(ingest_state, "STEADY", FLOWING):
        slow = admit(values)
    assert msgspec.msgpack.encode(admit(values)) == msgspec.msgpack.encode(slow)
