"""Limited-memory BFGS on the free variables, in a few matrix-vector passes an iteration."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dtrsv

from .._arrays import Mask, Pairs, Vector, dot, norm
from .._steps.step import Pair
from ..sets._view import BoxView
from .initial_matrix import InitialMatrix
from .memory import Memory

#: From this size on the pairs are single precision: passes over them are bound by memory speed.
SINGLE_FROM = 10_000
#: A pair counts while this share of its squared step lies in the free variables.
FREE_SHARE = 0.85
#: A pair is out of date once the curvature has fallen this many times since it was measured.
MAX_SOFTENING = 3.0
#: Columns gathered at a time, so that a change of many bounds needs little extra memory.
CHUNK = 1 << 14


def storage_type(n: int) -> type[np.floating[Any]]:
    return np.float32 if n >= SINGLE_FROM else np.float64


class LimitedMemory(Memory):
    """The last m pairs, as unit vectors in a ring.

    With R the upper triangle of SᵀY over the free variables, the two-loop recursion becomes two
    triangular solves. R is corrected only for the variables that enter or leave the free set.
    """

    def __init__(self, n: int, m: int) -> None:
        self._type = storage_type(n)
        self._S, self._Y = np.empty((2, m, n), self._type)
        self._least_cosine = 10 * float(np.finfo(self._type).eps)
        self._ring = np.arange(2 * m) % m
        self._initial = InitialMatrix(n, self._type)
        self.clear()

    def clear(self) -> None:
        m = len(self._S)
        self.step = 0.0
        self._trend = 1.0
        self._count = 0
        #: The pairs are kept in the variables x/scale.
        self._scale: Vector | None = None
        self._free: Mask | None = None
        self._mask: NDArray[Any] | None = None
        self._initial.clear()
        # These run from the oldest pair to the newest, and `_rows` gives each one's row.
        # An infinite diagonal entry of R takes a pair, or an empty place, out of both solves.
        self._rows = self._ring[:m]
        self._R = np.asfortranarray(np.diag(np.full(m, math.inf)))
        self._scalars = np.zeros((4, m))
        # ‖s‖/‖y‖ as used and as measured; s·y and s·s of the unit vectors, over the free variables.
        self._ratios, self._measured, self._curvatures, self._free_shares = self._scalars

    def start(self, curvature: Vector) -> None:
        self.clear()
        self._scale, self.step = 1 / np.sqrt(curvature), 1.0

    def add(self, pair: Pair, trend: float = 1.0) -> None:
        if self._scale is not None:
            pair = Pair(pair.s / self._scale, pair.y * self._scale)
        s, y, s_norm, y_norm = pair.s, pair.y, pair.s_norm, pair.y_norm
        if not (0 < s_norm < math.inf and 0 < y_norm < math.inf):
            return
        s_unit, y_unit = self._scaled(s, s_norm), self._scaled(y, y_norm)
        s_free, y_free = s_unit, y_unit
        if self._mask is not None:
            s_free, y_free = s_unit * self._mask, y_unit * self._mask
        sy, ss, yy = dot(s_free, y_free), dot(s_free, s_free), dot(y_free, y_free)
        if not (sy > self._least_cosine * math.sqrt(ss * yy) and ss > 0 and yy > 0):
            return
        # Curvature that falls along two steps in a row is falling everywhere, as in the tail of
        # a logistic loss: all pairs follow it.
        softening, self._trend = min(max(trend, self._trend), 1.0), trend
        if softening < 1:
            self._ratios /= softening
            self._free_shares[self._ratios > MAX_SOFTENING * self._measured] = -math.inf
            self._mark_useful()
        ratio = s_norm / y_norm / softening
        self.step = ratio * sy / yy
        self._initial.update(s_free, y_free, sy, ss, yy)
        # The oldest pair, or an empty place, gives its row to the new one.
        m, row = len(self._S), int(self._rows[0])
        self._count = min(self._count + 1, m)
        self._rows = self._ring[row + 1 : row + 1 + m]
        self._S[row], self._Y[row] = s_unit, y_unit
        self._scalars[:, :-1] = self._scalars[:, 1:]
        self._scalars[:, -1] = ratio, s_norm / y_norm, sy, ss
        R = self._R
        R[:-1, :-1] = R[1:, 1:]
        R[:, -1] = self._products(self._S, y_free)
        R[-1, -1] = sy if ss > FREE_SHARE and sy > self._least_cosine else math.inf

    def load(self, pairs: Pairs) -> None:
        for s, y in zip(*pairs, strict=True):
            self.add(Pair(s.astype(float), y.astype(float)))

    def release(self) -> Pairs:
        k, S, Y = self._count, self._S, self._Y
        for side in (S, Y) if k == len(S) else ():
            _rotate(side[:k], int(self._rows[0]))
        # Split each ratio between s and y, so that it stays within single precision's range.
        roots = np.sqrt(self._ratios[len(S) - k :, None]).astype(self._type)
        S[:k] *= roots
        Y[:k] /= roots
        if self._scale is not None:
            S[:k] *= self._scale
            Y[:k] /= self._scale
        curvatures = np.einsum("ij,ij->i", S[:k], Y[:k])
        keep = (curvatures > 1e-30) & np.isfinite(curvatures)
        return (S[:k], Y[:k]) if keep.all() else (S[:k][keep], Y[:k][keep])

    def direction(self, g: Vector, free: Mask | None) -> Vector:
        g = g if self._scale is None else g * self._scale
        size = norm(g) or 1.0
        return self._widened(self._solve(self._scaled(g, size), free), -size * self.step)

    def target(self, x: Vector, g: Vector, box: BoxView) -> Vector:
        """Variables that half a gradient step takes to a bound go there; the rest follow B."""
        g = g if self._scale is None else g * self._scale
        size = norm(g) or 1.0
        q = self._scaled(g, size)
        gradient_step = self._initial.times(q)
        z = self._widened(gradient_step, -size * self.step / 2)
        z += x
        held = box.blocked(z, q)
        pushed = gradient_step * held  # the projection stops these on their bounds
        d = self._solve(q, ~held)
        d += pushed
        aim = self._widened(d, -size * self.step)
        aim += x
        return aim

    def _solve(self, q: NDArray[Any], free: Mask | None) -> NDArray[Any]:
        """B⁻¹q over the spectral step, on the free variables. It overwrites q."""
        if free is not None:
            self._restrict(free)
        mask = self._mask
        if mask is not None:
            q *= mask
        a = dtrsv(self._R, self._products(self._S, q))
        q -= self._combination(a, self._Y)
        if mask is not None:
            q *= mask
        q = self._initial.times(q)
        a *= self._curvatures * self._ratios / self.step
        a -= self._products(self._Y, q)
        q += self._combination(dtrsv(self._R, a, trans=1), self._S)
        if mask is not None:
            q *= mask
        return q

    def _products(self, side: NDArray[Any], a: NDArray[Any]) -> Vector:
        """The product of `a` with each pair's vector, oldest first."""
        if self._count == len(side) and side.dtype == float:
            by_row: Vector = side.dot(a)
            return by_row[self._rows]
        by_row = np.zeros(len(side))
        by_row[: self._count] = side[: self._count].dot(a)
        return by_row[self._rows]

    def _combination(self, weights: Vector, side: NDArray[Any]) -> Any:
        by_row = np.empty(len(side), self._type)
        by_row[self._rows] = weights
        return by_row[: self._count].dot(side[: self._count])

    def _scaled(self, a: Vector, size: float) -> NDArray[Any]:
        if self._type is np.float64:
            return a * (1 / size)
        return np.multiply(a, 1 / size, out=np.empty(a.size, self._type))

    def _widened(self, a: NDArray[Any], factor: float) -> Vector:
        wide: Vector = np.multiply(a, factor, dtype=float)
        if self._scale is not None:
            wide *= self._scale
        return wide

    def _restrict(self, free: Mask) -> None:
        changed = (~free if self._free is None else free != self._free).nonzero()[0]
        self._free = free
        if not changed.size:
            return
        self._mask = free.astype(self._type)
        k, R = self._count, self._R
        used = slice(len(R) - k, None)
        rows = self._rows[used]
        for first in range(0, changed.size, CHUNK):
            columns = changed[first : first + CHUNK]
            S = self._S[:k].take(columns, axis=1).take(rows, axis=0)
            Y = self._Y[:k].take(columns, axis=1).take(rows, axis=0)
            signed = S * (2 * self._mask[columns] - 1)
            correction = signed.dot(Y.T)
            R[used, used] += correction
            self._curvatures[used] += correction.diagonal()
            self._free_shares[used] += np.einsum("ij,ij->i", signed, S)
        self._mark_useful()

    def _mark_useful(self) -> None:
        useful = (self._curvatures > self._least_cosine) & (self._free_shares > FREE_SHARE)
        self._R.flat[:: len(self._R) + 1] = np.where(useful, self._curvatures, math.inf)


def _rotate(rows: NDArray[Any], first: int) -> None:
    """Bring row `first` to the top, in place."""
    for start in range(0, rows.shape[1] if first else 0, CHUNK):
        block = rows[:, start : start + CHUNK]
        block[:] = np.roll(block, -first, axis=0)
