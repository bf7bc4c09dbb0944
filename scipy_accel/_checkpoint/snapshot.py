"""Reading a checkpoint that a run may be writing, without any change to it.

SQLite undoes a write whose lock it cannot see, and on many clusters a lock is seen on one node
only. So a reader opens the file read-only, and waits for a write to end.
"""

import shutil
import sqlite3
import tempfile
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

from .connection import code_of, connect, reading, refusal
from .file import TIMEOUT
from .lock import WRITTEN

T = TypeVar("T")

# A constant that names no source is empirical, and is checked by tests/checkpoint.

#: A file that has not changed for so many seconds is in no write that will end.
QUIET = 1.0
#: The seconds between two tries.
PAUSE = 0.002


def snapshot(path: Path, read: Callable[[sqlite3.Connection], T]) -> T:
    """`read` runs in one transaction. It is repeated if it raises a `DatabaseError`."""
    began = changed = time.monotonic()
    state, has_locks = _state(path), WRITTEN.get(path.resolve(), True)
    with reading(path):
        while True:
            try:
                return _read(path, read, mode="ro", nolock=int(not has_locks))
            except sqlite3.DatabaseError as error:
                if (now := time.monotonic()) - began > TIMEOUT:
                    raise
                if state != (state := _state(path)):
                    changed = now
                is_elsewhere = path.resolve() not in WRITTEN
                is_locked = code_of(error) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_IOERR)
                if is_elsewhere and is_locked and has_locks:
                    has_locks = now - began < QUIET
                elif is_elsewhere and now - changed > QUIET:
                    if not _journal(path).exists():
                        raise
                    with suppress(FileNotFoundError):  # The write has just ended after all.
                        return _read_a_copy(path, read)
            time.sleep(PAUSE)


def _read(path: Path, read: Callable[[sqlite3.Connection], T], **parameters: object) -> T:
    with closing(connect(path, QUIET, **parameters)) as db:
        db.execute("BEGIN")
        return read(db)


def _read_a_copy(path: Path, read: Callable[[sqlite3.Connection], T]) -> T:
    """The run was killed within a write, which SQLite may undo in a copy."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        try:
            shutil.copyfile(_journal(path), _journal(copy))
            shutil.copyfile(path, copy)
        except FileNotFoundError:
            raise
        except OSError as error:
            cause = f"was cut off within a write, and cannot be copied for reading ({error})"
            raise refusal(path, cause, "Resume the run, which mends it.") from error
        return _read(copy, read)


def _journal(path: Path) -> Path:
    return path.resolve().with_name(path.resolve().name + "-journal")


def _state(path: Path) -> list[tuple[int, int]]:
    found = []
    for each in path, _journal(path):
        with suppress(OSError):
            found.append(((status := each.stat()).st_mtime_ns, status.st_size))
    return found
