"""Turns causes that come and go by the second into events that do not flap."""

import hashlib

import msgspec

from swaywatch.services.correlate.events import advice
from swaywatch.services.correlate.events.advice import Advice
from swaywatch.services.correlate.events.rest import Rest
from swaywatch.services.correlate.events.signs import is_unproven, may_hide_offset, signs
from swaywatch.services.correlate.split import LOBE_DB
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.results import (
    AIM_FROM_DB,
    LOST_DB,
    Action,
    Causes,
    Confidence,
    Event,
    Evidence,
    Kind,
    Realignment,
    SensorFault,
    SetUpStatus,
    Summary,
    Turn,
)

# Seconds in which the cause held.
OPENS_AFTER_S = {
    Kind.SWAY: 3,
    Kind.FAR_SWAY: 5,
    Kind.PATH_FADE: 2,
    Kind.MISALIGNED: 10,
    Kind.PATTERN_MISMATCH: 15,
    Kind.FEED_DISPLACEMENT: 3,
    Kind.SENSOR_FAULT: 15,
}
# Seconds in a row in which it did not.
_CLOSES_AFTER_S, _FORGOTTEN_AFTER_S = 20, 2
# An open event is reviewed this often, and sent again if its advice has changed. It is also sent whenever
# its age has grown fourfold, or by an hour, which keeps its figures near the truth at little cost.
_REVIEW_S, _AGE_FACTOR, _LONGEST_UNSENT_S = 10, 4, 3600
# A crew is sent for this many lost seconds of sway, or for this many of a ripple that no gyro shows.
_STIFFEN_AFTER_S, INSPECT_AFTER_S = 3, 15
# Or for this many with an offset too small to realign. A knock's is flagged, and advised on, in fewer.
_STIFFEN_NEAR_TARGET_S = 30
_SWAY, _MISALIGNED, _SENSOR_FAULT = Kind.SWAY, Kind.MISALIGNED, Kind.SENSOR_FAULT

Turns = tuple[Turn | None, Turn | None]
_NO_TURNS: Turns = (None, None)


class _Spell(msgspec.Struct, gc=False):
    start_s: int
    last_s: int
    seconds: int = 0
    peak_db: float = 0.0
    sum_db: float = 0.0
    lost_s: int = 0
    centred_lost_s: int = 0  # of sway: those that would have been lost with the dish realigned too
    near_target_lost_s: int = 0  # of sway: those lost since an open misalignment last held
    confirmed_s: int = 0
    unproven_s: int = 0  # those that send no crew, since the set-up may have been at fault
    untested_s: int = 0  # of a misalignment: those before its direction was proven
    gyro_s: int = 0  # those in which this end's gyro worked
    sum_correlation: float = 0.0
    theta_peak_deg: float | None = None
    sway_hz: float | None = None
    fade_peak_db: float = 0.0
    # Of its messages.
    sent: int = 0
    sent_s: int = 0
    reviewed_s: int = 0
    sent_action: Action | None = None
    sent_turns: Turns = _NO_TURNS
    fault: SensorFault | None = None

    def add(self, cost_db: float, is_confirmed: bool, causes: Causes, now: Summary) -> None:
        if causes.sway_hz and (cost_db > self.peak_db or not self.sway_hz):
            self.sway_hz = causes.sway_hz
        if cost_db > self.peak_db:
            self.peak_db = cost_db
        if causes.fade_db > self.fade_peak_db:
            self.fade_peak_db = causes.fade_db
        if now.valid and now.theta_peak_deg >= (self.theta_peak_deg or 0.0):
            self.theta_peak_deg = now.theta_peak_deg
        self.last_s = now.second
        self.seconds += 1
        self.sum_db += cost_db
        self.lost_s += cost_db >= LOST_DB
        self.confirmed_s += is_confirmed
        self.unproven_s += is_unproven(now)
        self.gyro_s += now.gyro_works
        self.sum_correlation += causes.correlation

    @property
    def is_unproven(self) -> bool:
        return 2 * self.unproven_s > self.seconds

    def confidence(self) -> Confidence:
        tested_s = max(self.seconds - self.untested_s, 1)
        if self.confirmed_s >= max(0.8 * tested_s, 10):
            return Confidence.HIGH
        return Confidence.MEDIUM if self.confirmed_s >= 0.5 * tested_s else Confidence.LOW

    def evidence(self) -> Evidence:
        return Evidence(
            confirmed_s=self.confirmed_s,
            correlation=round(self.sum_correlation / self.seconds, 2),
            theta_peak_deg=self.theta_peak_deg,
            sway_hz=self.sway_hz and round(self.sway_hz, 2),
            fade_peak_db=self.fade_peak_db,
            fault=self.fault,
        )


