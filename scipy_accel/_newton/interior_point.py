"""A convex quadratic model minimised within a box, by Mehrotra's interior-point method.

On a fine mesh, an active set moves by one layer of nodes for each factorisation. This takes about
twenty of them, whatever the mesh.
"""

import numpy as np
from scipy import sparse

from .._arrays import Vector, dot, max_norm, sparse_diagonal
from .faces import SparseFace
from .local import Local

MAX_BARRIER_STEPS = 60
# A constant that names no source is empirical, and is checked by examples/benchmarks/newton.py.

#: It ends once the complementarity has fallen to this fraction.
LEAST_COMPLEMENTARITY = 1e-14
#: A step goes at most this fraction of the way to a bound.
TO_THE_BOUND = 0.995


def interior_target(local: Local, g: Vector, inset: Vector) -> Vector | None:
    """It begins up to `inset` from the bounds. None unless the sparse Hessian is convex."""
    H, x = local.H, local.point.x
    lower, upper = local.box.hull(x.size)
    free = lower < upper
    # One entry for each finite bound: its variable, and the sign of a move away from it.
    below, above = ((free & np.isfinite(side)).nonzero()[0] for side in (lower, upper))
    i, sign = np.r_[below, above], np.repeat([1.0, -1.0], [below.size, above.size])
    inset = np.minimum(inset, (upper - lower) / 2)
    z = np.clip(x, lower + inset, upper - inset)
    slack = sign * (z[i] - np.r_[lower[below], upper[above]])
    first = mu = max_norm((g + H.times(z - x)) * inset)
    y = mu / slack
    for _ in range(MAX_BARRIER_STEPS):
        barrier = np.bincount(i, y / slack, x.size).astype(float)
        face = SparseFace(sparse.csr_array(H.matrix + sparse_diagonal(barrier)), free, local.roots)
        r, wanted = g + H.times(z - x), np.zeros(i.size)
        for _ in range(2):  # The first pass is the predictor, and the second the corrector.
            pull = np.bincount(i, sign * wanted / slack, x.size)
            d = face.inverse_times((pull - r)[:, None])[:, 0]
            ds = sign * d[i]
            dy = (wanted - y * ds) / slack - y
            t = TO_THE_BOUND / max(float(np.max(-np.r_[ds / slack, dy / y])), TO_THE_BOUND)
            reached = dot(slack + t * ds, y + t * dy) / i.size
            wanted = (reached / mu) ** 3 * mu - ds * dy
        if not reached > 0:
            return None
        z, slack, y, mu = z + t * d, slack + t * ds, y + t * dy, reached
        if mu < LEAST_COMPLEMENTARITY * first:
            break
    is_active = slack * local.roots[i] ** 2 < y
    z[i[is_active]] = np.r_[lower[below], upper[above]][is_active]
    return local.box.project(z)
