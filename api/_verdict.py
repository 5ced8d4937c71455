"""Sums a recording up in words. It keeps only the events, so a long recording takes no more memory."""

from collections import Counter
from typing import NamedTuple

from swaywatch.api._pipeline import Turn
from swaywatch.shared.messages.results import Action, End, Event, Kind, SensorFault, SetUp, SetUpStatus
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.messages.words import SET_UP_WORDS, StatusWords, turns_in_words

_COUNT_NOTES = {
    "duplicate-or-late": "{} samples repeated an earlier time or came too late, and were left out",
    "wild-time": "{} samples had a time far from their neighbours', and were left out",
    "too-fast": "{} samples came at over 2000 a second, and were left out",
    "two-imus": "{} samples were left out, since two IMUs' rows are mixed; give each a file of its own",
    "gap": "there are {} gaps",
    "impossible-value": "{} values were outside any sensor's range and were left out, but not their samples",
}
_CHECKS = {
    SensorFault.FLAT_LEVEL: "for a stuck RSSI or a vibration in the gyro",
    SensorFault.GYRO_TOO_SMALL: "for a gyro in too large a unit, such as rad/s",
    SensorFault.GYRO_TOO_LARGE: "for a gyro in too small a unit, such as raw counts",
    SensorFault.DEAD_GYRO_X: "for a dead gyro x axis",
    SensorFault.DEAD_GYRO_Y: "for a dead gyro y axis",
    SensorFault.DEAD_GYRO_Z: "for a dead gyro z axis",
    SensorFault.CLOCKS_DIFFER: "for an IMU and an RSSI on different clocks",
}


class _Blame(NamedTuple):
    name: str
    remedy: str | None
    events: list[Event]

    def cost(self) -> str:
        seconds = sum(event.seconds for event in self.events)
        if self.events[0].kind is Kind.SENSOR_FAULT:
            return f"{self.name} left the cause of any loss in doubt for {seconds} s"
        return f"{self.name} cost up to {max(event.peak_db for event in self.events):.1f} dB for {seconds} s"


