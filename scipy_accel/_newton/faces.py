"""The Hessian on the free variables, factorised in units that give it a unit diagonal."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .._arrays import Mask, Matrix, Vector, dot, for_superlu, max_norm, norm, sparse_diagonal
from .._sizes import BANDED_UP_TO, EIGENVECTORS_UP_TO

# A constant that names no source is empirical, and is checked by the scoreboard's `hessian` tracks.

#: An eigenvalue below this fraction of the largest is rounding.
LEAST_EIGENVALUE = 1e-15
#: Curvature is negative, and not rounding, below minus this.
NEGATIVE = 1e-8
#: A step may exceed the trust radius by this factor. Below the second it is cut back, where a
#: correction would take a factorisation.
SLACK, SPARSE_SLACK = 1.1, 1.5
#: Shifts of the diagonal to try in turn. The first that is enough is then bisected so often.
SHIFTS = 1e-12, 1e-8, *np.logspace(-4, 26, 16).tolist()
BISECTIONS = 2
#: Corrections of the shift that bring a step to the radius.
MAX_SHIFT_STEPS = 30
#: A row counts as full with this many times √n entries, as in Davis's ordering AMD.
FULL_ROW = 10.0

Solve = Callable[[Any], Any]


class Face(ABC):
    """Vectors come and go in the user's variables, with zeros in the held ones."""

    #: The scaled matrix.
    _A: Any

    def __init__(self, free: Mask, roots: Vector) -> None:
        self.free, self._roots = free, roots[free]

    def step(self, g: Vector, radius: float) -> tuple[Vector, bool]:
        """A step within the scaled radius, and whether it is Newton's own."""
        if not self._roots.size:
            return np.zeros(g.size), True
        h = g[self.free] / self._roots
        if self._solve is not None and norm(z := self._solve(h)) <= SLACK * radius:
            return self._spread(-z), True
        return self._spread(-self._restricted(h, radius)), False

    def decrement(self, g: Vector) -> float:
        """g·H⁻¹g/2, or inf unless H is positive definite."""
        if not np.count_nonzero(h := g[self.free] / self._roots):
            return 0.0
        return math.inf if self._solve is None else dot(h, self._solve(h)) / 2

    def inverse_times(self, columns: Matrix) -> Matrix:
        """NaN if the matrix is not positive definite."""
        product, roots = np.zeros(columns.shape), self._roots[:, None]
        if roots.size:
            solve = self._solve
            product[self.free] = solve(columns[self.free] / roots) / roots if solve else math.nan
        return product

    def negative_curvature(self) -> Vector | None:
        """A direction d with d·Hd = −1, if there is one."""
        if not self._roots.size or self._solve is not None:
            return None
        v, curvature = self._softest()
        return self._spread(v / math.sqrt(-curvature)) if curvature < -NEGATIVE else None

    @cached_property
    def _solve(self) -> Solve | None:
        return self._factor(0.0)

    def _spread(self, z: Vector) -> Vector:
        d = np.zeros(self.free.size)
        d[self.free] = z / self._roots
        return d

    @abstractmethod
    def _factor(self, shift: float) -> Solve | None:
        """None unless the shifted matrix is positive definite."""

    @cached_property
    def _convex(self) -> tuple[float, Solve]:
        """A shift that makes the matrix positive definite and its factor."""
        if self._solve is not None:
            return 0.0, self._solve
        low = 0.0
        for shift in SHIFTS:
            if (solve := self._factor(shift)) is None:
                low = shift
                continue
            for _ in range(BISECTIONS if low > NEGATIVE else 0):
                if (nearer := self._factor(middle := math.sqrt(low * shift))) is None:
                    low = middle
                else:
                    shift, solve = middle, nearer
            return shift, solve
        return 1.0, lambda h: h

    def _restricted(self, h: Vector, radius: float) -> Vector:
        """By Newton's method on 1/‖z‖ as a function of the shift, after Moré and Sorensen."""
        shift, solve = self._convex
        z: Vector = solve(h)
        for _ in range(MAX_SHIFT_STEPS):
            if not (length := norm(z)) > SPARSE_SLACK * radius:
                break
            shift += (length / radius - 1) / dot(z / length, solve(z / length))
            solve = self._factor(shift) or solve
            z = solve(h)
        return z * min(1.0, radius / (norm(z) or 1.0))

    def _softest(self) -> tuple[Vector, float]:
        """By inverse iteration."""
        v, solve = np.random.default_rng(0).standard_normal(self._roots.size), self._convex[1]
        for _ in range(MAX_SHIFT_STEPS):
            v = solve(v)
            v /= norm(v)
        return v, dot(v, self._A.dot(v))


