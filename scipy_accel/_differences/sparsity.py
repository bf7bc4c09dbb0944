"""Differences of a sparse Jacobian: variables that share no row move in one probe."""

from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Indices, Matrix, Vector
from .lines import Axes, Hull, Probe


class Pattern:
    """Which rows each variable enters. Its values are listed in a row of `rows`, padded with m."""

    def __init__(self, pattern: Any) -> None:
        columns = sparse.csc_array(sparse.csc_array(pattern) != 0)
        self.shape, counts = columns.shape, np.diff(columns.indptr)
        self.width = max(int(counts.max()), 1)
        self._entries = columns.indices, np.repeat(np.arange(counts.size), counts)
        self._places = np.arange(columns.nnz) - np.repeat(columns.indptr[:-1], counts)

    def prepare(self) -> None:
        """The part that takes memory, `width` numbers a variable."""
        (m, n), (rows, columns) = self.shape, self._entries
        self.rows = np.full((n, self.width), m)
        self.rows[columns, self._places] = rows
        self.groups = _groups(self.rows, m)

    def matrix(self, slopes: Matrix) -> Any:
        values = slopes[self._entries[1], self._places]
        return sparse.csr_array((values, self._entries), shape=self.shape)


class GroupedAxes(Axes):
    """Each line's values are only those of its own rows."""

    def __init__(self, probe: Probe, x: Vector, f: Vector, hull: Hull, pattern: Pattern) -> None:
        super().__init__(probe, x, f, hull)
        self._pattern, self.width = pattern, pattern.width

    def sizes(self, which: Indices, slopes: Matrix, todo: Indices) -> Any:
        rows = self._pattern.rows[which]
        terms = np.nan_to_num(abs(slopes * self.x[which, None]), posinf=0.0)
        totals = np.bincount(rows.ravel(), terms.ravel(), self.f.size + 1)
        return (totals + np.append(abs(self.f), 0.0))[rows[todo]]

    def both(self, which: Indices, a: Vector, b: Vector) -> tuple[Vector, Matrix]:
        t, changes = zip(self.changes(which, a), self.changes(which, b), strict=True)
        return np.concatenate(t), np.concatenate(changes)

    def changes(self, which: Indices, t: Vector) -> tuple[Vector, Matrix]:
        x, ends, groups = self.x, self._ends(which, t), self._pattern.groups[which]
        changes = np.empty((which.size, self.width))
        for group in np.unique(groups):
            members, point = groups == group, x.copy()
            point[which[members]] = ends[members]
            values = np.append(self._probe([point], 1)[0] - self.f, 0.0)
            changes[members] = values[self._pattern.rows[which[members]]]
        return ends - x[which], changes


def _groups(rows: Any, m: int) -> Indices:
    """Fill one group after another with variables that outrank all rivals for their rows."""
    n = len(rows)
    groups, ranks = np.full(n, -1), np.random.default_rng(0).permutation(n)
    while (open_ := (groups < 0).nonzero()[0]).size:
        group, taken = groups.max() + 1, np.zeros(m + 1, bool)
        while open_.size:
            best = np.full(m + 1, -1)
            np.maximum.at(best, rows[open_], ranks[open_, None])
            wins = ((best[rows[open_]] == ranks[open_, None]) | (rows[open_] == m)).all(axis=1)
            groups[open_[wins]], taken[rows[open_[wins]]] = group, True
            taken[m] = False
            open_ = open_[~wins & ~taken[rows[open_]].any(axis=1)]
    return groups
