"""Finds the level's delay and smoothing, the boresight and the offset, from no first guess.

The filter refines these well but cannot find them, since each has false optima: above all, a delay that is
off by half a period flips the offset. So a window is scanned, several fits are polished, and the best is
believed only as far as the others fall behind it.
"""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from swaywatch.services.estimator.two_axis import lock, tuning
from swaywatch.services.estimator.two_axis.fit import polish
from swaywatch.services.estimator.two_axis.handover import adopt, give_up, take_as_roll
from swaywatch.services.estimator.two_axis.scan import guess, scan
from swaywatch.services.estimator.two_axis.state import (
    CELL_S,
    DELAY,
    EL,
    FIT,
    LOOSE_SCALE,
    SCALE,
    SIDE_LOBE,
    SMOOTHING,
    STATE,
    USUAL,
    WRONG_SCALE,
)
from swaywatch.services.estimator.two_axis.window import Stretch, Window, stretch
from swaywatch.shared.arrays import Octets

_STEPS, _FEWEST_READINGS, _SCANNED_TERMS = 8, 14, 9
# So many of the scan's peaks are polished: of the best smoothing, and of each other.
_PEAKS, _OTHER_PEAKS = 4, 1
# A peak that the scan puts this far behind cannot catch up.
_HOPELESS_NATS = 15.0
# The scan's parabola is wrong by about the first share of the level's power, and at worst by the second.
_SCAN_FLOOR, _SCAN_SLACK = 1e-3, 0.02
_KIND_NATS = {
    USUAL: 0.0,
    LOOSE_SCALE: tuning.UNUSUAL_NATS,
    WRONG_SCALE: tuning.UNUSUAL_NATS,
    SIDE_LOBE: tuning.SIDE_LOBE_NATS,
}
# A refit tries delays this far to each side of the one that is known.
_REFIT_S = 0.08


class Search(msgspec.Struct, gc=False):
    """When to search: as a window grows, and ever more seldom while that settles nothing."""

    window: Window | None = None
    wanted: int = lock.NOTHING
    due: float = 0.0  # in independent readings
    calm_s: int = 0
    pause_s: int = 0
    waits_s: int = 0
    failed_var: float = 0.0  # of the sway in the last window that was given up

    def advance(self, state: Octets, wanted: int, sway_var: float) -> None:
        """Once a second, while a search is wanted, open or paused."""
        self.waits_s = max(self.waits_s - 1, 0)
        if wanted == lock.REFIT and self.wanted != lock.REFIT:
            self.window, self.waits_s = None, 0
        if self.window is None:
            if not wanted or (
                self.waits_s and sway_var < tuning.RISEN_WIND * self.failed_var and wanted <= self.wanted
            ):
                return
            self.window, self.due, self.wanted = Window.open(state), tuning.FIRST_SEARCH_AT, wanted
            self.failed_var = 0.0
        if not self.window.extend(state):
            self.window = None
            return
        self.failed_var = max(self.failed_var, sway_var)
        if self.wanted != lock.REFIT:
            self.wanted = max(self.wanted, wanted)
        self.calm_s = 0 if wanted else self.calm_s + 1
        size = self.window.independent
        is_last = (
            self.window.count >= tuning.MOST_WINDOW_READINGS
            or self.window.cells * CELL_S >= tuning.LONGEST_WINDOW_S
            or self.calm_s >= tuning.CALM_CLOSES_S
        )
        if size < self.due and not is_last:
            return
        self.due = size + min(max(tuning.WINDOW_GROWTH * size, tuning.LEAST_GROWTH), tuning.MOST_GROWTH)
        is_done = _search(state, self.window, self.wanted, is_last)
        if is_done or is_last:
            # A check that confirms the filter is not repeated at once, as the far end may go on disturbing.
            is_news = is_done and self.wanted != lock.CHECK
            longer_s = min(2 * self.pause_s or tuning.FIRST_PAUSE_S, tuning.LONGEST_PAUSE_S)
            self.waits_s, self.pause_s = (0, 0) if is_news or self.calm_s else (self.pause_s, longer_s)
            self.window, self.calm_s = None, 0


