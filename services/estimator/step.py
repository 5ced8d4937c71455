"""The estimator's step: joins each frame with the parameters of its own second, and runs the filter."""

import msgspec

from swaywatch.services.estimator.single_axis.model import SingleAxis
from swaywatch.services.estimator.two_axis.model import TwoAxis
from swaywatch.shared.messages.batches import Position
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.params import Params, TwoAxisParams
from swaywatch.shared.messages.samples import Eviction, Frame, Settings
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.follow import LinkItem, follow_samples
from swaywatch.shared.runtime.join import Join
from swaywatch.shared.runtime.step import Inputs, Outbox, Service


class Track(msgspec.Struct):
    epoch: int
    second: int
    model: SingleAxis | TwoAxis
    version: int  # of the settings that the model was last checked against
    is_open: bool = True  # False once the second has been summarised


class EstimatorState(msgspec.Struct):
    settings: dict[str, Settings] = {}
    tracks: dict[str, Track] = {}
    params: Join[Params] = msgspec.field(default_factory=Join)


def step(state: EstimatorState, inputs: Inputs, out: Outbox) -> None:
    samples, side = inputs[Topic.SAMPLES], inputs[Topic.PARAMS]

    def handle(position: Position, item: LinkItem) -> bool:
        track = state.tracks.get(item.link)
        if not isinstance(item, Frame):
            _close_second(track, state.settings[item.link], position, out)
            if isinstance(item, Eviction):
                state.tracks.pop(item.link, None)
                state.params.forget(item.link, side, out, position)
            return True
        if not track or track.second != item.second or track.epoch != item.epoch:
            # Wait before anything is written: outputs that share a position must leave together.
            params = state.params.take(side, out, position, (item.link, item.epoch, item.second))
            if params is None:
                return False
            _close_second(track, state.settings[item.link], position, out)
            track = state.tracks[item.link] = _begin_second(track, params, state.settings[item.link])
        out.emit(Topic.THETA, position, track.model.advance(item))
        return True

    follow_samples(samples, out, state.settings, handle)
    state.params.read_through(side, out, samples.seen)


def _begin_second(track: Track | None, params: Params, settings: Settings) -> Track:
    """A new epoch, model or antenna starts the filter afresh."""
    link = settings.settings
    goes_on = (
        track
        and track.epoch == params.epoch
        and (track.version == settings.version or track.model.suits(link))
    )
    return Track(
        params.epoch,
        params.second,
        _begun(track.model if track and goes_on else None, params, link),
        settings.version,
    )


def _begun(model: SingleAxis | TwoAxis | None, params: Params, link: Link) -> SingleAxis | TwoAxis:
    if isinstance(params, TwoAxisParams):
        model = model if isinstance(model, TwoAxis) else TwoAxis.start(link)
        model.begin_second(params)
    else:
        model = model if isinstance(model, SingleAxis) else SingleAxis.start(link, params)
        model.begin_second(params)
    return model


def _close_second(track: Track | None, settings: Settings, position: Position, out: Outbox) -> None:
    if track and track.is_open:
        summary = track.model.summarise(settings.link, track.epoch, track.second)
        summary.hop, track.is_open = settings.settings.hop, False
        out.emit(Topic.THETA_SUMMARY, position, summary)
        if summary.hop:
            out.emit_by_key(Topic.HOP_ENDS, summary.hop, summary)


SERVICE = Service(
    name="estimator",
    inputs=(Topic.SAMPLES, Topic.PARAMS),
    state_topic=Topic.ESTIMATOR_STATE,
    state_type=EstimatorState,
    step=step,
)
