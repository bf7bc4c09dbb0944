"""f + h as one function. Its values include h, and its gradient is that of f alone."""

import math

from .._arrays import Vector
from .._oracle.hessian import Hessian
from .._oracle.point import HessianModel, Oracle, Point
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
        self._smooth, self._term = smooth, term
        self.differenced, self.is_users_gradient = smooth.differenced, smooth.is_users_gradient
        self.noise, self.hessian = smooth.noise, smooth.hessian

    def at(self, x: Vector) -> Point:
        return CompositePoint(self, self._smooth.at(x))

    def lifted(self, smooth: Point) -> Point:
        """With all that is already known of f there."""
        return self._updated(CompositePoint(self, smooth))

    def hessian_at(self, point: Point) -> Hessian | None:
        return self._smooth.hessian_at(point.smooth)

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

    def repeated(self, point: Point) -> Point:
        fresh = self._smooth.repeated(point.smooth)
        return point if fresh is point.smooth else self.lifted(fresh)

    def remeasured(self, point: Point) -> Point:
        fresh = self._smooth.remeasured(point.smooth)
        return point if fresh is point.smooth else self.lifted(fresh)

    @property
    def curvature(self) -> Vector | None:
        return self._smooth.curvature

    @property
    def gradient_error(self) -> float:
        return self._smooth.gradient_error

    @property
    def met_minus_inf(self) -> bool:
        return self._smooth.met_minus_inf

    def interrupt(self) -> None:
        self._smooth.interrupt()

    def allow_last_calls(self) -> None:
        self._smooth.allow_last_calls()

    def report_step(self, decrease: float, model: HessianModel) -> None:
        self._smooth.report_step(decrease, model)

    def use_central_differences(self) -> None:
        self._smooth.use_central_differences()

    def _updated(self, point: Point) -> Point:
        smooth = point.smooth
        point.known_g, point.users_g = smooth.known_g, smooth.users_g
        point.g_is_finite = smooth.g_is_finite
        if point.known_f is None and smooth.known_f is not None:
            point.known_f = self._with_term(smooth.known_f, point.x)
        return point

    def _with_term(self, f: float, x: Vector) -> float:
        return f + self._term(x) if math.isfinite(f) else f
