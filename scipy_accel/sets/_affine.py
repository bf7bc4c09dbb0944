"""The solutions of a linear system."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from .._arrays import (
    EPS,
    Vector,
    finite_array,
    finite_matrix,
    for_superlu,
    max_norm,
    row_sizes,
    sparse_diagonal,
)
from ._base import ConvexSet
from ._view import WHOLE_SPACE, LinearForm

#: A sparse matrix with at most this many places is decomposed as a dense one: always, and if it
#: proves too ill-conditioned for a sparse factor.
_SMALL, _AFFORDABLE = 10_000, 20_000_000
#: A small diagonal admits dependent rows; refinement removes its effect.
_SHIFT = 1e-14
#: Refinement ends after this many rounds, or at one that leaves this fraction of the residual.
_MOST_ROUNDS, _STALLED = 40, 0.9
#: A row holds if it misses by the first fraction of its own terms, or the second of the largest x.
_OWN_MISS, _SHARED_MISS = 1e-9, 1e2 * EPS


class Affine(ConvexSet):
    """The points with ``A @ x == b``.

    A is factorised once. It may be sparse, and may have rows that depend on the others. A large
    sparse A whose rows are nearly dependent, beyond a condition of about 1e7, is refused.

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
            self._A = sparse.csr_array(sparse_diagonal(self._row_scales) @ matrix)
        else:
            self._A = self._row_scales[:, None] * matrix
        self._factorise()
        z = self._project(np.zeros(matrix.shape[1]))
        allowed = _OWN_MISS * (abs(self._A) @ abs(z) + abs(self._b)) + _SHARED_MISS * max_norm(z)
        if (abs(self._A @ z - self._b) > allowed).any():
            raise ValueError("The set is empty: the equations A @ x == b contradict each other.")

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("size", "_A", "_b", "_row_scales")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.size, self._A = state["size"], state["_A"]
        self._b, self._row_scales = state["_b"], state["_row_scales"]
        self._factorise()  # SuperLU cannot be pickled.

    def _factorise(self) -> None:
        A, (m, n) = self._A, self._A.shape
        self._solve: _Dense | _Sparse
        if sparse.issparse(A) and m * n > _SMALL:
            self._solve = _Sparse(A)
            # Along a direction that the factor cannot resolve, a generic point keeps a residual.
            z = self._refined(np.random.default_rng(0).standard_normal(n), np.zeros(m))
            if (abs(A @ z) <= 8 * EPS * (abs(A) @ (abs(z) + 1))).all():
                return
            if m * n > _AFFORDABLE:
                raise ValueError(
                    "The rows of the sparse `A` are too nearly dependent for an accurate "
                    "projection. Drop or orthogonalise such rows, or pass them as `constraints`."
                )
        self._solve = _Dense(A)

    def _project(self, x: Vector) -> Vector:
        return self._refined(x, self._b)

    def _refined(self, x: Vector, b: Vector) -> Vector:
        size = np.inf
        for _ in range(_MOST_ROUNDS):
            residual = self._A @ x - b
            size, previous = max_norm(residual), size
            if size <= EPS * max_norm(x) or not size < _STALLED * previous:
                break
            x = x - self._solve(residual)[0]
        return x

    def _linear_form(self, n: int) -> LinearForm:
        return LinearForm(WHOLE_SPACE, self._A, self._b, self._b)

    def _row_forces(self, x: Vector, g: Vector) -> Vector:
        return -self._solve(self._A @ g)[1] * self._row_scales


class _Dense:
    def __init__(self, A: Any) -> None:
        if sparse.issparse(A):
            entries, A = A.tocoo(), np.zeros(A.shape)
            np.add.at(A, (entries.row, entries.col), entries.data)
        U, values, Vt = np.linalg.svd(A, full_matrices=False)
        rank = np.count_nonzero(values > max(A.shape) * EPS * values[0])
        self._left, self._basis = U[:, :rank] / values[:rank], Vt[:rank]

    def __call__(self, residual: Vector) -> tuple[Vector, Vector]:
        """The shortest d with Ad = residual, and a y with d = Aᵀy."""
        weights = residual @ self._left
        return weights @ self._basis, self._left @ weights


class _Sparse:
    """Factorises AAᵀ, with the columns that would fill it kept out as a border."""

    def __init__(self, A: Any) -> None:
        self._transposed, columns = sparse.csr_array(A.T), sparse.csc_array(A)
        counts = np.diff(columns.indptr).astype(float)
        is_long = counts * counts > A.nnz
        short, border = columns[:, (~is_long).nonzero()[0]], columns[:, is_long.nonzero()[0]]
        squares = (A * A) @ np.ones(A.shape[1])
        system = short @ short.T + sparse_diagonal(_SHIFT * np.where(squares > 0, squares, 1.0))
        self._padding = np.zeros(border.shape[1])
        if self._padding.size:
            corner = sparse_diagonal(self._padding - 1)
            top, bottom = sparse.hstack([system, border]), sparse.hstack([border.T, corner])
            system = sparse.vstack([top, bottom])
        pivoting = 1e-3 if self._padding.size else 0.0  # Without a border it is definite.
        self._lu = splu(for_superlu(system), diag_pivot_thresh=pivoting)

    def __call__(self, residual: Vector) -> tuple[Vector, Vector]:
        y = self._lu.solve(np.concatenate([residual, self._padding]))[: residual.size]
        return self._transposed @ y, y
