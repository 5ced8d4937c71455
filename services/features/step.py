"""Features' step: on a link's first sample in second s, the parameters for second s + 1."""

import msgspec

from swaywatch.services.features.single_axis import extract
from swaywatch.shared.messages.batches import Position
from swaywatch.shared.messages.params import Params
from swaywatch.shared.messages.samples import Eviction, Frame, Settings
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.follow import LinkItem, follow_samples
from swaywatch.shared.runtime.step import Inputs, Outbox, Service
from swaywatch.shared.signals.window import WINDOW_S, History


class Track(msgspec.Struct):
    epoch: int
    first_second: int
    next_second: int  # the first whose parameters are still to be sent
    history: History = msgspec.field(default_factory=History)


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
    track = state.tracks.get(frame.link)
    if track is None or track.epoch != frame.epoch:
        track = state.tracks[frame.link] = Track(frame.epoch, frame.second, frame.second)
    lobe = state.settings[frame.link].settings.lobe
    due = []
    # A new link, or one back from a gap, has not had the parameters of its present second either.
    for second in range(max(track.next_second, frame.second), frame.second + 2):
        params = Params(link=frame.link, epoch=frame.epoch, second=second)
        if second - 1 - WINDOW_S >= track.first_second:
            params = extract(params, track.history.window(second - 1), lobe)
        due.append(params)
    if due:
        track.next_second = frame.second + 2
        track.history.forget_before(frame.second + 1 - WINDOW_S)
    track.history.add(frame)
    return due


SERVICE = Service(
    name="features",
    inputs=(Topic.SAMPLES,),
    state_topic=Topic.FEATURES_STATE,
    state_type=FeaturesState,
    step=step,
)
