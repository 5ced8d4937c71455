"""The gauges that have a series for each link."""

import heapq
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from swaywatch.shared.messages.results import FLAGGED, Causes, Summary

# A silent radio's last θ must not go on looking current.
STALE_AFTER_S = 60.0

_OF_SUMMARY = {
    "theta_rms_degrees": ("theta_rms_deg", "RMS pointing error in the link's last second"),
    "theta_peak_degrees": ("theta_peak_deg", "Peak pointing error in the link's last second"),
    "theta_std_degrees": ("theta_std_deg", "Standard error of θ"),
    "theta_valid": ("valid", "1 unless the estimate is warming up or lost"),
    "beamwidth_degrees": ("beamwidth_deg", "The antenna's 3 dB beamwidth"),
    "pointing_loss_peak_db": ("loss_peak_db", "Peak loss from θ in the link's last second"),
    "path_level_dbm": ("path_level_dbm", "The level with pointing loss and power control removed"),
}
_OF_CAUSES = {
    "sway_hertz": ("sway_hz", "The strongest frequency of the sway"),
    "correlation": ("correlation", "Peak correlation of an IMU axis with the level"),
}


class LinkGauges(Collector):
    """Keeps each link's last second. Above `max_links`, a scrape shows the links that lose most."""

    def __init__(self, max_links: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._max_links, self._clock = max_links, clock
        self._summaries: dict[str, tuple[float, Summary]] = {}
        self._causes: dict[str, tuple[float, Causes]] = {}

    def update(self, summaries: Iterable[Summary], causes: Iterable[Causes]) -> None:
        now_s = self._clock()
        self._summaries.update((row.link, (now_s, row)) for row in summaries)
        self._causes.update((row.link, (now_s, row)) for row in causes)

    def clear(self) -> None:
        self._summaries.clear()
        self._causes.clear()

    def collect(self) -> Iterator[GaugeMetricFamily]:
        summaries = self._worst(self._summaries, lambda row: row.loss_peak_db)
        causes = self._worst(self._causes, lambda row: sum(getattr(row, f"{kind}_db") for kind in FLAGGED))
        hidden = max(len(self._summaries) - len(summaries), len(self._causes) - len(causes))
        yield GaugeMetricFamily("swaywatch_links_not_shown", "Links beyond --max-link-series", hidden)
        for rows, gauges in ((summaries, _OF_SUMMARY), (causes, _OF_CAUSES)):
            for name, (field, text) in gauges.items() if rows else ():
                family = GaugeMetricFamily(f"swaywatch_{name}", text, labels=["link"])
                for row in rows:
                    if (value := getattr(row, field)) is not None:
                        family.add_metric([row.link], float(value))
                yield family
        for name, suffix, text in (("cause", "", "1 while it holds"), ("cause_db", "_db", "What it costs")):
            family = GaugeMetricFamily(
                f"swaywatch_{name}", f"A cause of fading. {text}", labels=["link", "cause"]
            )
            for row in causes:
                for kind in FLAGGED:
                    family.add_metric([row.link, kind], float(getattr(row, kind + suffix)))
            if causes:
                yield family

    def _worst(self, latest: dict[str, Any], loss_db: Callable[[Any], float]) -> list[Any]:
        oldest_s = self._clock() - STALE_AFTER_S
        for link in [link for link, (heard_s, _) in latest.items() if heard_s < oldest_s]:
            del latest[link]
        return heapq.nlargest(self._max_links, (row for _, row in latest.values()), key=loss_db)
