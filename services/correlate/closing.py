"""The seconds that have their summaries. One kernel names the causes of them all."""

import math

import numpy as np

from swaywatch.services.correlate.named import NAMED, NAMED_FIELDS, read_causes
from swaywatch.services.correlate.said import FAULTS, believed, pack_said
from swaywatch.services.correlate.seconds import close_seconds
from swaywatch.services.correlate.state import CorrelateState, LinkCauses
from swaywatch.shared.compiled.gather import Ending
from swaywatch.shared.messages.results import Causes, EndSecond, Summary
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.step import Outputs

# Reading a member off its enum is slow.
_HOP_ENDS = Topic.HOP_ENDS

Closing = tuple[Ending, LinkCauses, Summary]


def close(state: CorrelateState, closings: list[Closing], out: Outputs) -> Causes | None:
    """Empties the list, and returns the causes of its last."""
    if not closings:
        return None
    slots, settings, rows = state.rows.slots, state.settings, out.entries[Topic.CAUSES]
    said = bytearray().join(
        [
            pack_said(
                slots[ending.link], len(ending.time_us) // 8, settings[ending.link].planned_level_dbm, now
            )
            for ending, _, now in closings
        ]
    )
    times = b"".join([ending.time_us for ending, _, _ in closings])
    samples = b"".join([ending.values for ending, _, _ in closings])
    close_seconds(
        state.rows.rows, said, times, samples, named := np.empty(len(closings) * NAMED.itemsize, np.uint8)
    )
    for number, (is_corrected, fault, shows_fault, lean_deg, *figures) in enumerate(
        NAMED_FIELDS.iter_unpack(named.data)
    ):
        ending, link_state, now = closings[number]
        now = believed(now, said, number) if is_corrected else now
        rows.append((ending.position, causes := read_causes(now, *figures)))
        link = settings[ending.link].settings
        for event in link_state.events.update(causes, now, lean_deg, link, FAULTS[fault], shows_fault):
            out.emit(Topic.EVENTS, ending.position, event)
        if now.hop:
            out.emit_by_key(_HOP_ENDS, now.hop, _end_second(now.hop, now, causes))
    closings.clear()
    return causes


def _end_second(hop: str, now: Summary, causes: Causes) -> EndSecond:
    return EndSecond(
        hop, now.link, now.epoch, now.second, now.loss_mean_db, now.offset_db, now.loss_peak_db,
        math.nan if now.path_level_dbm is None else now.path_level_dbm, causes.path_fade_db,
        now.valid, causes.sway or causes.misaligned, causes.far_sway,
    )  # fmt: skip
