"""Ingest's step. It alone decides order, epochs, silence and eviction, and writes them into the log."""

from swaywatch.services.ingest.admission import Admission, count_dropped, enter, report
from swaywatch.services.ingest.fast_path import pass_records
from swaywatch.services.ingest.losses import Losses
from swaywatch.services.ingest.state import FORMAT, IngestState
from swaywatch.shared.compiled.columns import SampleWriter
from swaywatch.shared.errors import InputError
from swaywatch.shared.messages.details import decode_details
from swaywatch.shared.messages.links import decode_link
from swaywatch.shared.messages.samples import Eviction, SampleItem, Settings, Silence
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.step import Inputs, LinkStatus, Outputs, Record, Run, Service

SILENCE_MS = 3_000
EVICTION_MS = 600_000
MAX_LINKS_IN_PARTITION = 20_000
_SWEEP_MS = 500
_FIRST_SWEPT_INDEX = 2**31


def step(state: IngestState, inputs: Inputs, out: Outputs) -> None:
    while inputs[Topic.LINK_DETAILS].records:
        _plan(state, inputs[Topic.LINK_DETAILS].pop_record(), out)
    while inputs[Topic.LINKS].records:
        _register(state, inputs[Topic.LINKS].pop_record(), out)
    if state.abandoned:
        _evict_abandoned(state, inputs[Topic.RAW].offset - 1, out)
    raw, writer = inputs[Topic.RAW], SampleWriter(out)
    while raw.records:
        run = raw.peek_run()
        raw.drop_of_run(run, used := _admit(state, run, inputs[Topic.LINKS].is_behind, out, writer))
        if used < len(run):
            break
    writer.end_record()


def _evict_abandoned(state: IngestState, offset: int, out: Outputs) -> None:
    """So that their last seconds and their events close, as after any other silence."""
    writer, links = SampleWriter(out), state.abandoned
    enter(writer, offset, 0, [mark(link) for link in links for mark in (Silence, Eviction)])
    writer.end_record()
    state.abandoned = []


def _admit(state: IngestState, raw: Run, only_flowing: bool, out: Outputs, writer: SampleWriter) -> int:
    """Returns how many records it has used."""
    hot, at = state.hot, 0
    while True:
        sweep_ms = state.swept_ms + _SWEEP_MS
        at, dropped = pass_records(hot.rows, hot.index, writer.written, raw.value, raw.places, at, sweep_ms)
        count_dropped(out, *dropped)
        # A stream that starts may have been registered a moment ago. One that flows can wait for news.
        if at == len(raw) or not Admission(state, record := raw[at], out, writer).run(only_flowing):
            return at
        if record.time_ms >= sweep_ms:
            enter(writer, record.offset, _FIRST_SWEPT_INDEX, _sweep(state, record, out))
        at += 1


def _register(state: IngestState, record: Record, out: Outputs) -> None:
    try:
        link_id, link = decode_link(record.key, record.value)
        if link is None:
            state.inventory.pop(link_id, None)
        elif link_id in state.inventory or len(state.inventory) < MAX_LINKS_IN_PARTITION:
            added, level_dbm = state.planned.get(link_id, (0, None))
            state.inventory[link_id] = Settings(link_id, record.offset + added, link, level_dbm)
        else:
            raise InputError(
                f"partition {out.partition} already has {MAX_LINKS_IN_PARTITION} links, which is the most"
            )
    except InputError as problem:
        out.reject(Topic.LINKS, record, "bad-link", str(problem))
    else:
        if radio := state.take(link_id):
            state.put(radio)


def _plan(state: IngestState, record: Record, out: Outputs) -> None:
    """A version is the sum of the offsets in both topics, so it rises in whatever order they are read."""
    try:
        link_id, details = decode_details(record.key, record.value)
    except InputError as problem:
        return out.reject(Topic.LINK_DETAILS, record, "bad-link", str(problem))
    level_dbm = details.planned_level_dbm if details and details.has_imu else None
    if level_dbm is None and link_id not in state.planned:
        return
    before, added = state.planned.get(link_id, (0, None))[0], record.offset + 1
    state.planned[link_id] = added, level_dbm
    if old := state.inventory.get(link_id):
        state.inventory[link_id] = Settings(link_id, old.version - before + added, old.settings, level_dbm)
        if radio := state.take(link_id):
            state.put(radio)


def _sweep(state: IngestState, record: Record, out: Outputs) -> list[SampleItem]:
    now_ms = state.swept_ms = record.time_ms
    state.quotas.forget_repaid(now_ms)
    items: list[SampleItem] = []
    for link in state.unheard_since(now_ms - SILENCE_MS):
        if (not state.radios[link].silent or state.radios[link].owes_rows) and (radio := state.take(link)):
            frames = radio.flush(now_ms, losses := Losses(link, out.counts))
            items += [*frames, Silence(link)] if frames or not radio.silent else []
            radio.silent = True
            for reason, detail in report(radio, losses, now_ms, out).items():
                out.reject(Topic.RAW, Record(record.offset, now_ms, link.encode(), b""), reason, detail)
            state.put(radio)
        if now_ms - state.radios[link].heard_ms >= EVICTION_MS:
            state.evict(link)
            items.append(Eviction(link))
    return items


def _links(state: IngestState) -> list[LinkStatus]:
    statuses = []
    for item in list(state.inventory.values()):
        radio, was_evicted = state.radios.get(item.link), item.link in state.last_epochs
        is_silent = radio.silent if radio else was_evicted
        statuses.append(LinkStatus(item.link, item.settings, is_silent, not radio and not was_evicted))
    return statuses


def _registered(state: IngestState, topic: Topic) -> list[str]:
    if topic == Topic.LINKS:
        return list(state.inventory)
    return [link for link, (_, level_dbm) in state.planned.items() if level_dbm is not None]


SERVICE = Service(
    name="ingest",
    inputs=(Topic.LINKS, Topic.LINK_DETAILS, Topic.RAW),
    state_topic=Topic.INGEST_STATE,
    state_type=IngestState,
    step=step,
    format=FORMAT,
    gather_ms=40,
    links=_links,
    read_first=Topic.LINKS,
    registered=_registered,
    fast_links=IngestState.fast_links,
    wants_ticks=lambda state: bool(state.radios),
)
