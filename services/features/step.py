"""Features' step: on a link's first sample in second s, the parameters for second s + 1."""

import msgspec

from swaywatch.services.features.single_axis.model import SingleAxis
from swaywatch.services.features.two_axis.model import TwoAxis
from swaywatch.shared.bulk.gather import follow_seconds, nothing_gathered
from swaywatch.shared.bulk.roster import Roster
from swaywatch.shared.messages.batches import Position
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.models import Model
from swaywatch.shared.messages.samples import Eviction, Frame, Settings
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.step import Inputs, Outbox, Service


class Track(msgspec.Struct):
    epoch: int
    next_second: int  # the first whose parameters are still to be sent
    model: SingleAxis | TwoAxis


class FeaturesState(msgspec.Struct):
    settings: dict[str, Settings] = {}
    tracks: dict[str, Track] = {}
    gathered: Roster = msgspec.field(default_factory=nothing_gathered)


def step(state: FeaturesState, inputs: Inputs, out: Outbox) -> None:
    for position, item in follow_seconds(inputs[Topic.SAMPLES], out, state.settings, state.gathered):
        if type(item) is Frame:
            track = state.tracks.get(item.link)
            if track is None or item.second + 2 > track.next_second or item.epoch != track.epoch:
                track = _begin_second(state, item, position, out)
            track.model.add(item)
        elif type(item) is Eviction:
            state.tracks.pop(item.link, None)


def _begin_second(state: FeaturesState, frame: Frame, position: Position, out: Outbox) -> Track:
    track, link = state.tracks.get(frame.link), state.settings[frame.link].settings
    if track is None or track.epoch != frame.epoch:
        track = state.tracks[frame.link] = Track(frame.epoch, frame.second, _new_model(link, frame.second))
    elif isinstance(track.model, TwoAxis) != (link.model == Model.TWO_AXIS):
        track.model = _new_model(link, frame.second)
    # A new link, or one back from a gap, has not had the parameters of its present second either.
    for second in range(max(track.next_second, frame.second), frame.second + 2):
        out.emit(Topic.PARAMS, position, track.model.params(frame, second, link))
    track.next_second = frame.second + 2
    return track


def _new_model(link: Link, second: int) -> SingleAxis | TwoAxis:
    return TwoAxis() if link.model == Model.TWO_AXIS else SingleAxis(second)


SERVICE = Service(
    name="features",
    inputs=(Topic.SAMPLES,),
    state_topic=Topic.FEATURES_STATE,
    state_type=FeaturesState,
    step=step,
    gather_ms=200,
)
