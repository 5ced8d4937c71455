"""Adds up the services' results. It keeps sums for each link and each minute, and none of the results."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from swaywatch.cli.fleet_report.capacity import Capacity
from swaywatch.cli.fleet_report.times import DATED_FROM_S, Period
from swaywatch.shared.messages.findings import Finding, Trouble
from swaywatch.shared.messages.health import Excursion, MastHealth
from swaywatch.shared.messages.results import FLAGGED, Action, Causes, Event, Reason, Summary
from swaywatch.shared.messages.topics import Topic

CAUSES = (*map(str, FLAGGED), "unexplained")
TOPICS = (Topic.CAUSES, Topic.THETA_SUMMARY, Topic.EVENTS, Topic.MAST_HEALTH)
# With any other, `correlate` reports a second with no fade, since it cannot judge it.
_JUDGED = (Reason.NONE, Reason.GAP, Reason.NO_GYRO)


@dataclass(slots=True)
class Losses:
    seconds: int = 0
    unjudged_s: int = 0
    lost_s: list[int] = field(default_factory=lambda: [0] * len(CAUSES))
    lost_kbit: list[int] = field(default_factory=lambda: [0] * len(CAUSES))

    @property
    def measured_s(self) -> int:
        return max(self.seconds - self.unjudged_s, 0)

    def add_loss(self, shares_kbit: list[int], largest: int) -> None:
        self.lost_s[largest] += 1
        self.lost_kbit = [total + share for total, share in zip(self.lost_kbit, shares_kbit, strict=True)]


@dataclass(slots=True)
class Tally(Losses):
    """One link over the period, or over its part before or after a repair."""

    outage_s: int = 0
    peak_fade_db: float = 0.0
    events: int = 0
    event_lost_s: int = 0
    actions: Counter[Action] = field(
        default_factory=Counter
    )  # the dB-seconds of the events that call for each
    twist: Excursion | None = None  # with the highest peak
    tilt: Excursion | None = None
    daily_bend_deg: float | None = None
    first_mode_hz: float | None = None  # the latest
    mast_warning: bool | None = None  # at any time

    def add_event(self, event: Event) -> None:
        self.events += 1
        self.event_lost_s += event.lost_s
        self.actions[event.action] += round(event.mean_db * event.seconds)

    def add_health(self, row: MastHealth) -> None:
        self.twist, self.tilt = _higher(self.twist, row.twist), _higher(self.tilt, row.tilt)
        if row.daily_bend_deg is not None:
            self.daily_bend_deg = max(self.daily_bend_deg or 0.0, row.daily_bend_deg)
        self.first_mode_hz = row.frequency_hz or (
            row.modes[0].frequency_hz if row.modes else self.first_mode_hz
        )
        self.mast_warning = self.mast_warning or row.warning


def _higher(one: Excursion | None, other: Excursion | None) -> Excursion | None:
    return max(filter(None, (one, other)), key=lambda each: each.peak_deg, default=None)


class _Once:
    """A recording that is sent twice comes back with the same dates in a new epoch."""

    def __init__(self, stepped: set[tuple[str, int]]) -> None:
        self._stepped = stepped
        self._spans: defaultdict[str, dict[int, list[int]]] = defaultdict(dict)

    def is_new(self, link: str, epoch: int, second: int) -> bool:
        spans = self._spans[link]
        if len(spans) > (epoch in spans) and self.is_repeat(link, epoch, second):
            return False
        if second >= DATED_FROM_S:
            spans.setdefault(epoch, [second, second])[1] = second
        return True

    def is_repeat(self, link: str, epoch: int, second: int) -> bool:
        # After a clock has stepped back, the same dates are other seconds.
        while (link, epoch) in self._stepped:
            epoch -= 1
        return any(at < epoch and first <= second <= last for at, (first, last) in self._spans[link].items())


class Ledger:
    def __init__(self, period: Period, capacity: Capacity, repairs: dict[str, int]) -> None:
        self.period, self.capacity, self.repairs = period, capacity, repairs
        self.links: defaultdict[str, Tally] = defaultdict(Tally)
        self.around_repair = {link: (Tally(), Tally()) for link in repairs}
        self.minutes: defaultdict[int, Losses] = defaultdict(Losses)
        self.first_s, self.last_s = period.to_s, period.from_s  # of all that was counted
        self.repeated_s = 0
        self._stepped: set[tuple[str, int]] = set()
        self._causes, self._summaries = _Once(self._stepped), _Once(self._stepped)
        self._open: dict[str, tuple[Event, int]] = {}

    def add_finding(self, finding: Finding, epochs_before: int = 0) -> None:
        """Before the results of its epoch."""
        if finding.kind is Trouble.CLOCK_STEP:
            self._stepped.add((finding.link, finding.epoch + epochs_before))

    def add(self, item: Any, shift_s: int = 0) -> None:
        """An item of one of TOPICS. `shift_s` takes its radio's clock to the report's."""
        if type(item) is Causes:
            self._add_second(item, item.second + shift_s)
        elif type(item) is Summary:
            is_unjudged = item.reason not in _JUDGED or item.level_min_dbm is None
            if self._summaries.is_new(item.link, item.epoch, item.second) and is_unjudged:
                for losses in self._losses(item.link, item.second + shift_s):
                    losses.unjudged_s += 1
        elif self._causes.is_repeat(item.link, item.epoch, item.start_s):
            return
        elif type(item) is MastHealth:
            for tally in self._tallies(item.link, item.start_s + shift_s):
                tally.add_health(item)
        else:
            # An event is sent again as it grows, and counts as it stood last.
            self._open[item.id] = item, item.start_s + shift_s
            if item.end_s is not None:
                self._count_event(item.id)

    def finish(self) -> None:
        for name in list(self._open):
            self._count_event(name)

    def _count_event(self, name: str) -> None:
        event, at_s = self._open.pop(name)
        for tally in self._tallies(event.link, at_s):
            tally.add_event(event)

    def _add_second(self, row: Causes, at_s: int) -> None:
        if not self._causes.is_new(row.link, row.epoch, row.second):
            self.repeated_s += self.period.from_s <= at_s < self.period.to_s
            return
        lost_kbit = self.capacity.lost_kbit(row.fade_db)
        loss = _shared_out(lost_kbit, row) if lost_kbit else None
        for losses in self._losses(row.link, at_s):
            losses.seconds += 1
            if loss:
                losses.add_loss(*loss)
            if isinstance(losses, Tally):
                losses.outage_s += lost_kbit == self.capacity.top_kbit
                losses.peak_fade_db = max(losses.peak_fade_db, row.fade_db)

    def _losses(self, link: str, at_s: int) -> Iterator[Losses]:
        if tallies := self._tallies(link, at_s):
            yield from tallies
            yield self.minutes[at_s // 60]

    def _tallies(self, link: str, at_s: int) -> list[Tally]:
        if not self.period.from_s <= at_s < self.period.to_s:
            return []
        self.first_s, self.last_s = min(self.first_s, at_s), max(self.last_s, at_s)
        if link in self.repairs:
            return [self.links[link], self.around_repair[link][at_s >= self.repairs[link]]]
        return [self.links[link]]


def _shared_out(lost_kbit: int, row: Causes) -> tuple[list[int], int]:
    """Among CAUSES by their dB; and which is the largest."""
    parts = row.sway_db, row.far_sway_db, row.path_fade_db, row.misaligned_db, row.unexplained_db
    parts_db = [max(part, 0.0) for part in parts]
    largest, total_db = parts_db.index(max(parts_db)), sum(parts_db) or 1.0
    shares_kbit = [int(lost_kbit * part / total_db) for part in parts_db]
    shares_kbit[largest] += lost_kbit - sum(shares_kbit)
    return shares_kbit, largest
