"""The demo's table of each link's last second, for the terminal and for the page."""

from collections import defaultdict, deque
from collections.abc import Iterable

from rich import box
from rich.table import Table
from rich.text import Text

from swaywatch.cli.templates import render
from swaywatch.shared.messages.results import FLAGGED, Causes, Summary

# Each column, and whether it holds numbers.
_HEADINGS = {"Link": False, "Peak θ": True, "Last 8 s": False, "Loss": True, "Causes": False}
_BARS = "▁▂▃▄▅▆▇█"


class Board:
    def __init__(self, links: Iterable[str]) -> None:
        self._links = list(links)
        self._summaries: defaultdict[str, deque[Summary]] = defaultdict(lambda: deque(maxlen=8))
        self._causes: dict[str, Causes] = {}

    def add(self, items: Iterable[Summary | Causes]) -> None:
        for item in items:
            if isinstance(item, Summary):
                self._summaries[item.link].append(item)
            else:
                self._causes[item.link] = item

    def page(self) -> bytes:
        return render("demo.html", headings=_HEADINGS, rows=[self._row(link) for link in self._links])

    def table(self) -> Table:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for heading, is_number in _HEADINGS.items():
            table.add_column(heading, justify="right" if is_number else "left")
        for link in self._links:
            table.add_row(*map(Text, self._row(link)))
        return table

    def _row(self, link: str) -> list[str]:
        recent, causes = self._summaries[link], self._causes.get(link)
        if not recent or not causes or not recent[-1].valid:
            return [link, "", "", "", "not valid yet"]
        shares = (min(summary.theta_peak_deg / summary.beamwidth_deg, 0.99) for summary in recent)
        found = [
            f"{kind.replace('_', ' ')} {getattr(causes, f'{kind}_db'):.1f}"
            for kind in FLAGGED
            if getattr(causes, kind)
        ]
        return [
            link,
            f"{recent[-1].theta_peak_deg:.2f}°",
            "".join(_BARS[int(share * len(_BARS))] for share in shares),
            f"{recent[-1].loss_peak_db:.1f} dB",
            ", ".join(found) + " dB" if found else "none",
        ]
