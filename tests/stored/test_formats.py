"""Kernels' records are carried over by name, and no change to one can load wrongly without a word."""

import dataclasses
import gzip
import importlib
from pathlib import Path

import msgspec
import numpy as np
import pytest

from swaywatch import services
from swaywatch.shared.compiled.state_store import StateStore, row_type
from swaywatch.shared.errors import LogError
from swaywatch.shared.messages.batches import Batch, decode_batch
from swaywatch.shared.messages.channels import LEVEL_AGE, WIDTH
from swaywatch.shared.messages.samples import Frame
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.formats import Format, Records, Upgrade, first_layouts
from swaywatch.shared.runtime.partition import Partition
from swaywatch.shared.runtime.step import Service
from tests.support.streams import memory_log, radio

STEPS = sorted(path.parent.name for path in Path(services.__file__).parent.glob("*/step.py"))
SERVICES = [importlib.import_module(f"swaywatch.services.{name}.step").SERVICE for name in STEPS]
# Bytes with no layout of their own: times as int64, channels as radios send them, and a poll's levels.
PLAIN = (
    "time_us",
    "seconds.spilled.*.0",
    "seconds.ended.*.2",
    "ahead.*.1",
    "behind.*.1",
    "sample.1",
    "polls.*.*",
)

GYRO = [("bias_dps", "<f8", 3)]
OLD = [("x", "<f8", 2), ("width_deg", "<f8"), ("gyro", GYRO)]


class State(msgspec.Struct):
    rows: StateStore | None = None
    each: dict[str, bytearray] = {}


def service(version, fields, **more):
    records = [Records("rows", row_type(*fields), **more), Records("each.*", np.dtype(fields), **more)]
    return Service("toy", (), Topic.INGEST_STATE, State, lambda *_: None, Format(version, records))


def reopened(version, fields, **more):
    """A store's row and a bytearray's second record, both stored as OLD under version 1."""
    old = Partition(service(1, OLD), 0)
    old.state = State(StateStore(row_type(*OLD).itemsize), {"a": bytearray(2 * np.dtype(OLD).itemsize)})
    for records in old.state.rows.row("a").view(row_type(*OLD)), np.frombuffer(old.state.each["a"], OLD)[1:]:
        records["x"], records["width_deg"], records["gyro"]["bias_dps"] = (1, 2), 4.6, (0.1, 0.2, 0.3)
    state = Partition(service(version, fields, **more), 0, old.save()).state
    return state.rows.row("a").view(row_type(*fields))[0], np.frombuffer(state.each["a"], fields)[1]


def test_fields_that_move_keep_their_values_and_new_ones_get_their_start_values():
    def start(record):
        record["gain"], record["width_deg"] = 1, -1

    fields = [("gain", "<f8"), ("gyro", [("count", "<i8"), *GYRO]), *OLD[:2]]
    for record in reopened(1, fields, start=start):
        assert (record["gain"], record["width_deg"], record["x"].tolist()) == (1, 4.6, [1, 2])
        assert (record["gyro"]["count"], record["gyro"]["bias_dps"].tolist()) == (0, [0.1, 0.2, 0.3])


@pytest.mark.parametrize(
    ("fields", "upgrades", "words"),
    [
        ([("x", "<f8", 3), *OLD[1:]], [], "x of rows has another shape"),
        ([("x", "<i8", 2), *OLD[1:]], [], "x of rows has another shape or type"),
        ([*OLD[:2], ("gyro", [("bias_dps", "<f8", 2)])], [Upgrade(2, reshaped=("x",))], "gyro.bias_dps"),
        ([OLD[0], ("beamwidth_deg", "<f8"), OLD[2]], [], "width_deg of rows has gone"),
        (OLD[1:], [Upgrade(1)], "x of rows has gone"),
    ],
)
def test_a_change_that_no_upgrade_converts_stops_the_service(fields, upgrades, words):
    with pytest.raises(LogError, match=f"snapshot of toy.*{words}"):
        reopened(2, fields, upgrades=upgrades)


def test_an_upgrade_gets_the_old_record_beside_the_new():
    def convert(old, new):
        for guess in new["guesses"]:
            guess["x"][:2] = old["x"]
        new["x"] = new["width_deg"] / 2

    fields = [("x", "<f8"), *OLD[1:], ("guesses", [("x", "<f8", 3)], 2)]
    for record in reopened(2, fields, upgrades=[Upgrade(2, convert, reshaped=("x",))]):
        assert (record["x"], record["guesses"]["x"].tolist()) == (2.3, [[1, 2, 0]] * 2)


