"""Limited-memory BFGS in compact form, which is minimised exactly on the faces of a box.

With H₀ = γI, the pairs scaled to s·y = 1 as the rows of S and Y, and L the part of SYᵀ below its
diagonal, the inverse of the model's Hessian on the free variables F is

    γI − WᵀK⁻¹W,    W = [Y_F; S_F],    K = [[I + γ·Y_F·Y_Fᵀ, γCᵀ], [γC, −γ·S_A·S_Aᵀ]] / γ²,

where A are the held variables and C = S_F·Y_Fᵀ − L. This is the subspace step of L-BFGS-B (Byrd,
Lu, Nocedal and Zhu, 1995). The products are updated as pairs come and go, and as variables are
held and freed. So an iteration costs O(mn + m³) for m pairs.
"""

import math

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm, dtrsv
from scipy.linalg.lapack import dposv, dpotrf

from .._arrays import EPS, Mask, Matrix, Pairs, Vector, dot
from .._steps.geometry import projected_descent
from .._steps.inverse_hessian import InverseHessian
from .._steps.step import Pair
from .._threads import unthreaded
from ..sets._view import BoxView
from .initial_matrix import enlargement
from .memory import Memory

# A constant that names no source is empirical, and is checked by examples/benchmarks/long_runs.py.

#: Variables that cross a bound are held on it in at most so many rounds, while they are this few.
MAX_ROUNDS, MAX_CROSSING = 5, 60
#: This fraction of the pairs, the newest, always stays. Of the others the softest goes first: a
#: step overshoots by far along a stiff direction that the model has forgotten.
NEWEST = 0.25
#: Columns gathered at a time, so that a change of many bounds needs little extra memory.
COMPACT_CHUNK = 1 << 10


