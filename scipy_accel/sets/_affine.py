"""The solutions of a linear system."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from .._arrays import EPS, Vector, finite_array, finite_matrix, max_norm, row_sizes
from ._base import ConvexSet


class Affine(ConvexSet):
    """The points with ``A @ x == b``.

    A is factorised once. It may be sparse, and may have rows that depend on the others.

    Parameters
    ----------
    A : array_like or sparse matrix, shape (m, n)
    b : float or array_like, shape (m,)

    Examples
    --------
    >>> Affine([[1.0, 1.0]], [2.0])([3.0, 1.0]).round(12) + 0
    array([2., 0.])
    """

    def __init__(self, A: Any, b: ArrayLike) -> None:
        matrix, rhs = finite_matrix(A, "A"), finite_array(b, "b").ravel()
        m, self.size = matrix.shape
        if rhs.size not in (1, m):
            raise ValueError(f"`b` has {rhs.size} entries, but `A` has {m} rows.")
        sizes = row_sizes(matrix)
        self._row_scales = 1 / np.where(sizes > 0, sizes, 1.0)
        self._b = rhs * self._row_scales
        if sparse.issparse(matrix):
            self._A = sparse.csr_array(sparse.diags(self._row_scales) @ matrix)
        else:
            self._A = self._row_scales[:, None] * matrix
        self._factorise()
        nearest = self._project(np.zeros(matrix.shape[1]))
        if max_norm(self._A @ nearest - self._b) > 1e-9 * max_norm(self._b):
            raise ValueError("The set is empty: the equations A @ x == b contradict each other.")

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_lu": None}  # SuperLU cannot be pickled

    def _factorise(self) -> None:
        A, (m, n) = self._A, self._A.shape
        if sparse.issparse(A):
            # The small diagonal admits dependent rows; refinement removes its effect.
            system = sparse.bmat([[sparse.identity(n), A.T], [A, -1e-13 * sparse.identity(m)]])
            self._lu = splu(sparse.csc_matrix(system))
        else:
            U, values, Vt = np.linalg.svd(A, full_matrices=False)
            rank = np.count_nonzero(values > max(m, n) * EPS * values[0])
            self._left, self._basis = U[:, :rank] / values[:rank], Vt[:rank]

    def _solve(self, residual: Vector) -> tuple[Vector, Vector]:
        """The shortest d with Ad = residual, and a y with d = Aᵀy."""
        if not sparse.issparse(self._A):
            weights = residual @ self._left
            return weights @ self._basis, self._left @ weights
        if self._lu is None:
            self._factorise()
        n = self._A.shape[1]
        solution = self._lu.solve(np.concatenate([np.zeros(n), residual]))
        return solution[:n], -solution[n:]

    def _project(self, x: Vector) -> Vector:
        size = np.inf
        for _ in range(40):
            residual = self._A @ x - self._b
            size, previous = max_norm(residual), size
            if size <= 4 * EPS * max_norm(x) or not size < 0.9 * previous:
                break
            x = x - self._solve(residual)[0]
        return x

    def _row_forces(self, x: Vector, g: Vector) -> Vector:
        return -self._solve(self._A @ g)[1] * self._row_scales
