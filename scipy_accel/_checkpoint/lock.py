"""Only one run may write a checkpoint."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from .connection import code_of, opened, reading, refusal

#: The files that this process writes, and whether each one's file system has locks.
WRITTEN: dict[Path, bool] = {}
_IN_USE = "is in use by another run", "Wait, or give another path."


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """A file beside it holds the lock, which the system lifts when the process dies.

    It yields whether the file system has locks at all.
    """
    lock_path, key = path.with_name(path.name + "-lock"), path.resolve()
    with reading(path):
        lock = opened(lock_path)
    with closing(lock):
        error = _try_to_lock(lock)
        if key in WRITTEN:
            raise refusal(path, *_IN_USE)
        if error is not None and not _lacks_locks(path):
            if code_of(error) == sqlite3.SQLITE_BUSY:
                raise refusal(path, *_IN_USE)
            raise refusal(path, f"cannot be locked ({error})", "Check the path.") from error
        WRITTEN[key] = error is None
        try:
            yield error is None
        finally:
            del WRITTEN[key]
            with suppress(OSError):
                lock_path.unlink()


def _try_to_lock(db: sqlite3.Connection) -> sqlite3.DatabaseError | None:
    try:
        db.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.DatabaseError as error:
        return error
    return None


def _lacks_locks(path: Path) -> bool:
    """Whether even a new file cannot be locked. SQLite reports that as it does a busy one."""
    trial = path.with_name(f"{path.name}-lock-{uuid4().hex[:8]}")
    try:
        with closing(opened(trial)) as db:
            return _try_to_lock(db) is not None
    except sqlite3.DatabaseError:
        return False
    finally:
        with suppress(OSError):
            trial.unlink()
