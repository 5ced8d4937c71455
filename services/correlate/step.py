"""Correlate's step: when a second closes, waits for its summary and names its causes."""

import msgspec
from msgspec.structs import replace

from swaywatch.services.correlate.causes import Memory, name_causes, tilt_deg
from swaywatch.services.correlate.events import Events
from swaywatch.services.correlate.mast import feed_shift_deg
from swaywatch.shared.messages.batches import Position
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.results import FLAGGED, Causes, Kind, Summary
from swaywatch.shared.messages.samples import Eviction, Frame, Settings
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.follow import LinkItem, follow_samples
from swaywatch.shared.runtime.join import Join
from swaywatch.shared.runtime.step import Inputs, Outbox, Service
from swaywatch.services.features.single_axis.window import WINDOW_S, History, Window

# A shift this large moves the loss at the 3 dB point by over half a dB.
_FEED_SHIFT_BEAMWIDTHS = 0.05


class Track(msgspec.Struct):
    epoch: int
    second: int
    events: Events
    is_open: bool = True
    last: Causes | None = None
    history: History = msgspec.field(default_factory=History)
    memory: Memory = msgspec.field(default_factory=Memory)


class CorrelateState(msgspec.Struct):
    settings: dict[str, Settings] = {}
    tracks: dict[str, Track] = {}
    summaries: Join[Summary] = msgspec.field(default_factory=Join)


def step(state: CorrelateState, inputs: Inputs, out: Outbox) -> None:
    samples, side = inputs[Topic.SAMPLES], inputs[Topic.THETA_SUMMARY]

    def handle(position: Position, item: LinkItem) -> bool:
        track = state.tracks.get(item.link)
        frame = item if isinstance(item, Frame) else None
        if (
            track
            and track.is_open
            and not (frame and (frame.epoch, frame.second) == (track.epoch, track.second))
        ):
            summary = state.summaries.take(side, out, position, (item.link, track.epoch, track.second))
            if summary is None:
                return False
            _close_second(track, summary, state.settings[item.link].settings, position, out)
        if track and (isinstance(item, Eviction) or (frame and frame.epoch != track.epoch)):
            for event in state.tracks.pop(item.link).events.close_all():
                out.emit(Topic.EVENTS, position, event)
        if isinstance(item, Eviction):
            state.summaries.forget(item.link, side, out, position)
        if frame:
            _add(state, frame, position, out)
        return True

    follow_samples(samples, out, state.settings, handle)
    state.summaries.read_through(side, out, samples.seen)


def _add(state: CorrelateState, frame: Frame, position: Position, out: Outbox) -> None:
    track = state.tracks.get(frame.link)
    if track is None:
        track = state.tracks[frame.link] = Track(frame.epoch, frame.second, Events(frame.link, frame.epoch))
    if track.last and frame.second > track.second:
        # Nothing new is known in a gap. Repeating the last causes keeps it from reading as health.
        for second in range(track.second + 1, frame.second):
            out.emit(Topic.CAUSES, position, replace(track.last, second=second, samples=0))
        track.second, track.is_open = frame.second, True
    track.history.add(frame)


def _close_second(track: Track, summary: Summary, link: Link, position: Position, out: Outbox) -> None:
    window = track.history.window(track.second + 1)
    track.history.forget_before(track.second + 2 - WINDOW_S)
    track.memory.add(summary)
    track.last, track.is_open = name_causes(window, summary, track.memory, link.lobe), False
    out.emit(Topic.CAUSES, position, track.last)
    for event in track.events.update(track.second, _holding(track.last, summary, window, link)):
        out.emit(Topic.EVENTS, position, event)


def _holding(causes: Causes, summary: Summary, window: Window, link: Link) -> dict[Kind, float]:
    holding = {kind: getattr(causes, f"{kind}_db") for kind in FLAGGED if getattr(causes, kind)}
    if summary.fits_pattern is False:
        holding[Kind.PATTERN_MISMATCH] = 0.0
    if link.mast_height_m and link.hop_length_m:
        shift_deg = max(feed_shift_deg(link.mast_height_m, link.hop_length_m, tilt_deg(window)))
        if shift_deg >= _FEED_SHIFT_BEAMWIDTHS * link.lobe.beamwidth_deg:
            holding[Kind.FEED_DISPLACEMENT] = float(link.lobe.loss_db(shift_deg))
    return holding


SERVICE = Service(
    name="correlate",
    inputs=(Topic.SAMPLES, Topic.THETA_SUMMARY),
    state_topic=Topic.CORRELATE_STATE,
    state_type=CorrelateState,
    step=step,
)
