"""Opening a checkpoint, and the errors for a file that cannot serve.

Only SQLite opens the file. Closing any other descriptor of it would drop this process's locks.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

VERSION = 1
#: "SAcc", which SQLite keeps in the file's header.
APPLICATION_ID = 0x53416363
_ADVICE = "Delete it to start anew, or give another path."


class Refusal(ValueError):
    """The file cannot serve this run."""


def refusal(path: Path, cause: str, advice: str = _ADVICE) -> ValueError:
    return Refusal(f"The `checkpoint` {str(path)!r} {cause}. {advice}")


def damage(path: Path, sign: object) -> ValueError:
    return refusal(path, f"is damaged ({sign})", f"Restore a whole copy. {_ADVICE}")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into one that says what to do."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        if isinstance(error, sqlite3.OperationalError):
            raise refusal(path, f"cannot be opened ({error})", "Check the path.") from error
        raise damage(path, error) from error


def code_of(error: Exception) -> int:
    """SQLite's primary result code, or 0."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def opened(path: Path, timeout: float = 0.0, **parameters: object) -> sqlite3.Connection:
    """`parameters` are those of an SQLite URI."""
    query = "&".join(f"{name}={value}" for name, value in parameters.items())
    # SQLite takes the server of a Windows share only as a part of the path.
    place = path.absolute().as_uri().removeprefix("file://")
    uri = f"file://{'' if place.startswith('/') else '//'}{place}?{query}"
    return sqlite3.connect(uri, timeout=timeout, isolation_level=None, uri=True)


def connect(path: Path, timeout: float, **parameters: object) -> sqlite3.Connection:
    """To a checkpoint, or to a file that is empty or missing. Any other is left as it is."""
    if path.is_dir():
        raise refusal(path, "is a folder", "Give the path of a file.")
    if path.exists() and path.stat().st_size and _is_foreign(path):
        raise refusal(path, "holds something else, and was left as it is", "Give another path.")
    db = opened(path, timeout, **parameters)
    try:
        db.execute("BEGIN")
        version, pages, size = (
            db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("user_version", "page_count", "page_size")
        )
        if version and path.stat().st_size < pages * size:
            raise sqlite3.DatabaseError("its end is missing")
        db.execute("COMMIT")
        if version > VERSION:
            cause = f"has format version {version}, but this release reads up to {VERSION}"
            raise refusal(path, cause, "Upgrade scipy_accel.")
    except BaseException:
        db.close()
        raise
    return db


def _is_foreign(path: Path) -> bool:
    try:
        with closing(opened(path, mode="ro", immutable=1)) as db:
            return bool(db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID)
    except sqlite3.DatabaseError as error:  # A write that was cut off can look like damage.
        return code_of(error) == sqlite3.SQLITE_NOTADB
