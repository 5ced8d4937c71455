"""The estimator's step: joins each frame with the parameters of its own second, and runs the filter."""

from swaywatch.services.estimator.calm import calm_range_deg
from swaywatch.services.estimator.fast_path import FastPath
from swaywatch.services.estimator.packer import Packer
from swaywatch.services.estimator.single_axis.model import SingleAxis
from swaywatch.services.estimator.state import FORMAT, EstimatorState, LinkFilter
from swaywatch.services.estimator.two_axis.model import TwoAxis
from swaywatch.services.estimator.two_axis.summary import summarise
from swaywatch.shared.compiled.follow import Follower, followed_links
from swaywatch.shared.compiled.state_store import StateStore
from swaywatch.shared.messages.batches import Position
from swaywatch.shared.messages.params import Params, TwoAxisParams
from swaywatch.shared.messages.results import Theta
from swaywatch.shared.messages.samples import Eviction, Frame, Settings
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.step import Inputs, Outputs, Service


def step(state: EstimatorState, inputs: Inputs, out: Outputs) -> None:
    samples, side = inputs[Topic.SAMPLES], inputs[Topic.PARAMS]
    filters, thetas = state.filters, Packer(out)
    follower = Follower(samples, out, state.settings, FastPath(state, side, out, thetas).take)
    while entry := follower.peek():
        position, item = entry
        if type(item) is Settings:
            follower.apply(item)
            continue
        link_state, settings = state.tracks.get(item.link), state.settings[item.link]
        if type(item) is not Frame:
            _close_second(link_state, filters, settings, position, out)
            if type(item) is Eviction:
                del state.settings[item.link]
                state.tracks.pop(item.link, None)
                filters.remove(item.link)
                state.params.forget(item.link, side, out, position)
            follower.drop()
        elif link_state is None or link_state.second != item.second or link_state.epoch != item.epoch:
            # Wait before anything is written: outputs that share a position must leave together.
            params = state.params.find(side, out, position, item.link, item.epoch, item.second)
            if params is None:
                follower.pause()
                break
            _close_second(link_state, filters, settings, position, out)
            link_state = state.tracks[item.link] = _with_model(link_state, filters, params, settings)
            # The fast path begins a two-axis second, when the frame is offered to it again.
            if isinstance(link_state.model, SingleAxis) and not isinstance(params, TwoAxisParams):
                link_state.model.begin_second(params)
                link_state.second, link_state.is_open = params.second, True
                del state.params.rows[item.link][0]
        else:
            assert isinstance(link_state.model, SingleAxis)
            theta = link_state.model.advance(item)
            if link_state.calm_deg is None or _has_stirred(theta, link_state):
                thetas.add(position, theta)
            follower.drop()
    thetas.end_record()
    state.params.read_through(side, out, samples.seen)


def _has_stirred(theta: Theta, link_state: LinkFilter) -> bool:
    """Ends a calm at the first frame whose θ lies outside the last second's narrow range."""
    low_deg, high_deg = link_state.calm_deg or (0.0, 0.0)
    values = memoryview(theta.rows).cast("f")
    theta_deg = values[:: len(values) // (len(theta.time_us) // 8)]
    if min(theta_deg) < low_deg or max(theta_deg) > high_deg:
        link_state.calm_deg = None
    return link_state.calm_deg is None


def _with_model(
    link_state: LinkFilter | None, filters: StateStore, params: Params, settings: Settings
) -> LinkFilter:
    """For a link with no open second. A new epoch, model or antenna starts the filter afresh."""
    link = settings.settings
    if (
        link_state
        and link_state.epoch == params.epoch
        and isinstance(link_state.model, TwoAxis) == isinstance(params, TwoAxisParams)
        and (link_state.version == settings.version or link_state.model.suits(link))
    ):
        link_state.version = settings.version
        return link_state
    model: SingleAxis | TwoAxis
    if isinstance(params, TwoAxisParams):
        model = TwoAxis.start(filters.row(params.link), link)
    else:
        filters.remove(params.link)
        model = SingleAxis.start(link, params)
    return LinkFilter(params.epoch, params.second - 1, model, settings.version, is_open=False)


def _close_second(
    link_state: LinkFilter | None, filters: StateStore, settings: Settings, position: Position, out: Outputs
) -> None:
    if not link_state or not link_state.is_open:
        return
    if isinstance(link_state.model, TwoAxis):
        summary = summarise(filters.row(settings.link), settings, link_state.epoch, link_state.second)
    else:
        summary = link_state.model.summarise(settings.link, link_state.epoch, link_state.second)
        summary.hop, swing_deg = settings.settings.hop, summary.swing_high_deg - summary.swing_low_deg
        is_calm, range_deg = calm_range_deg(
            summary.valid, swing_deg, summary.theta_rms_deg, summary.beamwidth_deg
        )
        link_state.calm_deg = range_deg if is_calm and not settings.settings.theta_when_calm else None
    link_state.is_open = False
    out.emit(Topic.THETA_SUMMARY, position, summary)


SERVICE = Service(
    name="estimator",
    inputs=(Topic.SAMPLES, Topic.PARAMS),
    state_topic=Topic.ESTIMATOR_STATE,
    state_type=EstimatorState,
    step=step,
    format=FORMAT,
    gather_ms=0,  # ingest has gathered already
    links=followed_links,
)
