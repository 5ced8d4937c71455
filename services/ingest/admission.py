"""One raw record: its frames become items of the sample log, and what is refused a dead letter."""

import zlib
from collections import Counter
from collections.abc import Sequence

import msgspec

from swaywatch.services.ingest.fast_path import INDICES_PER_FRAME, count_frames, pass_frames
from swaywatch.services.ingest.floods import flooded_samples
from swaywatch.services.ingest.losses import Losses
from swaywatch.services.ingest.ordering import Sequencer
from swaywatch.services.ingest.radio import Radio
from swaywatch.services.ingest.state import IngestState
from swaywatch.services.ingest.values import screen
from swaywatch.shared.compiled.columns import SampleWriter
from swaywatch.shared.errors import InputError
from swaywatch.shared.messages.allowance import ALLOWED_SAMPLES_PER_S
from swaywatch.shared.messages.channels import Samples
from swaywatch.shared.messages.findings import Trouble
from swaywatch.shared.messages.links import MAX_ID_BYTES
from swaywatch.shared.messages.radio import (
    FLOAT_SAMPLE_BYTES,
    MAX_RAW_BYTES,
    RadioFrame,
    decode_record,
    encode_frame,
    frame_headers,
)
from swaywatch.shared.messages.samples import SampleItem, Settings, Silence
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.runtime.step import Outputs, Record

# A repeat of one frame or of a smaller record lies only seconds back, where its time shows it.
_BACKLOG_BYTES, _BACKLOGS_KEPT = 4096, 32
_FLOOD = f"sends more than {ALLOWED_SAMPLES_PER_S} samples a second"


def enter(writer: SampleWriter, offset: int, index: int, items: Sequence[SampleItem]) -> None:
    for item in items:
        # Settings take no position, since their version orders them.
        if type(item) is Settings:
            writer.add(None, item)
        else:
            writer.add((offset, index), item)
            index += 1


def count_dropped(out: Outputs, fills: int, impossible: int = 0) -> None:
    if fills:
        out.counts["fill-value"] += fills
    if impossible:
        out.counts[Trouble.IMPOSSIBLE_VALUE.value] += impossible


def report(radio: Radio, losses: Losses, now_ms: int, out: Outputs) -> dict[str, str]:
    """Publishes the findings that are due. Returns the reason and the detail of each one's dead letter."""
    letters = {}
    for kind, finding in losses.findings.items():
        radio.dropped = radio.dropped or {}
        finding.dropped = radio.dropped[kind] = radio.dropped.get(kind, 0) + finding.dropped
        is_news = kind in losses.news
        if radio.may_complain(kind.value, now_ms) or is_news:
            finding.detail, finding.epoch = f"link {radio.link!r} {finding.detail}", radio.epoch
            out.emit(Topic.FINDINGS, None, finding)
            if kind not in losses.unlettered:
                letters[kind.value] = finding.detail
    return letters


