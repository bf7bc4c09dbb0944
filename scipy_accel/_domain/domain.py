"""The feasible set, with its projections counted. `regularized.py` adds a term h to it."""

import numpy as np

from .._arrays import EPS, Vector, dot, max_norm, plus
from .._oracle.point import Point
from ..regularizers._term import Term
from ..sets._view import BoxView, Minimiser, SetView

# A constant that names no source is empirical, and is checked by examples/benchmarks/simple_sets.py
# and tests/sets.

#: The relative error of a projection, whose sums lose a few digits.
PROJECTION_ROUNDING = 1e2 * EPS
#: A step of this fraction of x keeps three digits when it is added to x.
VISIBLE = 1e3 * EPS


class Domain:
    """The set in which a run stays: the case of a term h that is 0 there, and inf outside."""

    term: Term | None = None

    def __init__(self, region: SetView, minimiser: Minimiser | None = None) -> None:
        self.region, self.minimiser = region, minimiser or region.minimiser()
        self.box = region if isinstance(region, BoxView) else None
        self.whole_space = self.box is not None and not self.box.bounded
        #: `box_at` gives a box for every point.
        self.has_boxes = self.box is not None
        self.nproj = 0
        self._witness = 0

    def project(self, x: Vector) -> Vector:
        # An overflowed step is passed on as it is: the objective rejects it without a call.
        if self.whole_space or (self.box is None and not np.isfinite(x).all()):
            return x
        self.nproj += 1
        return self.region.project(x)

    def prox(self, x: Vector, tau: float) -> Vector:
        """The point of the set that minimises h(z) + ‖z − x‖²/(2τ)."""
        return self.project(x)

    def box_at(self, point: Point) -> BoxView | None:
        """The box around the point on which f + h is smooth, if the set near it is one."""
        return self.box

    def gradient_at(self, point: Point) -> Vector:
        """That of f + h on that box, or else that of f."""
        return point.g

    def stopped(self, base: Point, z: Vector) -> Vector:
        """Where a move from `base` towards z ends, at the set's edge or at a kink of h."""
        box = None if self.term is None else self.box_at(base)
        return self.project(z) if box is None else box.project(z)

    def lifted(self, point: Point) -> Point:
        """From a point of f to that of f + h."""
        return point

    def without_term(self) -> "Domain":
        return self

    def descent(self, x: Vector, g: Vector) -> float:
        """An upper bound on g·(x − z) + h(x) − h(z) over the set."""
        return self.region.descent(x, g)

    def with_exact_zeros(self, point: Point) -> Vector | None:
        """x with the zeros that h asks for, if it lacks some."""
        return None

    def count_projection(self) -> None:
        """For one that a model has made on the box itself."""
        self.nproj += not self.whole_space

    def between(self, a: Vector, b: Vector, t: float) -> Vector:
        """a + t(b − a) for feasible a and b, with no rounding across a bound."""
        x = plus(a, t, b - a)
        return x if self.box is None else self.box.project(x)

    def projected_gradient(self, x: Vector, g: Vector) -> Vector:
        """x − prox(x − g), which is zero exactly at stationary points."""
        if self.box is not None:
            return self.box.projected_gradient(x, g)
        # Stretch a gradient that would vanish beside x. The norm only grows as the step shrinks.
        size = max_norm(g)
        stretch = max(1.0, VISIBLE * max_norm(x) / size) if size > 0 else 1.0
        return (x - self.prox(x - stretch * g, stretch)) / stretch

    def rounding_error(self, point: Point) -> float:
        """The error in f and its slopes from rounding off a slanted face, if the set has one."""
        if self.box is not None:
            return 0.0
        return PROJECTION_ROUNDING * dot(np.abs(point.g), np.abs(point.x))

    def prox_error(self, point: Point, tau: float) -> float:
        """By how much the gradient step from the point is seen to miss its model's minimum."""
        return 0.0

    def free_gradient(self, point: Point, negligible: float) -> Vector:
        """The gradient, less what the set blocks before f can fall by `negligible`.

        On a box this is in the gradient's own units, which the projected gradient is not.
        """
        x, g, box = point.x, self.gradient_at(point), self.box_at(point)
        if box is None:
            return self.projected_gradient(x, g)
        if not box.bounded:
            return g
        decreases = np.fmax(g * (x - box.lower), g * (x - box.upper))
        free: Vector = g * (decreases > negligible / g.size)
        return free

    def optimality(self, point: Point) -> float:
        if point.known_optimality is None:
            point.known_optimality = max_norm(self.projected_gradient(point.x, point.g))
        return point.known_optimality

    def optimality_within(self, point: Point, length: float) -> float:
        """The same by a gradient step no longer than `length`, which only a near limit can cut."""
        if not 0 < length < (steepest := max_norm(point.g)):
            return self.optimality(point)
        tau = length / steepest
        return max_norm(point.x - self.prox(point.x - tau * point.g, tau)) / tau

    def is_optimal(self, point: Point, gtol: float) -> bool:
        """`optimality(point) <= gtol`. On a box, the last worst variable usually settles it."""
        if point.known_optimality is not None:
            return point.known_optimality <= gtol
        x, g, i, box = point.x, point.g, self._witness, self.box
        if box is not None and abs(slope := g.item(i)) > gtol:
            if not box.bounded:
                return False
            bound = box.lower if slope > 0 else box.upper
            if abs(x.item(i) - bound.item(i if bound.ndim else 0)) > gtol:
                return False
        sizes = np.abs(self.projected_gradient(x, g))
        self._witness = int(sizes.argmax())
        point.known_optimality = float(sizes[self._witness])
        return point.known_optimality <= gtol
