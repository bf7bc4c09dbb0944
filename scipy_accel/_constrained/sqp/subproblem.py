"""The quadratic model of the Lagrangian, minimised on the linearised constraints."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import EPS, Matrix, Vector, is_finite
from ..._threads import unthreaded
from ...sets._view import BoxView, LinearForm
from ..evaluation import CONSTRAINT_ROUNDING
from .cuts import Linearisation
from .elastic import elastic_nearest
from .quadratic_program import ActiveSet, Polyhedron

# A constant that names no source is empirical, and is checked by the scoreboard's `rows` tracks.

#: A step should meet a constraint to this fraction of what it changes there.
STEP_ACCURACY = 1e-6


class Direction(NamedTuple):
    d: Vector
    #: One for each row of the linearisation.
    multipliers: Vector
    #: The linearised constraints could not all be met.
    is_elastic: bool
    #: Or they could, but the model is too ill-conditioned to meet them accurately.
    is_inaccurate: bool


class Subproblem:
    """min g·d + ‖z‖²/2 within the box and the linear, where d = rootᵀz. It is solved in z."""

    def __init__(self, box: BoxView, n: int) -> None:
        self._lower, self._upper = box.hull(n)
        self._bounded = (np.isfinite(self._lower) | np.isfinite(self._upper)).nonzero()[0]
        #: The last active set. Bounds come first, so their numbers outlast a change in the cuts.
        self._active: ActiveSet = []

    def set_up(self, x: Vector, g: Vector, root: Matrix, linear: Linearisation) -> None:
        self._x, self._linear = x, linear
        self._inverse = root.T
        A = np.concatenate([self._inverse[self._bounded], linear.matrix.dot(self._inverse)])
        lengths = np.sqrt(np.einsum("ij,ij->i", A, A))
        self._weights = np.where(lengths > 0, 1 / lengths, 0.0)
        self._A, self._h = A * self._weights[:, None], g.dot(self._inverse)
        self._is_elastic = False

    def solve(self, values: Vector) -> Direction | None:
        """`values` are the constraints' at d = 0. None if rounding defeats the solver."""
        with unthreaded(self._x.size):
            return self._solve(values)

    def _solve(self, values: Vector) -> Direction | None:
        x, linear, weights, k = self._x, self._linear, self._weights, self._bounded.size

        def in_z(bound: Vector, side: Vector, absent: float) -> Vector:
            room = np.concatenate([(bound - x)[self._bounded], side - values])
            return np.where(weights > 0, room * weights, absent)

        lower = in_z(self._lower, linear.lower, -math.inf)
        upper = in_z(self._upper, linear.upper, math.inf)
        slack = np.concatenate([EPS * abs(x[self._bounded]), linear.rounding]) * weights
        guess = [(row, side) for row, side in self._active if row < weights.size]
        found = None
        if not self._is_elastic:
            found = Polyhedron(self._A, lower, upper, slack).nearest(self._h, guess)
        if found is None:
            self._is_elastic = True
            broken = (lower > 0) | (upper < 0) | (lower == upper)
            broken[:k] = False  # Bounds never give.
            found = elastic_nearest(self._A, lower, upper, slack, self._h, broken, guess)
        if found is None:
            return None
        self._active = found.active
        d = self._inverse.dot(found.z)
        # Put a variable on its bound exactly, whatever the rounding.
        for row, side in found.active:
            if row < k:
                i = self._bounded[row]
                d[i] = (self._upper if side > 0 else self._lower)[i] - x[i]
        reached = values + linear.matrix.dot(np.clip(d, self._lower - x, self._upper - x))
        miss = np.maximum(reached - linear.upper, linear.lower - reached)
        terms = abs(linear.matrix).dot(abs(d)) + linear.rounding / math.sqrt(EPS)
        inaccurate = not self._is_elastic and bool(np.count_nonzero(miss > STEP_ACCURACY * terms))
        return Direction(d, (found.multipliers * weights)[k:], self._is_elastic, inaccurate)


class PolyhedronMinimiser:
    """The `Minimiser` of a set that has a linear form."""

    def __init__(self, form: LinearForm) -> None:
        self._form = form
        self._subproblem: Subproblem | None = None

    def __call__(self, x: Vector, g: Vector, root: Matrix) -> Vector | None:
        box, A, lower, upper = self._form
        if self._subproblem is None:
            self._subproblem = Subproblem(box, x.size)
            self._A = A.toarray() if sparse.issparse(A) else A
        A, owners = self._A, np.arange(lower.size)
        rounding = CONSTRAINT_ROUNDING * abs(A).dot(abs(x))
        rows = Linearisation(A, A.dot(x), lower, upper, rounding, owners, [])
        self._subproblem.set_up(x, g, root, rows)
        found = self._subproblem.solve(rows.values)
        return None if found is None or found.is_elastic or not is_finite(found.d) else x + found.d
