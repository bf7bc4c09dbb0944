"""The iterates in a checkpoint: a row for each, the best point, and the last few with gradients."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Pairs, Vector
from .._oracle.point import Point
from .file import CheckpointFile, Statement

# A constant that names no source is empirical, and is checked by tests/checkpoint.

#: The slot of the best point. The recent ones take turns in those from 0 up.
BEST = -1
#: So many recent points are kept, within so many bytes, and at least the third number.
MAX_POINTS, POINTS_BUDGET, LEAST_POINTS = 100, 25_000_000, 11


class Counts(NamedTuple):
    nit: int = 0
    nfev: int = 0
    njev: int = 0


class Restart(NamedTuple):
    """Where a run went on, after a path that could not be retraced."""

    last_call: int = 0
    #: The work before it.
    counts: Counts = Counts()
    x: Vector | None = None
    pairs: Pairs | None = None


def vector(blob: bytes) -> Vector:
    return np.frombuffer(blob, "<f8").astype(float)


def blob(array: Any) -> bytes:
    return np.asarray(array, "<f8").tobytes()


class Iterates:
    def __init__(self, file: CheckpointFile, n: int, ctol: float) -> None:
        self._file, self._ctol = file, ctol
        self._slots = max(min(POINTS_BUDGET // (16 * n), MAX_POINTS), LEAST_POINTS)
        self.restart = Restart()
        if row := file.row("SELECT * FROM restarts"):
            s, y = (vector(side).reshape(-1, n) for side in row[5:])
            self.restart = Restart(row[0], Counts(*row[1:4]), vector(row[4]), (s, y))
        (last,) = file.row("SELECT max(nit) FROM iterates")
        self._last: int = -1 if last is None else last
        best = file.row("SELECT fun, maxcv FROM iterates JOIN points USING (nit) WHERE slot = -1")
        self._best = self._rank(*best) if best else (math.inf, math.inf)

    def has(self, nit: int) -> bool:
        return self.restart.counts.nit + nit <= self._last

    def add(self, counts: Counts, point: Point, optimality: float, maxcv: float) -> None:
        nit, nfev, njev = map(sum, zip(counts, self.restart.counts, strict=True))
        f, g, put = point.known_f, point.known_g, "INSERT OR REPLACE INTO"
        row = nit, nfev, njev, f, optimality, maxcv
        statements: list[Statement] = [(f"{put} iterates VALUES (?, ?, ?, ?, ?, ?)", row)]
        slots = [] if g is None else [nit % self._slots]
        # What was best before a restart may have been so for another regulariser or constraint.
        if (rank := self._rank(f, maxcv)) <= self._best or counts.nit <= 1 < nit:
            self._best, slots = rank, [*slots, BEST]
        values = nit, blob(point.x), None if g is None else blob(g)
        statements += [(f"{put} points VALUES (?, ?, ?, ?)", (slot, *values)) for slot in slots]
        self._file.write(*statements)
        self._last = nit

    def start_anew(self, x0: Vector) -> None:
        """From the best point, with the curvature between the recent ones."""
        file, n = self._file, x0.size
        recent = list(file.rows("SELECT x, g FROM points WHERE slot >= 0 ORDER BY nit"))
        X, G = (np.reshape([vector(row[k]) for row in recent], (-1, n)) for k in (0, 1))
        s, y = np.diff(X, axis=0), np.diff(G, axis=0)
        is_curved = np.einsum("ij,ij->i", s, y) > 0
        best = file.row("SELECT x FROM points WHERE slot = -1")
        last = file.row("SELECT nit, nfev, njev FROM iterates ORDER BY nit DESC LIMIT 1")
        (last_call,) = file.row("SELECT max(id) FROM calls")
        x, s, y = vector(best[0]) if best else x0, s[is_curved], y[is_curved]
        first = max(len(s) - max(file.row_limit - x.nbytes, 0) // (2 * x.nbytes), 0)
        s, y = s[first:], y[first:]
        self.restart = Restart(last_call, Counts(*last or ()), x, (s, y))
        values = last_call, *self.restart.counts, blob(x), blob(s), blob(y)
        insertion = "INSERT INTO restarts VALUES (?, ?, ?, ?, ?, ?, ?)", values
        file.write(("DELETE FROM restarts", ()), insertion)

    def _rank(self, f: float | None, maxcv: float | None) -> tuple[float, float]:
        """Feasible comes first. With no values, the latest is best."""
        return max(maxcv or 0.0, self._ctol), math.inf if f is None else f
