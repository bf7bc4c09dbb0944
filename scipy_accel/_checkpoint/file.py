"""The SQLite file: its tables, and what happens when a write fails."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from .connection import APPLICATION_ID, VERSION, code_of, connect, reading
from .lock import locked

# A constant that names no source is empirical, and is checked by tests/checkpoint.

#: The most seconds that a reader and the writer wait for each other.
TIMEOUT = 60.0
#: After so many seconds, the writer goes on and keeps its rows for later, up to so many bytes.
SHORT_WAIT, BACKLOG_BUDGET = 1.0, 2**28
#: The bytes that a row takes beside its arrays, at most.
ROW_OVERHEAD = 1000

_TABLES = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE problem (x0 BLOB, lower BLOB, upper BLOB);
CREATE TABLE calls (
    id INTEGER PRIMARY KEY, function TEXT,
    input_layout TEXT, input BLOB, output_layout TEXT, output BLOB, checksum INTEGER
);
CREATE TABLE iterates (
    nit INTEGER PRIMARY KEY, nfev INTEGER, njev INTEGER, fun REAL, optimality REAL, maxcv REAL
);
CREATE TABLE points (slot INTEGER PRIMARY KEY, nit INTEGER, x BLOB, g BLOB);
CREATE TABLE restarts (
    last_call INTEGER, nit INTEGER, nfev INTEGER, njev INTEGER, x BLOB, s BLOB, y BLOB
);
COMMIT;
"""

Statement = tuple[str, Sequence[Any]]


class CheckpointFile:
    """It keeps a rollback journal. A write-ahead log is not safe on a cluster's shared disks."""

    def __init__(self, path: Path, db: sqlite3.Connection, failure: str = "") -> None:
        self.path, self._db = path, db
        #: Why a write failed. There are none after that.
        self.failure = failure
        self.has_locks = True
        #: The most bytes of arrays that one row holds.
        self.row_limit = db.getlimit(sqlite3.SQLITE_LIMIT_LENGTH) - ROW_OVERHEAD
        self._settings: dict[str, object] = {}
        self._backlog: list[Statement] = []
        self._backlog_bytes = 0

    def rows(self, query: str, *values: Any) -> Iterator[Any]:
        with reading(self.path), closing(self._db.execute(query, values)) as cursor:
            yield from cursor

    def row(self, query: str, *values: Any) -> Any:
        with reading(self.path):
            return self._db.execute(query, values).fetchone()

    def write(self, *statements: Statement) -> None:
        """All or none. While a reader holds the file, they wait for a later write."""
        if self.failure or not (statements or self._backlog):
            return
        wait = 0.0 if self._backlog else min(SHORT_WAIT, TIMEOUT)
        self._backlog += statements
        if not self._commit(wait):
            values = (value for _, row in statements for value in row)
            self._backlog_bytes += ROW_OVERHEAD + sum(len(v) for v in values if type(v) is bytes)
            if self._backlog_bytes > BACKLOG_BUDGET:
                self.flush()

    def flush(self) -> None:
        if self._backlog and not self._commit(TIMEOUT):
            self.failure, self._backlog = "a reader has kept it locked", []

    def _commit(self, wait: float) -> bool:
        """False if the file is busy."""
        db = self._db
        try:
            self._set("busy_timeout", int(1000 * wait))
            db.execute("BEGIN EXCLUSIVE")
            for query, values in self._backlog:
                db.execute(query, values)
            db.execute("COMMIT")
        except (sqlite3.Error, OverflowError) as error:
            with suppress(sqlite3.Error):
                db.rollback()
            if code_of(error) == sqlite3.SQLITE_BUSY:
                return False
            self.failure = str(error)
        self._backlog, self._backlog_bytes = [], 0
        return True

    def set_syncing(self, wanted: bool) -> None:
        """Any write survives a kill. One that waits for the disk survives a power cut too."""
        if not self.failure:
            self._set("synchronous", "FULL" if wanted else "OFF")

    def _set(self, name: str, value: object) -> None:
        if self._settings.get(name) != value:
            self._db.execute(f"PRAGMA {name} = {value}")
            self._settings[name] = value


@contextmanager
def for_writing(path: Path) -> Iterator[CheckpointFile]:
    with locked(path) as has_locks, ExitStack() as stack:
        with reading(path):
            db = stack.enter_context(closing(connect(path, TIMEOUT, nolock=int(not has_locks))))
            file = _prepared(path, db, stack)
        file.has_locks = has_locks
        try:
            yield file
        finally:
            file.write()


def _prepared(path: Path, db: sqlite3.Connection, stack: ExitStack) -> CheckpointFile:
    """With its tables. If the disk has no room for them, an empty one in memory stands in."""
    db.execute("PRAGMA fullfsync = ON")  # Plain fsync on macOS leaves the data in the disk's cache.
    file = CheckpointFile(path, db)
    # A new file has nothing to lose. An old one is kept safe until the calls prove quick.
    file.set_syncing(has_tables := bool(db.execute("PRAGMA user_version").fetchone()[0]))
    try:
        if not has_tables:
            db.executescript(_TABLES)
        return file
    except sqlite3.OperationalError as error:
        if code_of(error) not in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            raise
        failure = str(error)
    stand_in = stack.enter_context(closing(sqlite3.connect(":memory:", isolation_level=None)))
    stand_in.executescript(_TABLES)
    return CheckpointFile(path, stand_in, failure)
