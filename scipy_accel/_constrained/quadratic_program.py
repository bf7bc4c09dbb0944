"""The nearest point of a polyhedron, by the dual active-set method of Goldfarb and Idnani."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr, dtrtrs

from .._arrays import EPS, Indices, Mask, Matrix, Vector, norm

#: A unit row depends on the active ones if it reaches less than this out of their span.
DEPENDENT = 1e-9
#: A row is met if it misses by this fraction of the step: from rounding, or if it is dependent,
#: from the errors of a differenced Jacobian.
ROUNDED, INEXACT = 1e-13, 1e-7
#: Changes of the active set for each row, after which the method must be cycling.
MAX_CHANGES = 5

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
        self._active: ActiveSet = []
        self._Q: Matrix
        self._T: Matrix

    def nearest(self, h: Vector, guess: ActiveSet) -> Nearest | None:
        """The point nearest to −h, from a guess at its active rows. None if there is no point."""
        self._start(guess)
        z, forces = self._on_active(h)
        while np.count_nonzero(pulling := self._droppable() & (forces < 0)):
            self._active = [
                row for row, drop in zip(self._active, pulling, strict=True) if not drop
            ]
            self._factorise()
            z, forces = self._on_active(h)
        ignored: list[int] = []
        for _ in range(MAX_CHANGES * len(self._A) + 1):
            values = self._A.dot(z)
            excess = np.maximum(values - self._upper, self._lower - values) - self._slack
            excess[[row for row, _ in self._active] + ignored] = -math.inf
            if not excess.size or not excess[p := int(excess.argmax())] > ROUNDED * norm(
                z
            ) + EPS * norm(h):
                multipliers = np.zeros(len(self._A))
                for (row, side), force in zip(self._active, forces, strict=True):
                    multipliers[row] = side * force
                return Nearest(z, multipliers, self._active)
            side = 1.0 if values[p] > self._upper[p] else -1.0
            if (
                excess[p] <= INEXACT * norm(z) + ROUNDED * norm(h)
                and norm(self._split(self._A[p])[1]) <= INEXACT
            ):
                ignored.append(p)
            elif self._activate(p, side, excess[p] + self._slack[p], forces):
                z, forces = self._on_active(h)
            else:
                return None
        return None

    def _activate(self, p: int, side: float, excess: float, forces: Vector) -> bool:
        """Raise row p's force until it holds, releasing each row whose own force that uses up."""
        a = side * self._A[p]
        while True:
            within, outside = self._split(a)
            reach = norm(outside)
            full = excess / reach / reach if reach > DEPENDENT else math.inf
            partial = math.inf
            if self._active:
                rates = dtrtrs(self._T, within)[0]
                easing = self._droppable() & (rates > ROUNDED * norm(rates))
                spans = np.where(easing, np.maximum(forces, 0.0) / rates, math.inf)
                partial = float(spans[first := int(spans.argmin())])
            if full <= partial:
                if full < math.inf:
                    self._append(p, side, within, outside, reach)
                return full < math.inf
            excess -= partial * reach * reach
            forces = np.delete(forces - partial * rates, first)
            del self._active[first]
            self._factorise()

    def _start(self, guess: ActiveSet) -> None:
        limits = {1.0: self._upper, -1.0: self._lower}
        self._active = [(row, side) for row, side in guess if math.isfinite(limits[side][row])]
        del self._active[self._A.shape[1] :]
        self._factorise()
        while (dependent := (abs(self._T.diagonal()) <= INEXACT).nonzero()[0]).size:
            del self._active[dependent[0]]
            self._factorise()

    def _split(self, a: Vector) -> tuple[Vector, Vector]:
        """The coordinates of a in the span of the active rows, and the rest of it."""
        Q = self._Q
        within = Q.dot(a)
        outside = a - within.dot(Q)
        again = Q.dot(outside)  # once is not orthogonal enough where most of a cancels
        return within + again, outside - again.dot(Q)

    def _append(self, row: int, side: float, within: Vector, outside: Vector, reach: float) -> None:
        k = len(self._active)
        T = np.zeros((k + 1, k + 1), order="F")
        T[:k, :k], T[:k, k], T[k, k] = self._T, within, reach
        self._Q, self._T = np.concatenate([self._Q, outside[None] / reach]), T
        self._active = [*self._active, (row, side)]

    def _factorise(self) -> None:
        """The active rows, with their sides, are TᵀQ."""
        if not (k := len(self._active)):
            self._Q, self._T = np.empty((0, self._A.shape[1])), np.empty((0, 0))
            return
        rows, sides = self._indices()
        packed, factors, _, _ = dgeqrf((self._A[rows] * sides[:, None]).T)
        self._Q, self._T = dorgqr(packed, factors)[0].T, np.array(packed[:k], order="F")

    def _on_active(self, h: Vector) -> tuple[Vector, Vector]:
        """The nearest point with the active rows at their limits, and the force on each."""
        if not self._active:
            return -h, np.empty(0)
        rows, sides = self._indices()
        limits = np.where(sides > 0, self._upper[rows], -self._lower[rows])
        within, outside = self._split(h)
        reached = dtrtrs(self._T, limits, trans=1)[0]
        return reached.dot(self._Q) - outside, dtrtrs(self._T, -within - reached)[0]

    def _droppable(self) -> Mask:
        droppable: Mask = ~self._is_equality[self._indices()[0]]
        return droppable

    def _indices(self) -> tuple[Indices, Vector]:
        rows = np.array([row for row, _ in self._active], np.intp)
        return rows, np.array([side for _, side in self._active])
