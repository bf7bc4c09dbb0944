"""The quadratic model minimised within a box and a trust radius, by products alone.

These are Steihaug's truncated conjugate gradients. A step that crosses bounds is projected, and the
directions go on from there, so that many variables can be held or freed at the cost of a product.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Mask, Vector, dot, max_norm, norm, plus, same
from .._oracle.halt import Cause, NoStep
from .._oracle.hessian import Hessian
from .._steps.preconditioner import Preconditioner
from ..sets._view import BoxView
from .local import Local

# A constant that names no source is empirical, and is checked by the scoreboard's `hessian` tracks.

#: A projected step that does not lower the model is cut to this fraction, so many times.
PROJECTION_CUT, MAX_PROJECTION_CUTS = 0.25, 12
#: A step adds nothing if it gives this fraction of the decrease so far.
NEGLIGIBLE = 1e-9
#: A random vector has less than this fraction of its usual part in a direction one time in 25.
UNLIKELY = 0.05


class Accuracy(NamedTuple):
    #: The fraction to which the preconditioned residual should fall.
    forcing: float
    #: A residual below this will do too, once a step adds nothing to the run's decrease `fall`.
    gtol: float
    fall: float
    maxiter: int


class Truncated(NamedTuple):
    target: Vector
    iterations: int
    #: A direction d with d·Hd = −1, if one was met.
    negative: Vector | None = None


def truncated_target(
    local: Local, M: Preconditioner | None, radius: float, accuracy: Accuracy
) -> Truncated:
    """Without M, the Hessian's diagonal is the preconditioner, if it is known."""
    H, roots, x, box, weights = local.H, local.roots, local.point.x, local.box, local.roots**-2
    z, r, p, last_r = x, local.g, None, local.g
    rw = wanted = 0.0
    fall = accuracy.fall
    for k in range(accuracy.maxiter):
        free = ~box.blocked(z, r) if box.bounded else True
        last_rw, unblocked = rw, r * free
        rw = dot(r, w := unblocked * weights if M is None else M(unblocked) * free)
        wanted = wanted or accuracy.forcing**2 * rw
        if not rw > wanted:
            return Truncated(z, k)
        if p is not None:
            # Polak and Ribière's β falls by itself where a projection has spoilt the conjugacy.
            p *= max(rw - dot(last_r, w), 0.0) / last_rw
            p -= w
            p *= free
        if p is None or not (slope := dot(r, p)) < 0:
            p, slope = -w, -rw
        curvature = dot(p, Hp := H.times(p))
        if not math.isfinite(curvature):
            raise NoStep(Cause.BAD_HESSIAN)
        t = -slope / abs(curvature) if curvature else math.inf
        aim = plus(z, t, p)
        if is_outside := radius < math.inf and not norm((aim - x) * roots) <= radius:
            aim = plus(z, t := _to_the_radius((z - x) * roots, p * roots, radius), p)
        if not math.isfinite(t):
            return Truncated(z + p, k)
        new, change = _projected(H, box, z, r, aim, t, p, Hp)
        if new is z:
            break
        if new is not aim and z is not x and not dot(local.g, new - x) < 0:
            # The line search needs a negative slope, whatever a concave model predicts.
            return Truncated(z, k)
        z, last_r, r = new, r, r + change
        if is_outside or curvature <= 0:
            return Truncated(z, k + 1, p / math.sqrt(-curvature) if curvature < 0 else None)
        fall += (gain := -t * slope / 2)
        if gain < NEGLIGIBLE * fall and max_norm(r * free) < accuracy.gtol / 2:
            return Truncated(z, k)
    return Truncated(z, accuracy.maxiter)


def hidden_negative_curvature(
    local: Local, M: Preconditioner | None, free: Mask, maxiter: int
) -> Vector | None:
    """A d with d·Hd = −1 that the gradient may have no part in, as on a ridge.

    While conjugate gradients meet only positive curvature, they cannot shrink the part of a
    residual that lies along negative curvature. A random one has about 1/√n of its length there.
    """
    weights = local.roots**-2
    r = np.random.default_rng(0).standard_normal(free.size) * local.roots * free
    p, rw, first_rw = np.zeros(free.size), 1.0, 0.0
    for _ in range(maxiter):
        last_rw, w = rw, r * weights if M is None else M(r) * free
        first_rw = first_rw or dot(r, w)
        # Where the Hessian is singular the residual grows without end, and would overflow.
        if not first_rw * UNLIKELY**2 / free.size < (rw := dot(r, w)) < first_rw / EPS:
            break
        p = rw / last_rw * p - w
        curvature = dot(p, Hp := local.H.times(p) * free)
        if not curvature > 0:
            return p / math.sqrt(-curvature) if curvature < 0 else None
        r = plus(r, rw / curvature, Hp)
    return None


def _projected(
    H: Hessian, box: BoxView, z: Vector, r: Vector, aim: Vector, t: float, p: Vector, Hp: Vector
) -> tuple[Vector, Vector]:
    """A lower point of the box on the way to `aim`, and the change in the model's gradient."""
    for _ in range(MAX_PROJECTION_CUTS):
        if not box.bounded or same(nearest := box.project(aim), aim):
            return aim, t * Hp
        Hs = H.times(s := nearest - z)
        if dot(r, s) + dot(Hs, s) / 2 < 0:
            return nearest, Hs
        aim = plus(z, t := PROJECTION_CUT * t, p)
    return z, r


def _to_the_radius(u: Vector, v: Vector, radius: float) -> float:
    """The t ≥ 0 with ‖u + tv‖ = radius."""
    length = norm(v)
    along, inside = dot(u, v) / length / radius, 1 - (norm(u) / radius) ** 2
    return (float(np.sqrt(along * along + max(inside, 0.0))) - along) * radius / length
