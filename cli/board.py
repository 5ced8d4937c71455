"""The demo's table of each link's last second, for the terminal."""

import math
from collections.abc import Iterable

from rich import box
from rich.table import Table
from rich.text import Text

from swaywatch.services.live.fleet import Fleet
from swaywatch.services.live.status import Status
from swaywatch.shared.messages.results import FLAGGED

# Each column, and whether it holds numbers.
_HEADINGS = {"Link": False, "Peak θ": True, "Loss": True, "Fade, 8 s": False, "Causes": False}
_BARS = "▁▂▃▄▅▆▇█"
_DB_PER_BAR = 2


def board(fleet: Fleet, names: Iterable[str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading, is_number in _HEADINGS.items():
        table.add_column(heading, justify="right" if is_number else "left")
    for name in names:
        if name in fleet.links:
            table.add_row(*map(Text, [name, *_cells(fleet.links[name], fleet.clock())]))
    return table


def _cells(status: Status, now_s: float) -> list[str]:
    summary, causes = status.current(now_s)
    if not summary or not causes or not summary.valid:
        return ["", "", "", "not valid" if summary else "silent"]
    found = [
        f"{kind.replace('_', ' ')} {getattr(causes, f'{kind}_db'):.1f}"
        for kind in FLAGGED
        if getattr(causes, kind)
    ]
    return [
        f"{summary.theta_peak_deg:.2f}°",
        f"{summary.loss_peak_db:.1f} dB",
        "".join(_bar(sum(parts_db)) for parts_db in status.history()[-8:]),
        ", ".join(found) + " dB" if found else "none",
    ]


def _bar(fade_db: float) -> str:
    return " " if math.isnan(fade_db) else _BARS[min(max(int(fade_db / _DB_PER_BAR), 0), len(_BARS) - 1)]
