"""The inverse of a Hessian on the free variables, for `hess_inv`."""

import inspect
import math
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, spsolve

from .._arrays import LEAST, Mask, Matrix, Vector, for_superlu, sparse_diagonal
from .._oracle.hessian import Hessian
from .._sizes import DENSE_HESSIAN_UP_TO
from .._steps.inverse_hessian import InverseHessian
from .faces import DenseFace, Face, face_of

#: SciPy renamed it in 1.12.
_RTOL = "rtol" if "rtol" in inspect.signature(cg).parameters else "tol"


def inverse_of(H: Hessian, free: Mask, roots: Vector) -> InverseHessian | None:
    n = free.size
    if n > DENSE_HESSIAN_UP_TO:
        solve = ByProducts(H, free) if H.matrix is None else ByFactors(H.matrix, free, roots)
        return InverseHessian((np.empty((0, n)), np.empty((0, n))), solve=solve)
    if not np.isfinite(matrix := H.dense(n)).all():
        return None
    if H.matrix is None:
        roots = np.sqrt(abs(matrix.diagonal()))
    D = DenseFace(matrix, free, np.where(roots > 0, roots, 1.0)).root()
    return InverseHessian.of_root(D)


class ByFactors:
    def __init__(self, matrix: Matrix, free: Mask, roots: Vector) -> None:
        self._arguments = matrix, free, roots
        self._face: Face | None = None

    def __call__(self, columns: Matrix) -> Matrix:
        self._face = self._face or face_of(*self._arguments)
        return self._face.inverse_times(columns)

    def __reduce__(self) -> tuple[Any, ...]:
        """As a function of SciPy's own, in which a vast curvature holds a variable."""
        matrix, free, _ = self._arguments
        holding = sparse_diagonal(np.where(free, 0.0, 1 / LEAST))
        return partial, (spsolve, for_superlu(sparse.csr_array(matrix) + holding))


class ByProducts:
    """Each column takes a solve by conjugate gradients, and so calls the user's code."""

    def __init__(self, H: Hessian, free: Mask) -> None:
        self._H, self._free = H, free

    def __call__(self, columns: Matrix) -> Matrix:
        free, n = self._free, self._free.size
        A = LinearOperator((n, n), lambda v: self._H.times(v.ravel() * free) * free, dtype=float)
        solutions = []
        for b in columns.T * free:
            tight = {_RTOL: 1e-10, "atol": 0.0}
            x, failed = cg(A, b, **tight) if b.any() else (b, 0)
            solutions.append(np.where(free, math.nan, 0.0) if failed else x)
        return np.array(solutions).T
