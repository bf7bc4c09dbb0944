"""The quadratic model minimised within a box and a trust radius, by factorising face after face."""

import math

import numpy as np
from scipy import sparse

from .._arrays import Vector, dot, max_norm, norm, same, same_mask
from .._sizes import DENSE_HESSIAN_UP_TO
from ..sets._view import BoxView
from .faces import face_of
from .interior_point import interior_target
from .local import Local

# A constant that names no source is empirical, and is checked by the scoreboard's `hessian` tracks.

#: Factorisations for one step; and where they are small and cheap, the second number.
MAX_FACES, MAX_SMALL_FACES = 40, 150
#: A projected step is halved this often, before it is cut at the first bound.
PROJECTED_TRIALS = 4
#: A further face is tried while the last one gave this fraction of the decrease so far.
WORTH_A_FACE = 1e-6


def active_set_target(local: Local, g: Vector, radius: float) -> Vector:
    """For the model with the gradient g."""
    H, face, roots, x, box = local.H, local.face, local.roots, local.point.x, local.box
    z, r, value, faces = x, g, 0.0, 0
    most = MAX_FACES if x.size > DENSE_HESSIAN_UP_TO else MAX_SMALL_FACES

    def model(point: Vector) -> tuple[float, Vector, Vector]:
        Hs = H.times(s := point - x)
        return dot(g + Hs / 2, s), point, g + Hs

    while True:
        room = radius - norm((z - x) * roots)
        d, is_newton = face.step(r, room)
        aim, free = z + d, face.free
        if not box.bounded:
            return aim
        # Hold the variables that cross a bound on it, and solve again for the others.
        while not same(nearest := box.project(aim), aim) and faces < most:
            free, faces = free & (nearest == aim), faces + 1
            start = np.where(free, z, nearest)
            rest, is_newton = face_of(H.matrix, free, roots).step(r + H.times(start - z), room)
            aim = start + rest
        best = model(nearest)
        if free is not face.free and not (best[0] < value and dot(g, nearest - x) < 0):
            p = d * ~box.blocked(z, -d)
            curvature, is_newton = dot(p, H.times(p)), True
            first = min(_to_a_bound(z, p, box), -dot(r, p) / curvature if curvature > 0 else 1.0)
            trials = (box.project(z + t * p) for t in (*0.5 ** np.arange(PROJECTED_TRIALS), first))
            best = min(map(model, trials), key=lambda each: each[0])
        if not (best[0] < value and dot(g, best[1] - x) < 0):
            return _downhill(x, g, roots, box, radius) if z is x else z
        gain, (value, z, r), faces = value - best[0], best, faces + 1
        unblocked = ~box.blocked(z, r)
        is_done = same_mask(unblocked, free) and z is nearest
        is_spent = norm((z - x) * roots) > radius / 2
        if faces >= most and not (is_done or is_spent) and is_newton and sparse.issparse(H.matrix):
            inside = interior_target(local, g, max_norm((z - x) * roots) / roots)
            is_lower = inside is not None and model(inside)[0] < value and dot(g, inside - x) < 0
            return inside if inside is not None and is_lower else z
        is_spent |= faces >= most
        if is_done or is_spent or not is_newton or gain < WORTH_A_FACE * -value:
            return z
        face = face_of(H.matrix, unblocked, roots)


def _to_a_bound(z: Vector, d: Vector, box: BoxView) -> float:
    """The fraction of d that reaches the first bound beyond those that z is on."""
    fractions = np.fmax((box.lower - z) / d, (box.upper - z) / d)
    return min(float(fractions[fractions > 0].min(initial=1.0)) * (1 + 1e-12), 1.0)


def _downhill(x: Vector, g: Vector, roots: Vector, box: BoxView, radius: float) -> Vector:
    h = g * ~box.blocked(x, g) / roots
    return box.project(x - h / roots * min(1.0, radius / (norm(h) or math.inf)))
