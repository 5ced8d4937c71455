"""The envelope of the topics that services write.

Transport costs more than arithmetic, so a record packs the items of many links. Each item carries the
position in the raw topic that caused it. A replay after a crash repeats positions, so a reader drops
duplicates by keeping one position for each partition.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, Generic, TypeVar

import msgspec

from swaywatch.shared.errors import InputError, LogError
from swaywatch.shared.messages import columns
from swaywatch.shared.messages.advice import ModemAdvice
from swaywatch.shared.messages.bearings import Bearing
from swaywatch.shared.messages.findings import Finding
from swaywatch.shared.messages.health import MastHealth
from swaywatch.shared.messages.levels import LevelLabel
from swaywatch.shared.messages.params import Params
from swaywatch.shared.messages.results import Causes, EndSecond, Event, HopSecond, Summary, Theta
from swaywatch.shared.messages.samples import SampleItem, from_version_1
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.messages.tracks import TrackEstimate

VERSION = 1
# Brokers refuse records over 1 MB by default.
TARGET_RECORD_BYTES = 500_000

# A raw offset plus its base, and an index among the sample-log items from that record.
Position = tuple[int, int]
START: Position = (-1, 0)
# An item without a position is harmless to repeat, and is always delivered.
Entry = tuple[Position | None, Any]

Item = TypeVar("Item")


class Batch(msgspec.Struct, Generic[Item]):
    v: int
    positions: list[Position | None]
    items: list[Item]


class _Versioned(msgspec.Struct):
    v: int


_FORMATS: dict[Topic, tuple[Any, Any]] = {
    Topic.SAMPLES: (msgspec.msgpack, Batch[SampleItem]),  # before it had columns
    Topic.THETA: (msgspec.msgpack, Batch[Theta]),
    Topic.PARAMS: (msgspec.json, Batch[Params]),
    Topic.THETA_SUMMARY: (msgspec.json, Batch[Summary]),
    Topic.CAUSES: (msgspec.json, Batch[Causes]),
    Topic.EVENTS: (msgspec.json, Batch[Event]),
    Topic.HOP_ENDS: (msgspec.msgpack, Batch[EndSecond]),
    Topic.HOPS: (msgspec.json, Batch[HopSecond]),
    Topic.FINDINGS: (msgspec.json, Batch[Finding]),
    Topic.MODEM_ADVICE: (msgspec.json, Batch[ModemAdvice]),
    Topic.MAST_HEALTH: (msgspec.json, Batch[MastHealth]),
    Topic.LEVEL_LABELS: (msgspec.json, Batch[LevelLabel]),
    Topic.TRACKS: (msgspec.json, Batch[TrackEstimate]),
    Topic.BEARINGS: (msgspec.json, Batch[Bearing]),
}
_DECODERS = {topic: codec.Decoder(batch) for topic, (codec, batch) in _FORMATS.items()}
BATCHED_TOPICS = frozenset(_FORMATS)


def version_of(topic: Topic) -> int:
    return columns.VERSION if topic == Topic.SAMPLES else VERSION


def encode_batch(topic: Topic, entries: Sequence[Entry]) -> bytes:
    if topic == Topic.SAMPLES:
        return columns.write_columns(entries)
    positions, items = zip(*entries, strict=True) if entries else ((), ())
    value: bytes = _FORMATS[topic][0].encode({"v": VERSION, "positions": positions, "items": items})
    return value


def encode_batches(topic: Topic, entries: Sequence[Entry]) -> Iterator[bytes]:
    """As few records as fit. Items that share a position stay together, or a reader would drop some."""
    value = encode_batch(topic, entries)
    if len(value) <= TARGET_RECORD_BYTES:
        yield value
        return
    each = max(len(entries) * TARGET_RECORD_BYTES * 3 // (4 * len(value)), 1)
    if not (cuts := _cuts([position for position, _ in entries])):
        yield value
        return
    for start, stop in itertools.pairwise([0, *(cuts[each - 1 :: each] or cuts[-1:]), len(entries)]):
        yield from encode_batches(topic, entries[start:stop])


def halve_batch(topic: Topic, value: bytes) -> list[bytes]:
    """Two records with the same items, or none if it cannot be cut."""
    entries = _entries(topic, value)
    if not (cuts := _cuts([position for position, _ in entries])):
        return []
    middle = cuts[len(cuts) // 2]
    return [encode_batch(topic, entries[:middle]), encode_batch(topic, entries[middle:])]


def _cuts(positions: Sequence[Position | None]) -> list[int]:
    return [k for k in range(1, len(positions)) if positions[k] is None or positions[k] != positions[k - 1]]


def decode_batch(topic: Topic, value: bytes, seen: Position = START) -> list[Entry]:
    """The record's entries that lie after `seen`."""
    try:
        entries = _entries(topic, value)
    except (ValueError, RecursionError, msgspec.DecodeError) as problem:
        raise InputError(f"not a {topic} batch: {problem}") from None
    # Positions rise within a record, so if its first is new, all are.
    if entries and entries[0][0] is not None and entries[0][0] > seen:
        return entries
    return [entry for entry in entries if entry[0] is None or entry[0] > seen]


def _entries(topic: Topic, value: bytes) -> list[Entry]:
    if value.startswith(columns.OPENING) and topic == Topic.SAMPLES:
        return columns.read_columns(value)
    try:
        batch = _DECODERS[topic].decode(value)
    except msgspec.ValidationError:
        _check_version(topic, _FORMATS[topic][0].decode(value, type=_Versioned).v)
        raise
    _check_version(topic, batch.v)
    if batch.v > VERSION:
        raise ValueError("it has no columns")
    items = map(from_version_1, batch.items) if topic == Topic.SAMPLES else batch.items
    return list(zip(batch.positions, items, strict=True))


def _check_version(topic: Topic, version: int) -> None:
    if version > version_of(topic):
        # Skipping it would lose good data that a newer release wrote.
        raise LogError(f"{topic} holds a version {version} record; upgrade this reader")


def last_position(entries: Sequence[Entry], seen: Position) -> Position:
    return next((position for position, _ in reversed(entries) if position is not None), seen)
