"""The function whose Hessian is measured: the Lagrangian of the active constraints."""

import math

import numpy as np
from scipy.linalg import null_space

from .._arrays import Matrix, Vector, dot, same
from .._constrained.evaluation import Evaluation
from .._constrained.rows import Constraints
from .._differences.objective import DifferencedObjective
from .._oracle.halt import Halt
from .._oracle.point import Point
from .._termination.decide import Rules
from ..sets._view import BoxView

#: An inequality is active if it is met to this fraction of its terms, and has a multiplier.
ACTIVE = 1e-4


class ActiveLagrangian:
    """Near a solution, on the variables that no bound holds."""

    def __init__(
        self, point: Point, box: BoxView, rows: Constraints | None, y: Vector | None, rules: Rules
    ) -> None:
        self.point, self.oracle, self.box, self._rules = point, point.oracle, box, rules
        x = point.x
        self.free = np.broadcast_to(box.interior(x), x.shape)
        self._lower, self._upper = box.hull(x.size)
        self._rows, self._normals = rows, np.empty((0, x.size))
        #: Linear rows that steps must keep, with their distances from their limits.
        self._kept: tuple[Matrix, Vector] | None = None
        if rows is not None and y is not None:
            at = Evaluation(point, rows)
            slack = np.minimum(at.c - rows.lower, rows.upper - at.c)
            active = (rows.lower == rows.upper) | ((y != 0) & (slack <= ACTIVE * at.terms))
            self._y, self._normals = y * active, at.jacobian.dense[active]
            if rows.must_be_kept:
                active |= slack <= at.rounding
                self._normals = at.jacobian.dense[active]
                self._kept = at.jacobian.dense[~active], slack[~active]
            if rows.linear:  # they add no curvature, and no slope along themselves
                self._rows = None

    def tangent(self, directions: Matrix) -> Matrix:
        """Combinations of these rows that stay on the active constraints."""
        if not (len(self._normals) and len(directions)):
            return directions
        A = self._normals @ directions.T
        sizes = np.linalg.norm(A, axis=1, keepdims=True)
        basis: Matrix = null_space(A / np.where(sizes > 0, sizes, 1.0)).T @ directions
        return basis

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
        if self._kept is not None:  # `room` has made the steps fit around the solution itself
            return self.point.x
        return self.box.project(
            np.minimum(np.maximum(x, self._lower + extent), self._upper - extent)
        )

    def values(self, points: Matrix) -> Vector:
        self._check_time()
        points = np.clip(points, self._lower, self._upper)
        if isinstance(self.oracle, DifferencedObjective) and self._rows is None:
            return self.oracle.values(points)
        return np.array([self._value(x) for x in points])

    def gradients(self, points: Matrix) -> Matrix:
        return np.array([self.gradient(x) for x in np.clip(points, self._lower, self._upper)])

    def _value(self, x: Vector) -> float:
        f = self.oracle.at(x).f
        return f if self._rows is None else f + dot(self._y, self._rows.values(x))

    def gradient(self, x: Vector) -> Vector:
        self._check_time()
        point = self.point if same(x, self.point.x) else self.oracle.at(x)
        if not point.finite:
            return np.full(x.size, math.nan)
        if self._rows is None:
            return point.g
        return Evaluation(point, self._rows).lagrangian_gradient(self._y)

    def _check_time(self) -> None:
        if reason := self._rules._replace(maxiter=math.inf).limit(0):
            raise Halt(reason)