class Admission:
    def __init__(self, state: IngestState, record: Record, out: Outputs, writer: SampleWriter) -> None:
        self._state, self._record, self._out, self._writer = state, record, out, writer
        self._complaints: dict[str, str] = {}
        self._unknown: list[RadioFrame] = []
        self._is_repeat = False

    def run(self, only_flowing: bool) -> bool:
        """With `only_flowing`, a record that starts a stream is left, and gives False."""
        if flood := flooded_samples(self._state, self._record):
            return self._refuse_unread(flood, only_flowing)
        hot, value = self._state.hot, self._record.value
        floats, frames = value, None
        count, all_flow, marked_bytes = count_frames(hot.rows, hot.index, value)
        if not count:
            frames = self._decode(value)
            floats, count, marked_bytes = b"".join(map(encode_frame, frames)), len(frames), len(value)
            all_flow = count_frames(hot.rows, hot.index, floats)[1]
        if only_flowing and not all_flow:
            return False
        if count > 1 and len(value) >= _BACKLOG_BYTES:
            self._admit_backlog(floats, frames, zlib.crc32(value[:marked_bytes]))
        else:
            self._admit(floats, frames)
        self._write_letters(count)
        return True

    def _refuse_unread(self, samples: Counter[str], only_flowing: bool) -> bool:
        state = self._state
        if only_flowing and not all(link in state.inventory for link in samples):
            return False
        for link, count in samples.items():
            (losses := Losses(link, self._out.counts)).add(Trouble.FLOOD, count, _FLOOD)
            if link in state.inventory and (radio := state.take(link)):
                radio.hear(self._record.time_ms)
                self._complaints |= report(radio, losses, self._record.time_ms, self._out)
                state.put(radio)
        self._write_letters(len(samples))
        return True

    def _admit_backlog(self, floats: bytes, frames: list[RadioFrame] | None, mark: int) -> None:
        """A sender that is not sure of a backlog sends it again, perhaps with more at its end."""
        link = next(frame_headers(floats)).link.decode(errors="surrogateescape")
        self._is_repeat = (radio := self._state.radios.get(link)) is not None and mark in radio.backlogs
        self._admit(floats, frames)
        if not self._is_repeat and (radio := self._state.radios.get(link)):
            radio.backlogs = (*radio.backlogs[1 - _BACKLOGS_KEPT :], mark)

    def _admit(self, floats: bytes, frames: list[RadioFrame] | None) -> None:
        """`frames` are those of `floats`, if they have been decoded."""
        hot, writer, record = self._state.hot, self._writer, self._record
        place = at = 0
        while at < len(floats):
            place, at, end, dropped = pass_frames(
                hot.rows, hot.index, writer.written, floats, at, record.offset, place, record.time_ms
            )
            count_dropped(self._out, *dropped)
            if at < len(floats) and not writer.make_room():
                for frame in [frames[place]] if frames else self._decode(floats[at:end]):
                    enter(writer, record.offset, place * INDICES_PER_FRAME, self._admit_frame(frame))
                place, at = place + 1, end

    def _write_letters(self, frames: int) -> None:
        for reason, detail in self._complaints.items():
            record = self._record
            if reason == "unknown-link" and len(self._unknown) < frames:
                # The rest of a gateway's record has been used, and is not worth keeping for a month.
                unknown = b"".join(map(encode_frame, self._unknown))
                record = msgspec.structs.replace(
                    record, value=unknown if len(unknown) <= MAX_RAW_BYTES else record.value
                )
            self._out.reject(Topic.RAW, record, reason, detail)

    def _decode(self, value: bytes) -> list[RadioFrame]:
        try:
            return decode_record(value)
        except InputError as problem:
            sender = (self._record.key or b"")[:MAX_ID_BYTES]
            self._refuse_unknown(sender, len(value) // FLOAT_SAMPLE_BYTES, "malformed", str(problem))
            return []

    def _refuse_unknown(self, sender: bytes, samples: int, reason: str, detail: str) -> bool:
        """Whether it gets a letter."""
        if self._state.quotas.spend(sender, samples, self._record.time_ms) or not self._state.limits_floods:
            self._complaints[reason] = detail
            return True
        self._out.counts["flood"] += max(samples, 1)
        self._state.flood_ms = self._record.time_ms
        return False

    def _without_repeats(self, frame: RadioFrame, radio: Radio | None) -> RadioFrame:
        """Otherwise a repeat that reaches far back would pass for a step of the clock, and count twice."""
        if radio is None or radio.sequencer.last_us is None or frame.boot != radio.sequencer.boot:
            return frame
        if (radio.levels or radio.interleaving) and not radio.is_from_imu(frame):
            return frame
        is_new = frame.samples.time_us > radio.sequencer.last_us
        repeats, now_ms = int((~is_new).sum()), self._record.time_ms
        self._out.counts["duplicate-or-late"] += repeats
        # Repeats have an allowance of their own, so that sending a backlog again costs the radio nothing.
        if repeats and not self._state.quotas.spend(b"\0" + radio.link.encode(), repeats, now_ms):
            radio.hear(now_ms)
            radio.owe(repeats)
            self._state.flood_ms = now_ms
            self._state.put(radio)
            self._state.take(radio.link)
        return frame._replace(samples=Samples(frame.samples.time_us[is_new], frame.samples.values[is_new]))

    def _admit_frame(self, frame: RadioFrame) -> Sequence[SampleItem]:
        state, link = self._state, frame.link
        radio, settings = state.take(link), state.inventory.get(link)
        if self._is_repeat and not len((frame := self._without_repeats(frame, radio)).samples.time_us):
            return []
        if settings is None:
            detail = (
                f"link {link!r} is not in the inventory of partition {self._out.partition}; "
                "register it, and key its records with its id, hashed by murmur2"
            )
            if self._refuse_unknown(link.encode(), len(frame.samples.time_us), "unknown-link", detail):
                self._unknown.append(frame)
            return []
        radio = radio or Radio(
            link, Sequencer(state.last_epochs.pop(link, state.spent_epoch)), self._record.time_ms
        )
        items = self._admit_samples(radio, frame, settings, losses := Losses(link, self._out.counts))
        self._complaints |= report(radio, losses, self._record.time_ms, self._out)
        state.put(radio)
        return items

    def _admit_samples(
        self, radio: Radio, frame: RadioFrame, settings: Settings, losses: Losses
    ) -> Sequence[SampleItem]:
        time_us, values = frame.samples
        if not radio.hear(self._record.time_ms) and self._state.limits_floods:
            losses.add(Trouble.FLOOD, len(time_us), _FLOOD)
            self._state.flood_ms = self._record.time_ms
            radio.owe(len(time_us))
            return []
        is_from_imu, had_conflict = radio.is_from_imu(frame), radio.sequencer.conflict.is_on
        values, fills, impossible, detail, radio.near_zero = screen(values, radio.near_zero)
        count_dropped(self._out, fills)
        if impossible:
            losses.add(
                Trouble.IMPOSSIBLE_VALUE, impossible, f"has a bad value: {detail}; the others were used"
            )
        frame = frame._replace(samples=frame.samples._replace(values=values))
        is_new, radio.settings_version = settings.version != radio.settings_version, settings.version
        items: list[SampleItem] = [*[settings] * is_new, *radio.admit(frame, is_from_imu, losses)]
        # No row is coming to close the open second.
        return [*items, Silence(radio.link)] if radio.sequencer.conflict.is_on and not had_conflict else items
