"""Reads one link from its radio: finds its row, asks for the profile's columns, and converts them."""

from typing import NamedTuple

from swaywatch.services.collect.profiles import LEVELS_DBM, POWERS_DBM, QUALITIES_DB, Answer, Profile
from swaywatch.services.collect.radio import Outcome, PollError, Radio
from swaywatch.shared.messages.radio_status import RadioStatus


class Reading(NamedTuple):
    status: RadioStatus
    far_power_dbm: float | None  # if the same radio tells it
    round_trip_s: float


async def find_rows(radio: Radio, profile: Profile) -> dict[str, float | None]:
    """The suffix of each of this end's rows, with its level."""
    level = profile.level
    for column in filter(None, (level.oid, level.otherwise_oid)):
        # Some agents give a single value no index at all.
        if answer := await radio.walk(column) or (await radio.get([column])).answer:
            suffixes = [oid.removeprefix(column) for oid in answer]
            near = [suffix for suffix in suffixes if profile.is_near(suffix)]
            return {suffix: level.number(answer, suffix, LEVELS_DBM) for suffix in near or suffixes}
    return {}


class Meter:
    def __init__(self, link: str, radio: Radio, profile: Profile, index: str | None) -> None:
        self._link, self._radio, self._profile, self._index = link, radio, profile, index
        self._suffix: str | None = None
        # What to ask for: everything, the level and the powers, the level and this end's power, the level.
        self._requests: list[list[str]] = []
        self._fullest = 0
        if first := index or profile.index:
            self._use(f".{first}")

    async def read(self, in_full: bool = True) -> Reading:
        """Quality and modulation are read only `in_full`. Raises PollError."""
        if self._suffix is not None and (reading := await self._read_row(self._suffix, in_full)):
            return reading
        if self._index and self._index.endswith(".0"):
            # A data frame writes 7 as 7.0 in a column that has empty cells.
            if reading := await self._read_row(self._use(f".{self._index[:-2]}"), in_full):
                return reading
            self._use(f".{self._index}")
        elif not self._index:
            self._suffix = None
            if reading := await self._read_row(self._use(await self._only_row()), in_full):
                return reading
        raise PollError(
            Outcome.NO_ROW, f"it has no level at index {(self._suffix or '')[1:]}; check radio and snmp_index"
        )

    async def _only_row(self) -> str:
        rows = await find_rows(self._radio, self._profile)
        if not rows:
            raise PollError(Outcome.NO_ROW, "it has no level where this profile looks; check radio")
        # A port that is not in use has a row too.
        used = [suffix for suffix, level_dbm in rows.items() if level_dbm is not None] or list(rows)
        if len(used) > 1:
            some = ", ".join(suffix[1:] for suffix in used[:8])
            raise PollError(Outcome.NO_ROW, f"it has several receivers; set snmp_index to one of {some}")
        return used[0]

    def _use(self, suffix: str) -> str:
        profile = self._profile
        self._suffix, self._far_rows = suffix, profile.far_suffixes(suffix)
        level = profile.level.oids(suffix)
        own = level + (profile.power.oids(suffix) if profile.power else [])
        far = own + (profile.far_power.oids(suffix) if profile.far_power else [])
        if profile.power:
            far += [oid for group in self._far_rows for row in group for oid in profile.power.oids(row)]
        extras = [
            oid for column in (profile.quality, profile.modulation) if column for oid in column.oids(suffix)
        ]
        self._requests, self._fullest = [far + extras, far, own, level], 0
        return suffix

    async def _read_row(self, suffix: str, in_full: bool) -> Reading | None:
        """None if the radio has no such row."""
        choice = max(self._fullest, not in_full)
        while True:
            try:
                answer, time_s, round_trip_s = await self._radio.get(self._requests[choice])
                break
            except PollError as problem:
                # Some agents fail a whole request for one object that they lack, so ask for fewer.
                size = len(self._requests[choice])
                fewer = [at for at, oids in enumerate(self._requests) if len(oids) < size]
                if problem.outcome != Outcome.BAD_ANSWER or not fewer:
                    self._fullest = 0
                    raise
                self._fullest = choice = fewer[0]
        profile = self._profile
        if profile.level.raw(answer, suffix) is None:
            return None
        quality_db = profile.quality.number(answer, suffix, QUALITIES_DB) if profile.quality else None
        status = RadioStatus(
            link=self._link,
            time_s=time_s,
            rssi_dbm=profile.level.number(answer, suffix, LEVELS_DBM),
            own_tx_power_dbm=profile.power.number(answer, suffix, POWERS_DBM) if profile.power else None,
            quality_db=quality_db,
            quality_kind=profile.quality.kind if profile.quality and quality_db is not None else None,
            modulation=profile.modulation.name(answer, suffix) if profile.modulation else None,
        )
        return Reading(status, self._far_power(answer, suffix), round_trip_s)

    def _far_power(self, answer: Answer, suffix: str) -> float | None:
        if self._profile.far_power:
            return self._profile.far_power.number(answer, suffix, POWERS_DBM)
        if power := self._profile.power:
            for rows in self._far_rows:
                if any(power.raw(answer, row) is not None for row in rows):
                    powers_dbm = (power.number(answer, row, POWERS_DBM) for row in rows)
                    return next((dbm for dbm in powers_dbm if dbm is not None), None)
        return None
