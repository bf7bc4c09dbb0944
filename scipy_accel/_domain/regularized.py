"""Domains with a term h. Their prox takes the place of the projection in every gradient step."""

import numpy as np

from .._arrays import Vector, dot, is_finite, plus
from .._oracle.point import Point
from ..regularizers._l1 import L1Term
from ..regularizers._term import Term
from ..sets._view import BoxView, SetView
from .composite import Composite
from .domain import Domain


class Regularized(Domain):
    term: Term

    def __init__(self, bounds: BoxView, term: Term) -> None:
        super().__init__(bounds, None if bounds.bounded else term.minimiser())
        self.term, self._bounds = term, bounds
        self.box, self.whole_space, self.has_boxes = None, False, False

    def prox(self, x: Vector, tau: float) -> Vector:
        if not (is_finite(x) and 0 < tau < np.inf):
            return self.project(x)
        self.nproj += 1
        return self.term.bounded_prox(x, tau, self._bounds)

    def project(self, x: Vector) -> Vector:
        return self.term.nearest_finite(self._bounds.project(x))

    def between(self, a: Vector, b: Vector, t: float) -> Vector:
        return self._bounds.project(plus(a, t, b - a))

    def lifted(self, point: Point) -> Point:
        return Composite(point.oracle, self.term).lifted(point)

    def without_term(self) -> Domain:
        return Domain(self._bounds)

    def descent(self, x: Vector, g: Vector) -> float:
        return self.term.descent(x, g, self._bounds)

    def prox_error(self, point: Point, tau: float) -> float:
        if self.term.is_exact:
            return 0.0
        z = self.prox(point.x - tau * point.g, tau)
        s = z - point.x  # No minimiser is worse than s = 0.
        return max(0.0, dot(point.g, s) + dot(s, s) / (2 * tau) + self.term.change(point.x, z))

    def with_exact_zeros(self, point: Point) -> Vector | None:
        x = point.x
        stray = (self.prox(x - point.g, 1.0) == 0) & (x != 0)
        return np.where(stray, 0.0, x) if stray.any() else None


class Orthants(Regularized):
    """The 1-norm is linear on each orthant, so near any point this is a smooth problem on a box."""

    def __init__(self, bounds: BoxView, term: L1Term) -> None:
        super().__init__(bounds, term)
        self.has_boxes = True
        self._weights, self._negated = term.weights, -term.weights
        # Each variable's limits on either side of its kink. One with no weight has no kink.
        kinks = np.where(term.weights > 0, 0.0, np.nan)
        self._floor, self._ceiling = np.fmax(bounds.lower, kinks), np.fmin(bounds.upper, kinks)
        self._cached: tuple[Vector, BoxView, Vector, Vector] | None = None

    def box_at(self, point: Point) -> BoxView:
        return self._orthant(point)[1]

    def gradient_at(self, point: Point) -> Vector:
        return self._orthant(point)[2]

    def projected_gradient(self, x: Vector, g: Vector) -> Vector:
        free = np.minimum(np.maximum(x, g - self._weights), g + self._weights)
        return self._bounds.projected_gradient(x, free)

    def rounding_error(self, point: Point) -> float:
        return 0.0

    def _orthant(self, point: Point) -> tuple[Vector, BoxView, Vector, Vector]:
        """A variable at 0 takes the side to which f falls."""
        x, g, bounds = point.x, point.g, self._bounds
        if self._cached is None or self._cached[0] is not g or self._cached[3] is not x:
            positive = np.where(x, x > 0, g < 0)
            lower = np.where(positive, self._floor, bounds.lower)
            upper = np.where(positive, bounds.upper, self._ceiling)
            slope = g + np.where(positive, self._weights, self._negated)
            self._cached = g, BoxView(lower, upper), slope, x
        return self._cached


def domain_of(region: SetView, term: Term | None) -> Domain:
    if term is None:
        return Domain(region)
    assert isinstance(region, BoxView)
    return Orthants(region, term) if isinstance(term, L1Term) else Regularized(region, term)
