"""Ingest's step. It alone decides order, epochs, silence and eviction, and writes them into the log."""

import itertools
from collections.abc import Iterator

import msgspec
import numpy as np

from swaywatch.services.ingest.ordering import Run, Sequencer
from swaywatch.services.ingest.values import PowerControl, drop_impossible
from swaywatch.shared.errors import InputError
from swaywatch.shared.messages.channels import US_PER_S
from swaywatch.shared.messages.links import Link, check_id
from swaywatch.shared.messages.radio import RadioFrame, decode_record
from swaywatch.shared.messages.samples import Eviction, Frame, SampleItem, Settings, Silence
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.step import Inputs, Outbox, Record, Service

SILENCE_MS = 3_000
EVICTION_MS = 600_000
_SWEEP_MS = 500


class Radio(msgspec.Struct):
    sequencer: Sequencer
    heard_ms: int = 0
    silent: bool = False
    settings_version: int = -1  # the last written to the sample log
    power: PowerControl = msgspec.field(default_factory=PowerControl)


class IngestState(msgspec.Struct):
    inventory: dict[str, Settings] = {}
    radios: dict[str, Radio] = {}
    last_epochs: dict[str, int] = {}  # of evicted radios, so that no epoch of a link is used twice
    swept_ms: int = 0


def step(state: IngestState, inputs: Inputs, out: Outbox) -> None:
    while inputs[Topic.LINKS].records:
        _register(state, inputs[Topic.LINKS].pop_record(), out)
    while inputs[Topic.RAW].records:
        record = inputs[Topic.RAW].pop_record()
        indices = itertools.count()
        for item in itertools.chain(_admit(state, record, out), _sweep(state, record.time_ms, out)):
            # A replay may meet a newer inventory, so settings take no position: their version orders them.
            position = None if isinstance(item, Settings) else (record.offset, next(indices))
            out.emit(Topic.SAMPLES, position, item)


def _register(state: IngestState, record: Record, out: Outbox) -> None:
    try:
        link_id = check_id((record.key or b"").decode())
        if record.value:
            link = msgspec.json.decode(record.value, type=Link)
            state.inventory[link_id] = Settings(link_id, record.offset, link)
        else:
            state.inventory.pop(link_id, None)
    except (ValueError, msgspec.DecodeError) as problem:
        out.reject(Topic.LINKS, record, "bad-link", str(problem))


def _admit(state: IngestState, record: Record, out: Outbox) -> Iterator[SampleItem]:
    try:
        frames = decode_record(record.value)
    except InputError as problem:
        out.reject(Topic.RAW, record, "malformed", str(problem))
        return
    complaints: dict[str, str] = {}
    for frame in frames:
        if frame.link not in state.inventory:
            complaints["unknown-link"] = (
                f"link {frame.link!r} is not in the inventory of partition {out.partition}; "
                "register it, and key its records with its id, hashed by murmur2"
            )
            continue
        values, dropped, detail = drop_impossible(frame.samples.values)
        if dropped:
            out.counts["impossible-value"] += dropped
            complaints["impossible-value"] = f"link {frame.link!r}: {detail}; the other values were used"
        clean = frame._replace(samples=frame.samples._replace(values=values))
        yield from _admit_frame(state, clean, record.time_ms, out)
    for reason, detail in complaints.items():
        out.reject(Topic.RAW, record, reason, detail)


def _admit_frame(state: IngestState, frame: RadioFrame, now_ms: int, out: Outbox) -> Iterator[SampleItem]:
    radio = state.radios.get(frame.link)
    if radio is None:
        radio = state.radios[frame.link] = Radio(Sequencer(epoch=state.last_epochs.pop(frame.link, -1)))
    radio.heard_ms, radio.silent = now_ms, False
    settings = state.inventory[frame.link]
    if settings.version != radio.settings_version:
        radio.settings_version = settings.version
        yield settings
    yield from _frames(frame.link, radio, radio.sequencer.admit(frame.boot, frame.samples, out.counts))


def _frames(link: str, radio: Radio, runs: list[Run]) -> Iterator[Frame]:
    for epoch, (time_us, values) in runs:
        if radio.power.epoch != epoch:
            radio.power = PowerControl(epoch)
        values = radio.power.remove(values)
        seconds = time_us // US_PER_S
        cuts = [0, *(np.flatnonzero(seconds[1:] != seconds[:-1]) + 1), len(seconds)]
        for start, stop in itertools.pairwise(cuts):
            yield Frame(
                link, epoch, int(seconds[start]), time_us[start:stop].tobytes(), values[start:stop].tobytes()
            )


def _sweep(state: IngestState, now_ms: int, out: Outbox) -> Iterator[SampleItem]:
    if now_ms - state.swept_ms < _SWEEP_MS:
        return
    state.swept_ms = now_ms
    for link, radio in list(state.radios.items()):
        if not radio.silent and now_ms - radio.heard_ms >= SILENCE_MS:
            radio.silent = True
            yield from _frames(link, radio, radio.sequencer.flush(out.counts))
            yield Silence(link)
        if now_ms - radio.heard_ms >= EVICTION_MS:
            state.last_epochs[link] = state.radios.pop(link).sequencer.epoch
            yield Eviction(link)


SERVICE = Service(
    name="ingest",
    inputs=(Topic.LINKS, Topic.RAW),
    state_topic=Topic.INGEST_STATE,
    state_type=IngestState,
    step=step,
    read_first=Topic.LINKS,
    wants_ticks=lambda state: bool(state.radios),
)
