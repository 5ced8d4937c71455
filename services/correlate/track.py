"""One link in correlate: its open second of samples, and what is said when that second closes."""

import msgspec

from swaywatch.services.correlate import modes, motion
from swaywatch.services.correlate.events import Events
from swaywatch.services.correlate.mast import feed_shift_deg
from swaywatch.services.correlate.split import HARMFUL_DB, SPLITTER, split
from swaywatch.shared.messages.channels import CHANNELS
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.results import STRONG_CORRELATION, Causes, Event, Kind, Summary
from swaywatch.shared.messages.samples import Frame

# A shift this large moves the loss at the 3 dB point by over half a dB.
_FEED_SHIFT_BEAMWIDTHS = 0.05
_CERTAIN_CORRELATION = 0.9
_AXES = [name.rpartition("_")[0] for name in CHANNELS]


class Track(msgspec.Struct):
    epoch: int
    second: int
    events: Events
    is_open: bool = True
    last: Causes | None = None
    time_us: bytearray = msgspec.field(default_factory=bytearray)
    values: bytearray = msgspec.field(default_factory=bytearray)
    motion: bytearray = msgspec.field(default_factory=lambda: bytearray(motion.STATE.itemsize))
    splitter: bytearray = msgspec.field(default_factory=lambda: bytearray(SPLITTER.itemsize))

    @classmethod
    def start(cls, frame: Frame) -> "Track":
        return cls(frame.epoch, frame.second, Events(frame.link, frame.epoch))

    def close_second(self, summary: Summary, link: Link) -> tuple[Causes, list[Event]]:
        causes = self.last = split(self.splitter, summary)
        plain, doubled, channel, axis, sway_deg, lean_deg = motion.digest(
            self.motion, self.time_us, self.values
        )
        self.time_us, self.values, self.is_open = bytearray(), bytearray(), False
        causes.correlation_plain, causes.correlation_doubled = _short(plain), _short(doubled)
        causes.correlation = max(causes.correlation_plain, causes.correlation_doubled)
        if causes.correlation >= STRONG_CORRELATION:
            causes.correlated_with = _AXES[channel]
        if causes.far_sway and not causes.sway:
            causes.sway_hz = _short(modes.far_hz(self.motion))
        # Below this a peak in the spectrum is the gyro's noise.
        elif sway_deg > 0.005 + 0.002 * summary.beamwidth_deg:
            hz, damping_ratio = modes.own_mode(self.motion, axis)
            causes.sway_hz, causes.damping_ratio = _short(hz), _short(damping_ratio) or None
        self.events.hop = link.hop
        return causes, self.events.update(self.second, _holding(causes, summary, lean_deg, link))


def _holding(causes: Causes, summary: Summary, lean_deg: float, link: Link) -> dict[Kind, float]:
    # The level follows this end's motion, though by the gyro that is far too small: a wrong unit, say.
    is_understated = causes.far_sway and not causes.sway and causes.correlation >= _CERTAIN_CORRELATION
    # The flag lingers, and would make an event of one second in which roll was still taken for tilt.
    is_swaying = causes.sway and summary.loss_peak_db - summary.loss_min_db >= HARMFUL_DB / 2
    flagged = (
        (is_swaying, Kind.SWAY, causes.sway_db),
        (causes.far_sway, Kind.FAR_SWAY, causes.far_sway_db),
        (causes.path_fade, Kind.PATH_FADE, causes.path_fade_db),
        (causes.misaligned, Kind.MISALIGNED, summary.offset_db),
        (summary.fits_pattern is False or is_understated, Kind.PATTERN_MISMATCH, 0.0),
    )
    holding = {kind: size_db for holds, kind, size_db in flagged if holds}
    if link.mast_height_m and link.hop_length_m:
        shift_deg = max(feed_shift_deg(link.mast_height_m, link.hop_length_m, lean_deg))
        if shift_deg >= _FEED_SHIFT_BEAMWIDTHS * summary.beamwidth_deg:
            holding[Kind.FEED_DISPLACEMENT] = float(link.lobe.loss_db(shift_deg))
    return holding


def _short(value: float) -> float:
    return (value * 1e4 + 0.5) // 1 / 1e4
