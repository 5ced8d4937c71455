"""Names the causes of one second, from the last ten seconds of samples and the summaries of θ."""

import msgspec
import numpy as np

from swaywatch.services.correlate import mast
from swaywatch.shared.antenna.lobe import MainLobe
from swaywatch.shared.messages.channels import ACCEL, CHANNELS, GYRO, IMU, LEVEL
from swaywatch.shared.messages.results import Causes, Summary
from swaywatch.services.features.single_axis import spectra
from swaywatch.services.features.single_axis.ripple import far_sway_hz, split_ripple
from swaywatch.services.features.single_axis.window import RATE_HZ, Window

HARMFUL_DB = 1.0
PATH_FADE_DB = 3.0
# Long enough to hold a whole cycle of the slowest mast.
_RECENT_S = 5
_RECENT = slice(-int(_RECENT_S * RATE_HZ), None)
# The clear-sky level sinks slowly, so that a lasting change becomes the new normal within a day or two.
_CLEAR_SINKS_DB_PER_S = 0.5 / 3600
_CLEAR_OVER_S = 10


class Memory(msgspec.Struct):
    summaries: list[Summary] = []  # the last valid ones
    clear_dbm: float | None = None

    def add(self, summary: Summary) -> None:
        self.summaries = [old for old in self.summaries if old.second > summary.second - _CLEAR_OVER_S]
        if summary.valid:
            self.summaries.append(summary)
        levels_dbm = [old.path_level_dbm for old in self.summaries if old.path_level_dbm is not None]
        if len(levels_dbm) >= _CLEAR_OVER_S // 2:
            sunk_dbm = -np.inf if self.clear_dbm is None else self.clear_dbm - _CLEAR_SINKS_DB_PER_S
            self.clear_dbm = max(sunk_dbm, float(np.median(levels_dbm)))

    def recent(self, second: int) -> list[Summary]:
        return [summary for summary in self.summaries if summary.second > second - _RECENT_S]


def name_causes(window: Window, summary: Summary, memory: Memory, lobe: MainLobe) -> Causes:
    causes = Causes(link=summary.link, epoch=summary.epoch, second=summary.second, samples=summary.samples)
    recent = memory.recent(summary.second)
    far_hz = None
    if window.has(LEVEL):
        _correlate(causes, window)
        ripple = split_ripple(window, lobe)
        # A fit to a fade or to the far end's sway is chance, and takes only a small share.
        own_db = ripple.own_db[_RECENT]
        if spectra.rms(own_db) > 0.5 * spectra.rms(ripple.other_db[_RECENT]) and ripple.own_share > 0.3:
            causes.sway_db = float(np.ptp(own_db))
        if far_hz := far_sway_hz(ripple):
            causes.far_sway_db = float(np.ptp(ripple.other_db[_RECENT]))
    elif recent:
        causes.sway_db = max(s.loss_peak_db for s in recent) - min(s.loss_min_db for s in recent)
    if summary.valid and summary.path_level_dbm is not None and memory.clear_dbm is not None:
        # On average the far end's sway costs about half its depth, and that is not the path's doing.
        causes.path_fade_db = max(memory.clear_dbm - summary.path_level_dbm - causes.far_sway_db / 2, 0.0)
    causes.misaligned_db = float(lobe.loss_db(summary.offset_deg or 0.0))

    causes.sway, causes.far_sway = causes.sway_db >= HARMFUL_DB, causes.far_sway_db >= HARMFUL_DB
    causes.path_fade, causes.misaligned = (
        causes.path_fade_db >= PATH_FADE_DB,
        causes.misaligned_db >= HARMFUL_DB,
    )
    _describe_motion(causes, window, lobe)
    if far_hz and causes.far_sway and not causes.sway:
        causes.sway_hz = far_hz
    if causes.sway and (same_axis := [s for s in recent if s.axis and s.axis == summary.axis]):
        low_deg, high_deg = min(s.swing_low_deg for s in same_axis), max(s.swing_high_deg for s in same_axis)
        causes.balance = mast.balance(low_deg, high_deg) if summary.offset_deg is not None else None
    return _rounded(causes)


def tilt_deg(window: Window) -> float:
    """The mast's largest lean in the window: its turn about the horizontal, where gravity shows which."""
    angles_deg = spectra.band_pass(spectra.integrate(window.values[GYRO]))
    gravity = window.values[ACCEL].mean(axis=1)
    up = gravity / max(float(np.linalg.norm(gravity)), 1e-9)
    return float(np.linalg.norm(angles_deg - np.outer(up, up @ angles_deg), axis=0).max())


def _correlate(causes: Causes, window: Window) -> None:
    found = spectra.correlate(window.values[IMU], window.values[LEVEL])
    causes.correlation_plain, causes.correlation_doubled = (
        float(found.plain.max()),
        float(found.doubled.max()),
    )
    causes.correlation = float(found.best.max())
    if causes.correlation >= spectra.STRONG_CORRELATION:
        causes.correlated_with = CHANNELS[int(np.argmax(found.best))].rpartition("_")[0]


def _describe_motion(causes: Causes, window: Window, lobe: MainLobe) -> None:
    angles_deg = spectra.band_pass(spectra.integrate(window.values[GYRO]))
    sizes_deg = spectra.rms(angles_deg)
    axis = int(np.argmax(sizes_deg))
    # Below this a peak in the spectrum is the gyro's noise.
    if sizes_deg[axis] > 0.005 + 0.002 * lobe.beamwidth_deg:
        causes.sway_hz = spectra.peak_hz(spectra.power_spectrum(angles_deg[axis]))
        if window.present[GYRO][axis].all():
            causes.damping_ratio = mast.damping_ratio(spectra.band_pass(window.values[GYRO][axis]))


def _rounded(causes: Causes) -> Causes:
    for name in causes.__struct_fields__:
        if isinstance(value := getattr(causes, name), float):
            setattr(causes, name, round(value, 4))
    return causes
