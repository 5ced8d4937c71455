"""Reads a table of polled levels."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from swaywatch.services.triage.periods import RECEIVED_DBM, Polls
from swaywatch.shared.arrays import Flags, Floats, Ints
from swaywatch.shared.errors import InputError
from swaywatch.shared.messages import levels as names
from swaywatch.shared.messages.channels import LATEST_TIME_S
from swaywatch.shared.messages.levels import INTERVAL_S, Route, as_polarisation, in_ghz, link_name
from swaywatch.shared.recordings.hints import Hints
from swaywatch.shared.recordings.table import Field, Kind, Rows, Table

MAX_ROWS = 20_000_000
MAX_LINKS = 100_000
MAX_HOURS = 100_000
_RECEIVED = ("rsl_dbm", "rsl_min_dbm", "rsl_max_dbm")
_NUMBERS = [name for name in Route.__struct_fields__ if name != "polarisation"]
# No hop is this many kilometres long, and few fleets have none of this many metres.
_METRES_FROM = 200
_WILD_S = 366 * 86_400


def _level_like(side: str, statistic: str) -> str:
    """As management systems put the words together: 'Min Rx Level', 'RSL Minimum', 'PowerRLTMmin'."""
    level = f"(?:rf|power)?(?:{side})(?:signal|input|output)?(?:level|power|pwr|strength)?(?:value)?"
    return f"(?:{statistic}){level}|{level}(?:{statistic})"


_SIDES = {
    "rsl": "rsl|rssi?|rx|rltm|received?|input(?=power)",
    "tsl": "tsl|tx|tltm|transmit(?:ted)?|output(?=power)",
}
_STATISTICS = {"": "|avg|average|mean|cur|current|actual", "_min": "min|minimum", "_max": "max|maximum"}
_END_TIME = "(?:period|interval)?end(?:date)?time|(?:period|interval|time)end"
_LIKE = {
    f"{side}{suffix}_dbm": _level_like(words, statistic)
    for side, words in _SIDES.items()
    for suffix, statistic in _STATISTICS.items()
} | {
    # RAINLINK's and OpenMRG's.
    f"site_{end}_{axis}_deg": f"{letter}{which}|{side}{axis}(?:g?itude)?(?:dec)?"
    for end, which, side in (("0", "start", "near"), ("1", "end", "far"))
    for axis, letter in (("lat", "y"), ("lon", "x"))
}
_LIKE["time"] = f"(?:utc|collection|begin|sample|poll)?(?:date)?time(?:stamp)?(?:utc|gmt)?|{_END_TIME}"

TIME = Field(
    "time",
    Kind.TIME_AND_TEXT,
    names.IDENTITY["time_s"] + (*names.IDENTITY["end_time_s"], "date"),
    required=False,
)
LINK = Field("link_id", Kind.TEXT, ("link", *names.IDENTITY["link"]), required=False)
_FIELDS = [
    TIME,
    LINK,
    Field("sublink_id", Kind.TEXT, ("sublink", *names.IDENTITY["sublink"]), required=False),
    Field("hop", Kind.TEXT, ("hop_id", "cml_id"), required=False),
    Field("polarisation", Kind.TEXT, names.PROPERTIES["polarisation"], required=False),
    *(Field(name, aliases=others, required=False) for name, others in names.READINGS.items()),
    *(Field(name, aliases=names.PROPERTIES[name], required=False) for name in _NUMBERS),
]


class LevelFile(NamedTuple):
    times: pl.Series  # of each row, as written
    link: Ints  # of each row
    poll: Ints  # of each row: its place in `polls`, or −1 if it has no time
    polls: Polls
    links: pl.DataFrame  # link (its full name), link_id, sublink_id and hop
    routes: list[Route]
    notes: list[str]


def read_levels(path: Path, hints: Hints) -> LevelFile:
    table = Table(path, _FIELDS, hints, _LIKE)
    if "time" not in table.headings:
        raise InputError(f"{path}: no column holds the time; name it time, or give --column time=NAME")
    if not table.headings.keys() & _RECEIVED:
        raise InputError(
            f"{path}: no column holds the received level; name it rsl_dbm, or give --column rsl_dbm=NAME"
        )
    rows = table.read(MAX_ROWS)
    notes = [f"assumed: {text}" for text in table.assumed] + unreadable_notes(table, rows)
    if table.guessed:
        pairs = ", ".join(f"{name}={table.headings[name].text}" for name in table.guessed)
        notes.append(f"assumed: {pairs} (--column)")
    notes += _check_received(path, table, rows)
    link, links = _number_links(path, rows)
    notes += _twin_notes(links["link"])
    if "link_id" in rows.texts and (is_nameless := rows.texts["link_id"] == "").any():
        line = rows.lines[is_nameless.arg_true()[0]]
        notes.append(
            f"{is_nameless.sum()} rows have no link_id, first in line {line}; they count as one link"
        )
    routes = _routes(table, rows, link, links, notes)

    time_s = rows.columns["time"]
    if _marks_ends(table):
        time_s = time_s - INTERVAL_S
    order, poll, time_ms = _order(path, link, time_s)
    with np.errstate(over="ignore"):
        readings = {n: rows.columns[n][order].astype(np.float32) for n in names.READINGS if n in rows.columns}
    notes += _time_notes(rows, time_s, poll, order)
    return LevelFile(
        rows.texts["time"], link, poll, Polls(link[order], time_ms, readings), links, routes, notes
    )


def _marks_ends(table: Table) -> bool:
    """Whether each time is the end of 15 minutes, as ONF's and RAINLINK's are."""
    time, lowest = table.headings["time"], table.headings.get("rsl_min_dbm")
    if names.plain_name(time.text) in map(names.plain_name, names.IDENTITY["end_time_s"]):
        return True
    return lowest is not None and bool(
        re.fullmatch(_END_TIME, time.key) or (time.key, lowest.key) == ("datetime", "pmin")
    )


def unreadable_notes(table: Table, rows: Rows) -> list[str]:
    return [
        f"{table.headings[name].text} cannot be read in {len(cells)} rows, first in line {cells[0][0]} "
        f"({cells[0][1][:30]!r})"
        for name, cells in rows.unreadable.items()
        if cells
    ]


def _check_received(path: Path, table: Table, rows: Rows) -> list[str]:
    """Refuses a column that holds something else. Returns a note on each that has fill values."""
    notes = []
    for name in (name for name in _RECEIVED if name in rows.columns):
        values, heading = rows.columns[name], table.headings[name].text
        given = np.isfinite(values).sum()
        if len(rows.unreadable[name]) > given:
            line, cell = rows.unreadable[name][0]
            raise InputError(f"{path}, line {line}: {heading} is {cell[:30]!r}, and mostly no number")
        for is_wrong, cause in (
            ((values > 0) & (values < 90), "a received level is below 0 dBm. Is it the transmit power?"),
            ((values < -200) & (values > -990), "a received level is above −99 dBm. Is it in tenths?"),
        ):
            if 2 * is_wrong.sum() > given:
                at = is_wrong.argmax()
                raise InputError(f"{path}, line {rows.lines[at]}: {heading} is {values[at]:g}, but {cause}")
        is_fill = (values < RECEIVED_DBM[0]) | (values > RECEIVED_DBM[1])
        if is_fill.any():
            at = is_fill.argmax()
            notes.append(
                f"{heading} is no level in {is_fill.sum()} rows, first in line {rows.lines[at]} "
                f"({values[at]:g}); they count as missing"
            )
    return notes


def _number_links(path: Path, rows: Rows) -> tuple[Ints, pl.DataFrame]:
    """Links are numbered in the order of their names, so the order of the rows changes nothing."""
    ids = pl.DataFrame({"line": rows.lines}).with_columns(
        link_id=rows.texts.get("link_id", pl.lit(path.name.partition(".")[0])),
        sublink_id=rows.texts.get("sublink_id", pl.lit("")),
        hop=rows.texts.get("hop", pl.lit("")),
    )
    keys = ["link_id", "sublink_id"]
    links = ids.group_by(keys).agg(pl.col("hop").max()).sort(keys).with_row_index("number")
    if len(links) > MAX_LINKS:
        raise InputError(f"{path}: it has {len(links):,} links, and the limit is {MAX_LINKS:,}; split it")
    link = ids.select(keys).join(links.select(*keys, "number"), on=keys, how="left", maintain_order="left")
    return link["number"].to_numpy().astype(np.int64), links.select(
        pl.Series("link", [link_name(*pair) for pair in links.select(keys).rows()]),
        *keys,
        hop=pl.when(pl.col("hop") == "").then("link_id").otherwise("hop"),
    )


def _twin_notes(links: pl.Series) -> list[str]:
    """A slip in an id splits a link in two. Ids are not merged, since they may truly differ."""
    plain = links.str.normalize("NFKC").str.to_lowercase().str.strip_chars(".\x00")
    twins = links.filter(plain.is_duplicated())
    if twins.is_empty():
        return []
    examples = ", ".join(ascii(name[:60]) for name in twins.head(4))
    return [f"{len(twins)} ids differ only in case or spelling, and count as different links: {examples}"]


def _routes(table: Table, rows: Rows, link: Ints, links: pl.DataFrame, notes: list[str]) -> list[Route]:
    """Each link's last value of each property. One that is impossible is left out, with a note."""
    given = pl.DataFrame({"link": link} | {n: rows.columns[n] for n in _NUMBERS if n in rows.columns})
    given = given.with_columns(polarisation=rows.texts.get("polarisation", pl.lit(""))).fill_nan(None)
    given = given.with_columns(pl.col("polarisation").replace("", None))
    # A row with no time may be a subtotal, whose sum of lengths would pass for metres.
    if not (is_timed := np.abs(rows.columns["time"]) <= LATEST_TIME_S).all():
        given = given.with_columns(pl.when(pl.Series(is_timed)).then(pl.exclude("link")))
    last = given.group_by("link").agg(pl.all().drop_nulls().last()).sort("link").drop("link")
    length = table.headings.get("length_km")
    if length and length.unit is None:
        is_metres = bool((last["length_km"] >= _METRES_FROM).any())
        notes.append(f"assumed: {length.text} is in {'m' if is_metres else 'km'}, by its size")
        last = last.with_columns(pl.col("length_km") / (1000 if is_metres else 1))
    routes, faults = [], []
    for name, told in zip(links["link"], last.iter_rows(named=True), strict=True):
        told["polarisation"] = as_polarisation(told["polarisation"] or "")
        told["frequency_ghz"] = told.get("frequency_ghz") and in_ghz(told["frequency_ghz"])
        for field, value in told.items():
            try:
                Route(**{field: value})
            except InputError as problem:
                told[field] = None
                faults.append(f"{name[:60]!r}: {problem}")
        routes.append(Route(**told))
    if faults:
        notes.append(f"{len(faults)} values that describe a link were left out, first for {faults[0]}")
    return routes


