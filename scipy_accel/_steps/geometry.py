"""How descent steps respect the set."""

from .._arrays import Vector, max_norm, norm, plus
from .._oracle.domain import PROJECTION_ROUNDING, Domain
from .._oracle.point import Point

#: An extension by less than this share of a step is not worth a new point.
SLIVER = 1e-3


def unblocked_gradient(domain: Domain, point: Point) -> Vector:
    """The gradient, less what a bound blocks. On the set, its linear model is still below f."""
    if domain.box is None or domain.whole_space:
        return point.g
    g: Vector = point.g * domain.box.projected_gradient(point.x, point.g).astype(bool)
    return g


def downhill_step(domain: Domain, point: Point, length: float) -> float:
    """The multiple of the gradient that moves the free variables by `length`."""
    return length / (norm(unblocked_gradient(domain, point)) or 1.0)


def extended(domain: Domain, x: Vector, s: Vector, t: float) -> tuple[float, Vector] | None:
    """The longest feasible step up to t along s, with its point; None if that is x + s."""
    if t == 1:
        return None
    z = plus(x, t, s)
    if domain.whole_space:
        return t, z
    if domain.box is None:
        nearest = domain.project(z)
        return (t, nearest) if max_norm(nearest - z) <= PROJECTION_ROUNDING * max_norm(z) else None
    nearest = domain.box.project(z)
    if t < 1 or not (crossing := (nearest != z).nonzero()[0]).size:
        return t, nearest
    t = float(((nearest[crossing] - x[crossing]) / s[crossing]).min())
    return (t, domain.box.project(plus(x, t, s))) if t > 1 + SLIVER else None
