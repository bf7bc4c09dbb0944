"""A full quasi-Newton matrix, for problems with no more variables than stored pairs."""

import math
from copy import copy
from functools import cache

import numpy as np
from scipy.linalg.blas import dger, dtrsv
from scipy.linalg.lapack import dgeqrf, dtrtri

from .._arrays import EPS, Mask, Matrix, Pairs, Vector, dot, norm
from .._steps.step import Pair
from ..sets._view import BoxView
from .memory import Memory

#: The rank-one formula may lower the curvature of a direction to this share.
LEAST_SHRINKAGE = 1e-4


class DenseMemory(Memory):
    """B = RᵀR with R upper triangular, which keeps B positive definite at any condition.

    BFGS raises curvature that is too low at once, but lowers curvature that is too high slowly.
    So too high a curvature is lowered by the symmetric rank-one formula where that keeps B
    safely positive definite, and otherwise by scaling B down before its BFGS update.
    """

    respects_bounds = True

    def __init__(self, n: int) -> None:
        self._triangle = _upper_ones(n)
        self._R = self._triangle

    def clear(self) -> None:
        self.step = 0.0

    def start(self, curvature: Vector) -> None:
        self._R, self.step = np.diag(np.sqrt(curvature)), 1 / float(curvature.max())

    def diagonal(self) -> Vector:
        squares: Vector = np.einsum("ij,ij->j", self._R, self._R)
        return squares

    def softness(self, free: Mask) -> float:
        if not (indices := free.nonzero()[0]).size:
            return 0.0
        scales = np.sqrt(self.diagonal()[indices])
        R = dgeqrf(self._R.take(indices, axis=1) / scales)[0][: indices.size]
        inverse = dtrtri(R * _upper_ones(indices.size))[0]
        return float(np.square(inverse).sum())

    def add(self, pair: Pair, trend: float = 1.0) -> None:
        s, y, sy = pair.s, pair.y, pair.sy
        # Entry by entry if in doubt, since the angle of s and y depends on the variables' units.
        curved = sy > 4 * EPS * pair.s_norm * pair.y_norm or sy > 4 * EPS * dot(abs(s), abs(y))
        if trend != 1:
            y, sy = trend * y, trend * sy
        if not self.step:
            if curved:
                self._R = np.eye(s.size) * (math.sqrt(sy) / pair.s_norm)
                self._bfgs(self._R @ s, y, sy)
            return
        R = self._R
        w = R.dot(s)
        sBs = dot(w, w)
        if not 0 < sBs < math.inf:
            return
        if not curved:  # Powell's damping, towards a fifth of the curvature
            share = 0.8 * sBs / (sBs - sy)
            y = share * y + (1 - share) * (w @ R)
            sy = sBs / 5
        if sy < sBs * (1 - 1e-8):
            u = dtrsv(R, y, trans=1)
            z = u - w
            zz = dot(z, z)
            shrinkage = 1 + zz / (sy - sBs)  # of B along the one direction that SR1 changes
            if shrinkage > LEAST_SHRINKAGE and zz > 0:
                self._set(dger((math.sqrt(shrinkage) - 1) / zz, z, z.dot(R), a=R), y, sy)
                return
            # A falling trend has softened y already, so the milder of the two scalings will do.
            scale = sy / sBs if trend > 1 else min(dot(u, u) / sy, 1.0)
            self._R = R * math.sqrt(scale)
        self._bfgs(w, y, sy)

    def load(self, pairs: Pairs) -> None:
        for s, y in zip(*(side.astype(float) for side in pairs), strict=True):
            if not (sy := dot(s, y)) > 0:
                continue
            if not self.step:  # as L-BFGS-B would start
                self._R = np.eye(s.size) * (norm(y) / math.sqrt(sy))
            self._bfgs(self._R @ s, y, sy)

    def release(self) -> Pairs:
        if not self.step:
            return np.empty((0, len(self._R))), np.empty((0, len(self._R)))
        # These steps are conjugate, so their BFGS updates rebuild B from any first matrix.
        return np.ascontiguousarray(dtrtri(self._R)[0].T), np.ascontiguousarray(self._R)

    def direction(self, g: Vector, free: Mask | None) -> Vector:
        if free is None or (indices := free.nonzero()[0]).size == g.size:
            return _solve(self._R, -g)
        d = np.zeros(g.size)
        if indices.size:
            R = dgeqrf(self._R.take(indices, axis=1))[0][: indices.size]
            d[indices] = _solve(R, -g[indices])
        return d

    def target(self, x: Vector, g: Vector, box: BoxView) -> Vector:
        """Descend the model face by face, holding each variable that meets a bound."""
        free, z, slope = ~box.blocked(x, g), x, g
        while True:
            d = self.direction(slope, free)
            aim = z + d
            nearest = box.project(aim)
            crossing = nearest != aim
            if not np.count_nonzero(crossing):
                return aim
            reach = np.where(crossing, (nearest - z) / d, math.inf)
            first = reach.argmin()
            if not (free[first] and reach[first] <= 1):  # overflow
                return aim
            z = box.project(z + reach[first] * d)
            z[first], free[first] = nearest[first], False
            slope = g + self._R.dot(z - x).dot(self._R)

    def stiffened(self, shift: float) -> Memory:
        """The model B + shift·I."""
        n, other = len(self._R), copy(self)
        stacked = np.vstack([self._R, math.sqrt(shift) * np.eye(n)])
        other._R = dgeqrf(stacked)[0][:n] * self._triangle
        return other

    def _bfgs(self, w: Vector, y: Vector, sy: float) -> None:
        """The BFGS update for the step s with Rs parallel to w."""
        w = w / norm(w)
        self._set(dger(1.0, w, y / math.sqrt(sy) - w.dot(self._R), a=self._R), y, sy)

    def _set(self, factor: Matrix, y: Vector, sy: float) -> None:
        R = dgeqrf(factor, overwrite_a=True)[0]
        R *= self._triangle
        diagonal = R.diagonal()
        if np.count_nonzero(diagonal) == diagonal.size and math.isfinite(dot(diagonal, diagonal)):
            size = norm(y)
            self._R, self.step = R, sy / size / size


def _solve(R: Matrix, b: Vector) -> Vector:
    solution: Vector = dtrsv(R, dtrsv(R, b, trans=1))
    return solution


@cache
def _upper_ones(n: int) -> Matrix:
    ones = np.asfortranarray(np.tri(n).T)
    ones.flags.writeable = False
    return ones