def _order(path: Path, link: Ints, time_s: Floats) -> tuple[Ints, Ints, Ints]:
    """Each poll's row, each row's poll, and each poll's time in ms. The first of repeats wins."""
    timed = np.flatnonzero(np.abs(time_s) <= LATEST_TIME_S)
    if not len(timed):
        raise InputError(
            f"{path}: no row has a time that can be used; see --time-unit and --column time=NAME"
        )
    time_ms = np.rint(time_s[timed] * 1000).astype(np.int64)
    if pl.Series(time_ms // 3_600_000).n_unique() > MAX_HOURS:
        raise InputError(f"{path}: its times lie in over {MAX_HOURS:,} hours, the limit; see --time-unit")
    by_time = np.lexsort((time_ms, link[timed]))
    order, time_ms = timed[by_time], time_ms[by_time]
    is_new = (np.diff(link[order], prepend=-1) != 0) | (np.diff(time_ms, prepend=0) != 0)
    poll = np.full(len(link), -1)
    poll[order] = np.cumsum(is_new) - 1
    return order[is_new], poll, time_ms[is_new]


def is_wild(time_s: Floats) -> Flags:
    """Over a year from nearly all the others."""
    early_s, late_s = np.quantile(time_s, [0.02, 0.98], method="nearest")
    return (time_s < early_s - _WILD_S) | (time_s > late_s + _WILD_S)


def _time_notes(rows: Rows, time_s: Floats, poll: Ints, order: Ints) -> list[str]:
    is_repeat = poll >= 0
    is_repeat[order] = False
    is_stray = np.zeros(len(poll), bool)
    is_stray[order] = is_wild(time_s[order])
    cure = (
        "Two directions need a sublink_id" if "link_id" in rows.texts else "Links need --column link_id=NAME"
    )
    return [
        f"{flags.sum()} rows {what}, first in line {rows.lines[flags.argmax()]}; {result}"
        for flags, what, result in (
            (poll < 0, "have no usable time", "their cause is unknown"),
            (is_stray, "are over a year from the rest", "they were judged on their own"),
            (is_repeat, "repeat a link's time", f"the first was used. {cure}"),
        )
        if flags.any()
    ]
