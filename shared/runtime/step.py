"""What a step sees: cursors on one partition of its input topics, and its outputs.

A step reads no clock and does no I/O. Its results are a function of the records alone, however they
are batched, which is what lets three drivers and any replay give the same numbers.
"""

import itertools
import struct
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec
import numpy as np

from swaywatch.shared.arrays import Octets
from swaywatch.shared.errors import InputError
from swaywatch.shared.messages.batches import START, Entry, Position, decode_batch, last_position
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.results import DeadLetter
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.formats import Format

# What a dead letter keeps of a record. The raw topic takes 1 MB, but more can hide under compression.
MAX_LETTER_BYTES = 1_100_000


class Record(msgspec.Struct, frozen=True, gc=False):
    offset: int  # for a step, with its cursor's base added
    time_ms: int  # when the log appended it
    key: bytes | None
    value: bytes


# Where a record lies in a Run. A key of -1 bytes is none.
PLACE = np.dtype(
    [(name, "<i8") for name in ("offset", "time_ms", "key_at", "key_bytes", "value_at", "value_bytes")]
)
_PLACE = struct.Struct(f"<{PLACE.itemsize // 8}q")


class Run(Record, frozen=True, gc=False):
    """Records in one buffer, for a step that reads many small ones in a kernel.

    On a cursor it stands for them all, with the last one's offset and the first one's time.
    """

    places: Octets  # a PLACE for each, in `value`

    @classmethod
    def within(cls, data: bytes, places: Octets) -> "Run":
        first, last = (_PLACE.unpack_from(places.data, at) for at in (0, -_PLACE.size))
        return cls(last[0], first[1], None, data, places)

    @classmethod
    def of(cls, records: Iterable[Record]) -> "Run":
        parts, places, at = list[bytes](), list[int](), 0
        for record in records:
            key, value = record.key or b"", record.value
            key_bytes = -1 if record.key is None else len(key)
            places += record.offset, record.time_ms, at, key_bytes, at + len(key), len(value)
            parts += key, value
            at += len(key) + len(value)
        return cls.within(b"".join(parts), np.array(places, np.int64).view(np.uint8))

    def __len__(self) -> int:
        return len(self.places) // _PLACE.size

    def __getitem__(self, index: int) -> Record:
        return self._record(*_PLACE.unpack_from(self.places.data, index * _PLACE.size))

    def __iter__(self) -> Iterator[Record]:
        return itertools.starmap(self._record, _PLACE.iter_unpack(self.places.data))

    def _record(self, offset: int, time_ms: int, key_at: int, key_bytes: int, at: int, size: int) -> Record:
        key = None if key_bytes < 0 else self.value[key_at : key_at + key_bytes]
        return Record(offset, time_ms, key, self.value[at : at + size])


class Outputs:
    def __init__(self, partition: int) -> None:
        self.partition = partition
        self.entries: defaultdict[Topic, list[Entry]] = defaultdict(list)
        self.packed: list[tuple[Topic, int, bytes]] = []  # finished records, with their counts of items
        self.keyed: list[tuple[Topic, str, Any]] = []
        self.dead_letters: list[DeadLetter] = []
        self.counts: Counter[str] = Counter()

    def emit(self, topic: Topic, position: Position | None, item: Any) -> None:
        self.entries[topic].append((position, item))

    def emit_by_key(self, topic: Topic, key: str, item: Any) -> None:
        """To the key's partition. Many partitions write there, so the item has no position."""
        self.keyed.append((topic, key, item))

    @property
    def topics(self) -> set[Topic]:
        return self.entries.keys() | {topic for topic, _, _ in self.packed}

    def read(self, topic: Topic) -> list[Entry]:
        packed = (decode_batch(topic, value) for own, _, value in self.packed if own == topic)
        return list(itertools.chain(self.entries.get(topic, ()), *packed))

    def items(self, topic: Topic) -> list[Any]:
        return [item for _, item in self.read(topic)]

    def reject(self, topic: Topic, record: Record, reason: str, detail: str) -> None:
        self.dead_letters.append(
            DeadLetter(
                reason=reason,
                detail=detail[:1000],
                topic=topic,
                partition=self.partition,
                offset=record.offset,
                key=record.key and record.key[:1000],
                value=record.value[:MAX_LETTER_BYTES],
                cut_bytes=max(len(record.value) - MAX_LETTER_BYTES, 0),
            )
        )


