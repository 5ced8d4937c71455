"""The loop of a service that reads the sample log: a kernel takes what it can, and Python the rest."""

import struct
from collections.abc import Callable
from typing import Protocol

import msgspec

from swaywatch.shared.arrays import Octets
from swaywatch.shared.compiled.columns import ITEM_BYTES, ITEM_FIELDS, open_columns
from swaywatch.shared.messages.batches import Position, decode_batch, encode_batch
from swaywatch.shared.messages.channels import VALUE_BYTES
from swaywatch.shared.messages.columns import OPENING, decode_item
from swaywatch.shared.messages.links import MAX_ID_BYTES
from swaywatch.shared.messages.samples import Eviction, Frame, SampleItem, Settings, Silence
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.step import Cursor, LinkStatus, Outputs

LinkItem = Frame | Silence | Eviction
# Given a record's data, its ITEMs and the first of them that is unused, it returns the first that it leaves.
Taker = Callable[[Octets, Octets, int], int]


class _HasSettings(Protocol):
    settings: dict[str, Settings]


def followed_links(state: _HasSettings) -> list[LinkStatus]:
    return [LinkStatus(item.link, item.settings) for item in list(state.settings.values())]


class Follower:
    """For one turn. It passes over the items of a link that has no settings."""

    def __init__(self, samples: Cursor, out: Outputs, settings: dict[str, Settings], take: Taker) -> None:
        self._samples, self._out, self._settings, self._take = samples, out, settings, take
        paused: tuple[tuple[Octets, Octets] | None, int] = samples.opened or (None, 0)
        self._opened, self._at = paused

    def peek(self) -> tuple[Position, SampleItem] | None:
        """The next item that `take` leaves. Unless it is dropped, it is offered to `take` again."""
        while opened := self._opened or self._open():
            self._at = at = self._take(*opened, self._at)
            if at * ITEM_BYTES == len(opened[1]):
                self.pause()
                self._opened = self._samples.opened = None
                self._samples.pop_record()
                continue
            try:
                position, has_position, item = _read_item(*opened, at)
            except (ValueError, RecursionError, msgspec.DecodeError) as problem:
                self._reject(f"item {at} is no {Topic.SAMPLES} item: {problem}")
            else:
                if type(item) is Settings or (has_position and item.link in self._settings):
                    return position, item
            self._at += 1
        return None

    def drop(self) -> None:
        self._at += 1

    def apply(self, item: Settings) -> None:
        """Drops it too."""
        if (old := self._settings.get(item.link)) is None or item.version > old.version:
            self._settings[item.link] = item
        self.drop()

    def pause(self) -> None:
        """Brings the cursor up to date. Call it to leave before `peek` has run out."""
        if self._opened:
            self._samples.opened = self._opened, self._at
            if self._at:
                self._samples.seen = ITEM_FIELDS.unpack_from(
                    self._opened[1].data, (self._at - 1) * ITEM_BYTES
                )[:2]

    def _open(self) -> tuple[Octets, Octets] | None:
        while self._samples.records and not self._opened:
            record, self._at = self._samples.records[0].value, 0
            try:
                if not record.startswith(OPENING):
                    # This converts an earlier version, stops the service at a later one, and names damage.
                    record = encode_batch(Topic.SAMPLES, decode_batch(Topic.SAMPLES, record))
                self._opened = open_columns(record, self._samples.seen)
            except (ValueError, struct.error) as problem:  # the second for a number that no column holds
                self._reject(str(problem))
                self._samples.pop_record()
        return self._opened

    def _reject(self, detail: str) -> None:
        self._out.reject(Topic.SAMPLES, self._samples.records[0], "malformed", detail)


def _read_item(data: Octets, items: Octets, at: int) -> tuple[Position, bool, SampleItem]:
    """Its position, whether that is its own, and the item."""
    offset, index, has_position, epoch, second, samples, text_at, text_bytes, times_at, values_at = (
        ITEM_FIELDS.unpack_from(items.data, at * ITEM_BYTES)
    )
    text = data[text_at : text_at + text_bytes].tobytes()
    if samples:
        time_us, values = data[times_at:][: 8 * samples], data[values_at:][: VALUE_BYTES * samples]
        return (
            (offset, index),
            has_position,
            Frame(text.decode(), epoch, second, time_us.tobytes(), values.tobytes()),
        )
    if len((item := decode_item(text)).link.encode()) > MAX_ID_BYTES:
        raise ValueError("its link's id is too long")
    return (offset, index), has_position, item
