"""The nearest point of a polyhedron, by the dual active-set method of Goldfarb and Idnani."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr_delete
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dgeqrf, dorgqr

from ..._arrays import BLOCK, EPS, Indices, Mask, Matrix, Vector, norm

# A constant that names no source is empirical, and is checked by the scoreboard's `rows` tracks.

#: A unit row depends on the active ones if it reaches less than this out of their span.
DEPENDENT = 1e-9
#: A row is met if it misses by this fraction of the step: from rounding, or if it is dependent,
#: from the errors of a differenced Jacobian.
ROUNDING_MISS, JACOBIAN_MISS = 1e-13, 1e-7
#: Changes of the active set for each row, after which the method must be cycling.
MAX_CHANGES = 5
#: With fewer active rows, a new factorisation is quicker than an update.
UPDATED_FROM = 20

#: The active rows, each with +1 at its upper limit or −1 at its lower one.
ActiveSet = list[tuple[int, float]]


class Nearest(NamedTuple):
    z: Vector
    #: One λ for each row, with z + h + Aᵀλ = 0.
    multipliers: Vector
    active: ActiveSet


class Polyhedron:
    """The z with lower ≤ Az ≤ upper, up to `slack`. The rows of A have unit length."""

    def __init__(self, A: Matrix, lower: Vector, upper: Vector, slack: Vector) -> None:
        self._A, self._lower, self._upper, self._slack = A, lower, upper, slack
        self._is_equality = lower == upper
        #: The active rows with their sides, which together are TᵀQ.
        self._rows: Indices
        self._sides: Vector
        self._Q: Matrix
        self._T: Matrix

    def nearest(self, h: Vector, guess: ActiveSet) -> Nearest | None:
        """The point nearest to −h, from a guess at its active rows. None if there is no point."""
        self._start(guess)
        z, duals = self._on_active(h)
        while np.count_nonzero(pulling := ~self._is_equality[self._rows] & (duals < 0)):
            self._keep(~pulling)
            z, duals = self._on_active(h)
        is_ignored, h_norm = np.zeros(len(self._A), bool), norm(h)
        for _ in range(MAX_CHANGES * len(self._A) + 1):
            values, z_norm = self._A.dot(z), norm(z)
            excess = np.maximum(values - self._upper, self._lower - values) - self._slack
            excess[self._rows] = excess[is_ignored] = -math.inf
            rounding = ROUNDING_MISS * z_norm + EPS * h_norm
            if not excess.size or not excess[p := int(excess.argmax())] > rounding:
                multipliers = np.zeros(len(self._A))
                multipliers[self._rows] = self._sides * duals
                active = zip(self._rows.tolist(), self._sides.tolist(), strict=True)
                return Nearest(z, multipliers, list(active))
            side = 1.0 if values[p] > self._upper[p] else -1.0
            is_slight = excess[p] <= JACOBIAN_MISS * z_norm + ROUNDING_MISS * h_norm
            if is_slight and norm(self._split(self._A[p])[1]) <= JACOBIAN_MISS:
                is_ignored[p] = True
            elif self._activate(p, side, excess[p] + self._slack[p], duals):
                z, duals = self._on_active(h)
            else:
                return None
        return None

    def _activate(self, p: int, side: float, excess: float, duals: Vector) -> bool:
        """Raise row p's multiplier until it holds, releasing each row whose own falls to 0."""
        a = side * self._A[p]
        while True:
            within, outside = self._split(a)
            distance = norm(outside)
            full = excess / distance / distance if distance > DEPENDENT else math.inf
            partial = math.inf
            if self._rows.size:
                rates = dtrsv(self._T, within)
                easing = ~self._is_equality[self._rows] & (rates > ROUNDING_MISS * norm(rates))
                spans = np.where(easing, np.maximum(duals, 0.0) / rates, math.inf)
                partial = float(spans[first := int(spans.argmin())])
            if full <= partial:
                if full < math.inf:
                    self._append(p, side, within, outside, distance)
                return full < math.inf
            excess -= partial * distance * distance
            kept = np.arange(duals.size) != first
            duals = (duals - partial * rates)[kept]
            self._keep(kept)

    def _start(self, guess: ActiveSet) -> None:
        """With no guess, the equalities are one."""
        guess = guess or [(row, 1.0) for row in self._is_equality.nonzero()[0].tolist()]
        rows = np.array([row for row, _ in guess], np.intp)
        sides = np.array([side for _, side in guess])
        usable = np.isfinite(np.where(sides > 0, self._upper[rows], self._lower[rows]))
        n = self._A.shape[1]
        self._rows, self._sides = rows[usable][:n], sides[usable][:n]
        self._factorise()
        while np.count_nonzero(dependent := abs(self._T.diagonal()) <= JACOBIAN_MISS):
            self._keep(~dependent)

    def _keep(self, kept: Mask) -> None:
        """Release the other active rows: one of many by Givens rotations."""
        self._rows, self._sides = self._rows[kept], self._sides[kept]
        if (k := self._rows.size) < UPDATED_FROM or k + 1 < kept.size:
            self._factorise()
            return
        column = int(kept.argmin())
        Q, T = qr_delete(self._Q.T, np.triu(self._T), column, which="col", check_finite=False)
        self._Q, self._T = Q[:, :k].T, np.asfortranarray(T[:k])

    def _split(self, a: Vector) -> tuple[Vector, Vector]:
        """The coordinates of a in the span of the active rows, and the rest of it."""
        Q = self._Q
        within = Q.dot(a)
        outside = a - within.dot(Q)
        again = Q.dot(outside)  # One pass is not orthogonal enough where most of a cancels.
        return within + again, outside - again.dot(Q)

    def _append(
        self, row: int, side: float, within: Vector, outside: Vector, distance: float
    ) -> None:
        k = self._rows.size
        T = np.zeros((k + 1, k + 1), order="F")
        T[:k, :k], T[:k, k], T[k, k] = self._T, within, distance
        self._Q, self._T = np.concatenate([self._Q, outside[None] / distance]), T
        self._rows = np.concatenate([self._rows, [row]])
        self._sides = np.concatenate([self._sides, [side]])

    def _factorise(self) -> None:
        if not (k := self._rows.size):
            self._Q, self._T = np.empty((0, self._A.shape[1])), np.empty((0, 0))
            return
        work = BLOCK * self._A.shape[1]
        packed, factors, _, _ = dgeqrf((self._A[self._rows] * self._sides[:, None]).T, work)
        self._Q, self._T = dorgqr(packed, factors, work)[0].T, np.array(packed[:k], order="F")

    def _on_active(self, h: Vector) -> tuple[Vector, Vector]:
        """The nearest point with the active rows at their limits, and the multiplier of each."""
        if not self._rows.size:
            return -h, np.empty(0)
        limits = np.where(self._sides > 0, self._upper[self._rows], -self._lower[self._rows])
        within, outside = self._split(h)
        reached = dtrsv(self._T, limits, 1, 0, 0, 1)  # The flags select the transpose.
        return reached.dot(self._Q) - outside, dtrsv(self._T, -within - reached)