class Cursor:
    """The unread records of one topic. A snapshot holds the arguments that make it again."""

    def __init__(
        self,
        topic: Topic,
        offset: int = 0,
        seen: Position = START,
        base: int = 0,
        topic_id: str | None = None,
    ) -> None:
        self.topic = topic
        self.offset = offset  # of the first record that is not wholly used
        self.seen = seen
        # Steps make positions and versions of offsets, and those must rise even if the topic is made again.
        # So the driver adds this to each offset, the one above too.
        self.base = base
        self.topic_id = topic_id  # the broker's, for the topic that the offset belongs to
        self.records: deque[Record] = deque()
        self.is_behind = False  # the topic may hold records that have not been fetched
        self.opened: Any = None  # where a reader that does not use `pending` has got to in records[0]
        self._entries: deque[Entry] = deque()  # what is left of records[0]

    def pop_record(self) -> Record:
        record = self.records.popleft()
        self.offset = record.offset + 1
        return record

    def peek_run(self) -> Run:
        """The next records as one, whether or not their driver has brought them so."""
        if type(first := self.records[0]) is Run:
            return first
        return Run.of(itertools.takewhile(lambda record: type(record) is not Run, self.records))

    def drop_of_run(self, run: Run, count: int) -> None:
        """Mark its first records as used."""
        if run is not self.records[0]:
            for _ in range(count):
                self.pop_record()
        elif count == len(run):
            self.pop_record()
        elif count:
            self.offset = run[count - 1].offset + 1
            self.records[0] = Run.within(run.value, run.places[count * _PLACE.size :])

    def peek(self, out: Outputs) -> Entry | None:
        """The next entry of a batched topic that is no duplicate, or None if there is none yet."""
        while not self._entries and self.records:
            try:
                self._entries.extend(decode_batch(self.topic, self.records[0].value, self.seen))
            except InputError as problem:
                out.reject(self.topic, self.records[0], "malformed", str(problem))
            if not self._entries:
                self.pop_record()
        return self._entries[0] if self._entries else None

    def pending(self, out: Outputs) -> Sequence[Entry]:
        """What is left of the next record that has any."""
        self.peek(out)
        return self._entries

    def drop(self, count: int = 1) -> None:
        """Mark the first entries of those pending as used."""
        if count == len(self._entries):
            self.seen = last_position(self._entries, self.seen)
            self._entries.clear()
            self.pop_record()
        else:
            for _ in range(count):
                self.seen = self._entries.popleft()[0] or self.seen


class LinkStatus(NamedTuple):
    """What a service's state holds of one link, for monitoring."""

    link: str
    settings: Link
    # Ingest alone knows these.
    is_silent: bool = False  # it has sent before, and has stopped
    is_unheard: bool = False  # it is in the inventory, and has never sent
    has_sensor_fault: bool = False  # correlate alone knows this


State = TypeVar("State")
Inputs = Mapping[Topic, Cursor]


@dataclass(frozen=True)
class Service(Generic[State]):
    name: str
    inputs: tuple[Topic, ...]
    state_topic: Topic
    state_type: type[State]  # a msgspec Struct whose defaults are the empty state
    # Uses what it can of the inputs and changes the state in place. It may leave records for later.
    step: Callable[[State, Inputs, Outputs], None]
    format: Format = field(default_factory=Format)  # of its snapshots
    # How long the broker gathers records for one turn. A turn has a fixed cost, so this trades delay for CPU.
    # With 0, a turn starts as soon as there is a record.
    gather_ms: int = 100
    # An input that must be read to its end before a record of the others is used. That takes a round trip,
    # so a driver may leave its cursor `is_behind`. The step then stops at a record that could depend on it.
    # The other inputs that are TABLES are read along with this one, once their topics exist.
    read_first: Topic | None = None
    # The links that the state holds from a topic of the inventory. Those that the topic has lost without a
    # tombstone, because that has expired or the topic was made again, then get one from the driver.
    registered: Callable[[State, Topic], Iterable[str]] | None = None
    # No other service joins its results. So if its place in an input is lost, it says so and goes on.
    may_skip: bool = False
    # Whether the step needs to hear that time passes on a quiet raw partition.
    wants_ticks: Callable[[State], bool] = lambda _: False
    # How many links send short frames, for which records are not gathered. That changes no result.
    fast_links: Callable[[State], int] | None = None
    # Copies before it loops, since a scrape may come while a backlog is worked off in a thread.
    links: Callable[[State], list[LinkStatus]] = lambda _: []
