"""The step where linearised constraints contradict each other, in memory linear in their number.

Those that the present point breaks become a quadratic penalty, and the others still hold. The
penalty is piecewise quadratic, so Newton's method with an exact line search ends in finitely many
steps (Mangasarian, 2002).
"""

import numpy as np
from scipy.linalg import solve_triangular

from ..._arrays import Mask, Matrix, Vector, dot, same
from .quadratic_program import ActiveSet, Nearest, Polyhedron

# A constant that names no source is empirical, and is checked by the scoreboard's `rows` tracks.

#: Missing a constraint costs the inverse square of this times what a step of the same length does.
ELASTICITY = 1e-2
#: Any of Newton's steps lowers the penalty, so after this many the last one will do.
MAX_STEPS = 30
#: These place the minimum of a line to the last digit.
BISECTIONS = 53


def elastic_nearest(
    A: Matrix, lower: Vector, upper: Vector, slack: Vector, h: Vector, soft: Mask, guess: ActiveSet
) -> Nearest | None:
    """As `Polyhedron.nearest`, where the `soft` rows may give. z = 0 must meet the others."""
    hard, n = (~soft).nonzero()[0], h.size
    S, low, high = (each[soft] / ELASTICITY for each in (A, lower, upper))
    place = np.cumsum(~soft) - 1
    active = [(int(place[row]), side) for row, side in guess if not soft[row]]

    def excess(values: Vector) -> Vector:
        beyond: Vector = values - np.clip(values, low, high)
        return beyond

    z, multipliers = np.zeros(n), np.zeros(len(A))
    for _ in range(MAX_STEPS):
        missed = excess(values := S.dot(z))
        pulls = (missed != 0) | (low == high)
        # In the variables Uz the quadratic on this piece has the identity for its Hessian.
        U = np.linalg.qr(np.vstack([np.eye(n), S[pulls]]), "r")
        inverse = solve_triangular(U, np.eye(n), check_finite=False)
        rows = A[hard].dot(inverse)
        lengths = np.sqrt((rows * rows).sum(axis=1))
        lengths[lengths == 0] = 1.0
        limits = (each[hard] / lengths for each in (lower, upper, slack))
        slope = (h - ((values - missed) * pulls).dot(S)).dot(inverse)
        if (found := Polyhedron(rows / lengths[:, None], *limits).nearest(slope, active)) is None:
            return None
        active, multipliers[hard] = found.active, found.multipliers / lengths
        d = inverse.dot(found.z) - z
        change = S.dot(d)
        if same(np.sign(excess(values + change)) * (low < high), np.sign(missed) * (low < high)):
            z = z + d
            break
        near, far = 0.0, 1.0
        for _ in range(BISECTIONS):
            t = (near + far) / 2
            is_falling = dot(z + h + t * d, d) + dot(excess(values + t * change), change) < 0
            near, far = (t, far) if is_falling else (near, t)
        z = z + far * d
    else:
        active = []  # The last step stopped short of the rows that its target met.
    multipliers[soft] = excess(S.dot(z)) / ELASTICITY
    return Nearest(z, multipliers, [(int(hard[row]), side) for row, side in active])