class DenseFace(Face):
    def __init__(self, H: Matrix, free: Mask, roots: Vector) -> None:
        super().__init__(free, roots)
        block = H if self._roots.size == free.size else H[free][:, free]
        self._A = block / self._roots / self._roots[:, None]

    def root(self) -> Matrix:
        """Rows D with DᵀD = H⁻¹, by the sizes of the eigenvalues."""
        D = np.zeros((self._roots.size, self.free.size))
        if self._roots.size:
            D[:, self.free] = (self._eigen[1] / np.sqrt(self._sizes())).T / self._roots
        return D

    @cached_property
    def _eigen(self) -> tuple[Vector, Matrix]:
        values, vectors = np.linalg.eigh(self._A)
        return values, vectors

    def _sizes(self) -> Vector:
        values = self._eigen[0]
        return np.maximum(abs(values), LEAST_EIGENVALUE * max(max_norm(values), 1.0))

    def _factor(self, shift: float) -> Solve | None:
        factor, failed = dpotrf(self._A + shift * np.eye(len(self._A)) if shift else self._A)
        return None if failed else lambda h: dpotrs(factor, h)[0]

    def _restricted(self, h: Vector, radius: float) -> Vector:
        """Negative curvature counts by its size, which leads away from a saddle at its own pace."""
        if h.size > EIGENVECTORS_UP_TO:
            return super()._restricted(h, radius)
        sizes, vectors = self._sizes(), self._eigen[1]
        c = h.dot(vectors)
        for _ in range(MAX_SHIFT_STEPS):
            if not (length := norm(z := c / sizes)) > SLACK * radius:
                break
            unit = z / length
            sizes = sizes + (length / radius - 1) / dot(unit, unit / sizes)
        step: Vector = vectors.dot(z)
        return step

    def _softest(self) -> tuple[Vector, float]:
        return self._eigen[1][:, 0], float(self._eigen[0][0])


class SparseFace(Face):
    def __init__(self, H: Any, free: Mask, roots: Vector) -> None:
        super().__init__(free, roots)
        rows = np.repeat(np.arange(free.size), np.diff(H.indptr))
        kept, place = free[rows] & free[H.indices], np.cumsum(free) - 1
        rows, columns = rows[kept], H.indices[kept]
        self._entries = H.data[kept] / roots[rows] / roots[columns]
        self._rows, self._columns = place[rows], place[columns]

    @cached_property
    def _A(self) -> Any:
        shape = (self._roots.size,) * 2
        return sparse.csc_array((self._entries, (self._rows, self._columns)), shape)

    @cached_property
    def _bands(self) -> Matrix | None:
        below, m = self._rows - self._columns, self._roots.size
        if (width := int(below.max(initial=0))) > BANDED_UP_TO:
            return None
        places, entries = (below * m + self._columns)[below >= 0], self._entries[below >= 0]
        return np.asarray(np.bincount(places, entries, (width + 1) * m), float).reshape(-1, m)

    def _factor(self, shift: float) -> Solve | None:
        try:
            if self._bands is not None:
                bands = self._bands.copy("F")
                bands[0] += shift
                factor = cholesky_banded(bands, True, True, False), True
                return lambda h: cho_solve_banded(factor, h, check_finite=False)
            A = self._A + sparse_diagonal(np.full(self._roots.size, shift)) if shift else self._A
            # With pivots from the diagonal alone, their signs are those of the eigenvalues.
            lu = splu(for_superlu(A), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        is_definite = (lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all()
        return lu.solve if is_definite else None


def face_of(H: Any, free: Mask, roots: Vector) -> Face:
    return (SparseFace if sparse.issparse(H) else DenseFace)(H, free, roots)


def factor_cost(H: Any) -> float:
    """The work of factorising a CSR matrix, roughly, in products with it; 0 for a narrow band.

    In the order of a breadth-first search, the band is as wide as the sets of variables that cut
    the graph in two. Those end as dense blocks in any order. A full row adds only one to them.
    """
    n, lengths = H.shape[0], np.diff(H.indptr)
    if max_norm(np.repeat(np.arange(n), lengths) - H.indices) <= BANDED_UP_TO:
        return 0.0
    kept = (lengths <= FULL_ROW * math.sqrt(n)).nonzero()[0]
    if not (rest := for_superlu(H[kept][:, kept])).nnz:
        return float((n - kept.size) ** 3 / H.nnz)
    place = np.argsort(reverse_cuthill_mckee(rest, True))
    width = max_norm(np.repeat(place, np.diff(rest.indptr)) - place[rest.indices])
    return float((width + n - kept.size) ** 3 / H.nnz)
