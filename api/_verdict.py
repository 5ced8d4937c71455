"""Sums a recording up in words. It keeps only the events, so a long recording takes no more memory."""

from collections import Counter

from swaywatch.api._pipeline import Turn
from swaywatch.shared.messages.results import Event, Kind
from swaywatch.shared.messages.topics import Topic

CAUSE_NAMES = {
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
    "gap": "the recording has {} gaps",
    "impossible-value": "{} values were outside any sensor's range and were left out, but not their samples",
}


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

    def notes(self) -> list[str]:
        notes = [text.format(self._counts[name]) for name, text in _COUNT_NOTES.items() if self._counts[name]]
        if self._counts["epoch"] > 1:
            notes.append(
                f"the clock jumps {self._counts['epoch'] - 1} times; the estimate starts afresh each time"
            )
        if not self.has_level:
            notes.append(
                "there is no rssi_dbm: θ is the motion about the resting position, and losses are predicted"
            )
        if not self.has_gyro:
            notes.append(
                "the gyro is missing or stuck: θ comes from the level alone, and may be the far end's"
            )
        return notes

    def verdict(self) -> str:
        """One sentence."""
        total_s = self.seconds
        if not self.was_valid:
            return f"These {total_s} s are too short or too broken for a verdict: θ never became valid."
        found = [event for event in self.events if event.kind in CAUSE_NAMES]
        if not found:
            looked_for = "sway, misalignment or fade" if self.has_level else "sway"
            return f"No {looked_for} that costs signal was found in {total_s} s."
        kinds = [kind for kind in CAUSE_NAMES if any(event.kind == kind for event in found)]
        names, remedies = dict(CAUSE_NAMES), dict(_REMEDIES)
        if not self.has_gyro:
            names[Kind.FAR_SWAY], remedies[Kind.FAR_SWAY] = "sway at one end or the other", "check both masts"
        costs = [
            f"{names[kind]} cost up to {max(e.peak_db for e in found if e.kind == kind):.1f} dB "
            f"for {sum(e.seconds for e in found if e.kind == kind)} s"
            for kind in kinds
        ]
        remedy = _listed([remedies[kind] for kind in kinds if kind in remedies]) or "no crew is needed"
        return f"In {total_s} s, {_listed(costs)}: {remedy}."


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
