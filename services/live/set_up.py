"""For the installer: what ingest has found and the filter has learnt, and whether all is well."""

import math

import msgspec

from swaywatch.shared.messages.findings import FINDING_EVERY_S, Finding, Trouble
from swaywatch.shared.messages.results import SET_UP_EVERY_S, SetUp, SetUpStatus, Summary

# Lost samples stay on show for this long. The other findings are states, and come again while they last.
FINDINGS_SHOWN_S, _STATES_SHOWN_S = 600, 3.5 * FINDING_EVERY_S
_STATES = Trouble.TWO_IMUS, Trouble.CLOCKS_DIFFER, Trouble.LAGGING

# The gravest first.
_TROUBLES = {
    Trouble.TWO_IMUS: "Two IMUs send under this link’s id, so there is no θ.",
    Trouble.FLOOD: "Samples have been dropped: too many are sent.",
    Trouble.TOO_FAST: "Samples have been dropped: they are too close together.",
    Trouble.CLOCKS_DIFFER: "The IMU’s clock and the level’s differ.",
    Trouble.CLOCK_STEP: "The clock has stepped back.",
    Trouble.WILD_TIME: "Samples have been dropped: their times are wrong.",
    Trouble.LATE: "Samples have been dropped: they came late or out of order.",
    Trouble.IMPOSSIBLE_VALUE: "Some values are impossible, and have been dropped.",
    Trouble.LAGGING: "One sender is seconds behind the other.",
}
_STATUSES: dict[SetUpStatus, tuple[bool | None, str]] = {
    SetUpStatus.SOUND: (True, "All is well: the gyro and the level agree."),
    SetUpStatus.LEARNING: (None, "Not known yet: the level’s delay and the dish’s offset are being learnt."),
    SetUpStatus.NEEDS_WIND: (
        None,
        "Not known yet: the dish must sway before gyro and level can be compared.",
    ),
    SetUpStatus.NO_LEVEL: (False, "No level arrives. Check the poller, and that it uses this link’s id."),
    SetUpStatus.NO_GYRO: (False, "No working gyro is heard. Check the sensor and its box."),
    SetUpStatus.DISAGREES: (
        False,
        "The gyro and the level cannot both be right. Check the gyro’s unit and range, that the sensor is "
        "fixed to this dish, and the clocks.",
    ),
}


class Found(msgspec.Struct):
    kind: Trouble
    detail: str
    dropped: int
    age_s: float


class SetUpState(msgspec.Struct):
    is_well: bool | None  # None if that is not known
    verdict: str
    learnt: SetUp | None
    clock_offset_s: float | None
    findings: list[Found]


class Installation(msgspec.Struct, gc=False):
    findings: dict[Trouble, tuple[float, Finding]] | None = None  # the last of each, and when it was written
    learnt: SetUp | None = None
    epoch: int = -1
    learnt_s: float = -math.inf

    def add_summary(self, summary: Summary, heard_s: float) -> None:
        if summary.set_up:
            self.learnt, self.epoch, self.learnt_s = summary.set_up, summary.epoch, heard_s

    def add_finding(self, finding: Finding, written_s: float) -> None:
        found = self.findings = self.findings or {}
        if finding.kind is Trouble.CLOCKS_DIFFER:
            before = found.get(finding.kind)
            if not before or before[1].offset_s != finding.offset_s:
                # These were its symptoms.
                found.pop(Trouble.LATE, None)
                found.pop(Trouble.LAGGING, None)
        found[finding.kind] = written_s, finding

    def has_two_imus(self, now_s: float, heard_s: float) -> bool:
        """`heard_s` is when the last summary was written. One that is well after the finding ends it."""
        written_s = (self.findings or {}).get(Trouble.TWO_IMUS, (-math.inf,))[0]
        return now_s - written_s <= _STATES_SHOWN_S and heard_s < written_s + FINDING_EVERY_S

    def state(self, summary: Summary | None, has_doubt: bool, now_s: float) -> SetUpState:
        """`summary` is the last, if it is current."""
        current = {
            kind: (written_s, finding)
            for kind, (written_s, finding) in (self.findings or {}).items()
            if now_s - written_s <= (_STATES_SHOWN_S if kind in _STATES else FINDINGS_SHOWN_S)
            and finding.offset_s != 0
        }
        kinds = [kind for kind in _TROUBLES if kind in current]
        is_current = summary and summary.epoch == self.epoch and now_s - self.learnt_s <= 3 * SET_UP_EVERY_S
        learnt = self.learnt if is_current else None
        is_well, verdict = _STATUSES[learnt.status] if learnt else _unlearnt(summary)
        if is_well and has_doubt:
            is_well, verdict = None, "Not known now: the link’s state is in doubt."
        # A filter that is sound has learnt the delay, so a lag can only be in transit.
        if kinds and not (is_well and kinds == [Trouble.LAGGING]):
            more = f" {verdict}" if is_well is False and kinds[0] is not Trouble.TWO_IMUS else ""
            is_well, verdict = False, _TROUBLES[kinds[0]] + more
        clocks = current.get(Trouble.CLOCKS_DIFFER)
        findings = [
            Found(kind, current[kind][1].detail, current[kind][1].dropped, round(now_s - current[kind][0], 1))
            for kind in kinds
        ]
        return SetUpState(is_well, verdict, learnt, clocks[1].offset_s if clocks else None, findings)


def _unlearnt(summary: Summary | None) -> tuple[bool | None, str]:
    if summary is None:
        return False, "Nothing arrives. Check the senders, and that they use this link’s id."
    return None, "Not known: the filter has not reported on the set-up. Only the two-axis model does."
