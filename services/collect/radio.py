"""One radio's SNMP agent. Nothing else sends a packet, so the guard on addresses and the pauses are here."""

import asyncio
import math
import random
import socket
import time
from collections.abc import Awaitable, Callable
from enum import StrEnum
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any, NamedTuple

from gufo.snmp import SnmpAuthError, SnmpError
from gufo.snmp.aio import SnmpSession

from swaywatch.services.collect.profiles import Answer
from swaywatch.services.collect.settings import SnmpSettings

# A radio that takes longer than this to answer gets as long again to rest.
SLOW_S = 0.1
# One lost packet costs no pause. Then it doubles from the first of these to the second.
FIRST_PAUSE_S, LONGEST_PAUSE_S = 1.0, 15.0
# An agent refuses a v3 request whose clock is 150 s behind its own, and only answers set a session's.
_CLOCK_KEEPS_S = 100
_MOST_ROWS = 256


class Outcome(StrEnum):
    OK = "ok"
    NO_LEVEL = "no-level"  # the radio answered with a fill value
    NO_ANSWER = "no-answer"
    REFUSED = "refused"
    BAD_ANSWER = "bad-answer"
    NOT_COVERED = "not-covered"
    NO_PROFILE = "no-profile"
    NO_ROW = "no-row"


class PollError(Exception):
    """Its text is for people, and holds no secret."""

    def __init__(self, outcome: Outcome, detail: str) -> None:
        super().__init__(detail)
        self.outcome = outcome


class Reply(NamedTuple):
    answer: Answer
    time_s: float  # the middle of the round trip, since 1970
    round_trip_s: float


class Radio:
    def __init__(self, host: str, port: int, settings: SnmpSettings) -> None:
        self._host, self._port, self._settings = host, port, settings
        self._session: SnmpSession | None = None
        self._turn = asyncio.Lock()
        self._failures = 0
        self._answered_s = self._rests_until_s = -math.inf

    async def get(self, oids: list[str]) -> Reply:
        return await self._ask(lambda session: session.get_many(oids))

    async def walk(self, column: str) -> Answer:
        """A row at a time, since small agents answer bulk requests badly."""

        async def rows(session: SnmpSession) -> Answer:
            found: dict[str, Any] = {}
            async for oid, value in session.getnext(column):
                if oid in found or len(found) >= _MOST_ROWS:
                    break
                found[oid] = value
            return found

        return (await self._ask(rows)).answer

    async def _ask(self, request: Callable[[SnmpSession], Awaitable[Answer]]) -> Reply:
        async with self._turn:
            if (rest_s := self._rests_until_s - time.monotonic()) > 0:
                await asyncio.sleep(rest_s)
            try:
                session = self._session or await self._open()
                if time.monotonic() - self._answered_s > _CLOCK_KEEPS_S:
                    await session.refresh()
                self._session, sent_s = session, time.monotonic()
                answer = await request(session)
            except BaseException as problem:
                if (failure := _explained(problem)) is None:
                    raise
                self._back_off()
                raise failure from None
            self._failures, self._answered_s = 0, time.monotonic()
            took_s = self._answered_s - sent_s
            if took_s > SLOW_S:
                self._rests_until_s = self._answered_s + took_s
            return Reply(answer, time.time() - took_s / 2, took_s)

    def _back_off(self) -> None:
        # The name may now have another address, and a v3 agent that restarted has another clock.
        self._session, self._answered_s = None, -math.inf
        self._failures += 1
        if self._failures > 1:
            pause_s = min(FIRST_PAUSE_S * 2 ** min(self._failures - 2, 10), LONGEST_PAUSE_S)
            self._rests_until_s = time.monotonic() + pause_s * random.uniform(0.75, 1)

    async def _open(self) -> SnmpSession:
        """The session gets the address that was checked, never the name, which could resolve anew."""
        addresses = await _resolve(self._host)
        for address in addresses:
            if login := self._settings.login_for(address):
                return SnmpSession(str(address), self._port, timeout=self._settings.timeout_s, **login)
        raise PollError(
            Outcome.NOT_COVERED, f"the SNMP file has no credentials for {addresses[0]}; add it to `addresses`"
        )


async def _resolve(host: str) -> list[IPv4Address | IPv6Address]:
    try:
        return [ip_address(host)]
    except ValueError:
        found = await asyncio.get_running_loop().getaddrinfo(host, None, type=socket.SOCK_DGRAM)
    # Agents listen on IPv4 far more often.
    return sorted((ip_address(each[4][0]) for each in found), key=lambda address: address.version)


def _explained(problem: BaseException) -> PollError | None:
    """None for a cancellation or a bug."""
    if isinstance(problem, PollError):
        return problem
    if isinstance(problem, TimeoutError):
        return PollError(Outcome.NO_ANSWER, "no answer; it is down, or ignores these credentials")
    if isinstance(problem, OSError | UnicodeError):
        return PollError(Outcome.NO_ANSWER, f"it cannot be reached: {problem}")
    if isinstance(problem, SnmpAuthError):
        return PollError(Outcome.REFUSED, "it refuses the user, the password or their algorithm")
    # A panic in the library's Rust is no Exception, and has no name to import.
    if isinstance(problem, SnmpError | RuntimeError) or type(problem).__name__ == "PanicException":
        return PollError(Outcome.BAD_ANSWER, f"its answer cannot be used: {problem}")
    return None
