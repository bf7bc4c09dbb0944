"""Second derivatives at one point, and what supplies them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Matrix, Vector, sparse_diagonal

if TYPE_CHECKING:
    from .point import Point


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


class HessianSource(ABC):
    #: It is meant to be f's own, so that a disagreement with the gradients is worth reporting.
    is_claimed_exact = True
    #: It costs calls of the gradient, so it is taken only where a step needs it.
    is_dear = False

    def __init__(self) -> None:
        #: The calls of the user's `hess` or `hessp`.
        self.nhev = 0
        #: The run has given it up, since the gradients kept disagreeing with it.
        self.is_contradicted = False
        self._last: tuple[Vector, Hessian] | None = None

    def at(self, point: "Point") -> Hessian:
        if self._last is None or self._last[0] is not point.x:
            self._last = point.x, self._evaluate(point)
        return self._last[1]

    @abstractmethod
    def _evaluate(self, point: "Point") -> Hessian: ...
