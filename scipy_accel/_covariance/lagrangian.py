"""The function whose Hessian is measured: the Lagrangian of the active constraints."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._arrays import Matrix, Vector, dot, same
from .._constrained.constraints import Constraints
from .._constrained.evaluation import Evaluation
from .._differences.objective import DifferencedObjective
from .._linalg import normal_basis, tangent_basis
from .._oracle.point import Point
from ..sets._view import BoxView

# A constant that names no source is empirical, and is checked by examples/benchmarks/hessians.py
# and tests/covariance.

#: An inequality is active if it has a multiplier, and is met to this fraction of its terms.
ACTIVE = 1e-4
#: Its slack must also be below this fraction of the move that the multiplier resists.
RESISTED = 1e-2
#: A constraint depends on the others if it lies this near their span: given, and differenced.
DEPENDENT_GIVEN, DEPENDENT_DIFFERENCED = 1e-11, 1e-5
#: Differenced constraints in a given gradient are like values that are this many times noisier.
DIFFERENCED = 1e2
#: So many points are kept, since a value and a gradient are often wanted at the same one.
KEPT_POINTS = 4


class ActiveLagrangian:
    """Near a solution, on the variables that no bound holds."""

    def __init__(self, point: Point, box: BoxView) -> None:
        self.point, self.oracle, self.box = point, point.oracle, box
        x = point.x
        self.free = box.interior(x)
        self._lower, self._upper = box.hull(x.size)
        self._constraints: Constraints | None = None
        self._normals = np.empty((0, x.size))
        #: Linear constraints that steps must keep, with their distances from their limits.
        self._kept: tuple[Matrix, Vector] | None = None
        #: The error to expect of a value.
        self.noise = float(self.oracle.noise.usual(abs(point.f)))
        self._recent: deque[Point] = deque(maxlen=KEPT_POINTS)
        self.is_in_users_code = False

    def constrain(self, constraints: Constraints, y: Vector, guess: Matrix | None) -> None:
        """Add the active constraints. `guess` holds the directions of the run's inverse Hessian."""
        at = Evaluation(self.point, constraints)
        with self._calling():
            J = at.jacobian.dense
        slack = np.minimum(at.c - constraints.lower, constraints.upper - at.c)
        limit = ACTIVE * at.terms
        if guess is not None:
            resisted = abs(y) * ((J @ guess.T) ** 2).sum(axis=1)
            limit = np.minimum(limit, np.maximum(RESISTED * resisted, at.rounding))
        active = (constraints.lower == constraints.upper) | ((y != 0) & (slack <= limit))
        self._y = y * active
        if constraints.must_be_kept:
            active |= slack <= at.rounding
            self._kept = J[~active], slack[~active]
        self._normals = J[active]
        self._dependent = DEPENDENT_DIFFERENCED if constraints.is_differenced else DEPENDENT_GIVEN
        # Linear constraints add no curvature, and no slope along themselves.
        if not constraints.linear:
            self._constraints = constraints
            has_rough_slopes = constraints.is_differenced and not self.oracle.differenced
            self.noise += dot(abs(self._y), at.rounding) * (DIFFERENCED if has_rough_slopes else 1)

    @property
    def rank(self) -> int:
        """The number of independent active constraints."""
        axes = np.diag(np.where(self.point.x, abs(self.point.x), 1.0))[self.free]
        return len(axes) - len(self.tangent(axes))

    def tangent(self, directions: Matrix) -> Matrix:
        """Combinations of these rows that stay on the active constraints."""
        if not (len(self._normals) and len(directions)):
            return directions
        # The rank is judged with each variable in units of its own standard deviation, because
        # in the directions' coordinates correlations would make constraints look dependent.
        deviations = np.linalg.norm(directions, axis=0)
        independent = normal_basis(self._normals * deviations, self._dependent)
        return tangent_basis(independent / np.where(deviations > 0, deviations, 1.0), directions, 0)

    def room(self, steps: Matrix) -> Vector:
        """For each step, the fraction of it that fits between the bounds."""
        x, half_widths = self.point.x, (self._upper - self._lower) / 2
        if self._kept is not None:
            half_widths = np.minimum(self._upper - x, x - self._lower)
        fits = half_widths / abs(steps)
        room: Vector = np.nanmin(fits, axis=1, initial=1.0)
        if self._kept is not None:
            A, slack = self._kept
            room = np.minimum(room, (slack / abs(steps @ A.T)).min(axis=1, initial=1.0))
        return room

    def centre(self, x: Vector, extent: Vector) -> Vector:
        """The nearest point to x from which moves of this extent stay within the bounds."""
        if self._kept is not None:  # `room` has made the steps fit around the solution itself.
            return self.point.x
        return self.box.project(np.clip(x, self._lower + extent, self._upper - extent))

    def values(self, points: Matrix) -> Vector:
        points = np.clip(points, self._lower, self._upper)
        if isinstance(self.oracle, DifferencedObjective) and self._constraints is None:
            with self._calling():
                return self.oracle.values(points)
        return np.array([self.value(x) for x in points])

    def gradients(self, points: Matrix) -> Matrix:
        return np.array([self.gradient(x) for x in np.clip(points, self._lower, self._upper)])

    def value(self, x: Vector) -> float:
        with self._calling():
            f = self._at(x).f
            return f if self._constraints is None else f + dot(self._y, self._constraints.values(x))

    def gradient(self, x: Vector) -> Vector:
        with self._calling():
            if not (point := self._at(x)).finite:
                return np.full(x.size, math.nan)
            if self._constraints is None:
                return point.g
            return Evaluation(point, self._constraints).lagrangian_gradient(self._y)

    def _at(self, x: Vector) -> Point:
        for point in self.point, *self._recent:
            if same(x, point.x):
                return point
        self._recent.append(point := self.oracle.at(x))
        return point

    @contextmanager
    def _calling(self) -> Iterator[None]:
        self.is_in_users_code = True
        yield
        # An exception skips this, and is then known to be the user's.
        self.is_in_users_code = False
