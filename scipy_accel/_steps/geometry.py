"""How descent steps respect the set."""

from typing import Any

from numpy.typing import NDArray

from .._arrays import Vector, dot, max_norm, norm, plus
from .._domain.domain import PROJECTION_ROUNDING, Domain
from .._oracle.point import Point
from ..sets._view import BoxView

# A constant that names no source is empirical, and is checked by the scoreboard's `gradient`
# tracks.

#: An extension by less than this fraction of a step is not worth a new point.
SLIVER = 1e-3
#: A step is halved at most this often to find a projection that leads downhill.
MAX_HALVINGS = 20


def unblocked_gradient(domain: Domain, point: Point) -> Vector:
    """The gradient, less what a bound blocks. On the set, its linear model is still below f."""
    if domain.whole_space or (box := domain.box_at(point)) is None:
        return point.g
    g = domain.gradient_at(point)
    unblocked: Vector = g * box.projected_gradient(point.x, g).astype(bool)
    return unblocked


def downhill_step(domain: Domain, point: Point, length: float) -> float:
    """The multiple of the gradient that moves the free variables by `length`."""
    g = unblocked_gradient(domain, point)
    if domain.term is not None and not g.any():  # Only h has a slope here.
        g = domain.projected_gradient(point.x, g)
    return length / (norm(g) or 1.0)


def projected_descent(box: BoxView, x: Vector, g: Vector, t: float, d: NDArray[Any]) -> Vector:
    """P(x + td), with t halved while the projection cuts off the part that led downhill."""
    for _ in range(MAX_HALVINGS):
        if dot(g, (target := box.project(plus(x, t, d))) - x) < 0:
            break
        t /= 2
    return target


def extended(domain: Domain, base: Point, s: Vector, t: float) -> tuple[float, Vector] | None:
    """The longest step up to t along s that meets no edge or kink, with its point.

    None if that is s itself.
    """
    if t == 1:
        return None
    x = base.x
    z = plus(x, t, s)
    if domain.whole_space:
        return t, z
    if (box := domain.box_at(base)) is None:
        nearest = domain.project(z)
        inside = domain.term is None and max_norm(nearest - z) <= PROJECTION_ROUNDING * max_norm(z)
        return (t, nearest) if inside else None
    nearest = box.project(z)
    if (t < 1 and box is domain.box) or not (crossing := (nearest != z).nonzero()[0]).size:
        return t, nearest
    t = float(((nearest[crossing] - x[crossing]) / s[crossing]).min())
    return (t, box.project(plus(x, t, s))) if t > 1 + SLIVER else None
