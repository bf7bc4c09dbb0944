"""Second derivatives at one point, and what supplies them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Matrix, Vector, is_finite, sparse_diagonal
from ..sets._view import BoxView
from .halt import Cause, NoStep

# A constant that names no source is empirical, and is checked by the scoreboard's `hessian` tracks.

#: A step contradicts a Hessian that misses its y by this fraction, if its s·y is the second
#: multiple of the noise. After the third number of those, quasi-Newton steps take over.
MISMATCH, CLEAR_SY, MAX_CONTRADICTIONS = 0.3, 1e3, 8


class Hessian(NamedTuple):
    times: Callable[[Vector], Vector]
    #: A symmetric array or CSR array, or None where only products are known.
    matrix: Any = None

    @classmethod
    def of(cls, matrix: Any) -> "Hessian":
        return cls(matrix.dot, matrix)

    def dense(self, n: int) -> Matrix:
        if self.matrix is None:
            columns = np.array([self.times(axis) for axis in np.eye(n)])
            symmetric: Matrix = (columns + columns.T) / 2
            return symmetric
        matrix: Matrix = self.matrix.toarray() if sparse.issparse(self.matrix) else self.matrix
        return matrix

    def finite_within(self, x: Vector, box: BoxView) -> "Hessian":
        """Curvature that is not finite is left out on a bound, where x^1.5 has it."""
        if (A := self.matrix) is None:
            return self
        entries = A.data if sparse.issparse(A) else A.ravel()
        if not entries.size or is_finite(entries):
            return self
        bad, inside = sparse.coo_array(A), box.interior(x)
        if np.count_nonzero(~np.isfinite(bad.data) & inside[bad.row] & inside[bad.col]):
            raise NoStep(Cause.BAD_HESSIAN)
        bad.data = np.nan_to_num(bad.data, posinf=0.0, neginf=0.0)
        return Hessian.of(sparse.csr_array(bad) if sparse.issparse(A) else bad.toarray())

    def plus(self, other: "Hessian") -> "Hessian":
        """A matrix if both are of one kind, so that a sparse one never becomes dense."""
        a, b = self.matrix, other.matrix
        if a is None or b is None or (sparse.issparse(a) and not sparse.issparse(b)):
            return Hessian(lambda v: self.times(v) + other.times(v))
        return Hessian.of(a + (b if sparse.issparse(a) else other.dense(len(a))))


def gram(J: Any, weights: Vector, most_entries: float) -> Hessian:
    """Jᵀ·diag(weights)·J, as a sparse matrix if that has few enough entries."""
    rows = sparse.csr_array(J)
    if (np.diff(rows.indptr)[weights != 0] ** 2.0).sum() > most_entries:
        return Hessian(lambda v: J.T @ (weights * (J @ v)))
    return Hessian.of(sparse.csr_array(rows.T @ (sparse_diagonal(weights) @ rows)))


def secant_residual(y: Vector, Hs_before: Vector, Hs_after: Vector) -> Vector:
    """What the Hessians at the two ends of a step leave of y. By the trapezoid rule it is O(s³)."""
    return y - (Hs_before + Hs_after) / 2


class HessianSource(ABC):
    #: It is meant to be f's own, so that a disagreement with the gradients is worth reporting.
    is_claimed_exact = True
    #: It is fitted to the last step, so its agreement with that step confirms nothing.
    is_updated = False
    #: It costs calls of the gradient, so it is taken only where a step needs it.
    costs_gradients = False

    def __init__(self) -> None:
        #: The calls of the user's `hess` or `hessp`.
        self.nhev = 0
        #: Steps on which the gradients clearly disagreed with it, and clearly agreed.
        self._contradictions = self._confirmations = 0
        self._last: tuple[Vector, Hessian] | None = None

    @property
    def is_given_up(self) -> bool:
        return self._contradictions >= MAX_CONTRADICTIONS

    @property
    def is_contradicted(self) -> bool:
        return self.is_given_up or self._contradictions > self._confirmations

    def give_up(self) -> None:
        self._contradictions = MAX_CONTRADICTIONS

    def judge(self, sy: float, noise: float, error: float) -> None:
        """Take in by what fraction it missed the gradient's change over a quadratic step."""
        if sy > CLEAR_SY * noise:
            self._contradictions += error > MISMATCH
            self._confirmations += error <= MISMATCH

    def at(self, x: Vector, g: Vector) -> Hessian:
        """At x, where the gradient is g."""
        if self._last is None or self._last[0] is not x:
            self._last = x, self._evaluate(x, g)
        return self._last[1]

    @abstractmethod
    def _evaluate(self, x: Vector, g: Vector) -> Hessian: ...
