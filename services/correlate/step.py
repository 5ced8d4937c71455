"""Correlate's step: when a second closes, waits for its summary and names its causes; and pairs hops."""

import itertools

import msgspec
from msgspec.structs import replace

from swaywatch.services.correlate.hops import Hop
from swaywatch.services.correlate.track import Track
from swaywatch.shared.messages.batches import Position
from swaywatch.shared.messages.results import Summary
from swaywatch.shared.messages.samples import Eviction, Frame, Settings
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.follow import LinkItem, follow_samples
from swaywatch.shared.runtime.join import Join
from swaywatch.shared.runtime.step import Cursor, Inputs, Outbox, Service

_HOP_FORGOTTEN_MS = 3_600_000


class CorrelateState(msgspec.Struct):
    settings: dict[str, Settings] = {}
    tracks: dict[str, Track] = {}
    summaries: Join[Summary] = msgspec.field(default_factory=Join)
    hops: dict[str, Hop] = {}
    hops_swept_ms: int = 0


def step(state: CorrelateState, inputs: Inputs, out: Outbox) -> None:
    samples, side = inputs[Topic.SAMPLES], inputs[Topic.THETA_SUMMARY]

    def handle(position: Position, item: LinkItem) -> bool:
        track, frame = state.tracks.get(item.link), item if isinstance(item, Frame) else None
        if not (track and frame and frame.second == track.second and frame.epoch == track.epoch):
            if track and track.is_open:
                summary = state.summaries.take(side, out, position, (item.link, track.epoch, track.second))
                if summary is None:
                    return False
                causes, events = track.close_second(summary, state.settings[item.link].settings)
                out.emit(Topic.CAUSES, position, causes)
                for event in events:
                    out.emit(Topic.EVENTS, position, event)
            track = _move_on(state, item, position, out)
            if isinstance(item, Eviction):
                state.summaries.forget(item.link, side, out, position)
        if track and frame and track.is_open:
            track.time_us += frame.time_us
            track.values += frame.values
        return True

    follow_samples(samples, out, state.settings, handle)
    state.summaries.read_through(side, out, samples.seen)
    _pair_ends(state, inputs[Topic.HOP_ENDS], out)


def _move_on(state: CorrelateState, item: LinkItem, position: Position, out: Outbox) -> Track | None:
    track = state.tracks.get(item.link)
    if track and (isinstance(item, Eviction) or (isinstance(item, Frame) and item.epoch != track.epoch)):
        for event in state.tracks.pop(item.link).events.close_all():
            out.emit(Topic.EVENTS, position, event)
        track = None
    if not isinstance(item, Frame):
        return track
    if track is None:
        track = state.tracks[item.link] = Track.start(item)
    elif track.last:
        # Nothing new is known in a gap. Repeating the last causes keeps it from reading as health.
        for second in range(track.second + 1, item.second):
            out.emit(Topic.CAUSES, position, replace(track.last, second=second, samples=0))
        track.second, track.is_open = item.second, True
    return track


def _pair_ends(state: CorrelateState, ends: Cursor, out: Outbox) -> None:
    offset, indices = -1, itertools.count()
    while entry := ends.peek(out):
        record, summary = ends.records[0], entry[1]
        if record.offset != offset:
            offset, indices = record.offset, itertools.count()
        if summary.hop:
            hop = state.hops.get(summary.hop) or state.hops.setdefault(summary.hop, Hop())
            hop.heard_ms = record.time_ms
            if row := hop.add(summary.hop, summary):
                out.emit(Topic.HOPS, (offset, next(indices)), row)
        if record.time_ms - state.hops_swept_ms > _HOP_FORGOTTEN_MS:
            state.hops = {name: hop for name, hop in state.hops.items() if hop.heard_ms > state.hops_swept_ms}
            state.hops_swept_ms = record.time_ms
        ends.drop()


SERVICE = Service(
    name="correlate",
    inputs=(Topic.SAMPLES, Topic.THETA_SUMMARY, Topic.HOP_ENDS),
    state_topic=Topic.CORRELATE_STATE,
    state_type=CorrelateState,
    step=step,
    turn_ms=200,
)
