"""The two-axis links of a record, across links at once. Python only fetches each second's parameters.

It stops before any item that needs more: a new link, epoch, model or entry, or parameters that are late.
"""

import struct

import numpy as np

from swaywatch.services.estimator.packer import Packer
from swaywatch.services.estimator.state import EstimatorState
from swaywatch.services.estimator.two_axis.frames import (
    DONE,
    FIRST_FRAME_FIELDS,
    FULL,
    find_seconds,
    run_frames,
)
from swaywatch.services.estimator.two_axis.model import TwoAxis
from swaywatch.services.estimator.two_axis.seconds import BROKEN, pack_start
from swaywatch.services.estimator.two_axis.summary import CLOSED, read_summary
from swaywatch.shared.arrays import Octets
from swaywatch.shared.compiled.columns import ITEM_BYTES
from swaywatch.shared.messages.batches import Position
from swaywatch.shared.messages.params import TwoAxisParams
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.step import Cursor, Outputs

_FIRST_FRAME, _CLOSED_BYTES = struct.Struct(f"<{FIRST_FRAME_FIELDS}q"), CLOSED.itemsize
# Of seconds. It bounds what is looked at twice when the path stops early.
_MOST_AT_ONCE = 128

# A second that ends: its summary's position; and its CLOSED's first byte, its link, epoch, second and hop.
_Ending = tuple[Position, tuple[int, str, int, int, str | None]]


class FastPath:
    """For one turn."""

    def __init__(self, state: EstimatorState, params: Cursor, out: Outputs, thetas: Packer) -> None:
        self._state, self._params, self._out, self._thetas = state, params, out, thetas
        self._firsts = np.empty(_MOST_AT_ONCE * _FIRST_FRAME.size, np.uint8)
        self._closed = np.empty(_MOST_AT_ONCE * _CLOSED_BYTES, np.uint8)

    def take(self, data: Octets, items: Octets, at: int) -> int:
        """As a Follower's Taker."""
        filters, slots = self._state.filters, np.empty(len(items) // ITEM_BYTES * 8, np.uint8)
        while True:
            stop, count = find_seconds(filters.rows, filters.index, data, items, at, slots, self._firsts)
            firsts = list(_FIRST_FRAME.iter_unpack(self._firsts.data[: count * _FIRST_FRAME.size]))
            starts, endings = self._begin_seconds(firsts)
            if len(starts) < count:
                stop = firsts[len(starts)][0]
            if stop > at:
                self._run(data, items[: stop * ITEM_BYTES], slots, b"".join(starts), at)
            if endings:
                closed = self._closed.data
                self._out.entries[Topic.THETA_SUMMARY] += [
                    (position, read_summary(closed, *ending)) for position, ending in endings
                ]
            if len(starts) < _MOST_AT_ONCE:
                return stop
            at = stop

    def _begin_seconds(self, firsts: list[tuple[int, ...]]) -> tuple[list[bytes], list[_Ending]]:
        """A START for each of these frames, up to one that it must leave; and the seconds that they end."""
        state, starts, endings = self._state, list[bytes](), list[_Ending]()
        if firsts:
            state.params.read_through(self._params, self._out, (firsts[-1][2], firsts[-1][3]))
        for item, slot, offset, index, epoch, second in firsts:
            name = state.filters.links[slot]
            link_state, entry, rows = state.tracks[name], state.settings[name], state.params.rows.get(name)
            if (
                not rows
                or type(params := rows[0]) is not TwoAxisParams
                or params.second != second
                or not params.epoch == link_state.epoch == epoch
                or link_state.version != entry.version
            ):
                break
            del rows[0]
            if link_state.is_open:
                at = len(starts) * _CLOSED_BYTES
                endings.append(((offset, index), (at, name, epoch, link_state.second, entry.settings.hop)))
            starts.append(pack_start(item, link_state.is_open, params, entry))
            link_state.second, link_state.is_open = second, True
        return starts, endings

    def _run(self, data: Octets, items: Octets, slots: Octets, starts: bytes, at: int) -> None:
        filters, packed, begun, why = self._state.filters, self._thetas.packed, 0, FULL
        while why != DONE:
            at, begun, why, wanted, sway_var = run_frames(
                filters.rows, packed, data, items, slots, starts, self._closed, at, begun, why == BROKEN
            )
            if why == FULL:
                self._thetas.end_record()
            elif why != DONE:
                name = filters.links[slots.view(np.int64)[at]]
                model = self._state.tracks[name].model
                assert isinstance(model, TwoAxis)
                if why == BROKEN:
                    model.start_afresh(filters.row(name))
                else:
                    model.advance_search(filters.row(name), wanted, sway_var)
