"""The collector's metrics. Only a link that fails has a series of its own."""

import itertools
from collections import Counter as Tally
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from swaywatch.services.collect.radio import Outcome

MAX_FAILING_SERIES = 2000


class CollectMetrics(Collector):
    def __init__(self, registry: CollectorRegistry) -> None:
        self.outcomes: dict[str, Outcome] = {}  # of each link's last poll
        polls = Counter(
            "swaywatch_collect_polls", "Polls, by how they ended.", ["outcome"], registry=registry
        )
        self.polls = {outcome: polls.labels(outcome) for outcome in Outcome}
        self.round_trip = Histogram(
            "swaywatch_collect_round_trip_seconds",
            "From a request to its answer.",
            buckets=(0.005, 0.025, 0.1, 0.5, 2.5),
            registry=registry,
        )
        self.partitions = Gauge(
            "swaywatch_collect_partitions", "This replica's share of the radios.", registry=registry
        )
        self.dropped = Counter(
            "swaywatch_collect_dropped_records",
            "Readings that were dropped while the broker took none.",
            registry=registry,
        )
        registry.register(self)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        outcomes = dict(self.outcomes)
        links = GaugeMetricFamily(
            "swaywatch_collect_links", "Polled links, by how their last poll ended.", labels=["outcome"]
        )
        counts = Tally(outcomes.values())
        for outcome in Outcome:
            links.add_metric([outcome], counts[outcome])
        failing = GaugeMetricFamily(
            "swaywatch_collect_link_failing", "1 for a link that cannot be read.", labels=["link", "outcome"]
        )
        failed = (pair for pair in outcomes.items() if pair[1] not in (Outcome.OK, Outcome.NO_LEVEL))
        for pair in itertools.islice(failed, MAX_FAILING_SERIES):
            failing.add_metric(pair, 1)
        yield from (links, failing)
