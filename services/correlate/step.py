"""Correlate's step: when a second closes, waits for its summary and names its causes; and pairs hops."""

from contextlib import closing

import msgspec
from msgspec.structs import replace

from swaywatch.services.correlate.hops import Hop
from swaywatch.services.correlate.track import Track
from swaywatch.shared.bulk.follow import LinkItem, followed_links
from swaywatch.shared.bulk.gather import follow_seconds, nothing_gathered
from swaywatch.shared.bulk.roster import Roster
from swaywatch.shared.messages.batches import Position
from swaywatch.shared.messages.results import Summary
from swaywatch.shared.messages.samples import Eviction, Frame, Settings
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.join import Join
from swaywatch.shared.runtime.step import Cursor, Inputs, LinkStatus, Outbox, Service

_HOP_FORGOTTEN_MS = 3_600_000


class CorrelateState(msgspec.Struct):
    settings: dict[str, Settings] = {}
    tracks: dict[str, Track] = {}
    gathered: Roster = msgspec.field(default_factory=nothing_gathered)
    summaries: Join[Summary] = msgspec.field(default_factory=Join)
    hops: dict[str, Hop] = {}
    hops_swept_ms: int = 0


def step(state: CorrelateState, inputs: Inputs, out: Outbox) -> None:
    samples, side = inputs[Topic.SAMPLES], inputs[Topic.THETA_SUMMARY]

    with closing(follow_seconds(samples, out, state.settings, state.gathered)) as items:
        for position, item in items:
            track = state.tracks.get(item.link)
            if (
                track is None
                or type(item) is not Frame
                or item.second != track.second
                or item.epoch != track.epoch
            ):
                if track and track.is_open:
                    summary = state.summaries.take(
                        side, out, position, (item.link, track.epoch, track.second)
                    )
                    if summary is None:
                        break
                    causes, events = track.close_second(summary, state.settings[item.link].settings)
                    out.emit(Topic.CAUSES, position, causes)
                    for event in events:
                        out.emit(Topic.EVENTS, position, event)
                track = _move_on(state, item, position, out)
                if type(item) is Eviction:
                    state.summaries.forget(item.link, side, out, position)
            if track is not None and track.is_open and type(item) is Frame:
                track.time_us += item.time_us
                track.values += item.values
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
    while entries := ends.pending(out):
        record = ends.records[0]
        for index, (_, summary) in enumerate(entries):
            if name := summary.hop:
                hop = state.hops.get(name) or state.hops.setdefault(name, Hop())
                hop.heard_ms = record.time_ms
                if row := hop.add(name, summary):
                    out.emit(Topic.HOPS, (record.offset, index), row)
        if record.time_ms - state.hops_swept_ms > _HOP_FORGOTTEN_MS:
            state.hops = {name: hop for name, hop in state.hops.items() if hop.heard_ms > state.hops_swept_ms}
            state.hops_swept_ms = record.time_ms
        ends.drop(len(entries))


def _links(state: CorrelateState) -> list[LinkStatus]:
    faulty = {link for link, track in list(state.tracks.items()) if track.sensors.fault}
    return [
        status._replace(has_sensor_fault=True) if status.link in faulty else status
        for status in followed_links(state)
    ]


SERVICE = Service(
    name="correlate",
    inputs=(Topic.SAMPLES, Topic.THETA_SUMMARY, Topic.HOP_ENDS),
    state_topic=Topic.CORRELATE_STATE,
    state_type=CorrelateState,
    step=step,
    links=_links,
    gather_ms=250,
)
