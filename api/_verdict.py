"""Sums a recording up in words. It keeps only the events, so a long recording takes no more memory."""

from collections import Counter
from typing import NamedTuple

from swaywatch.api._pipeline import Turn
from swaywatch.shared.messages.results import Event, Kind
from swaywatch.shared.messages.topics import Topic

_NAMES = {
    Kind.SWAY: "this end's sway",
    Kind.FAR_SWAY: "the far end's sway",
    Kind.PATH_FADE: "fading on the path",
    Kind.MISALIGNED: "misalignment",
}
_REMEDIES = {
    Kind.SWAY: "stiffen this mast",
    Kind.FAR_SWAY: "check the far mast",
    Kind.MISALIGNED: "realign this dish",
}
_COUNT_NOTES = {
    "duplicate-or-late": "{} samples repeated an earlier time or came too late, and were left out",
    "wild-time": "{} samples had a time far from their neighbours', and were left out",
    "too-fast": "{} samples came at over 2000 a second, and were left out",
    "gap": "there are {} gaps",
    "impossible-value": "{} values were outside any sensor's range and were left out, but not their samples",
}


class _Blame(NamedTuple):
    name: str
    remedy: str | None
    events: list[Event]


class Findings:
    def __init__(self) -> None:
        self.seconds = 0
        self.has_level = self.has_gyro = self.was_valid = False
        self._events: dict[str, Event] = {}
        self._counts: Counter[str] = Counter()

    def add(self, turn: Turn) -> None:
        self.seconds += len(turn.items[Topic.CAUSES])
        for summary in turn.items[Topic.THETA_SUMMARY]:
            self.has_level |= summary.path_level_dbm is not None
            self.has_gyro |= summary.gyro_works
            self.was_valid |= summary.valid
        self._events |= {event.id: event for event in turn.items[Topic.EVENTS]}
        self._counts += turn.counts

    @property
    def events(self) -> list[Event]:
        return sorted(self._events.values(), key=lambda event: (event.epoch, event.start_s))

    def notes(self, recordings: int) -> list[str]:
        """Ingest's counts are of all `recordings` together."""
        notes = [text.format(self._counts[name]) for name, text in _COUNT_NOTES.items() if self._counts[name]]
        if (jumps := self._counts["epoch"] - recordings) > 0:
            notes.append(f"the clock jumps {jumps} times; the estimate starts afresh each time")
        return notes + self.gaps_in_sensing()

    def gaps_in_sensing(self) -> list[str]:
        no_level = (
            "there is no rssi_dbm: θ is the motion about the resting position, and losses are predicted"
        )
        no_gyro = "the gyro is missing or stuck: θ comes from the level alone, and may be the far end's"
        return [no_level] * (not self.has_level) + [no_gyro] * (not self.has_gyro)

    def verdict(self, far: "Findings | None") -> str:
        """One sentence."""
        found = [_Blame(_NAMES[kind], _REMEDIES.get(kind), self._of(kind)) for kind in _NAMES]
        if not self.has_gyro:
            found[1] = _Blame("sway at one end or the other", "check both masts", found[1].events)
        if far and far.was_valid:
            # The far end's own gyro is better evidence than the ripple that it leaves here.
            far_sway = _Blame(_NAMES[Kind.FAR_SWAY], "stiffen the far mast", far._of(Kind.SWAY))
            found[1] = (
                far_sway if far_sway.events or self.has_gyro else found[0]._replace(events=found[1].events)
            )
            found.append(
                _Blame("the far end's misalignment", "realign the far dish", far._of(Kind.MISALIGNED))
            )
        if found := [blame for blame in found if blame.events]:
            costs = [
                f"{name} cost up to {max(e.peak_db for e in events):.1f} dB "
                f"for {sum(e.seconds for e in events)} s"
                for name, _, events in found
            ]
            remedy = _listed([blame.remedy for blame in found if blame.remedy]) or "no crew is needed"
            return f"In {self.seconds} s, {_listed(costs)}: {remedy}."
        if not self.was_valid:
            return f"These {self.seconds} s are too short or too broken for a verdict: θ never became valid."
        looked_for = "sway, misalignment or fade" if self.has_level else "sway"
        return f"No {looked_for} that costs signal was found in {self.seconds} s."

    def _of(self, kind: Kind) -> list[Event]:
        return [event for event in self._events.values() if event.kind == kind]


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
