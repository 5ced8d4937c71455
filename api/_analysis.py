"""A whole recording through the services, with the results in memory."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import polars as pl
from numpy.typing import ArrayLike

from swaywatch.api._pipeline import run_samples
from swaywatch.api._verdict import Findings
from swaywatch.shared.antenna.pattern import Dish, Pattern
from swaywatch.shared.messages.channels import Samples
from swaywatch.shared.messages.links import Link
from swaywatch.shared.messages.models import DEFAULT_MODEL
from swaywatch.shared.messages.tables import seconds_table, theta_table
from swaywatch.shared.messages.topics import Topic
from swaywatch.shared.recordings.files import Recording, read_pattern, samples_from_columns

FilePath = str | os.PathLike[str]
LINK_ID = "recording"


@dataclass(frozen=True)
class Analysis:
    theta: pl.DataFrame  # as theta.csv
    seconds: pl.DataFrame  # as seconds.csv
    events: list[dict[str, Any]]  # as events.json
    verdict: str
    notes: list[str]  # what in the input could not be used


def analyze(
    recording: FilePath | pl.DataFrame | Mapping[str, ArrayLike],
    antenna: FilePath | Pattern | Dish,
    *,
    model: str = DEFAULT_MODEL,
    mast_height_m: float | None = None,
    hop_length_m: float | None = None,
) -> Analysis:
    """What `swaywatch analyze` computes. `recording` is a file, or a table with the same columns.

    Raises InputError, with the place and the cause, if the input cannot be used.
    """
    link = make_link(antenna, model, mast_height_m, hop_length_m)
    file = Recording(Path(recording)) if isinstance(recording, str | os.PathLike) else None
    blocks: Iterable[Samples] = file or [samples_from_columns(recording)]
    findings, thetas, causes = Findings(), [], []
    for turn in run_samples({LINK_ID: (link, blocks)}):
        findings.add(turn)
        thetas += turn.items[Topic.THETA]
        causes += turn.items[Topic.CAUSES]
    return Analysis(
        theta=theta_table(thetas),
        seconds=seconds_table(causes),
        events=msgspec.to_builtins(findings.events),
        verdict=findings.verdict(),
        notes=(file.notes if file else []) + findings.notes(),
    )


def make_link(
    antenna: FilePath | Pattern | Dish, model: str, mast_height_m: float | None, hop_length_m: float | None
) -> Link:
    if not isinstance(antenna, Pattern | Dish):
        antenna = read_pattern(Path(antenna))
    return Link(
        pattern=antenna if isinstance(antenna, Pattern) else None,
        dish=antenna if isinstance(antenna, Dish) else None,
        model=model,  # type: ignore[arg-type]  # Link checks it
        mast_height_m=mast_height_m,
        hop_length_m=hop_length_m,
    )
