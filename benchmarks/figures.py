"""The accuracy figures of one run, each with its limit. docs/accuracy.md defines them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from benchmarks.situations import Case
from swaywatch.shared.arrays import Flags, Floats

Columns = Mapping[str, Floats]
_SETTLED_S, _LONG_S = 20, 1000


class Figure(NamedTuple):
    name: str
    value: float
    limit: float
    is_floor: bool = False

    @property
    def holds(self) -> bool:
        return self.value >= self.limit if self.is_floor else self.value <= self.limit


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _judged(case: Case, time_s: Floats) -> Flags:
    judged = time_s > _SETTLED_S
    for start_s, stop_s in case.excused_s:
        judged &= (time_s < start_s) | (time_s > stop_s)
    return judged


def theta_figures(case: Case, truth: Columns, found: Columns) -> Iterator[Figure]:
    time_s, per_cent = truth["time_s"], 100 / case.scenario.beamwidth_deg
    judged, valid = _judged(case, time_s), found["valid"] == 1
    used, error_deg, std_deg = judged & valid, found["theta_deg"] - truth["theta_deg"], found["theta_std_deg"]
    moves = np.ptp(truth["pointing_loss_db"][judged]) > 1
    wrong = valid & (np.abs(error_deg) > np.maximum(10 / per_cent, 4 * std_deg))
    yield Figure("wrong_s", wrong.sum() / case.scenario.radio.rate_hz, 5)
    yield Figure("valid", used.sum() / judged.sum(), case.least_valid, True)
    yield Figure("angle%", per_cent * _rms(error_deg[used]), case.angle_limit)
    yield Figure("in2std", float(np.mean((np.abs(error_deg) <= 2 * std_deg)[used])), 0.9, True)
    yield Figure(
        "std%", per_cent * float(np.median(std_deg[used])), 2.5 if case.gusty else 10 if moves else 50
    )
    used &= time_s < time_s[-1] - 1
    if moves:
        # At rest holding θ makes no error at all, so through hours of calm the ratio would mean nothing.
        used_now = used & _is_windy(truth, case) if case.seconds > _LONG_S else used
        later_deg = np.interp(time_s + 0.1, time_s, truth["theta_deg"])
        errors = (
            _rms((guess - later_deg)[used_now]) for guess in (found["theta_100ms_deg"], truth["theta_deg"])
        )
        yield Figure("ahead", next(errors) / next(errors), case.forecast_limit)
    if case.gusty:
        yield from _gust_figures(case, truth, found, used)


def _is_windy(truth: Columns, case: Case) -> Flags:
    rows = round(5 * case.scenario.radio.rate_hz)
    return (
        maximum_filter1d(truth["pointing_loss_db"], rows) - minimum_filter1d(truth["pointing_loss_db"], rows)
        > 0.1
    )


def _gust_figures(case: Case, truth: Columns, found: Columns, used: Flags) -> Iterator[Figure]:
    """The sign of azimuth is known. That of elevation is not."""
    az_deg = _rms((found["az_deg"] - truth["az_deg"])[used])
    el_deg = min(_rms((sign * found["el_deg"] - truth["el_deg"])[used]) for sign in (1, -1))
    yield Figure(
        "axes%", 100 * float(np.hypot(az_deg, el_deg)) / case.scenario.beamwidth_deg, 2 * case.angle_limit
    )
    loss_db, rows = truth["pointing_loss_db"], round(case.scenario.radio.rate_hz)
    yield Figure("loss", _rms((found["pointing_loss_db"] - loss_db)[used & (loss_db < 12)]), 0.5)
    coming_db = maximum_filter1d(loss_db, rows, origin=-(rows // 2))[used]
    held_db = maximum_filter1d(loss_db, 20 * rows, origin=(20 * rows - 1) // 2)[used]
    bound_db = found["loss_bound_1s_db"][used]
    yield Figure("bounded", float(np.mean(bound_db >= coming_db)), 0.93, True)
    yield Figure("slack", float(bound_db.mean() / held_db.mean()), 1.0)


def cause_figures(case: Case, truth: Columns, flags: Columns) -> Iterator[Figure]:
    """`flags` has a row for each second that has samples."""
    starts = np.flatnonzero(np.diff(np.floor(truth["time_s"]), prepend=-1))
    counts = np.diff(starts, append=len(truth["time_s"]))

    def peak(name: str, seconds: int) -> Floats:
        return maximum_filter1d(np.maximum.reduceat(truth[name], starts), seconds, origin=(seconds - 1) // 2)

    def swing(name: str, seconds: int) -> Floats:
        lows = np.minimum.reduceat(truth[name], starts)
        return peak(name, seconds) - minimum_filter1d(lows, seconds, origin=(seconds - 1) // 2)

    def mean(name: str, seconds: int) -> Floats:
        return uniform_filter1d(
            np.add.reduceat(truth[name], starts) / counts, seconds, origin=(seconds - 1) // 2
        )

    scenario = case.scenario
    widths_deg = {
        "az_deg": scenario.beamwidth_deg,
        "el_deg": scenario.vertical_beamwidth_deg or scenario.beamwidth_deg,
    }
    rest_db = 12 * sum((mean(name, 20) / width_deg) ** 2 for name, width_deg in widths_deg.items())
    clear = {
        "sway": (swing("pointing_loss_db", 5) > 1.5, swing("pointing_loss_db", 15) < 0.1),
        "far_sway": (swing("far_loss_db", 5) > 1.5, swing("far_loss_db", 15) < 0.1),
        "path_fade": (mean("path_loss_db", 1) > 4, peak("path_loss_db", 15) < 1),
        "misaligned": (rest_db > 2, rest_db < 0.5),
    }
    judged = _judged(case, truth["time_s"][starts]) & (counts >= scenario.radio.rate_hz / 2)
    raised = np.concatenate([flags[name][judged & is_cause] for name, (is_cause, _) in clear.items()])
    false = np.concatenate([flags[name][judged & is_not] for name, (_, is_not) in clear.items()])
    if len(raised):
        yield Figure("found", float(raised.mean()), 0.9, True)
    yield Figure("false", float(false.mean()), 0.02)
