"""Simulated levels of one link with a known cause, as each kind of polling would report them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from swaywatch.services.triage.causes import CAUSES
from swaywatch.services.triage.history import new_history
from swaywatch.services.triage.labels import label_periods
from swaywatch.services.triage.periods import Polls, Table, new_powers, summarise
from swaywatch.shared.arrays import Flags, Floats
from swaywatch.shared.messages.levels import INTERVAL_S, PERIOD_S, LevelCause, Route

START_S = 1_700_006_400  # a midnight
HOUR_S = 3600
# Seconds between polls. At INTERVAL_S the radio reports the extremes of a level that it reads every 3 s.
SAMPLINGS = {"10 Hz": 0.1, "1 s": 1.0, "10 s": 10.0, "1 min": 60.0, "15 min": float(INTERVAL_S)}

Fade = Callable[[Floats, np.random.Generator], Floats]  # dB, at each time from the start in hours


def _wander(at_h: Floats, rng: np.random.Generator, every_h: float) -> Floats:
    knots_h = np.arange(0, at_h[-1] + 2 * every_h, every_h)
    return np.interp(at_h, knots_h, rng.normal(size=len(knots_h)))


def _between(at_h: Floats, start_h: float, end_h: float) -> Flags:
    return (at_h >= start_h) & (at_h < end_h)


def rain(at_h: Floats, rng: np.random.Generator) -> Floats:
    envelope = np.sqrt(np.sin(np.pi * np.clip((at_h - 4) / 2, 0, 1)).clip(0))
    return envelope * rng.uniform(3, 10) * np.exp(0.5 * _wander(at_h, rng, 0.12))


def sway(at_h: Floats, rng: np.random.Generator) -> Floats:
    """A mast's first mode in gusts, through a parabolic beam. The dips are typically 4 to 10 dB."""
    gusts = np.exp(0.25 * _wander(at_h, rng, 0.01))
    phase = 2 * np.pi * rng.uniform(0.4, 3) * at_h * HOUR_S + 3 * _wander(at_h, rng, 0.005)
    return _between(at_h, 4, 6) * np.minimum(rng.uniform(4, 10) * (gusts * np.sin(phase)) ** 2, 25)


def scintillation(at_h: Floats, rng: np.random.Generator) -> Floats:
    return _between(at_h, 4, 6) * rng.normal(0, 1, len(at_h))


def bending(at_h: Floats, rng: np.random.Generator) -> Floats:
    sunshine = rng.uniform(0.85, 1.15, int(at_h[-1] // 24) + 1)[(at_h // 24).astype(int)]
    return rng.uniform(3.5, 8) * sunshine * np.sin(np.pi * np.clip((at_h % 24 - 6) / 12, 0, 1)) ** 2


def step(at_h: Floats, rng: np.random.Generator) -> Floats:
    return np.where(at_h >= rng.uniform(3, 4), rng.uniform(3.5, 12), 0.0)


def outage(at_h: Floats, _: np.random.Generator) -> Floats:
    return np.where(_between(at_h, 4, 5), 60.0, 0.0)


def nothing(at_h: Floats, _: np.random.Generator) -> Floats:
    return np.zeros_like(at_h)


class Case(NamedTuple):
    fade: Fade
    hours: float
    cause: LevelCause
    holds_h: tuple[float, float]  # when the cause plainly holds


CASES = {
    "clear": Case(nothing, 8, LevelCause.CLEAR, (0, 8)),
    "rain": Case(rain, 8, LevelCause.RAIN, (4, 6)),
    "sway": Case(sway, 8, LevelCause.SUSPECTED_SWAY, (4, 6)),
    "bending": Case(bending, 66, LevelCause.DAILY_BENDING, (58, 62)),
    "step": Case(step, 8, LevelCause.LASTING_STEP, (4.25, 8)),
    "outage": Case(outage, 8, LevelCause.OUTAGE, (4, 5)),
}


def simulate(
    fade: Fade, hours: float, every_s: float, seed: int = 0, whole_db: bool = False
) -> dict[str, Floats]:
    """`time_s` and the readings. Power control hides up to 6 dB in whole steps, and the receiver rounds."""
    rng = np.random.default_rng(seed)
    read_every_s = 3.0 if every_s == INTERVAL_S else every_s
    at_s = np.arange(round(hours * HOUR_S / read_every_s)) * read_every_s
    loss_db = fade(at_s / HOUR_S, rng) + 0.1 * _wander(at_s / HOUR_S, rng, 2)
    # Power control is too slow for sway, so it follows the lesser of the last two readings.
    tsl_dbm = 10 + np.clip(np.floor(np.minimum(loss_db, np.roll(loss_db, 1))), 0, 6)
    rsl_dbm = np.maximum(tsl_dbm - 55 - loss_db + rng.normal(0, 0.12, len(at_s)), -99).round(1)
    if whole_db:
        # The clear level lies anywhere between two steps, so some links flicker and others never do.
        rsl_dbm = np.maximum(rsl_dbm + rng.uniform(-0.5, 0.5), -99).round()
    if every_s != INTERVAL_S:
        return {"time_s": START_S + at_s, "rsl_dbm": rsl_dbm, "tsl_dbm": tsl_dbm}
    each = round(INTERVAL_S / read_every_s)
    columns = {"time_s": START_S + at_s[::each]}
    for name, level in (("rsl", rsl_dbm.reshape(-1, each)), ("tsl", tsl_dbm.reshape(-1, each))):
        columns |= {f"{name}_min_dbm": level.min(axis=1), f"{name}_max_dbm": level.max(axis=1)}
    return columns


class Labelled(NamedTuple):
    at_h: Floats
    cause: np.ndarray  # of text
    labels: Table

    def share(self, cause: LevelCause, start_h: float = 0, end_h: float = np.inf) -> float:
        return float(np.mean(self.cause[_between(self.at_h, start_h, end_h)] == cause))


def label(links: list[dict[str, Floats]], routes: list[Route] | None = None) -> list[Labelled]:
    """Of links that have the same readings."""
    columns = {name: np.concatenate([link[name] for link in links]) for name in links[0]}
    numbers = np.repeat(np.arange(len(links)), [len(link["time_s"]) for link in links])
    time_ms = np.rint(columns.pop("time_s") * 1000).astype(np.int64)
    readings = {name: values.astype(np.float32) for name, values in columns.items()}
    periods = summarise(Polls(numbers, time_ms, readings), new_powers(len(links)))
    labels = label_periods(periods, new_history(len(links)), routes or [Route()] * len(links))
    periods = periods[labels["row"]]
    at_h, cause = (periods["period"] * PERIOD_S - START_S) / HOUR_S, np.array(CAUSES)[labels["cause"]]
    own = [periods["link"] == number for number in range(len(links))]
    return [Labelled(at_h[rows], cause[rows], labels[rows]) for rows in own]