class Findings:
    def __init__(self) -> None:
        self.seconds = 0
        self.has_level = self.has_gyro = self.was_valid = self.saw_offset = False
        self.set_up: SetUp | None = None  # the last
        self._events: dict[str, Event] = {}
        self._counts: Counter[str] = Counter()

    def add(self, turn: Turn) -> None:
        self.seconds += len(turn.items[Topic.CAUSES])
        for summary in turn.items[Topic.THETA_SUMMARY]:
            self.has_level |= summary.path_level_dbm is not None
            self.has_gyro |= summary.gyro_works
            self.set_up = summary.set_up or self.set_up
            self.was_valid |= summary.valid
            self.saw_offset |= summary.offset_deg is not None
        self._events |= {event.id: event for event in turn.items[Topic.EVENTS]}
        self._counts += turn.counts

    @property
    def events(self) -> list[Event]:
        return sorted(self._events.values(), key=lambda event: (event.epoch, event.start_s))

    @property
    def doubt(self) -> StatusWords | None:
        """Why neither an all-clear nor a turn can be given, if that is so."""
        if self.set_up and self.set_up.status in (SetUpStatus.DISAGREES, SetUpStatus.LEARNING):
            return SET_UP_WORDS[self.set_up.status]
        return None

    def alignment(self) -> str:
        """How the dish rests at the recording's end, in words."""
        if self.doubt:
            return "Not known until the set-up is sound."
        if off := self._of(Kind.MISALIGNED):
            return off[-1].advice
        if self._of(Kind.SENSOR_FAULT):
            return "Not known: a sensor seems to be at fault."
        if self.saw_offset:
            return "No offset that costs 1 dB was seen along the directions in which the mast swayed."
        return "Not yet observable: it takes sway and an RSSI to show where the dish rests."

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
        """One sentence, after any doubt about the set-up."""
        doubts = [
            f"Set-up at {end}: {doubt.headline.lower()}. {doubt.detail}"
            for end, doubt in (("this end", self.doubt), ("the far end", far.doubt if far else None))
            if doubt
        ]
        return " ".join([*doubts, self._causes(far, in_doubt=bool(doubts))])

    def _causes(self, far: "Findings | None", in_doubt: bool) -> str:
        sway, ripple, off = self._of(Kind.SWAY), self._of(Kind.FAR_SWAY), self._of(Kind.MISALIGNED)
        found = [
            _Blame("this end's sway", self._if_advised(sway, "stiffen this mast"), sway),
            _Blame("the far end's sway", self._if_advised(ripple, "check the far mast"), ripple),
            _Blame("fading on the path", None, self._of(Kind.PATH_FADE)),
            _Blame("misalignment", self._realigning("this dish"), off),
        ]
        if not self.has_gyro or all(event.end is End.EITHER for event in ripple):
            found[1] = _Blame(
                "sway at one end or the other", self._if_advised(ripple, "check both masts"), ripple
            )
        if far and far.was_valid:
            # The far end's own gyro is better evidence than the ripple that it leaves here.
            far_sway, far_off = far._of(Kind.SWAY), far._of(Kind.MISALIGNED)
            if far_sway or self.has_gyro:
                found[1] = _Blame(
                    "the far end's sway", far._if_advised(far_sway, "stiffen the far mast"), far_sway
                )
            else:
                found[1] = _Blame("this end's sway", self._if_advised(ripple, "stiffen this mast"), ripple)
            found.append(_Blame("the far end's misalignment", far._realigning("the far dish"), far_off))
        found += [self._faults("this end"), *([far._faults("the far end")] if far else [])]
        if found := [blame for blame in found if blame.events]:
            costs = [blame.cost() for blame in found]
            otherwise = "whether a crew is needed is not known" if in_doubt else "no crew is needed"
            remedy = _listed([blame.remedy for blame in found if blame.remedy]) or otherwise
            return f"In {self.seconds} s, {_listed(costs)}: {remedy}."
        if not self.was_valid:
            return f"These {self.seconds} s are too short or too broken for a verdict: θ never became valid."
        if in_doubt:
            return f"So these {self.seconds} s cannot rule out sway or misalignment."
        if self.has_level and not self.saw_offset:
            return (
                f"No sway or fade that costs signal was found in {self.seconds} s; "
                "the alignment is not yet observable, since only sway shows it."
            )
        looked_for = "sway, misalignment or fade" if self.has_level else "sway"
        return f"No {looked_for} that costs signal was found in {self.seconds} s."

    def _if_advised(self, sways: list[Event], remedy: str) -> str | None:
        is_advised = any(event.action in (Action.STIFFEN, Action.INSPECT) for event in sways)
        # Steady sway leaves the direction open for good, though it has proved the sway's size.
        disagrees = self.set_up and self.set_up.status is SetUpStatus.DISAGREES
        return remedy if is_advised and not disagrees else None

    def _realigning(self, dish: str) -> str | None:
        """Only the last misalignment says where the dish rests now."""
        misalignments = self._of(Kind.MISALIGNED)
        if not misalignments or not (realignment := misalignments[-1].realignment):
            return None
        if self.doubt:
            return f"do not turn {dish} until its set-up is sound"
        if turns := turns_in_words(realignment):
            return f"realign {dish} (standing behind it, turn it {turns})"
        if misalignments[-1].action is Action.REALIGN:
            return f"realign {dish}"
        return f"wait for wind to show how to turn {dish}, which is not yet observable"

    def _faults(self, end: str) -> _Blame:
        events = self._of(Kind.SENSOR_FAULT)
        checks = dict.fromkeys(_CHECKS[event.evidence.fault] for event in events if event.evidence.fault)
        return _Blame(f"a probable sensor fault at {end}", f"check {end} {_listed(list(checks))}", events)

    def _of(self, kind: Kind) -> list[Event]:
        return [event for event in self.events if event.kind == kind]


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
