"""Limited-memory BFGS on the free variables, in a few matrix-vector passes an iteration."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import daxpy, dtrsv

from .._arrays import Mask, Pairs, Vector, dot, norm, plus, same_mask, scaled
from .._steps.geometry import projected_descent
from .._steps.inverse_hessian import InverseHessian
from .._steps.preconditioner import Preconditioner
from .._steps.step import Pair
from ..sets._view import BoxView
from .capacity import COMPARED_STEP, Capacity, RunLength, storage_type
from .compact_memory import CompactMemory
from .initial_matrix import (
    CLEAR_ADVANTAGE,
    SLIGHT_ADVANTAGE,
    InitialMatrix,
    PreconditionedMatrix,
    enlargement,
)
from .memory import Memory

# A constant that names no source is empirical, and is checked by examples/benchmarks/long_runs.py.

#: A pair counts while this fraction of its squared step lies in the free variables.
FREE_FRACTION = 0.85
#: A pair is out of date once the curvature has fallen this many times since it was measured.
MAX_SOFTENING = 3.0
#: Columns gathered at a time, so that a change of many bounds needs little extra memory.
CHUNK = 1 << 14
#: Below this cosine, s·y is rounding in either type.
LEAST_COSINE = {kind: 10 * float(np.finfo(kind).eps) for kind in (np.float32, np.float64)}


class LimitedMemory(Memory):
    """The last m pairs, as unit vectors in a ring.

    With R the upper triangle of SᵀY over the free variables, the two-loop recursion becomes two
    triangular solves. R is corrected only for the variables that enter or leave the free set.
    """

    _initial: InitialMatrix | PreconditionedMatrix

    def __init__(
        self, n: int, capacity: Capacity, M: Preconditioner | None = None, eager: bool = False
    ) -> None:
        """An `eager` memory takes up a diagonal H₀ on slight evidence."""
        self._type = storage_type(n, M)
        self._enough = SLIGHT_ADVANTAGE if eager else CLEAR_ADVANTAGE
        self._is_single = self._type is np.float32
        self._capacity, self._store = capacity, np.empty((2, capacity.at_first, n), self._type)
        self._least_cosine = LEAST_COSINE[self._type]
        self.clear()
        self.preconditioner = M
        if M is not None and M.diagonal is not None:
            self.scale = np.sqrt(M.diagonal)
        elif M is not None:
            self._initial = PreconditionedMatrix(M)

    def clear(self) -> None:
        _, m, n = self._store.shape
        self.step, self._last_ratio, self.preconditioner = 0.0, 1.0, None
        self._run = RunLength(n, self._capacity.after)
        #: H₀ over the spectral step.
        self._enlargement = 1.0
        self._S, self._Y = self._store[0, :0], self._store[1, :0]
        self.scale = None
        self._free: Mask | None = None
        self._mask: NDArray[Any] | None = None
        self._initial = InitialMatrix(n, self._type, self._enough)
        # R and the scalars run from the oldest pair to the newest. Once the ring has turned,
        # `_rows` gives each pair's row of S and Y, and `_ages` each row's pair.
        self._rows: NDArray[np.intp] | None = None
        #: An infinite diagonal entry takes a pair out of both solves.
        self._R = np.zeros((m, m), order="F")
        #: ‖s‖/‖y‖ as used and as measured; s·y, s·s and y·y of the unit vectors' free parts.
        self._scalars = np.empty((5, m))

    def start(self, curvature: Vector) -> None:
        self.clear()
        self.scale, self.step = 1 / np.sqrt(curvature), 1.0

    def add(self, pair: Pair, ratio: float = 1.0) -> None:
        if self.scale is not None:
            pair = Pair(pair.s / self.scale, pair.y * self.scale)
        s_norm, y_norm = pair.s_norm, pair.y_norm
        if not (0 < s_norm < math.inf and 0 < y_norm < math.inf):
            return
        s_free = s = self._narrowed(pair.s, s_norm)
        y_free = y = self._narrowed(pair.y, y_norm)
        sy, ss, yy = pair.sy / s_norm / y_norm, 1.0, 1.0
        if self._mask is not None:
            s_free, y_free = s * self._mask, y * self._mask
            sy, ss, yy = dot(s_free, y_free), dot(s_free, s_free), dot(y_free, y_free)
        if not (sy > self._least_cosine * math.sqrt(ss * yy) and ss > 0 and yy > 0):
            return
        # Curvature that falls along two steps in a row is falling everywhere, as in the tail of
        # a logistic loss: all pairs follow it.
        softening, self._last_ratio = min(max(ratio, self._last_ratio), 1.0), ratio
        if softening < 1:
            self._soften(softening)
        length = (measured := s_norm / y_norm) / softening
        self.step = length * sy / yy
        self._initial.update(s_free, y_free, sy, ss, yy)
        self._watch_run(y_free, yy)
        row = self._make_room()
        k = len(self._S) - 1
        if self._run.has_few_stiff:
            self._enlargement = enlargement(self._initial.cosine(s_free, y_free, sy, ss, yy), k + 1)
        self._S[row] = s
        self._Y[row] = y
        # Set them one at a time, since a tuple would first become an array.
        scalars = self._scalars
        scalars[0, k], scalars[1, k], scalars[2, k], scalars[3, k] = length, measured, sy, ss
        scalars[4, k] = yy
        products = self._S.dot(y_free)
        self._R[: k + 1, k] = products if self._rows is None else products[self._rows]
        self._R[k, k] = sy if ss > FREE_FRACTION and sy > self._least_cosine else math.inf

    def load(self, pairs: Pairs) -> None:
        for s, y in zip(*pairs, strict=True):
            self.add(Pair(s.astype(float), y.astype(float)))

    def release(self) -> InverseHessian:
        S, Y = self._S, self._Y
        if self._rows is not None:
            _rotate(S, int(self._rows[0]))
            _rotate(Y, int(self._rows[0]))
        # Split each ratio between s and y, so that it stays within single precision's range.
        roots = np.sqrt(self._scalars[0, : len(S), None]).astype(self._type)
        S *= roots
        Y /= roots
        if self.scale is not None:
            S *= self.scale
            Y /= self.scale
        curvatures = np.einsum("ij,ij->i", S, Y)
        keep = (curvatures > np.finfo(np.float32).tiny) & (curvatures < math.inf)
        pairs = (S, Y) if np.count_nonzero(keep) == keep.size else (S[keep], Y[keep])
        if not self.step:
            return InverseHessian(pairs)
        initial = self._initial.diagonal_times(np.full(S.shape[1], self.step))
        return InverseHessian(pairs, initial if self.scale is None else initial * self.scale**2)

    def newton_point(self, x: Vector, g: Vector, free: Mask | None) -> Vector:
        q, factor = self._gradient(g)
        if free is not None:
            self._restrict(free)
        return self._moved(x, factor, self._solve(q if self._mask is None else q * self._mask))

    def target(self, x: Vector, g: Vector, box: BoxView) -> Vector:
        """Variables that half a gradient step takes to a bound go there; the rest follow B."""
        q, factor = self._gradient(g)
        gradient_step = self._initial.diagonal_times(q)
        self._restrict(box.interior(self._moved(x, factor / 2, gradient_step)))
        if self._mask is None:
            d = self._solve(q)
        else:
            d = self._solve(q * self._mask)
            d += gradient_step * self._held  # The projection stops these on their bounds.
        return projected_descent(box, x, g, factor, d if self.scale is None else d * self.scale)

    def _solve(self, q: NDArray[Any]) -> NDArray[Any]:
        """B⁻¹q over the spectral step, for a q that is 0 on the held variables."""
        S, Y, mask, k = self._S, self._Y, self._mask, len(self._S)
        if not k:
            return q.copy()
        R, scalars = self._R[:k, :k].copy("F"), self._scalars
        a = dtrsv(R, self._products(S, q))
        q = q - self._combination(a, Y)
        if mask is not None:
            q *= mask
        q = self._initial.times(q, mask)
        if self._enlargement != 1:
            q *= self._enlargement
        a *= scalars[0, :k] * scalars[2, :k]
        b = daxpy(a, self._products(Y, q), k, -1 / self.step)
        # The flags select the transpose. Keywords would cost as much as the solve.
        q -= self._combination(dtrsv(R, b, 1, 0, 0, 1), S)
        if mask is not None:
            q *= mask
        return q

    def _products(self, side: NDArray[Any], a: NDArray[Any]) -> Any:
        """The product of `a` with each pair's vector, oldest first."""
        return side.dot(a) if self._rows is None else side.dot(a)[self._rows]

    def _combination(self, weights: Vector, side: NDArray[Any]) -> Any:
        if self._rows is not None:
            weights = weights[self._ages]
        return (weights.astype(self._type) if self._is_single else weights).dot(side)

    def _gradient(self, g: Vector) -> tuple[NDArray[Any], float]:
        """g in the pairs' variables and type, and the factor that makes a spectral step of it."""
        if self.scale is not None:
            g = g * self.scale
        if not self._is_single:
            return g, -self.step
        size = norm(g) or 1.0
        return self._narrowed(g, size), -size * self.step

    def _narrowed(self, a: Vector, size: float) -> NDArray[Any]:
        if self._is_single:
            return np.multiply(a, 1 / size, out=np.empty(a.size, self._type))
        return scaled(a, 1 / size)

    def _moved(self, x: Vector, factor: float, d: NDArray[Any]) -> Vector:
        return plus(x, factor, d if self.scale is None else d * self.scale)

    def for_faces(self) -> Memory:
        """A pair that is cut down to the free variables is no secant if the others moved in it."""
        m, free = self._capacity.on_faces, self._free
        if not (m and self._run.is_long and self._holds_some()) or free is None:
            return self
        (S, Y), initial, _ = self.release()
        assert initial is not None
        compact = CompactMemory(m, np.sqrt(initial / self.step), free)
        compact.load((S[-m:], Y[-m:]))
        return compact

    def _watch_run(self, y: NDArray[Any], yy: float) -> None:
        self._run.count_step()
        if not self._run.has_few_stiff and (k := len(self._S) - COMPARED_STEP) >= 0:
            product = dot(y, self._Y[k if self._rows is None else self._rows[k]])
            self._run.observe(product * product / yy / self._scalars[4, k])

    def _holds_some(self) -> bool:
        return self._free is not None and not self._free.all()

    def _grow(self, m: int) -> None:
        k, n = self._S.shape
        rows = np.arange(k) if self._rows is None else self._rows
        R, scalars = self._R, self._scalars
        self._store, self._rows = np.empty((2, m, n), self._type), None
        self._store[:, :k] = self._S[rows], self._Y[rows]
        self._R, self._scalars = np.zeros((m, m), order="F"), np.empty((5, m))
        self._R[:k, :k], self._scalars[:, :k] = R, scalars

    def _make_room(self) -> int:
        """The row for a new pair: an empty one, or the oldest pair's."""
        k, m = len(self._S), len(self._R)
        can_grow = k == m < self._capacity.later
        if can_grow and self._run.deserves_more_pairs and not self._holds_some():
            self._grow(m := self._capacity.later)
        if k < m:
            self._S, self._Y = self._store[0, : k + 1], self._store[1, : k + 1]
            return k
        if self._rows is None:
            self._ring = np.arange(2 * m) % m
        row = 0 if self._rows is None else int(self._rows[0])
        self._rows = self._ring[row + 1 : row + 1 + m]
        self._ages = self._ring[m - row - 1 : 2 * m - row - 1]
        self._scalars[:, :-1] = self._scalars[:, 1:]
        # One step along the flat diagonal moves the whole matrix, at the cost of a plain copy.
        flat = self._R.T.reshape(-1)
        flat[: -m - 1] = flat[m + 1 :]
        return row

    def _soften(self, softening: float) -> None:
        ratios, measured, _, free_fractions, _ = self._scalars[:, : len(self._S)]
        ratios /= softening
        if np.count_nonzero(too_old := ratios > MAX_SOFTENING * measured):
            free_fractions[too_old] = -math.inf
            self._mark_useful()

    def _restrict(self, free: Mask) -> None:
        if self._free is not None and same_mask(free, self._free):
            return
        changed = (~free if self._free is None else free != self._free).nonzero()[0]
        self._free = free
        if not changed.size:
            return
        self._mask = free.astype(self._type)
        self._held = 1 - self._mask
        k, scalars = len(self._S), self._scalars
        for first in range(0, changed.size, CHUNK):
            columns = changed[first : first + CHUNK]
            S, Y = self._S.take(columns, 1), self._Y.take(columns, 1)
            if self._rows is not None:
                S, Y = S.take(self._rows, 0), Y.take(self._rows, 0)
            signs = self._mask[columns] - self._held[columns]
            correction = (S * signs).dot(Y.T)
            self._R[:k, :k] += correction
            scalars[2, :k] += correction.diagonal()
            scalars[3, :k] += (S * S).dot(signs)
        self._mark_useful()

    def _mark_useful(self) -> None:
        k, m = len(self._S), len(self._R)
        curvatures, free_fractions = self._scalars[2, :k], self._scalars[3, :k]
        useful = (curvatures > self._least_cosine) & (free_fractions > FREE_FRACTION)
        self._R.T.reshape(-1)[: k * (m + 1) : m + 1] = np.where(useful, curvatures, math.inf)


def _rotate(rows: NDArray[Any], first: int) -> None:
    """Bring row `first` to the top, in place."""
    for start in range(0, rows.shape[1] if first else 0, CHUNK):
        block = rows[:, start : start + CHUNK]
        block[:] = np.roll(block, -first, axis=0)