class _Peak(NamedTuple):
    left_share: float
    delay_s: float
    smoothing_s: float


class _Fit(NamedTuple):
    data_nats: float  # the log of its evidence against no fit
    prior_nats: float
    data: bytearray

    @property
    def nats(self) -> float:
        return self.data_nats + self.prior_nats

    @property
    def record(self) -> np.void:
        return np.frombuffer(self.data, FIT)[0]


def _search(state: Octets, window: Window, wanted: int, is_last: bool) -> bool:
    """Returns whether all is settled."""
    s = state.view(STATE)[0]
    was_settled = bool(s["lock"]["tracks"] and s["lock"]["is_settled"])
    shortest_s, longest_s = -tuning.LONGEST_DELAY_S, tuning.LONGEST_DELAY_S
    # A short window has no room for every delay. A level in the IMU's own rows most likely has none.
    if wanted == lock.REFIT or (
        _comes_with_imu(s) and window.independent < tuning.SETTLED_AT and not was_settled
    ):
        delay_s = float(s["kalman"]["x"][DELAY])
        shortest_s, longest_s = delay_s - _REFIT_S, delay_s + _REFIT_S
    # A fit may move its delay beyond those that were scanned.
    data = stretch(state, window, shortest_s - _REFIT_S, longest_s + _REFIT_S)
    is_long = data.independent >= tuning.SETTLED_AT
    if data.size < _FEWEST_READINGS or (was_settled and not is_long and wanted != lock.REFIT):
        return False
    fitter = _Fitter(state, data, wanted)
    is_coarse = s["readings"]["step_db"] > tuning.FINE_STEP_DB
    # A level that crosses one threshold at most has a slope that says nothing of the offset.

    fits = [] if data.levels <= is_coarse else fitter.fits(shortest_s, longest_s)
    if not fits or fits[0].data_nats + min(fits[0].prior_nats, tuning.ANY_DELAY_NATS) < tuning.DETECTION_NATS:
        return _explain_silence(state, data, is_last, was_settled)
    rival_var, rival_odds = _rivals(fits, data, float(s["antenna"]["width_deg"]))
    # Slopes alone would fit a wrong scale or a side lobe just as well.
    shows_curvature = (
        fits[0].record["kind"] == SIDE_LOBE or fits[0].record["scale_std"] < tuning.PROVEN_SCALE_STD
    )
    is_settled = was_settled or (
        is_long and (shows_curvature or data.independent >= tuning.CURVATURE_SHOWS_AT)
    )
    is_settled = is_settled and not (is_long and fitter.is_poor(fits[0]))
    is_sure = is_settled and rival_odds < math.exp(-tuning.DIRECTION_NATS)
    if wanted == lock.REFIT:
        # It has tried no other delay, so it leaves that doubt as it was.
        is_sure, rival_var = (
            is_settled and bool(s["lock"]["knows_direction"]),
            max(rival_var, float(s["lock"]["rival_var"])),
        )
    adopt(state, fits[0].data, data.turns, data.origin_deg, is_settled, is_sure, rival_var)
    s["lock"]["has_proved_lobe"] = is_settled and (
        (was_settled and s["lock"]["has_proved_lobe"]) or data.independent >= tuning.CURVATURE_SHOWS_AT
    )
    return is_long and (is_sure or wanted == lock.REFIT)


def _comes_with_imu(s: np.void) -> bool:
    return not s["readings"]["has_own_stamps"] and s["readings"]["interval_s"] < tuning.SEARCH_READING_S


