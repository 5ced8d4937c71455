"""The rows of hop.csv: each second's last word from the pairing, as seen from the near end."""

import polars as pl

from swaywatch.services.correlate.hops import MOST_WAITING_S
from swaywatch.shared.messages.results import HopSecond

NEAR_ID, FAR_ID, HOP_ID = "recording", "far-end", "hop"
PARTS = ("sway_db", "misaligned_db", "far_sway_db", "far_misaligned_db", "path_fade_db", "unexplained_db")
_SCHEMA = {"time_s": pl.Int64, "ends": pl.Int8, "blame": pl.String, **dict.fromkeys(PARTS, pl.Float64)}
_BLAME = {(True, True): "both", (True, False): "near", (False, True): "far", (False, False): None}


class HopRows:
    def __init__(self) -> None:
        self.paired_s = 0
        self._open: dict[int, HopSecond] = {}

    def add(self, rows: list[HopSecond]) -> pl.DataFrame:
        """Returns those that are too old to be replaced."""
        self._open |= {row.second: row for row in rows}
        self.paired_s += sum(len(row.ends) == 2 for row in rows)
        return self._take(sorted(self._open)[: -2 * MOST_WAITING_S])

    def finish(self) -> pl.DataFrame:
        return self._take(sorted(self._open))

    def _take(self, seconds: list[int]) -> pl.DataFrame:
        return pl.DataFrame([_cells(self._open.pop(second)) for second in seconds], _SCHEMA, orient="row")


def _cells(row: HopSecond) -> tuple[object, ...]:
    ends = {end.link: end for end in row.ends}
    near, far = ends.get(NEAR_ID), ends.get(FAR_ID)
    return (
        row.second,
        len(ends),
        _BLAME[NEAR_ID in row.blamed, FAR_ID in row.blamed],
        *(
            size_db
            for end in (near, far)
            for size_db in ((end.sway_db, end.misaligned_db) if end else (None, None))
        ),
        row.path_fade_db,
        near.unexplained_db if near else None,
    )
