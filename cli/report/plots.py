"""The report's figures, as SVG."""

import io
from collections.abc import Iterator
from typing import Any, NamedTuple

import matplotlib
import matplotlib.mlab
import numpy as np
import polars as pl
from matplotlib.figure import Figure

from swaywatch.api._verdict import CAUSE_NAMES
from swaywatch.cli.report.overview import GYRO_NAMES, Overview, Timeline
from swaywatch.shared.antenna.lobe import MainLobe
from swaywatch.shared.arrays import Floats
from swaywatch.shared.messages.results import STRONG_CORRELATION, Kind

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#8a8f98"
_CAUSE_COLOURS = {Kind.PATH_FADE: BLUE, Kind.MISALIGNED: PURPLE, Kind.FAR_SWAY: GREEN, Kind.SWAY: RED}
_STYLE: Any = {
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
_CLOSE_UP_S = 8


class Plot(NamedTuple):
    title: str
    caption: str
    svg: bytes


def draw_all(overview: Overview, lobe: MainLobe, has_level: bool) -> list[Plot]:
    with matplotlib.rc_context(_STYLE):
        return list(_plots(overview, lobe, has_level))


def _plots(overview: Overview, lobe: MainLobe, has_level: bool) -> Iterator[Plot]:
    yield _theta(overview.samples, lobe)
    if has_level:
        yield _level(overview.samples)
    if len(overview.causes.table):
        yield _split(overview.causes)
    if len(overview.excerpt) >= 100:
        yield _close_up(overview.excerpt, has_level)
        yield _spectrum(overview.excerpt, has_level)
    if len(overview.extremes.table) > 1:
        yield _all_day(overview.extremes, overview.causes)


def _theta(samples: Timeline, lobe: MainLobe) -> Plot:
    (axes,) = _panels(1)
    at, column = _against_time(samples, axes)
    axes.fill_between(
        at, column["theta_min"], column["theta_max"], color=BLUE, alpha=0.3, lw=0, label="range"
    )
    axes.plot(at, column["theta"], color=BLUE, label="mean")
    for loss_db, colour in ((1, ORANGE), (3, RED)):
        axes.axhline(float(lobe.angle_deg(loss_db)), color=colour, ls="--", label=f"costs {loss_db} dB")
    axes.set(ylabel="θ (°)", ylim=(0, None))
    caption = "The angle between the beam and the far end. It is left out while the estimate is not valid."
    return _finish("Pointing error against the beam", caption, axes)


def _level(samples: Timeline) -> Plot:
    (axes,) = _panels(1)
    at, column = _against_time(samples, axes)
    axes.fill_between(
        at, column["level_min"], column["level_max"], color=GREY, alpha=0.5, lw=0, label="received"
    )
    axes.plot(at, column["path"], color=GREEN, label="without this end's pointing loss")
    axes.set(ylabel="Level (dBm)")
    caption = (
        "What is left in the green line comes from the path or from the far end. "
        "Steps of transmit power are removed from both."
    )
    return _finish("Level with and without pointing loss", caption, axes)


def _split(causes: Timeline) -> Plot:
    (axes,) = _panels(1)
    at, column = _against_time(causes, axes)
    parts_db = [np.nan_to_num(column[f"{kind}_db"]) for kind in _CAUSE_COLOURS]
    labels = [CAUSE_NAMES[kind] for kind in _CAUSE_COLOURS]
    axes.stackplot(at, parts_db, labels=labels, colors=_CAUSE_COLOURS.values(), alpha=0.8, lw=0)
    axes.set(ylabel="Loss (dB)", ylim=(0, max(3, 1.05 * np.sum(parts_db, axis=0).max())))
    return _finish("The fade, split by cause", "Sway is shown by the depth of its dips.", axes)


def _close_up(excerpt: pl.DataFrame, has_level: bool) -> Plot:
    peak_s = excerpt["at_s"][(excerpt["theta_deg"] * excerpt["valid"]).arg_max() or 0]
    start_s = max(min(peak_s - _CLOSE_UP_S / 2, excerpt["at_s"][-1] - _CLOSE_UP_S), excerpt["at_s"][0])
    rows = excerpt.filter(pl.col("at_s").is_between(start_s, start_s + _CLOSE_UP_S))
    column = _with_breaks(rows, 0.2)
    at, theta, doubt = column["at_s"], column["theta_deg"], 2 * column["theta_std_deg"]
    panels = _panels(1 + has_level)
    panels[0].plot(at, theta, color=BLUE, label="θ")
    low, high = np.maximum(theta - doubt, 0), theta + doubt
    panels[0].fill_between(at, low, high, color=BLUE, alpha=0.2, lw=0, label="two standard errors")
    panels[0].set(ylabel="θ (°)", ylim=(0, None))
    if has_level:
        heard = ~np.isnan(column["level_dbm"]) | np.isnan(theta)
        panels[1].plot(at[heard], column["level_dbm"][heard], color=GREY, label="received")
        panels[1].plot(at[heard], column["path_level_dbm"][heard], color=GREEN, label="without pointing loss")
        panels[1].set(ylabel="Level (dBm)")
    panels[-1].set(xlabel="Time from the start (s)")
    return _finish("The worst seconds", "Where the green line is flat, θ explains the whole ripple.", *panels)


def _spectrum(excerpt: pl.DataFrame, has_level: bool) -> Plot:
    panels = _panels(1 + has_level)
    for name, colour in zip(GYRO_NAMES, (BLUE, ORANGE, GREEN), strict=True):
        hz, density = _density(excerpt, name)
        panels[0].loglog(
            hz, density / (2 * np.pi * hz), color=colour, label=f"about the IMU's {name[5]} axis"
        )
    panels[0].set(ylabel="Turn (°/√Hz)")
    if has_level:
        panels[1].loglog(*_density(excerpt, "level_dbm"), color=GREY)
        panels[1].set(ylabel="Level (dB/√Hz)")
    ticks = [0.2, 0.5, 1, 2, 5, 10]
    panels[-1].set(xlabel="Frequency (Hz)", xlim=(0.2, 15), xticks=ticks, xticklabels=map(str, ticks))
    for axes in panels:
        axes.minorticks_off()
    caption = (
        f"From {excerpt['at_s'][0]:.0f} to {excerpt['at_s'][-1]:.0f} s. Sway through the far end's direction "
        "ripples the level at twice the mast's frequency, and sway to one side at the mast's own."
    )
    return _finish("Spectrum", caption, *panels)


def _density(rows: pl.DataFrame, name: str) -> tuple[Floats, Floats]:
    """Amplitude density between 0.2 and 15 Hz. NaN throughout for a channel that is missing or flat."""
    rate_hz, known = 100, rows.select("at_s", name).drop_nulls()
    if len(known) < 50 or known[name].n_unique() == 1:
        return np.array([0.2, 15]), np.array([np.nan, 1])
    values = np.interp(
        np.arange(known["at_s"][0], known["at_s"][-1], 1 / rate_hz), known["at_s"], known[name]
    )
    density, hz = map(np.asarray, matplotlib.mlab.psd(values, 1024, rate_hz, "linear", noverlap=768))
    band = (hz >= 0.19) & (hz <= 15)
    return hz[band], np.sqrt(density[band])


def _all_day(extremes: Timeline, causes: Timeline) -> Plot:
    level, gyro, correlation = _panels(3)
    at, column = _against_time(extremes, correlation, causes)
    level.fill_between(at, column["level_dbm_min"], column["level_dbm_max"], color=GREY, alpha=0.6)
    for name, colour in zip(GYRO_NAMES, (BLUE, ORANGE, GREEN), strict=True):
        gyro.plot(at, column[f"{name}_min"], at, column[f"{name}_max"], color=colour)[0].set_label(name[5])
    at, column = _against_time(causes, correlation)
    correlation.plot(at, column["correlation_plain_max"], color=BLUE, label="plain")
    correlation.plot(at, column["correlation_doubled_max"], color=ORANGE, label="frequency doubled")
    correlation.axhline(STRONG_CORRELATION, color=RED, ls="--", label="strong")
    level.set(ylabel="Level (dBm)")
    gyro.set(ylabel="Gyro (°/s)")
    correlation.set(ylabel="Correlation", ylim=(0, 1.02))
    caption = "The extremes of each 10 s, and the best correlation of any of the six IMU axes with the level."
    return _finish("Extremes and correlation", caption, level, gyro, correlation)


def _panels(count: int) -> list[Any]:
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


def _against_time(
    line: Timeline, axes: Any, scale: Timeline | None = None
) -> tuple[Floats, dict[str, Floats]]:
    """The middle of each bin, in a unit that suits the length of `scale`, and the columns."""
    column = _with_breaks(line.table, 1.5 * line.bin_s)
    length_s = (scale or line).table["at_s"][-1]
    unit, unit_s = ("s", 1) if length_s < 600 else ("min", 60) if length_s < 10_800 else ("h", 3600)
    axes.set(xlabel=f"Time from the start ({unit})", xlim=(0, (length_s + (scale or line).bin_s) / unit_s))
    return (column["at_s"] + line.bin_s / 2) / unit_s, column


def _with_breaks(table: pl.DataFrame, longest_s: float) -> dict[str, Floats]:
    """A NaN in each gap, so that no line is drawn across it."""
    at_s = table["at_s"].to_numpy()
    gaps = np.flatnonzero(np.diff(at_s) > longest_s) + 1
    columns = {name: np.insert(table[name].to_numpy().astype(float), gaps, np.nan) for name in table.columns}
    return columns | {"at_s": np.insert(at_s, gaps, at_s[gaps])}


def _finish(title: str, caption: str, *panels: Any) -> Plot:
    for axes in panels:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, borderaxespad=0.1, borderpad=0.2)
    svg = io.BytesIO()
    panels[0].figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return Plot(title, caption, svg.getvalue())