def test_a_rewrite_changes_only_older_states():
    old, rewrites = service(1, OLD), {2: lambda state: state["each"].update(added=b"")}
    new = dataclasses.replace(old, format=Format(2, old.format.records, rewrites))
    assert list(Partition(new, 0, Partition(old, 0).save()).state.each) == ["added"]
    assert not Partition(new, 0, Partition(new, 0).save()).state.each


def raw_places(kind, path=()):
    """The path of everything in a state's type that is stored as bare bytes."""
    types = msgspec.inspect
    if isinstance(kind, types.BytesType | types.ByteArrayType) or getattr(kind, "cls", None) is StateStore:
        yield path
    elif isinstance(kind, types.StructType):
        for at, each in enumerate(kind.fields):
            yield from raw_places(each.type, (*path, str(at) if kind.array_like else each.encode_name))
    elif isinstance(kind, types.UnionType):
        for each in kind.types:
            yield from raw_places(each, path)
    elif isinstance(kind, types.TupleType):
        for at, each in enumerate(kind.item_types):
            yield from raw_places(each, (*path, str(at)))
    elif inner := getattr(kind, "value_type", None) or getattr(kind, "item_type", None):
        yield from raw_places(inner, (*path, "*"))


@pytest.mark.parametrize("service", SERVICES, ids=STEPS)
def test_every_record_in_a_state_has_its_layout_stored(service):
    def is_at(place, path):
        steps = path.split(".")
        return len(steps) == len(place) and all(a in ("*", b) for a, b in zip(steps, place, strict=True))

    places = list(raw_places(msgspec.inspect.type_info(service.state_type)))
    paths = list(service.format.layouts)
    bare = [".".join(place) for place in places if not any(is_at(place, path) for path in paths)]
    assert not [place for place in bare if not place.endswith(PLAIN)], "add them to the service's Format"
    gone = {path for path in paths if not any(is_at(place, path) for place in places)}
    assert gone <= first_layouts(service.name).keys()


@pytest.mark.parametrize("service", SERVICES, ids=STEPS)
def test_every_layout_of_the_first_release_can_be_carried_over(service):
    """Also those of which the stored samples happen to hold no record."""
    layouts = first_layouts(service.name)
    for records in (records for records in service.format.records if records.path in layouts):
        state = bytes(np.lib.format.descr_to_dtype(layouts[records.path]).itemsize)
        for step in reversed(records.path.split(".")):
            state = {step: state}
        unconverted = [dataclasses.replace(upgrade, convert=None) for upgrade in records.upgrades]
        Format(records=[dataclasses.replace(records, upgrades=unconverted)]).upgrade(state, 1, layouts)
        assert all(upgrade.version <= service.format.version for upgrade in records.upgrades)


def test_the_open_seconds_of_the_first_release_lose_their_power():
    stored = Path(__file__).with_name("snapshots-1.msgpack.gz").read_bytes()
    saved = msgspec.msgpack.decode(gzip.decompress(stored))
    for service in (service for service in SERVICES if service.name in ("features", "correlate")):
        seconds = Partition(service, 0, saved[service.name]).state.seconds
        rows = np.frombuffer(seconds._open_second("two-axis")[3], "<f4").reshape(-1, WIDTH)
        assert len(rows) == 100
        assert (rows[:, LEVEL_AGE] == 0).all()
        assert np.linalg.norm(rows[:, :3].mean(axis=0)) == pytest.approx(1, abs=0.05)


def test_version_1_of_the_sample_log_gives_what_version_2_gives():
    def as_version_1(record):
        entries = decode_batch(Topic.SAMPLES, record.value)
        for frame in (item for _, item in entries if isinstance(item, Frame)):
            rows = frame.samples.values.copy()
            rows[:, LEVEL_AGE] = np.resize([15, np.nan], len(rows))
            frame.values = rows.tobytes()
        batch = Batch(1, *map(list, zip(*entries, strict=True)))
        return msgspec.structs.replace(record, value=msgspec.msgpack.encode(batch))

    links, records = radio("a", "wind", 12)
    (new, _), (old, _) = memory_log(links), memory_log(links)
    for log in new, old:
        for _, value in records:
            log.append(Topic.RAW, value)
        ingest = log.partitions.pop("ingest")
        for _, _, value in ingest.advance().packed:
            log.append(Topic.SAMPLES, value)
    for partition in old.partitions.values():
        waiting = partition.cursors[Topic.SAMPLES].records
        waiting.extend([as_version_1(waiting.popleft()) for _ in range(len(waiting))])
    old.run(), new.run()
    assert new.partitions["estimator"].state.tracks["a"].second == 11
    assert [each.save() for each in old.partitions.values()] == [
        each.save() for each in new.partitions.values()
    ]
