"""Turns causes that come and go by the second into events that do not flap."""

import hashlib
from typing import NamedTuple

import msgspec

from swaywatch.shared.messages.results import Event, Kind


class _Rule(NamedTuple):
    opens_after_s: int  # seconds in which the cause held
    closes_after_s: int  # seconds in a row in which it did not
    advice: str


_RULES = {
    Kind.SWAY: _Rule(3, 20, "This end's sway costs signal. If it recurs, stiffen the mast or its bracket."),
    Kind.FAR_SWAY: _Rule(
        5,
        20,
        "The level ripples like sway, but no gyro at this end shows it. Check the far mast, "
        "and this one too if it has no working gyro.",
    ),
    Kind.PATH_FADE: _Rule(2, 20, "The path itself faded: rain, multipath or an obstruction. Wait."),
    Kind.MISALIGNED: _Rule(10, 20, "The dish rests off the far end. Realign it."),
    Kind.PATTERN_MISMATCH: _Rule(
        15,
        20,
        "The level does not follow the antenna pattern at the gyro's angle, so θ is less sure. Check the "
        "pattern file and the gyro's unit. Multipath does this too.",
    ),
    Kind.FEED_DISPLACEMENT: _Rule(
        3,
        20,
        "The mast is tall for so short a hop. Its lean moves the feed enough to shift the far end's "
        "bearing, which no gyro sees, so θ is less sure.",
    ),
}


class _Spell(msgspec.Struct):
    start_s: int
    last_s: int
    seconds: int = 0
    peak_db: float = 0.0


class Events(msgspec.Struct):
    link: str
    epoch: int
    hop: str | None = None
    spells: dict[Kind, _Spell] = {}

    def update(self, second: int, holding: dict[Kind, float]) -> list[Event]:
        """`holding` has each cause of this second with its dB. Returns what opened or closed."""
        changes = []
        for kind, spell in list(self.spells.items()):
            rule = _RULES[kind]
            is_open = spell.seconds >= rule.opens_after_s
            if second - spell.last_s > (rule.closes_after_s if is_open else 2):
                changes += self._close(kind)
        for kind, size_db in holding.items():
            spell = self.spells.setdefault(kind, _Spell(second, second))
            spell.last_s, spell.seconds, spell.peak_db = (
                second,
                spell.seconds + 1,
                max(spell.peak_db, size_db),
            )
            if spell.seconds == _RULES[kind].opens_after_s:
                changes.append(self._event(kind, spell, None))
        return changes

    def close_all(self) -> list[Event]:
        return [event for kind in list(self.spells) for event in self._close(kind)]

    def _close(self, kind: Kind) -> list[Event]:
        spell = self.spells.pop(kind)
        return (
            [self._event(kind, spell, spell.last_s + 1)]
            if spell.seconds >= _RULES[kind].opens_after_s
            else []
        )

    def _event(self, kind: Kind, spell: _Spell, end_s: int | None) -> Event:
        # From the log alone, so that a replay names the same event again and opens no second one.
        identity = f"{self.link}\n{self.epoch}\n{kind}\n{spell.start_s}"
        return Event(
            id=hashlib.sha256(identity.encode()).hexdigest()[:16],
            link=self.link,
            hop=self.hop,
            epoch=self.epoch,
            kind=kind,
            start_s=spell.start_s,
            end_s=end_s,
            seconds=spell.seconds,
            peak_db=round(spell.peak_db, 2),
            advice=_RULES[kind].advice,
        )
