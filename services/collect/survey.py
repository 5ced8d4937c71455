"""One look at radios, for a person: `collect --once` and `collect discover`."""

import asyncio
from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from swaywatch.services.collect.collector import allow_many_sockets, meter_for, radios_for, read_link
from swaywatch.services.collect.meter import Reading, find_rows
from swaywatch.services.collect.plans import Plan, make_plans
from swaywatch.services.collect.profiles import as_text
from swaywatch.services.collect.radio import Outcome, PollError, Radio
from swaywatch.services.collect.settings import SnmpSettings
from swaywatch.shared.messages.details import LinkDetails, split_address

_DESCRIPTION, _NAME = "1.3.6.1.2.1.1.1.0", "1.3.6.1.2.1.1.5.0"
_RADIOS_AT_ONCE = 500


class Polled(msgspec.Struct):
    link: str
    rssi_dbm: float | None = None
    tx_power_dbm: float | None = None  # the far transmitter's
    own_tx_power_dbm: float | None = None
    quality_db: float | None = None
    quality_kind: str | None = None
    modulation: str | None = None
    time_s: float | None = None
    outcome: Outcome = Outcome.OK
    problem: str | None = None


async def poll_once(links: Mapping[str, LinkDetails], settings: SnmpSettings) -> list[Polled]:
    """Each link that has an address, in the order given."""
    allow_many_sockets()
    plans, room = make_plans(links), asyncio.Semaphore(_RADIOS_AT_ONCE)
    radios, results = radios_for(plans, settings, {}), dict[str, Reading | PollError]()
    shared: dict[tuple[str, int], list[Plan]] = {address: [] for address in radios}
    for plan in plans.values():
        shared[plan.address].append(plan)

    async def read(address: tuple[str, int]) -> None:
        silence = None
        async with room:
            for plan in shared[address]:
                try:
                    meter = meter_for(plan, radios[address], settings)
                    results[plan.link] = silence or await read_link(meter, in_full=True, twice=True)
                except PollError as problem:
                    results[plan.link] = problem
                    # The radio's other links would only wait for the same.
                    if problem.outcome in (Outcome.NO_ANSWER, Outcome.REFUSED, Outcome.NOT_COVERED):
                        silence = problem

    await asyncio.gather(*map(read, radios))
    return [_polled(link, results[link], results.get(plan.far_link or "")) for link, plan in plans.items()]


def _polled(link: str, result: Reading | PollError, far: Reading | PollError | None) -> Polled:
    hop_power_dbm = far.status.own_tx_power_dbm if isinstance(far, Reading) else None
    if isinstance(result, PollError):
        return Polled(link, tx_power_dbm=hop_power_dbm, outcome=result.outcome, problem=str(result))
    fields = msgspec.structs.asdict(result.status)
    del fields["v"]
    return Polled(
        **fields,
        tx_power_dbm=hop_power_dbm if result.far_power_dbm is None else result.far_power_dbm,
        outcome=Outcome.NO_LEVEL if result.status.rssi_dbm is None else Outcome.OK,
    )


class Receiver(NamedTuple):
    profile: str
    snmp_index: str
    level_dbm: float | None


class Discovery(NamedTuple):
    name: str
    description: str
    receivers: list[Receiver]


async def discover(address: str, settings: SnmpSettings) -> Discovery:
    """A radio is known by the levels that it has, since one maker's models share their sysObjectID."""
    radio = Radio(*split_address(address), settings)
    system = (await radio.get([_DESCRIPTION, _NAME])).answer
    receivers = []
    for name, profile in settings.profiles.items():
        try:
            rows = await find_rows(radio, profile)
        except PollError as problem:
            if problem.outcome != Outcome.BAD_ANSWER:
                raise
        else:
            receivers += [Receiver(name, suffix[1:], level_dbm) for suffix, level_dbm in rows.items()]
    return Discovery(as_text(system.get(_NAME)), as_text(system.get(_DESCRIPTION)), receivers)
