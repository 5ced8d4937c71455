"""Features' step: on a link's first sample in second s, the parameters for second s + 1."""

import msgspec

from swaywatch.services.features.single_axis.model import SingleAxis
from swaywatch.services.features.two_axis.model import TwoAxis
from swaywatch.shared.messages.batches import Position
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.models import Model
from swaywatch.shared.messages.params import Params
from swaywatch.shared.messages.samples import Eviction, Frame, Settings
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.follow import LinkItem, follow_samples
from swaywatch.shared.runtime.step import Inputs, Outbox, Service


class Track(msgspec.Struct):
    epoch: int
    next_second: int  # the first whose parameters are still to be sent
    model: SingleAxis | TwoAxis


class FeaturesState(msgspec.Struct):
    settings: dict[str, Settings] = {}
    tracks: dict[str, Track] = {}


def step(state: FeaturesState, inputs: Inputs, out: Outbox) -> None:
    def handle(position: Position, item: LinkItem) -> bool:
        if isinstance(item, Frame):
            for params in _advance(state, item):
                out.emit(Topic.PARAMS, position, params)
        elif isinstance(item, Eviction):
            state.tracks.pop(item.link, None)
        return True

    follow_samples(inputs[Topic.SAMPLES], out, state.settings, handle)


def _advance(state: FeaturesState, frame: Frame) -> list[Params]:
    track, second, due = state.tracks.get(frame.link), frame.second, []
    if track is None or track.epoch != frame.epoch or second + 2 > track.next_second:
        link = state.settings[frame.link].settings
        if track is None or track.epoch != frame.epoch:
            track = state.tracks[frame.link] = Track(frame.epoch, second, _new_model(link, second))
        elif isinstance(track.model, TwoAxis) != (link.model == Model.TWO_AXIS):
            track.model = _new_model(link, second)
        # A new link, or one back from a gap, has not had the parameters of its present second either.
        due = [track.model.params(frame, s, link) for s in range(max(track.next_second, second), second + 2)]
        track.next_second = second + 2
    track.model.add(frame)
    return due


def _new_model(link: Link, second: int) -> SingleAxis | TwoAxis:
    return TwoAxis() if link.model == Model.TWO_AXIS else SingleAxis(second)


SERVICE = Service(
    name="features",
    inputs=(Topic.SAMPLES,),
    state_topic=Topic.FEATURES_STATE,
    state_type=FeaturesState,
    step=step,
    turn_ms=100,
)
