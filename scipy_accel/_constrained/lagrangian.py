"""The augmented Lagrangian as a function for the inner solves."""

import math
from functools import cached_property

import numpy as np

from .._arrays import EPS, Mask, Vector, dot, max_norm
from .._oracle.point import Oracle, Point
from .rows import Constraints, Jacobian


class Sample:
    """The objective and the constraints at one x, each evaluated when first read."""

    def __init__(self, point: Point, constraints: Constraints) -> None:
        self.point, self.constraints = point, constraints

    @cached_property
    def c(self) -> Vector:
        return self.constraints.values(self.point.x)

    @cached_property
    def jacobian(self) -> Jacobian:
        return self.constraints.jacobian(self.point.x, self.c)

    @property
    def maxcv(self) -> float:
        return max_norm(self.constraints.violation(self.c))

    def lagrangian_gradient(self, multipliers: Vector) -> Vector:
        return self.point.g + self.jacobian.combine(multipliers)


class MeritPoint(Point):
    """A point of an inner solve, with the multipliers that the outer method would take there."""

    __slots__ = ("multipliers", "sample")
    sample: Sample
    multipliers: Vector


class Lagrangian(Oracle):
    """f + y·r + Σβᵢrᵢ²/2, with r = c − z and z the best slack between `lower` and `upper`.

    It is a function of the variables in `part`; the others stay as in `anchor`.
    """

    def __init__(
        self,
        anchor: Sample,
        y: Vector,
        beta: Vector,
        limits: tuple[Vector, Vector],
        part: slice = slice(None),
    ) -> None:
        self._anchor, self._objective = anchor, anchor.point.oracle
        self.beta, self.part = beta, part
        self._y, self._shift = y, y / beta
        self._lower, self._upper = limits
        self.differenced = self._objective.differenced
        self.noise = self._objective.noise.fork()

    def start(self) -> MeritPoint:
        return self._point(self._anchor.point.x[self.part], self._anchor)

    def at(self, x: Vector) -> MeritPoint:
        whole = x
        if x.size < self._anchor.point.x.size:
            whole = self._anchor.point.x.copy()
            whole[self.part] = x
        return self._point(x, Sample(self._objective.at(whole), self._anchor.constraints))

    @property
    def is_sharp(self) -> bool:
        return self._objective.is_sharp

    def surveyed(self, point: Point) -> Point:
        assert isinstance(point, MeritPoint)
        fresh = self._objective.surveyed(point.sample.point)
        if fresh is point.sample.point:
            return point
        return self._point(point.x, Sample(fresh, point.sample.constraints))

    def sharpen(self) -> None:
        self._objective.sharpen()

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
        """The rows on which the penalty has curvature."""
        active: Mask = (multipliers != 0) | (self._lower == self._upper)
        return active

    def bend(self, point: MeritPoint, change: Vector) -> float:
        """How far the penalty rises above its tangent at `point` when c moves by `change`."""
        excess = point.multipliers / self.beta
        shifted = point.sample.c + self._shift
        slack_move = np.clip(shifted + change, self._lower, self._upper) - np.clip(
            shifted, self._lower, self._upper
        )
        move = change - slack_move
        return dot(self.beta, move * move / 2 - excess * slack_move)

    def _point(self, x: Vector, sample: Sample) -> MeritPoint:
        point = MeritPoint(self, x)
        point.sample = sample
        return point

    def _penalty(self, point: MeritPoint) -> float:
        c = point.sample.c
        shifted = c + self._shift
        slack = np.minimum(np.maximum(shifted, self._lower), self._upper)
        point.multipliers = self.beta * (shifted - slack)
        if point.sample is self._anchor:  # c − z loses the last digits of c
            self.noise.allow(1e2 * EPS * dot(np.abs(point.multipliers), np.abs(c)))
        return dot(c - slack, self._y + point.multipliers) / 2
