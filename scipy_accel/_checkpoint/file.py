"""The SQLite file: its tables, who may write it, and what happens when a write fails."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

VERSION = 1
#: "SAcc", which SQLite keeps at this place in the file's header.
APPLICATION_ID, ID_OFFSET = 0x53416363, 68
#: Seconds that a reader and the writer wait for each other.
TIMEOUT = 60.0

_TABLES = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE problem (x0 BLOB, lower BLOB, upper BLOB);
CREATE TABLE calls (
    id INTEGER PRIMARY KEY, function TEXT,
    input_layout TEXT, input BLOB, output_layout TEXT, output BLOB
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
_ADVICE = "Delete it to start anew, or give another path."

Statement = tuple[str, Sequence[Any]]


def refusal(path: Path, cause: str, advice: str = _ADVICE) -> ValueError:
    return ValueError(f"The `checkpoint` {str(path)!r} {cause}. {advice}")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into one that says what to do."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        if isinstance(error, sqlite3.OperationalError):
            raise refusal(path, f"cannot be opened ({error})", "Check the path.") from error
        raise refusal(path, f"is damaged ({error})", f"Restore a whole copy. {_ADVICE}") from error


def connect(path: Path) -> sqlite3.Connection:
    """To a checkpoint, or to a file that is empty or missing. Any other is never opened."""
    if path.is_dir():
        raise refusal(path, "is a folder", "Give the path of a file.")
    with suppress(FileNotFoundError), open(path, "rb") as file:
        header, wanted = file.read(ID_OFFSET + 4), APPLICATION_ID.to_bytes(4, "big")
        if header and not (header.startswith(b"SQLite format 3") and header[ID_OFFSET:] == wanted):
            raise refusal(path, "holds something else, and was left as it is", "Give another path.")
    db = sqlite3.connect(path, timeout=TIMEOUT, isolation_level=None)
    try:
        db.execute("BEGIN")
        version, pages, size = (
            db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("user_version", "page_count", "page_size")
        )
        if version and os.stat(path).st_size < pages * size:
            raise sqlite3.DatabaseError("its end is missing")
        db.execute("COMMIT")
        if version > VERSION:
            cause = f"has format version {version}, but this release reads up to {VERSION}"
            raise refusal(path, cause, "Upgrade scipy_accel.")
    except BaseException:
        db.close()
        raise
    return db


class CheckpointFile:
    """It keeps a rollback journal. A write-ahead log is not safe on a cluster's shared disks."""

    def __init__(self, path: Path, db: sqlite3.Connection, failure: str = "") -> None:
        self.path, self._db = path, db
        #: Why a write failed. There are none after that.
        self.failure = failure
        self._syncs = False

    def rows(self, query: str, *values: Any) -> Iterator[Any]:
        with reading(self.path), closing(self._db.execute(query, values)) as cursor:
            yield from cursor

    def row(self, query: str, *values: Any) -> Any:
        with reading(self.path):
            return self._db.execute(query, values).fetchone()

    def write(self, *statements: Statement) -> None:
        """All or none."""
        db = self._db
        if self.failure:
            return
        try:
            db.execute("BEGIN")
            for query, values in statements:
                db.execute(query, values)
            db.execute("COMMIT")
        except (sqlite3.Error, OverflowError) as error:
            self.failure = str(error)
            with suppress(sqlite3.Error):
                db.rollback()

    def set_syncing(self, wanted: bool) -> None:
        """Any write survives a kill. One that waits for the disk survives a power cut too."""
        if wanted != self._syncs and not self.failure:
            self._syncs = wanted
            self._db.execute(f"PRAGMA synchronous = {'FULL' if wanted else 'OFF'}")


@contextmanager
def for_writing(path: Path) -> Iterator[CheckpointFile]:
    """A file beside it holds the lock, which the system lifts when the process dies."""
    lock_path = path.with_name(path.name + "-lock")
    with reading(path):
        lock = sqlite3.connect(lock_path, timeout=0, isolation_level=None)
    with closing(lock):
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise refusal(path, f"cannot be locked ({error})", "Check the path.") from error
            raise refusal(path, "is in use by another run", "Wait, or give another path.") from None
        try:
            with reading(path):
                db = connect(path)
            with closing(db), ExitStack() as stack:
                yield _prepared(path, db, stack)
        finally:
            with suppress(OSError):
                lock_path.unlink()


def _prepared(path: Path, db: sqlite3.Connection, stack: ExitStack) -> CheckpointFile:
    """With its tables. If the disk has no room for them, an empty one in memory stands in."""
    with reading(path):
        db.execute("PRAGMA synchronous = OFF")
        if db.execute("PRAGMA user_version").fetchone()[0]:
            return CheckpointFile(path, db)
        try:
            db.executescript(_TABLES)
            return CheckpointFile(path, db)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                raise
            failure = str(error)
    stand_in = stack.enter_context(closing(sqlite3.connect(":memory:", isolation_level=None)))
    stand_in.executescript(_TABLES)
    return CheckpointFile(path, stand_in, failure)