class Events(msgspec.Struct):
    link: str
    epoch: int
    hop: str | None = None
    spells: dict[Kind, _Spell] = {}
    is_back: bool = False  # a valid θ has shown the misalignment to be over
    can_aim: bool = False  # the model and the sensors can show which way to turn
    rest: Rest | None = None  # only while the dish is off the far end
    is_on_side_lobe: bool = False
    status: SetUpStatus | None = None

    def update(
        self,
        causes: Causes,
        now: Summary,
        lean_deg: float,
        link: Link,
        fault: SensorFault | None,
        shows_fault: bool,
    ) -> list[Event]:
        """Takes in one second, in which that fault is held. Returns what has opened, changed or closed."""
        if now.aim or self.rest or self.is_on_side_lobe:
            self._follow_rest(now, link)
        holding = signs(causes, now, lean_deg, link)
        if fault:
            holding.append((_SENSOR_FAULT, max(causes.unexplained_db, 0.0), shows_fault))
        if not holding and not self.spells:
            return []
        self.hop, second = link.hop, now.second
        self.status = now.status if now.fault is None else SetUpStatus.DISAGREES
        if now.valid and (off := self.spells.get(_MISALIGNED)):
            has_ended = second - off.last_s > _CLOSES_AFTER_S or now.offset_db < AIM_FROM_DB
            self.is_back = has_ended and not may_hide_offset(causes, now)
        if fault and (far := self.spells.get(Kind.FAR_SWAY)):
            # A fault is named some seconds after it has begun to ripple the level.
            far.unproven_s = far.seconds
        changes = []
        for kind, spell in list(self.spells.items()):
            if second - spell.last_s > (_CLOSES_AFTER_S if spell.sent else _FORGOTTEN_AFTER_S):
                changes += self._close(kind)
        for kind, cost_db, is_confirmed in holding:
            spell = self.spells.get(kind) or self.spells.setdefault(kind, _Spell(second, second))
            spell.add(cost_db, is_confirmed, causes, now)
            if kind is _SWAY and not is_unproven(now):
                spell.centred_lost_s += (
                    _centred_db(now) if now.aim or causes.misaligned else cost_db
                ) >= LOST_DB
                spell.near_target_lost_s += cost_db >= LOST_DB
                if _MISALIGNED in self.spells and self.spells[_MISALIGNED].sent and causes.misaligned:
                    spell.near_target_lost_s = 0
            elif kind is _MISALIGNED:
                spell.untested_s += now.aim is not None and not now.aim.knows_direction
            elif kind is _SENSOR_FAULT:
                spell.fault = fault
        for kind, spell in self.spells.items():
            if spell.sent:
                if second - spell.reviewed_s >= _REVIEW_S and self._is_stale(kind, spell, second):
                    changes.append(self._event(kind, spell, second, None))
            # A fault is held on after a few seconds in which roll was still taken for tilt.
            elif (spell.confirmed_s if spell.fault else spell.seconds) >= OPENS_AFTER_S[kind]:
                changes.append(self._event(kind, spell, second, None))
        return changes

    def close_all(self) -> list[Event]:
        # The misalignment goes last, since the sway's advice refers to it.
        kinds = sorted(self.spells, key=lambda kind: kind is _MISALIGNED)
        return [event for kind in kinds for event in self._close(kind)]

    def _close(self, kind: Kind) -> list[Event]:
        spell = self.spells[kind]
        closed = [self._event(kind, spell, spell.last_s, spell.last_s + 1)] if spell.sent else []
        del self.spells[kind]
        return closed

    def _follow_rest(self, now: Summary, link: Link) -> None:
        """Only seconds in which no other fit explained the level count towards a turn."""
        if now.aim:
            self.can_aim = now.aim.knows_vertical
            # All is proven but the direction, which a side lobe's ring cannot show.
            self.is_on_side_lobe = now.status is SetUpStatus.SOUND and not now.aim.knows_direction
        if now.aim and now.aim.knows_direction and now.valid:
            self.rest = self.rest or Rest(link.beam)
            self.rest.add(now.aim, link.beam)
        elif now.valid or now.fault:
            self.rest, self.is_on_side_lobe = None, self.is_on_side_lobe and now.aim is not None

    def _is_stale(self, kind: Kind, spell: _Spell, second: int) -> bool:
        spell.reviewed_s = second
        sent_age_s = max(spell.sent_s - spell.start_s, 1)
        if second - spell.sent_s >= min((_AGE_FACTOR - 1) * sent_age_s, _LONGEST_UNSENT_S):
            return spell.last_s > spell.sent_s or self._advise(kind, spell)[0].action != spell.sent_action
        said, turns = self._advise(kind, spell)
        return said.action != spell.sent_action or any(map(_differs, turns, spell.sent_turns))

    def _advise(self, kind: Kind, spell: _Spell) -> tuple[Advice, Turns]:
        if kind is _MISALIGNED:
            return self._advise_turn()
        if kind is _SWAY:
            if spell.centred_lost_s >= _STIFFEN_AFTER_S or spell.near_target_lost_s >= _STIFFEN_NEAR_TARGET_S:
                return advice.STIFFEN, _NO_TURNS
            off = self.spells.get(_MISALIGNED)
            if off and off.sent_action is Action.REALIGN:
                return advice.SWAY_OFF_TARGET, _NO_TURNS
            return advice.UNPROVEN_SWAY if spell.is_unproven else advice.MILD_SWAY, _NO_TURNS
        if kind is Kind.FAR_SWAY:
            said = advice.FAR_MAST if 2 * spell.gyro_s > spell.seconds else advice.EITHER_MAST
            if spell.seconds - spell.unproven_s < INSPECT_AFTER_S:
                brief = Advice(said.end, Action.WAIT, advice.BRIEF_RIPPLE)
                said = advice.UNPROVEN_RIPPLE if spell.is_unproven else brief
            return said, _NO_TURNS
        return advice.FAULTS[spell.fault] if spell.fault else advice.FIXED[kind], _NO_TURNS

    def _advise_turn(self) -> tuple[Advice, Turns]:
        if self.status is SetUpStatus.DISAGREES:
            return advice.NO_DIRECTION[self.status], _NO_TURNS
        if self.is_back:
            return advice.CAME_BACK, _NO_TURNS
        if self.is_on_side_lobe:
            return advice.ON_SIDE_LOBE, _NO_TURNS
        if self.status is not None and not self.rest:
            return advice.NO_DIRECTION.get(self.status, advice.NOT_YET_OBSERVABLE), _NO_TURNS
        if not (self.can_aim and self.rest):
            return advice.REALIGN_BLIND, _NO_TURNS
        turns = self.rest.turns()
        if any(turn and turn.is_needed for turn in turns):
            return advice.REALIGN, turns
        # Between a crew's turn and the end of the flag, which is a mean over 20 s.
        return advice.CAME_BACK if all(turns) else advice.NOT_YET_OBSERVABLE, _NO_TURNS

    def _event(self, kind: Kind, spell: _Spell, second: int, end_s: int | None) -> Event:
        said, turns = self._advise(kind, spell)
        realignment, words = None, said.words
        if self.rest and any(turns):
            realignment = self.rest.realignment()
            words = advice.with_turns(realignment)
        elif kind is _MISALIGNED and said is not advice.CAME_BACK:
            realignment = Realignment()
        spell.sent, spell.sent_s, spell.reviewed_s = spell.sent + 1, second, second
        spell.sent_action, spell.sent_turns = said.action, turns
        # From the log alone, so that a replay names the same event again and opens no second one.
        identity = f"{self.link}\n{self.epoch}\n{kind}\n{spell.start_s}"
        return Event(
            id=hashlib.sha256(identity.encode()).hexdigest()[:16],
            revision=spell.sent - 1,
            link=self.link,
            hop=self.hop,
            epoch=self.epoch,
            kind=kind,
            end=said.end,
            start_s=spell.start_s,
            end_s=end_s,
            seconds=spell.seconds,
            lost_s=spell.lost_s,
            peak_db=round(spell.peak_db, 2),
            mean_db=round(spell.sum_db / spell.seconds, 2),
            evidence=spell.evidence(),
            confidence=spell.confidence(),
            action=said.action,
            realignment=realignment,
            advice=words,
        )


def _centred_db(now: Summary) -> float:
    """What this second's swing would cost about the far end."""
    return LOBE_DB * ((now.swing_high_deg - now.swing_low_deg) / (2 * now.beamwidth_deg)) ** 2


def _differs(turn: Turn | None, sent: Turn | None) -> bool:
    """Whether a crew that holds `sent` should hear of `turn`."""
    if turn is None or sent is None:
        return turn is not sent
    if turn.direction != sent.direction:
        return turn.is_needed or sent.is_needed
    return abs(turn.by_deg - sent.by_deg) > turn.within_deg / 2 or turn.within_deg < sent.within_deg / 2
