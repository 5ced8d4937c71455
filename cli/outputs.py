"""Writes a command's files so that a failure leaves those of an earlier run whole."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from swaywatch.shared.errors import InputError


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """A folder whose files move into `out` if the block succeeds."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        folder = tempfile.TemporaryDirectory(prefix=".partial-", dir=out)
    except OSError as problem:
        raise InputError(f"--out {out}: cannot be used as a folder ({problem.strerror})") from None
    with folder:
        yield Path(folder.name)
        for file in Path(folder.name).iterdir():
            file.replace(out / file.name)


def append_csv(path: Path, table: pl.DataFrame) -> None:
    with path.open("ab") as file:
        table.write_csv(file, include_header=file.tell() == 0)