class _Fitter:
    def __init__(self, state: Octets, data: Stretch, wanted: int) -> None:
        s = state.view(STATE)[0]
        x, self._antenna = s["kalman"]["x"], s["antenna"]
        self._state, self._data, self._no_fit_nats, self._free_share = state, data, 0.0, 1.0

        # Each delay that is expected, with its smoothing and its log odds.
        self._expected: list[tuple[float, float, float]] = []
        was_sure = bool(
            s["lock"]["tracks"] and s["lock"]["knows_direction"] and not s["kalman"]["on_side_lobe"]
        )
        if s["lock"]["tracks"]:
            nats = tuning.PROVEN_DELAY_NATS if s["lock"]["knows_direction"] else tuning.FOLLOWED_DELAY_NATS
            self._expected.append((float(x[DELAY]), float(x[SMOOTHING]), nats))
        self._awaits_side_lobe = not (
            was_sure or s["lock"]["has_proved_lobe"] or data.independent >= tuning.CURVATURE_SHOWS_AT
        )
        if not s["readings"]["has_own_stamps"]:
            self._expected.append(
                (0.0, 0.0, tuning.NO_DELAY_NATS if _comes_with_imu(s) else tuning.POLLED_NO_DELAY_NATS)
            )
        self._smoothings_s = (float(x[SMOOTHING]),) if wanted == lock.REFIT else tuning.SCANNED_SMOOTHING_S

    def fits(self, shortest_s: float, longest_s: float) -> list[_Fit]:
        """The best first."""
        peaks = self._peaks(shortest_s, longest_s)
        if -self._data.independent / 2 * math.log(peaks[0].left_share) < tuning.DETECTION_NATS:
            return []
        # With no axes, the beam stands still.
        self._no_fit_nats = self._polished(self._blank(USUAL, 0.0, 0.0), 0).data_nats
        for delay_s, smoothing_s, _ in self._expected:
            if shortest_s < delay_s < longest_s:
                peaks = [
                    peak
                    for peak in peaks
                    if peak.smoothing_s != smoothing_s
                    or abs(peak.delay_s - delay_s) > tuning.EXPECTED_DELAY_S
                ] + [_Peak(peaks[0].left_share, delay_s, smoothing_s)]
        peaks.sort()
        fits = [self._from(peak, USUAL) for peak in peaks]
        # The scan knows no pattern, so its best peak stands for any kind. A tie goes to the best fit.
        usual, best = max(zip(fits, peaks, strict=True), key=lambda pair: (-pair[1].left_share, pair[0].nats))
        unusual = [self._from(best, kind) for kind in (LOOSE_SCALE, WRONG_SCALE)]
        self._free_share = best.left_share * self._data.size / (self._data.size - _SCANNED_TERMS)
        if self._is_on_flank(usual) or self.is_poor(usual) or max(fit.nats for fit in unusual) > usual.nats:
            unusual += [self._from(best, SIDE_LOBE, side) for side in (1.0, -1.0)]
        for fit in unusual:
            # A flank and a side lobe give opposite turns, so a side lobe is given time to show itself.
            stays = fit.record["kind"] == SIDE_LOBE and self._is_on_flank(usual) and self._awaits_side_lobe
            if fit.data_nats > tuning.DETECTION_NATS and (stays or fit.nats > usual.nats):
                fits.append(fit)
        if (kind := int(max(fits, key=lambda fit: fit.nats).record["kind"])) != USUAL:
            fits += [self._from(peak, kind) for peak in peaks if peak is not best]
        return _ranked(fits)

    def is_poor(self, fit: _Fit) -> bool:
        """The level follows the gyro, as the scan shows, but not by this fit's pattern."""
        return bool(
            fit.record["left_share"] > tuning.POOR_FIT_FACTOR * self._free_share + tuning.POOR_FIT_SHARE
        )

    def _is_on_flank(self, fit: _Fit) -> bool:
        return math.hypot(*fit.record["kalman"]["x"][:2]) > tuning.FLANK_BW * self._antenna["width_deg"]

    def _peaks(self, shortest_s: float, longest_s: float) -> list[_Peak]:
        """The scan's best first, with the delays next to it."""
        data, delays, found = self._data, round((longest_s - shortest_s) / CELL_S) + 1, []
        for smoothing_s in self._smoothings_s:
            left = scan(data.turns, data.readings, smoothing_s, longest_s, delays)
            at = np.flatnonzero((left[1:-1] < left[:-2]) & (left[1:-1] <= left[2:])) + 1
            # At 8 Hz the true peak lies well between two delays. A parabola finds it.
            tilt, bend = (left[at + 1] - left[at - 1]) / 2, left[at + 1] + left[at - 1] - 2 * left[at]
            shares, delays_s = left[at] - tilt * tilt / (2 * bend), longest_s - (at - tilt / bend) * CELL_S
            pairs = zip(np.maximum(shares, _SCAN_FLOOR).tolist(), delays_s.tolist(), strict=True)
            found.append([_Peak(share, delay_s, smoothing_s) for share, delay_s in pairs])
        found = sorted((peaks for peaks in found if peaks), key=min) or [[_Peak(1.0, 0.0, 0.0)]]
        best = found[0].index(min(found[0]))
        chosen = {*sorted(found[0])[:_PEAKS], *found[0][max(best - 1, 0) : best + 2]}
        chosen.update(peak for peaks in found[1:] for peak in sorted(peaks)[:_OTHER_PEAKS])
        worst = (min(chosen).left_share + _SCAN_SLACK) * math.exp(2 * _HOPELESS_NATS / data.independent)
        return sorted(peak for peak in chosen if peak.left_share + _SCAN_SLACK < worst)

    def _blank(self, kind: int, delay_s: float, smoothing_s: float) -> bytearray:
        data = bytearray(FIT.itemsize)
        record = np.frombuffer(data, FIT)[0]
        record["kind"], record["independent"] = kind, self._data.independent
        record["kalman"]["x"][SCALE : SMOOTHING + 1] = 1, 1, delay_s, smoothing_s
        return data

    def _from(self, peak: _Peak, kind: int, side: float = 1.0) -> _Fit:
        data = self._blank(kind, peak.delay_s, peak.smoothing_s)
        guess(self._state, data, self._data.turns, self._data.readings, peak.left_share, side)
        return self._polished(data, _STEPS)

    def _polished(self, data: bytearray, steps: int) -> _Fit:
        polish(self._state, data, self._data.turns, self._data.readings, steps)
        record = np.frombuffer(data, FIT)[0]
        delay_s, smoothing_s = record["kalman"]["x"][DELAY : SMOOTHING + 1].tolist()
        prior = max(
            (nats for *own, nats in self._expected if _is_near(delay_s, smoothing_s, *own)), default=0.0
        )
        prior -= _KIND_NATS[record["kind"]] + tuning.SMOOTHING_NATS * (smoothing_s > 0)
        excess = (record["path_dbm"] - self._antenna["planned_dbm"]) / tuning.PLANNED_LEVEL_STD_DB
        if not math.isnan(excess):
            prior -= min(excess**2 / 2, tuning.SHORTFALL_NATS if excess < 0 else tuning.EXCESS_NATS)
        nats = float(record["nats"]) - self._no_fit_nats
        # Rounding hides the last bits of the logarithms, which differ between machines.
        return _Fit(round(nats, 6) if math.isfinite(nats) else -1e9, float(prior), data)


