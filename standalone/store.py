"""The data folder: one SQLite file with the last snapshot, and a journal of all that came after it.

The steps are pure, so those two give back the same state. SQLite's write-ahead log makes each commit
whole or absent, and its lock keeps a second process out.
"""

import contextlib
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import msgspec

from swaywatch.shared.errors import InputError, LogError
from swaywatch.shared.messages.topics import Topic

FILE_NAME = "state.sqlite"
FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"SWAY")
# Long enough for a process that has just been killed to let go.
_LOCK_WAIT_S = 2
_SETTINGS = (
    "locking_mode = EXCLUSIVE",
    "synchronous = FULL",
    # Some builds overwrite what is deleted, which would write the journal twice more.
    "secure_delete = OFF",
    "journal_size_limit = 8000000",
)
_TABLES = (
    "journal (number INTEGER PRIMARY KEY, crc INTEGER NOT NULL, data BLOB NOT NULL)",
    "snapshot (part TEXT PRIMARY KEY, crc INTEGER NOT NULL, data BLOB NOT NULL)",
)

Keyed = tuple[Topic, str, bytes]  # a record's topic, key and value


class Commit(msgspec.Struct, array_like=True):
    """Records that reached the disk together."""

    number: int
    time_ms: int
    records: list[Keyed]

    @property
    def size(self) -> int:
        return sum(len(key) + len(value) for _, key, value in self.records)


class Store:
    """Use it from one thread at a time. A write has reached the disk when it returns, or raises LogError."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as problem:
            raise InputError(f"{folder} cannot be the data folder: {problem.strerror}") from None
        with self._explained():
            self._db = sqlite3.connect(
                self._path, _LOCK_WAIT_S, isolation_level=None, check_same_thread=False
            )
            try:
                self._prepare()
            except BaseException:
                self._db.close()
                raise

    def close(self) -> None:
        self._db.close()

    def read(self) -> tuple[dict[str, bytes], list[Commit]]:
        """The snapshot's parts, and the commits that it does not hold."""
        with self._explained():
            parts = self._db.execute("SELECT part, crc, data FROM snapshot").fetchall()
            rows = self._db.execute("SELECT crc, data FROM journal ORDER BY number").fetchall()
        # SQLite checks its pages' structure, but a flipped bit in a filter's state would pass.
        if any(zlib.crc32(data) != crc for *_, crc, data in (*parts, *rows)):
            raise self._damaged("a checksum is wrong")
        commits = [msgspec.msgpack.decode(data, type=Commit) for _, data in rows]
        return {part: data for part, _, data in parts}, commits

    def append(self, commit: Commit) -> None:
        data = msgspec.msgpack.encode(commit)
        with self._explained():
            self._db.execute("REPLACE INTO journal VALUES (?, ?, ?)", (commit.number, zlib.crc32(data), data))

    def save(self, parts: Mapping[str, bytes], through: int) -> None:
        """Replaces the snapshot, and drops the commits that it holds: those up to number `through`."""
        rows = ((part, zlib.crc32(data), data) for part, data in parts.items())
        with self._explained(), self._db:
            self._db.execute("BEGIN")
            self._db.execute("DELETE FROM journal WHERE number <= ?", (through,))
            self._db.executemany("REPLACE INTO snapshot VALUES (?, ?, ?)", rows)

    def _prepare(self) -> None:
        for setting in _SETTINGS:
            self._db.execute(f"PRAGMA {setting}")
        application, version, tables = self._db.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if tables and application != _APPLICATION_ID:
            raise InputError(f"{self._path} is another program's; give --data another folder")
        if version > FORMAT:
            raise InputError(f"{self._path} has format {version}, from a later release; upgrade swaywatch")
        self._db.execute("PRAGMA journal_mode = WAL")
        with self._db:
            self._db.execute("BEGIN EXCLUSIVE")
            if not tables:
                for table in _TABLES:
                    self._db.execute(f"CREATE TABLE {table}")
                self._db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                self._db.execute(f"PRAGMA user_version = {FORMAT}")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as problem:
            # The low byte is the kind of error.
            match problem.sqlite_errorcode & 0xFF:
                case sqlite3.SQLITE_BUSY:
                    raise InputError(
                        f"{self._path.parent} is in use, as by another `swaywatch serve`; "
                        "stop that, or give --data another folder"
                    ) from None
                case sqlite3.SQLITE_CORRUPT | sqlite3.SQLITE_NOTADB:
                    raise self._damaged(problem) from None
                case sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_READONLY:
                    raise InputError(f"{self._path} cannot be opened for writing") from None
            raise LogError(f"{self._path} cannot be written: {problem}") from None

    def _damaged(self, cause: object) -> InputError:
        return InputError(
            f"{self._path} is damaged ({cause}); put back a copy, or move the folder away to start afresh"
        )
