"""The augmented Lagrangian as a function for the inner solves."""

import math
from collections.abc import Callable
from copy import copy

import numpy as np

from .._arrays import Mask, Vector, dot
from .._oracle.hessian import Hessian, HessianSource, gram
from .._oracle.point import Oracle, Point
from .evaluation import Evaluation, PrimalDual

# A constant that names no source is empirical, and is checked by
# examples/benchmarks/maros_meszaros.py and tests/constrained.

#: The penalty's noise is this many times what the rounding of the constraints alone explains.
PENALTY_NOISE = 4.0
#: The penalty's Hessian is formed if it has at most this many entries for each variable.
GRAM_ENTRIES = 1000


class MeritPoint(Point):
    """A point of an inner solve, with the multipliers that the outer method would take there."""

    __slots__ = ("multipliers", "sample")
    sample: Evaluation
    multipliers: Vector


def primal_dual(point: Point) -> PrimalDual:
    merit = point.smooth
    assert isinstance(merit, MeritPoint)
    # Evaluating either the value or the gradient sets the multipliers.
    _ = merit.known_g is None and merit.f
    return PrimalDual(merit.sample, merit.multipliers)


class Lagrangian(Oracle):
    """f + y·r + Σβᵢrᵢ²/2, with r = c − z and z the best slack between `lower` and `upper`.

    It is a function of the variables in `part`; the others stay as in `anchor`.
    """

    def __init__(
        self,
        anchor: Evaluation,
        y: Vector,
        beta: Vector,
        limits: tuple[Vector, Vector],
        part: slice = slice(None),
    ) -> None:
        self._anchor, self._objective = anchor, anchor.point.oracle
        # The penalty adds rounding error of its own, which must not outlast it.
        super().__init__(self._objective.run, copy(self._objective.noise))
        self.beta, self.part = beta, part
        self._y, self._shift = y, y / beta
        self._lower, self._upper = limits
        is_active = bool(np.count_nonzero(y) or anchor.maxcv)
        has_differences = self.differenced or (is_active and anchor.constraints.is_differenced)
        self.is_users_gradient = not has_differences

    @property
    def hessian(self) -> HessianSource | None:
        return super().hessian if self.part == slice(None) else None

    def start(self) -> MeritPoint:
        return self.of(self._anchor)

    def of(self, sample: Evaluation) -> MeritPoint:
        return self._point(sample.point.x[self.part], sample)

    def at(self, x: Vector) -> MeritPoint:
        whole = x
        if x.size < self._anchor.point.x.size:
            whole = self._anchor.point.x.copy()
            whole[self.part] = x
        return self._point(x, Evaluation(self._objective.at(whole), self._anchor.constraints))

    def hessian_at(self, point: Point) -> Hessian | None:
        """It lacks the curvature of constraints that give no Hessian."""
        sample, y, _ = primal_dual(point)
        if (H := self._objective.hessian_at(sample.point)) is None:
            return None
        if (given := sample.constraints.hessian(point.x, y)) is not None:
            H = H.plus(given)
        most = GRAM_ENTRIES * point.x.size
        return H.plus(gram(sample.jacobian.matrix, self.beta * self.is_active(y), most))

    def remeasured(self, point: Point) -> Point:
        assert isinstance(point, MeritPoint)
        fresh = point.sample.remeasured()
        return point if fresh is point.sample else self._point(point.x, fresh)

    def fill_value(self, point: Point) -> float:
        assert isinstance(point, MeritPoint)
        f = point.sample.point.f
        penalty = self._penalty(point) if math.isfinite(f) else math.nan
        point.known_f = f + penalty
        return point.known_f

    def fill_gradient(self, point: Point) -> Vector:
        assert isinstance(point, MeritPoint)
        sample = point.sample
        if sample.point.finite and math.isfinite(penalty := self._penalty(point)):
            point.known_g = sample.lagrangian_gradient(point.multipliers)[self.part]
        else:
            point.known_g, penalty = np.full(point.x.size, math.nan), math.nan
        if sample.point.known_f is not None:
            point.known_f = sample.point.known_f + penalty
        return point.known_g

    def is_active(self, multipliers: Vector) -> Mask:
        """The constraints on which the penalty has curvature."""
        active: Mask = (multipliers != 0) | (self._lower == self._upper)
        return active

    def rise_above_tangent(self, point: MeritPoint) -> Callable[[Vector], float]:
        """How far the penalty rises above its tangent at `point`, for a given move of c."""
        shifted = point.sample.c + self._shift
        slack = self._slack(shifted)

        def rise(change: Vector) -> float:
            slack_move = self._slack(shifted + change) - slack
            move = change - slack_move
            return dot(self.beta * move, move) / 2 - dot(point.multipliers, slack_move)

        return rise

    def _slack(self, shifted: Vector) -> Vector:
        return np.minimum(np.maximum(shifted, self._lower), self._upper)

    def _point(self, x: Vector, sample: Evaluation) -> MeritPoint:
        point = MeritPoint(self, x)
        point.sample = sample
        return point

    def _penalty(self, point: MeritPoint) -> float:
        c = point.sample.c
        shifted = c + self._shift
        slack = self._slack(shifted)
        point.multipliers = self.beta * (shifted - slack)
        # The difference c − z loses the last digits of c, which adds noise.
        if point.sample is self._anchor:
            self.noise.allow(PENALTY_NOISE * dot(abs(point.multipliers), point.sample.rounding))
        return dot(c - slack, self._y + point.multipliers) / 2