def _is_near(delay_s: float, smoothing_s: float, other_s: float, other_smoothing_s: float) -> bool:
    """A little more smoothing looks like a little more delay, so their sum may agree instead."""
    apart_s = delay_s - other_s
    return min(abs(apart_s), abs(apart_s + smoothing_s - other_smoothing_s)) < tuning.EXPECTED_DELAY_S


def _ranked(fits: list[_Fit]) -> list[_Fit]:
    """A fit at another delay that is behind by no more than the model's own errors is not behind at all."""
    best = max(fits, key=lambda fit: fit.data_nats)
    slack_nats, lag_s = round(float(best.record["slack_nats"]), 6), _lag_s(best)
    fair = (
        fit._replace(data_nats=min(fit.data_nats + slack_nats, best.data_nats))
        if abs(_lag_s(fit) - lag_s) > 2 * tuning.EXPECTED_DELAY_S
        else fit
        for fit in fits
    )
    return sorted(fair, key=lambda fit: -fit.nats)


def _lag_s(fit: _Fit) -> float:
    return float(fit.record["kalman"]["x"][DELAY : SMOOTHING + 1].sum())


def _rivals(fits: list[_Fit], data: Stretch, width_deg: float) -> tuple[float, float]:
    """What the other fits add to θ's variance, and the odds that one with another offset is right."""
    turn_deg = (
        np.frombuffer(data.turns, np.float32).reshape(-1, 3)[:: 1 + len(data.turns) // 2400].astype(float)
    )
    total = variance = odds = 0.0
    for fit in fits:
        kalman, weight = fit.record["kalman"], math.exp(fit.nats - fits[0].nats)
        if weight < 1e-6:
            break
        az_deg, el_deg = kalman["x"][:2].tolist()
        beam_deg = (turn_deg[:, None] * kalman["axes"][:2]).sum(axis=2) + kalman["x"][:2]
        # Mirroring a fit changes the signs of both its elevation and that axis.
        theta_deg, tilt_deg = np.sqrt((beam_deg**2).sum(axis=1)), el_deg * kalman["axes"][EL]
        if fit is fits[0]:
            best = theta_deg, az_deg, tilt_deg, kalman["on_side_lobe"]
        other_deg = tuning.OTHER_OFFSET_BW * width_deg
        is_other = abs(az_deg - best[1]) > other_deg or (tilt_deg * best[2]).sum() < -(other_deg**2) / 4
        # On a side lobe no direction is ever named, so only the lobe itself is in question.
        is_other = kalman["on_side_lobe"] != best[3] or (is_other and not best[3])
        total, odds = total + weight, odds + weight * is_other
        variance += weight * float(((theta_deg - best[0]) ** 2).mean()) * (weight > tuning.TAIL_ODDS)
    return float(f"{variance / total:.3g}"), odds


def _explain_silence(state: Octets, data: Stretch, is_last: bool, was_sure: bool) -> bool:
    """No fit explains the level. That is a fault only if this much sway must have shown in it."""
    s = state.view(STATE)[0]
    plain_db = max(tuning.PLAIN_RIPPLE_DB, s["readings"]["step_db"] / 2)
    is_level = abs(sum(np.multiply(data.main, s["imu"]["up"]))) < tuning.LEVEL_AXIS_SHARE
    is_flat = data.ripple_db < tuning.FLAT_SHARE * data.turn_ripple_db
    if is_level and data.main_share > tuning.ONE_AXIS_SHARE and is_flat:
        take_as_roll(state, data.main)
        return False
    fault = lock.NO_FAULT
    if data.independent >= tuning.SETTLED_AT:
        own_db = (
            data.twist_ripple_db
            if data.main_share > tuning.ONE_AXIS_SHARE or s["imu"]["up"].any()
            else data.turn_ripple_db / 2
        )
        if (
            data.sway_deg > tuning.WILD_SWAY_BW * s["antenna"]["width_deg"]
            and data.ripple_db > plain_db
            and is_flat
        ):
            fault = lock.TOO_LARGE
        elif own_db > plain_db and data.ripple_db < tuning.FLAT_SHARE * own_db:
            fault = lock.FLAT_LEVEL
        elif data.independent >= tuning.OUT_OF_STEP_AT and own_db > max(
            plain_db, tuning.OWN_SHARE * data.ripple_db
        ):
            fault = lock.CLOCKS_DIFFER
    s["lock"]["has_failed"] |= data.independent >= tuning.OUT_OF_STEP_AT
    if fault or is_last or not was_sure:
        give_up(state, fault)
    return False
