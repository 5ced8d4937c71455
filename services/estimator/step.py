"""The estimator's step: joins each frame with the parameters of its own second, and runs the filter."""

import msgspec

from swaywatch.services.estimator.single_axis.filters import SingleAxis
from swaywatch.services.estimator.single_axis.summary import OpenSecond
from swaywatch.shared.antenna.lobe import MainLobe
from swaywatch.shared.messages.batches import Position
from swaywatch.shared.messages.params import Params
from swaywatch.shared.messages.results import Theta
from swaywatch.shared.messages.samples import Eviction, Frame, Settings
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.follow import LinkItem, follow_samples
from swaywatch.shared.runtime.join import Join
from swaywatch.shared.runtime.step import Inputs, Outbox, Service


class Track(msgspec.Struct):
    model: SingleAxis
    open_second: OpenSecond | None = None  # None once the second has been summarised


class EstimatorState(msgspec.Struct):
    settings: dict[str, Settings] = {}
    tracks: dict[str, Track] = {}
    params: Join[Params] = msgspec.field(default_factory=Join)


def step(state: EstimatorState, inputs: Inputs, out: Outbox) -> None:
    samples, side = inputs[Topic.SAMPLES], inputs[Topic.PARAMS]

    def handle(position: Position, item: LinkItem) -> bool:
        track, lobe = state.tracks.get(item.link), state.settings[item.link].settings.lobe
        if not isinstance(item, Frame):
            _close_second(track, lobe, position, out)
            if isinstance(item, Eviction):
                state.tracks.pop(item.link, None)
                state.params.forget(item.link, side, out, position)
            return True
        if not track or (track.model.params.epoch, track.model.params.second) != (item.epoch, item.second):
            # Wait before anything is written: outputs that share a position must leave together.
            params = state.params.take(side, out, position, (item.link, item.epoch, item.second))
            if params is None:
                return False
            _close_second(track, lobe, position, out)
            if not track or track.model.params.epoch != item.epoch:
                track = state.tracks[item.link] = Track(SingleAxis(params))
            track.model.begin_second(params, lobe)
            track.open_second = OpenSecond()
        out.emit(Topic.THETA, position, _estimate(track, item, lobe))
        return True

    follow_samples(samples, out, state.settings, handle)
    state.params.read_through(side, out, samples.seen)


def _estimate(track: Track, frame: Frame, lobe: MainLobe) -> Theta:
    columns, signed_deg = track.model.advance(frame.samples, lobe)
    if track.open_second:
        track.open_second.add(columns, signed_deg)
    packed = {name: column.astype("<f4").tobytes() for name, column in columns.items()}
    return Theta(frame.link, frame.epoch, frame.time_us, packed)


def _close_second(track: Track | None, lobe: MainLobe, position: Position, out: Outbox) -> None:
    if track and track.open_second:
        out.emit(Topic.THETA_SUMMARY, position, track.open_second.summarise(track.model, lobe))
        track.open_second = None


SERVICE = Service(
    name="estimator",
    inputs=(Topic.SAMPLES, Topic.PARAMS),
    state_topic=Topic.ESTIMATOR_STATE,
    state_type=EstimatorState,
    step=step,
)
