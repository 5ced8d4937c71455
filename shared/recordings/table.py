"""The one reader of numeric tables: finds the header and the separator, and streams the rows."""

import csv
import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import polars as pl

from swaywatch.shared.arrays import Floats, Ints
from swaywatch.shared.errors import InputError
from swaywatch.shared.recordings.text import Block, read_blocks

_SEPARATORS = ",;\t| "
_HEADER_WITHIN_LINES = 100
_NO_VALUE = ["", "-", "na", "n/a", "#n/a", "nan", "null", "none"]
_COMMENT_OR_BLANK = r'^\s*"?#|^[\s,;|"]*$'
# It starts like a comment, but is a row whose first cell a spreadsheet could not work out or show.
_SPREADSHEET_ERROR = r'^\s*"?#([A-Z/0]+[!?]|N/A|##+)"?[,;|\t].*[0-9]'


class Rows(NamedTuple):
    lines: Ints  # each row's line in the file
    columns: dict[str, Floats]  # NaN where a cell is empty or no number
    unreadable: dict[str, list[tuple[int, str]]]  # for a column, the lines and cells that were no number
    progress: float


class _Header(NamedTuple):
    line: int
    separator: str
    names: list[str]


def read_table(path: Path, required: Collection[str], optional: Collection[str] = ()) -> Iterator[Rows]:
    """Yields the named columns that the file has. Blank lines, comments and repeated headers are skipped."""
    blocks = read_blocks(path)
    first = next(blocks, None)
    if first is None or not first.text.strip():
        raise InputError(f"{path}: the file is empty")
    header = _find_header(path, first.text, required)
    wanted = [name for name in header.names if name in required or name in optional]
    if twice := {name for name in wanted if wanted.count(name) > 1}:
        raise InputError(f"{path}, line {header.line}: two columns are named {min(twice)}")
    body = Block(header.line + 1, first.text.split("\n", header.line)[-1], first.progress)
    for block in itertools.chain([body], blocks):
        rows = _parse(path, block, header, wanted)
        if len(rows.lines):
            yield rows


def _name(cell: str) -> str:
    """'Time (s)', 'time-s' and 'TIME_S' are one name."""
    return re.sub(r"[^a-z0-9]+", "_", cell.lower()).strip("_")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _find_header(path: Path, text: str, required: Collection[str]) -> _Header:
    lines = text.split("\n", _HEADER_WITHIN_LINES)[:_HEADER_WITHIN_LINES]
    candidates = [
        _Header(number, separator, [_name(cell) for cell in _split(line, separator)])
        for number, line in enumerate(lines, 1)
        for separator in _SEPARATORS
    ]
    best = max(candidates, key=lambda header: sum(name in header.names for name in required))
    if missing := [name for name in required if name not in best.names]:
        found = lines[best.line - 1].strip()[:120]
        raise InputError(f"{path}, line {best.line}: no column is named {' or '.join(missing)} in {found!r}")
    return best


def _parse(path: Path, block: Block, header: _Header, wanted: list[str]) -> Rows:
    text = pl.col("text")
    lines = pl.DataFrame({"text": block.text.split("\n")}).with_row_index("line", block.first_line)
    lines = lines.filter(~text.str.contains(_COMMENT_OR_BLANK) | text.str.contains(_SPREADSHEET_ERROR))
    if '"' in block.text:
        split = [_split(line, header.separator) for line in lines["text"]]
        lines = lines.with_columns(cells=pl.Series(split, dtype=pl.List(pl.String)))
    elif header.separator == " ":
        lines = lines.with_columns(cells=text.str.extract_all(r"\S+"))
    else:
        lines = lines.with_columns(cells=text.str.split(header.separator))
    _check_width(path, lines, len(header.names))
    if header.separator == " ":
        lines = _void_short_rows(lines, len(header.names))
    cells = lines.select(
        "line", **{n: pl.col("cells").list.get(header.names.index(n), null_on_oob=True) for n in wanted}
    )
    columns, unreadable = {}, {}
    cells = cells.filter(pl.col(wanted[0]).fill_null("") != _header_cell(cells[wanted[0]], wanted[0]))
    for name in wanted:
        columns[name], unreadable[name] = _numbers(cells["line"], cells[name])
    return Rows(cells["line"].cast(pl.Int64).to_numpy(), columns, unreadable, block.progress)


def _header_cell(cells: pl.Series, name: str) -> str:
    """How the header is spelt where it stands again among the rows, as in logs that were joined."""
    words = cells.filter(cells.cast(pl.Float64, strict=False).is_null() & cells.str.contains("[A-Za-z]{2}"))
    return next((str(cell) for cell in words.unique() if _name(cell) == name), "\n")


def _check_width(path: Path, lines: pl.DataFrame, width: int) -> None:
    """More cells than names would put every value in the wrong column."""
    if (lines["cells"].list.len() > width).any():
        extra = pl.col("cells").list.slice(width).list.join("").str.strip_chars() != ""
        for line, _, cells in lines.filter(extra).head(1).rows():
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells, but the header has {width}; "
                "if the numbers have decimal commas, separate the columns with semicolons"
            )


def _void_short_rows(lines: pl.DataFrame, width: int) -> pl.DataFrame:
    """Spaces do not show which cell is missing, so any of the others might be in the wrong column."""
    short = pl.col("cells").list.len() < width
    return lines.with_columns(cells=pl.when(short).then(["(too few cells)"] * width).otherwise("cells"))


def _numbers(lines: pl.Series, cells: pl.Series) -> tuple[Floats, list[tuple[int, str]]]:
    numbers = cells.cast(pl.Float64, strict=False)
    if not numbers.null_count():
        return numbers.to_numpy(), []
    tidy = cells.str.strip_chars().str.strip_chars("'").str.replace("−", "-", literal=True)
    # Only after a sign or before a group of three digits: "4 5" is two numbers, not 45.
    tidy = tidy.str.replace_all(r"^([+-])\s+|[\s']([0-9]{3})\b", "$1$2")
    tidy = tidy.str.replace(r"^([+-]?[0-9]+),([0-9]+(?:[eE][+-]?[0-9]+)?)$", "$1.$2")
    numbers = tidy.cast(pl.Float64, strict=False)
    bad = numbers.is_null() & ~tidy.fill_null("").str.to_lowercase().is_in(_NO_VALUE)
    return numbers.to_numpy(), list(zip(lines.filter(bad), cells.filter(bad), strict=True))
