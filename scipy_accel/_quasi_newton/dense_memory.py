"""A full quasi-Newton matrix, for problems with no more variables than stored pairs."""

import math
from copy import copy
from functools import cache

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dger, dnrm2, dtrsv
from scipy.linalg.lapack import dgeqrf, dpotrs, dtrtri

from .._arrays import EPS, Indices, Mask, Matrix, Pairs, Vector, max_norm, scaled
from .._steps.preconditioner import Preconditioner
from .._steps.step import Pair
from ..sets._view import BoxView
from .memory import Memory

#: The rank-one formula may lower the curvature of a direction to this share.
LEAST_SHRINKAGE = 1e-4
#: Along a step with no positive curvature, Powell's damping leaves this share of the model's.
DAMPED = 0.4
#: Curvatures that agree to this share differ by rounding, which the rank-one formula magnifies.
ALIKE = 1e-8


class DenseMemory(Memory):
    """B = RᵀR with R upper triangular, which keeps B positive definite at any condition.

    BFGS raises curvature that is too low at once, but lowers curvature that is too high slowly.
    So too high a curvature is lowered by the symmetric rank-one formula where that keeps B
    safely positive definite, and otherwise by scaling B down before its BFGS update.

    Each update adds a rank-one term to R, which is triangulated anew when a solve needs that. At
    these sizes it is one call of a microsecond or two, a tenth of `scipy.linalg.qr_update`'s time.
    """

    def __init__(self, n: int, preconditioner: Preconditioner | None = None) -> None:
        self._n, self._is_triangular, self.preconditioner = n, True, preconditioner
        self._R = self._triangle = _upper_ones(n)
        #: The last target was the model's minimum over all of space.
        self._was_inside = True

    def clear(self) -> None:
        self.step, self.preconditioner = 0.0, None

    def start(self, curvature: Vector) -> None:
        self._R, self._is_triangular = np.sqrt(curvature) * _identity(self._n), True
        self.step, self.preconditioner = 1 / max_norm(curvature), None

    def diagonal(self) -> Vector:
        squares: Vector = self._triangle[0].dot(self._R * self._R)
        return squares

    def softness(self, free: Indices) -> float:
        if not free.size:
            return 0.0
        R = self._R / np.sqrt(self.diagonal())
        if free.size < self._n or not self._is_triangular:
            R = _reduced(R, free) * _upper_ones(free.size)
        size: float = dnrm2(dtrtri(R)[0].ravel("K"))
        return size * size

    def add(self, pair: Pair, trend: float = 1.0) -> None:
        s, y, sy = pair.s, pair.y, pair.sy
        # Entry by entry if in doubt, since the angle of s and y depends on the variables' units.
        curved = sy > 4 * EPS * pair.s_norm * pair.y_norm or sy > 4 * EPS * ddot(abs(s), abs(y))
        if trend != 1:
            y, sy = scaled(y, trend), trend * sy
        if not self.step:
            if curved:
                self._begin(math.sqrt(sy) / pair.s_norm, s, y, sy)
            return
        R = self._R
        w = R.dot(s)
        sBs = ddot(w, w)
        if not 0 < sBs < math.inf:
            return
        if not curved:
            share = (1 - DAMPED) * sBs / (sBs - sy)
            y, sy = share * y + (1 - share) * w.dot(R), DAMPED * sBs
        if sy < sBs * (1 - ALIKE):
            if not self._is_triangular:
                R = self.factor()
                w = R.dot(s)
            u = dtrsv(R, y, 1, 0, 0, 1)  # R⁻ᵀy; keywords would double the time
            z = u - w
            zz = ddot(z, z)
            shrinkage = 1 + zz / (sy - sBs)  # of B along the one direction that SR1 changes
            if shrinkage > LEAST_SHRINKAGE and zz > 0:
                self._add_to_factor((math.sqrt(shrinkage) - 1) / zz, z, z.dot(R), y, sy)
                return
            # A falling trend has softened y already, so the milder of the two scalings will do.
            self._R = R * math.sqrt(sy / sBs if trend > 1 else min(ddot(u, u) / sy, 1.0))
        self._bfgs(w, y, sy)

    def load(self, pairs: Pairs) -> None:
        for s, y in zip(*(side.astype(float) for side in pairs), strict=True):
            if not (sy := ddot(s, y)) > 0:
                continue
            if self.step:
                self._bfgs(self._R.dot(s), y, sy)
            else:  # as L-BFGS-B would start
                self._begin(dnrm2(y) / math.sqrt(sy), s, y, sy)

    def release(self) -> Pairs:
        if not self.step:
            return np.empty((0, self._n)), np.empty((0, self._n))
        # These steps are conjugate, so their BFGS updates rebuild B from any first matrix.
        return dtrtri(self.factor())[0].T, self._R.copy()

    def newton_point(self, x: Vector, g: Vector, free: Mask | None) -> Vector:
        if free is not None:
            return self._on_face(x, g, free.nonzero()[0])
        point: Vector = x - dpotrs(self.factor(), g)[0]
        return point

    def target(self, x: Vector, g: Vector, box: BoxView) -> Vector:
        """Descend the model face by face, holding each variable that meets a bound."""
        if self._was_inside:
            aim = self.newton_point(x, g, None)
            if box.project(aim).tobytes() == aim.tobytes():
                return aim
        free, z, slope = box.projected_gradient(x, g).nonzero()[0], x, g
        while True:
            aim = self._on_face(z, slope, free)
            nearest = box.project(aim)
            if nearest.tobytes() == aim.tobytes():
                self._was_inside = free.size == self._n
                return aim
            d = aim - z
            reach = (nearest - z) / d
            first = np.fmin(reach, 1.0).argmin()  # a variable that stays gives NaN
            if not reach[first] < 1:  # rounding, or overflow
                return nearest
            z = box.project(daxpy(d, z.copy(), self._n, reach[first]))
            z[first], free = nearest[first], free[free != first]
            slope = g + self._R.dot(z - x).dot(self._R)

    def stiffened(self, shift: float | Vector) -> "DenseMemory":
        other = copy(self)
        stacked = np.vstack([self._R, np.sqrt(shift) * _identity(self._n)])
        other._R, other._is_triangular = dgeqrf(stacked)[0][: self._n] * self._triangle, True
        return other

    def _on_face(self, x: Vector, g: Vector, free: Indices) -> Vector:
        if free.size == self._n:
            return self.newton_point(x, g, None)
        point = x.copy()
        if free.size:
            point[free] -= dpotrs(_reduced(self._R, free), g[free])[0]
        return point

    def _begin(self, root: float, s: Vector, y: Vector, sy: float) -> None:
        if self.preconditioner is None:
            self._R = root * _identity(self._n)
        else:
            shape = dtrtri(self.preconditioner.root(self._n), lower=1)[0]
            s = shape.dot(s)
            self._R = math.sqrt(sy) / dnrm2(s) * shape
        self._bfgs(s, y, sy)

    def _bfgs(self, w: Vector, y: Vector, sy: float) -> None:
        """The BFGS update for the step s with Rs parallel to w."""
        length = dnrm2(w)
        change = daxpy(y, w.dot(self._R), self._n, -length / math.sqrt(sy))
        self._add_to_factor(-1 / length / length, w, change, y, sy)

    def _add_to_factor(self, weight: float, u: Vector, v: Vector, y: Vector, sy: float) -> None:
        size = dnrm2(y)
        if abs(weight) * dnrm2(u) * dnrm2(v) < math.inf and size:
            self._R, self._is_triangular = dger(weight, u, v, 1, 1, self._R), False
            self.step = sy / size / size

    def factor(self) -> Matrix:
        """R, made triangular."""
        if not self._is_triangular:
            self._R, self._is_triangular = dgeqrf(self._R)[0], True
            self._R *= self._triangle
        return self._R


def _reduced(R: Matrix, columns: Indices) -> Matrix:
    """The factor of B on these variables, in the upper triangle."""
    factor: Matrix = dgeqrf(R.T.take(columns, 0).T)[0][: columns.size]
    return factor


@cache
def _upper_ones(n: int) -> Matrix:
    return _constant(np.tri(n).T)


@cache
def _identity(n: int) -> Matrix:
    return _constant(np.eye(n, order="F"))


def _constant(matrix: Matrix) -> Matrix:
    matrix.flags.writeable = False
    return matrix
