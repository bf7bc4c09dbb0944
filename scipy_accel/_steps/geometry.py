"""How the quasi-Newton step respects the set: on a box, and on any other."""

import numpy as np

from .._arrays import EPS, Vector, dot, max_norm, norm
from .._oracle.domain import Domain
from .._oracle.point import Point
from ..sets import Box
from .memory import Memory


class Geometry:
    """The whole space."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain

    def downhill(self, base: Point, length: float) -> Vector:
        """A feasible target about `length` away along the projected gradient."""
        g = self.slope(base)
        return self._domain.project(base.x - g * (length / (norm(g) or 1.0)))

    def slope(self, point: Point) -> Vector:
        """The gradient, less what the set is sure to block. Its linear model is still below f."""
        return point.g

    def target(self, base: Point, memory: Memory) -> Vector:
        """The feasible point that the model proposes."""
        d = memory.direction(base.g, None)
        d += base.x
        return d

    def secant(self, new: Point, y: Vector) -> Vector:
        """The change of gradient that the model should learn from the step."""
        return y

    def extended(self, x: Vector, s: Vector, t: float) -> tuple[float, Vector]:
        """The largest feasible step up to t along s, with its point. x + s is feasible."""
        z = t * s
        z += x
        return t, z

    def blur(self, base: Point) -> float:
        """The error that the rounding of projections puts in a slope."""
        return 0.0


class BoxGeometry(Geometry):
    """The model acts on the variables that no bound holds."""

    def __init__(self, domain: Domain, box: Box) -> None:
        super().__init__(domain)
        self._box = box

    def slope(self, point: Point) -> Vector:
        return point.g * ~self._box._blocked(point.x, point.g)

    def target(self, base: Point, memory: Memory) -> Vector:
        aim = memory.target(base.x, base.g, self._box)
        for _ in range(20):
            target = self._domain.project(aim)
            # Projection may cut off the part of the step that led downhill.
            if dot(base.g, target - base.x) < 0:
                break
            aim = (aim + base.x) / 2
        return target

    def extended(self, x: Vector, s: Vector, t: float) -> tuple[float, Vector]:
        z = super().extended(x, s, t)[1]
        nearest = self._box._project(z)
        crossing = (nearest != z).nonzero()[0] if t > 1 else ()
        if not len(crossing):
            return t, nearest
        t = float(np.min((nearest[crossing] - x[crossing]) / s[crossing]))
        return (1.0, x) if t < 1.001 else (t, self._box._project(x + t * s))


class SetGeometry(Geometry):
    """The model learns the gradient mapping r = (x − P(x − τg))/τ.

    On a face of the set, r is the gradient along that face and its changes include the face's
    own curvature. So this is a quasi-Newton method on the active face, from projections alone.
    """

    _tau = 0.0

    def downhill(self, base: Point, length: float) -> Vector:
        self._tau = length / (norm(base.g) or 1.0)
        return self._stepped(base)

    def target(self, base: Point, memory: Memory) -> Vector:
        self._tau = memory.step
        x, g = base.x, base.g
        stepped = self._stepped(base)
        # What the projection took off the gradient step keeps the target on the same face.
        push = x - self._tau * g - stepped
        d = memory.direction(self._r, self._r != 0)
        for _ in range(4):
            target = self._domain.project(x + d + push)
            if dot(g, target - x) <= 0.1 * dot(g, stepped - x) + self.blur(base):
                return target
            d = (d + stepped - x) / 2
        return stepped

    def secant(self, new: Point, y: Vector) -> Vector:
        before = self._r
        self._stepped(new)
        return self._r - before

    def extended(self, x: Vector, s: Vector, t: float) -> tuple[float, Vector]:
        z = x + t * s
        nearest = self._domain.project(z)
        inside = max_norm(nearest - z) <= 1e2 * EPS * max_norm(z)
        return (t, nearest) if inside else (1.0, x)

    def blur(self, base: Point) -> float:
        return 1e2 * EPS * dot(np.abs(base.g), np.abs(base.x))

    def _stepped(self, point: Point) -> Vector:
        stepped = self._domain.project(point.x - self._tau * point.g)
        self._r = (point.x - stepped) / self._tau
        return stepped


def geometry_of(domain: Domain) -> Geometry:
    if domain.box is None:
        return SetGeometry(domain)
    return Geometry(domain) if domain.whole_space else BoxGeometry(domain, domain.box)
