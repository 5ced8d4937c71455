"""Correlate's step: when a second closes, waits for its summary and names its causes; and pairs hops."""

from msgspec.structs import replace

from swaywatch.services.correlate.closing import Closing, close
from swaywatch.services.correlate.hops import Hop
from swaywatch.services.correlate.state import FORMAT, ROW, CorrelateState, LinkCauses
from swaywatch.shared.compiled.follow import followed_links
from swaywatch.shared.compiled.gather import By, Ending
from swaywatch.shared.messages.batches import Position
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.step import Cursor, Inputs, LinkStatus, Outputs, Service

_HOP_FORGOTTEN_MS = 3_600_000
# Ingest starts an epoch long before this. A damaged record's second must not fill the memory with rows.
_LONGEST_GAP_S = 3600
# Reading a member off its enum is slow.
_HOPS = Topic.HOPS


def step(state: CorrelateState, inputs: Inputs, out: Outputs) -> None:
    samples, side = inputs[Topic.SAMPLES], inputs[Topic.THETA_SUMMARY]
    for endings in state.seconds.follow(samples, out, state.settings):
        state.summaries.read_through(side, out, endings[-1].position)
        del endings[: _close_seconds(state, endings, side, out)]
        if endings:
            break
    state.summaries.read_through(side, out, samples.seen)
    _pair_ends(state, inputs[Topic.HOP_ENDS], out)


def _close_seconds(state: CorrelateState, endings: list[Ending], side: Cursor, out: Outputs) -> int:
    """Returns how many it has used, before one whose summary has not arrived."""
    closings: list[Closing] = []
    for used, ending in enumerate(endings):
        name, position = ending.link, ending.position
        link_state = state.tracks.get(name)
        if link_state and link_state.is_open:
            summary = state.summaries.find(side, out, position, name, link_state.epoch, link_state.second)
            if summary is None:
                close(state, closings, out)
                return used
            del state.summaries.rows[name][0]
            if link_state.beamwidth_deg and link_state.beamwidth_deg != summary.beamwidth_deg:
                # The clear sky, the sensor's faults and the advice all rest on the losses of the old pattern.
                close(state, closings, out)
                _end_events(link_state, position, out)
                link_state = state.start_link(name, link_state.epoch, link_state.second)
            link_state.beamwidth_deg = summary.beamwidth_deg
            closings.append((ending, link_state, summary))
            if not ending.by and ending.second == link_state.second + 1 and ending.epoch == link_state.epoch:
                link_state.second = ending.second
                continue
            link_state.last, link_state.is_open = close(state, closings, out), False
        if ending.by is not By.SILENCE:
            close(state, closings, out)
            _move_on(state, link_state, ending, side, out)
    close(state, closings, out)
    return len(endings)


def _end_events(link_state: LinkCauses, position: Position, out: Outputs) -> None:
    for event in link_state.events.close_all():
        out.emit(Topic.EVENTS, position, event)


def _move_on(
    state: CorrelateState, link_state: LinkCauses | None, ending: Ending, side: Cursor, out: Outputs
) -> None:
    """To a link's first second, across a gap or a silence, into a new epoch, or to its end."""
    name, position = ending.link, ending.position
    if link_state and (ending.by is By.EVICTION or ending.epoch != link_state.epoch):
        _end_events(state.tracks.pop(name), position, out)
        link_state = None
    if ending.by is By.EVICTION:
        state.summaries.forget(name, side, out, position)
        state.rows.remove(name)
        del state.settings[name]
    elif link_state is None:
        state.start_link(name, ending.epoch, ending.second)
    elif link_state.last:
        # Nothing new is known in a gap. Repeating the last causes keeps it from reading as health.
        unseen = replace(link_state.last, samples=0, clear_sky_dbm=None, held_dbm=None)
        for second in range(max(link_state.second + 1, ending.second - _LONGEST_GAP_S), ending.second):
            out.emit(Topic.CAUSES, position, replace(unseen, second=second))
        link_state.second, link_state.is_open = ending.second, True


def _pair_ends(state: CorrelateState, ends: Cursor, out: Outputs) -> None:
    while entries := ends.pending(out):
        record = ends.records[0]
        for index, (_, end) in enumerate(entries):
            hop = state.hops.get(end.hop) or state.hops.setdefault(end.hop, Hop())
            hop.heard_ms = record.time_ms
            if row := hop.add(end):
                out.emit(_HOPS, (record.offset, index), row)
        if record.time_ms - state.hops_swept_ms > _HOP_FORGOTTEN_MS:
            state.hops = {name: hop for name, hop in state.hops.items() if hop.heard_ms > state.hops_swept_ms}
            state.hops_swept_ms = record.time_ms
        ends.drop(len(entries))


def _links(state: CorrelateState) -> list[LinkStatus]:
    faults = state.rows.rows.view(ROW)["sensors"]["fault"].tolist()
    faulty = {link for link, fault in zip(list(state.rows.links), faults, strict=False) if fault}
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
    format=FORMAT,
    links=_links,
    gather_ms=500,
)
