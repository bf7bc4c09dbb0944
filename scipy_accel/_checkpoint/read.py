"""`read_checkpoint`."""

import os
import sqlite3
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .connection import refusal
from .iterates import vector
from .snapshot import snapshot

_COLUMNS = "nit", "nfev", "njev", "fun", "optimality", "maxcv"


def read_checkpoint(path: str | os.PathLike[str]) -> OptimizeResult:
    """The best point so far in a `checkpoint`, even while its run goes on in another process.

    It never changes the file, so it is safe from another node of a cluster too.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    scipy.optimize.OptimizeResult
        `x` is the best iterate, with its `fun`, `jac`, `optimality` and `maxcv`. What the run did
        not compute there is NaN. `nit`, `nfev` and `njev` count up to the latest iterate. `history`
        is a dict of arrays, with an entry for each iterate from x0 on. There is no `success`: run
        the script again for that.

    Examples
    --------
    >>> import tempfile
    >>> from scipy.optimize import minimize, rosen
    >>> from scipy_accel import gkr_practical, read_checkpoint
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     options = {"checkpoint": f"{folder}/fit.db", "maxiter": 5}
    ...     result = minimize(rosen, [0.0, 0.0], method=gkr_practical, options=options)
    ...     read_checkpoint(f"{folder}/fit.db").nit
    5
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"`path` must be the path of a checkpoint, not {type(path).__name__}.")
    if not (path := Path(path)).exists():
        raise FileNotFoundError(f"There is no `checkpoint` at {str(path)!r}.")
    if not (found := path.stat().st_size and snapshot(path, _contents)):
        raise refusal(path, "is still empty", "Try again once the run has begun.")
    nit, x, g, rows = found
    table = np.array(rows, float).reshape(-1, len(_COLUMNS))
    history = {name: table[:, k].astype(int if k < 3 else float) for k, name in enumerate(_COLUMNS)}
    best = np.r_[table[history["nit"] == nit, 3:].ravel(), [np.nan] * 3]
    return OptimizeResult(
        x=vector(x),
        jac=np.full(len(x) // 8, np.nan) if g is None else vector(g),
        **dict(zip(_COLUMNS[3:], best, strict=False)),
        **{name: int(history[name].max(initial=0)) for name in _COLUMNS[:3]},
        history=history,
    )


def _contents(db: sqlite3.Connection) -> tuple[int, bytes, bytes | None, list[Any]] | None:
    is_begun = db.execute("PRAGMA user_version").fetchone()[0]
    if not (problem := is_begun and db.execute("SELECT x0 FROM problem").fetchone()):
        return None
    stored = db.execute("SELECT nit, x, g FROM points WHERE slot = -1").fetchone()
    nit, x, g = stored or (0, problem[0], None)
    rows = db.execute(f"SELECT {', '.join(_COLUMNS)} FROM iterates ORDER BY nit").fetchall()
    return nit, x, g, rows
