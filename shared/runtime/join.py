"""Joins the sample log with a per-second log that was derived from it, in event time."""

from typing import Generic, Protocol, TypeVar

import msgspec

from swaywatch.shared.errors import LogError
from swaywatch.shared.messages.batches import Position
from swaywatch.shared.runtime.step import Cursor, Outputs


class PerSecond(Protocol):
    @property
    def link(self) -> str: ...
    @property
    def epoch(self) -> int: ...
    @property
    def second(self) -> int: ...


Row = TypeVar("Row", bound=PerSecond)


class Join(msgspec.Struct, Generic[Row]):
    """Rows read but not yet used. It never reads past the sample log, so memory stays bounded."""

    rows: dict[str, list[Row]] = {}

    def find(
        self, side: Cursor, out: Outputs, position: Position, link: str, epoch: int, second: int
    ) -> Row | None:
        """The row of this second, which the sample log caused at or before `position`.

        It is then the first of the link's `rows`, for the caller to delete once it is used. None means that
        it has not arrived, and the partition must wait: no other row may stand in.
        """
        rows = self.rows.get(link)
        if rows and rows[0].second == second and rows[0].epoch == epoch:
            return rows[0]
        self.read_through(side, out, position)
        rows = self.rows.get(link, [])
        for index, row in enumerate(rows):
            if (row.epoch, row.second) == (epoch, second):
                del rows[:index]
                return row
        if side.seen >= position or side.peek(out):
            raise LogError(f"{side.topic} has no row for link {link!r}, epoch {epoch}, second {second}")
        return None

    def read_through(self, side: Cursor, out: Outputs, position: Position) -> None:
        held = self.rows
        while entries := side.pending(out):
            for used, (own, row) in enumerate(entries):
                if own and own > position:
                    side.drop(used)
                    return
                if (rows := held.get(row.link)) is None:
                    held[row.link] = [row]
                else:
                    rows.append(row)
            side.drop(len(entries))

    def forget(self, link: str, side: Cursor, out: Outputs, position: Position) -> None:
        self.read_through(side, out, position)
        self.rows.pop(link, None)
