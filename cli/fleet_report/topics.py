"""Fills the ledger from Kafka."""

import contextlib

from aiokafka.errors import TopicAuthorizationFailedError

from swaywatch.admin.inventory.entries import Entry
from swaywatch.admin.inventory.store import read_links
from swaywatch.cli.fleet_report.ledger import TOPICS, Ledger
from swaywatch.cli.fleet_report.times import DATED_FROM_S
from swaywatch.shared.errors import LogError
from swaywatch.shared.kafka.broker import Broker
from swaywatch.shared.kafka.subscriber import open_subscription
from swaywatch.shared.messages.findings import Finding
from swaywatch.shared.messages.results import Causes, Summary
from swaywatch.shared.messages.topics import Topic

# A result is written after its second, unless the radio's clock runs ahead.
_CLOCK_AHEAD_S = 3600


async def read_topics(broker: Broker, ledger: Ledger) -> tuple[dict[str, Entry], list[str]]:
    """Returns the inventory, and notes."""
    inventory, shifts_s = (await read_links(broker)).links, dict[tuple[str, int], int]()
    # A fleet that 0.1.0 set up has neither the topic nor the right to read it.
    with contextlib.suppress(LogError, TopicAuthorizationFailedError):
        await _read(broker, Topic.FINDINGS, ledger, shifts_s)
    for topic in TOPICS:
        await _read(broker, topic, ledger, shifts_s)
    undated = len({link for link, _ in shifts_s} & ledger.links.keys())
    note = (
        f"Links whose clocks have no date are placed by when their results were written. There are {undated}."
    )
    return inventory, [note] * bool(undated)


async def _read(broker: Broker, topic: Topic, ledger: Ledger, shifts_s: dict[tuple[str, int], int]) -> None:
    """To the end, since a backlog may have delayed the period's results by any time."""
    async with open_subscription(broker, topic) as subscription:
        await subscription.start(subscription.partitions, max(ledger.period.from_s - _CLOCK_AHEAD_S, 0))
        while not await subscription.has_caught_up():
            for partition, record in await subscription.fetch():
                for item in subscription.items(partition, record):
                    if type(item) is Finding:
                        ledger.add_finding(item)
                        continue
                    second, shift_s = item.second if type(item) in (Causes, Summary) else item.start_s, 0
                    if second < DATED_FROM_S:
                        shift_s = shifts_s.setdefault(
                            (item.link, item.epoch), record.time_ms // 1000 - second
                        )
                    ledger.add(item, shift_s)
