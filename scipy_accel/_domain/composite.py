"""f + h as one function. Its values include h, and its gradient is that of f alone."""

import math

from .._arrays import Vector
from .._oracle.point import Oracle, Point
from ..regularizers._term import Term


class CompositePoint(Point):
    __slots__ = ("_smooth",)

    def __init__(self, oracle: "Composite", smooth: Point) -> None:
        super().__init__(oracle, smooth.x)
        self._smooth = smooth

    @property
    def smooth(self) -> Point:
        return self._smooth


class Composite(Oracle):
    def __init__(self, smooth: Oracle, term: Term) -> None:
        super().__init__(smooth.run, smooth.noise)
        self._smooth, self._term = smooth, term

    def at(self, x: Vector) -> Point:
        return CompositePoint(self, self._smooth.at(x))

    def lifted(self, smooth: Point) -> Point:
        """With all that is already known of f there."""
        return self._updated(CompositePoint(self, smooth))

    def h_change(self, a: Vector, b: Vector) -> float:
        return self._term.change(a, b)

    def fill_value(self, point: Point) -> float:
        point.known_f = self._with_term(point.smooth.f, point.x)
        self._updated(point)
        return point.known_f

    def fill_gradient(self, point: Point) -> Vector:
        g = point.smooth.g
        self._updated(point)
        return g

    def remeasured(self, point: Point) -> Point:
        fresh = self._smooth.remeasured(point.smooth)
        return point if fresh is point.smooth else self.lifted(fresh)

    def _updated(self, point: Point) -> Point:
        smooth = point.smooth
        point.known_g, point.users_g = smooth.known_g, smooth.users_g
        point.g_is_finite = smooth.g_is_finite
        if point.known_f is None and smooth.known_f is not None:
            point.known_f = self._with_term(smooth.known_f, point.x)
        return point

    def _with_term(self, f: float, x: Vector) -> float:
        return f + self._term(x) if math.isfinite(f) else f
