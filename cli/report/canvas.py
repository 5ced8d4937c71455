"""What every figure of the report shares: colours, panels, the time axis and the SVG."""

import io
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from swaywatch.cli.report.overview import Timeline
from swaywatch.shared.arrays import Floats

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#8a8f98"
STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.xmargin": 0,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "svg.fonttype": "none",
    "svg.hashsalt": "swaywatch",
}


class Plot(NamedTuple):
    title: str
    caption: str
    svg: bytes


def new_panels(count: int) -> list[Any]:
    figure = Figure(figsize=(9, 1 + 1.6 * count))
    height_in = figure.get_figheight()
    margins = {
        "left": 0.08,
        "right": 0.98,
        "bottom": 0.5 / height_in,
        "top": 1 - 0.3 / height_in,
        "hspace": 0.3,
    }
    return list(figure.subplots(count, sharex=True, squeeze=False, gridspec_kw=margins)[:, 0])


def against_time(
    line: Timeline, axes: Any, scale: Timeline | None = None
) -> tuple[Floats, dict[str, Floats]]:
    """The middle of each bin, in a unit that suits the length of `scale`, and the columns."""
    column = with_breaks(line.table, 1.5 * line.bin_s)
    length_s = (scale or line).table["at_s"][-1]
    unit, unit_s = ("s", 1) if length_s < 600 else ("min", 60) if length_s < 10_800 else ("h", 3600)
    axes.set(xlabel=f"Time from the start ({unit})", xlim=(0, (length_s + (scale or line).bin_s) / unit_s))
    return (column["at_s"] + line.bin_s / 2) / unit_s, column


def with_breaks(table: pl.DataFrame, longest_s: float) -> dict[str, Floats]:
    """A NaN in each gap, so that no line is drawn across it."""
    at_s = table["at_s"].to_numpy()
    gaps = np.flatnonzero(np.diff(at_s) > longest_s) + 1
    columns = {name: np.insert(table[name].to_numpy().astype(float), gaps, np.nan) for name in table.columns}
    return columns | {"at_s": np.insert(at_s, gaps, at_s[gaps])}


def finish(title: str, caption: str, *panels: Any) -> Plot:
    for axes in panels:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, borderaxespad=0.1, borderpad=0.2)
    svg = io.BytesIO()
    panels[0].figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return Plot(title, caption, svg.getvalue())