class CompactMemory(Memory):
    """Up to m pairs, in the variables x/scale."""

    scale: Vector

    def __init__(self, m: int, scale: Vector, free: Mask) -> None:
        self.scale, self._m, self._free = scale, m, free
        self._W = np.zeros((2 * m, scale.size))
        self._signs = np.repeat([1.0, -1.0], m)
        self.clear()

    def clear(self) -> None:
        m = self._m
        self.step, self._gamma, self._W[:] = 0.0, 1.0, 0.0
        #: The pairs' rows, oldest first, and each row's y·y/s·y.
        self._rows: list[int] = []
        self._curvatures = np.zeros(m)
        #: γK, less its I/γ. The diagonal of an empty row keeps it regular.
        self._products = np.diag(np.repeat([0.0, -1.0], m))
        #: The upper triangular T with γK = Tᵀ·diag(signs)·T, if it is up to date.
        self._T: Matrix | None = None

    def start(self, curvature: Vector) -> None:
        self.clear()
        self.scale, self.step = 1 / np.sqrt(curvature), 1.0

    def add(self, pair: Pair, ratio: float = 1.0) -> None:
        s, y = pair.s / self.scale, pair.y * self.scale
        if not 10 * EPS * math.sqrt(dot(s, s)) * math.sqrt(dot(y, y)) < pair.sy < math.inf:
            return
        s, y = s / math.sqrt(ratio * pair.sy), y * math.sqrt(ratio / pair.sy)
        s_free, y_free = s * self._free, y * self._free
        a, b = (s_free, y_free) if dot(s_free, y_free) > 0 else (s, y)
        sy, ss, yy = dot(a, b), dot(a, a), dot(b, b)
        if not (0 < ss * yy < math.inf and 0 < sy / yy < math.inf):
            return
        W, M, m, j = self._W, self._products, self._m, self._make_room()
        W[j], W[m + j], s_held, self._curvatures[j] = y, s, s - s_free, dot(y, y)
        M[m + j] = M[:, m + j] = -W.dot(s_held) if np.count_nonzero(s_held) else 0.0
        M[j] = M[:, j] = W.dot(y_free)
        self._T, self.step = None, sy / yy
        self._gamma = self.step * enlargement(sy / math.sqrt(ss * yy), len(self._rows))

    def _make_room(self) -> int:
        rows = self._rows
        if len(rows) < self._m:
            rows.append(len(rows))
        else:
            older = rows[: self._m - int(NEWEST * self._m)]
            rows.append(rows.pop(int(self._curvatures[older].argmin())))
        return rows[-1]

    def load(self, pairs: Pairs) -> None:
        for s, y in zip(*pairs, strict=True):
            self.add(Pair(s.astype(float), y.astype(float)))

    def release(self) -> InverseHessian:
        order = np.array(self._rows, np.intp)
        S, Y = self._W[self._m + order], self._W[order]
        S *= self.scale
        Y /= self.scale
        return InverseHessian((S, Y), self.step * self.scale**2 if self.step else None)

    def newton_point(self, x: Vector, g: Vector, free: Mask | None) -> Vector:
        free = np.ones(x.size, bool) if free is None else free
        T, r = self._factor(free), g * self.scale * free
        weights = dtrsv(T, dtrsv(T, self._W.dot(r), trans=1) * self._signs)
        point: Vector = x - self._gamma * self.scale * free * (r - weights.dot(self._W))
        return point

    def target(self, x: Vector, g: Vector, box: BoxView) -> Vector:
        """Hold the variables that cross a bound on it, and solve again for the others."""
        with unthreaded(self._m):
            first = self.newton_point(x, g, ~box.blocked(x, g))
            aim = self._within(box, first)
        return aim if dot(g, aim - x) < 0 else projected_descent(box, x, g, 1.0, first - x)

    def _within(self, box: BoxView, first: Vector) -> Vector:
        """By the Schur complement of the crossing variables, whose multipliers push the others."""
        T, W, aim = self._factor(self._free), self._W, first
        held, ends, Z = np.empty(0, np.intp), np.empty(0), np.empty((len(W), 0))
        for _ in range(MAX_ROUNDS):
            new = ((nearest := box.project(aim)) != aim).nonzero()[0]
            if not new.size or held.size + new.size > MAX_CROSSING:
                break
            held, ends = np.concatenate([held, new]), np.concatenate([ends, nearest[new]])
            Z = np.hstack([Z, dtrsm(1.0, T, W.take(new, 1), trans_a=1)])
            signed = Z * self._signs[:, None]
            excess = (first[held] - ends) / self.scale[held]
            _, multipliers, has_failed = dposv(np.eye(held.size) - Z.T.dot(signed), excess)
            if has_failed:
                break
            aim = first + self.scale * self._free * dtrsv(T, signed.dot(multipliers)).dot(W)
            aim[held] = ends
        return box.project(aim)

    def _factor(self, free: Mask) -> Matrix:
        changed, self._free = (free != self._free).nonzero()[0], free
        for first in range(0, changed.size, COMPACT_CHUNK):
            W = self._W.take(columns := changed[first : first + COMPACT_CHUNK], 1)
            self._products += (W * np.where(free[columns], 1.0, -1.0)).dot(W.T)
            self._T = None
        while self._T is None:
            M, m, T = self._products, self._m, np.zeros(self._products.shape, order="F")
            U, is_singular = dpotrf(M[:m, :m] + np.eye(m) / self._gamma)
            E = dtrsm(1.0, U, M[:m, m:], trans_a=1)
            V, is_indefinite = dpotrf(dsyrk(1.0, E, -1.0, M[m:, m:], trans=1))
            if is_singular or is_indefinite:
                self._drop_older_half()
            else:
                T[:m, :m], T[:m, m:], T[m:, m:], self._T = U, E, V, T
        return self._T

    def _drop_older_half(self) -> None:
        """Rounding has made the steps dependent."""
        (S, Y), sizes = self.release().pairs, (self.step, self._gamma)
        self.clear()
        self.load((S[len(S) // 2 + 1 :], Y[len(S) // 2 + 1 :]))
        self.step, self._gamma = sizes
