"""The minimum of a convex quadratic within balls, by Newton's method on the secular equations.

For one ball this is the trust-region iteration of Moré and Sorensen (1983).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtri, dtrtrs
from scipy.optimize import nnls

from ._arrays import BLOCK, EPS, Indices, Mask, Matrix, Vector, dot, is_finite, max_norm

#: Newton's method converges quadratically, so below this relative miss only rounding can keep it
#: from halving the miss.
CONVERGING = EPS**0.5
#: Nine solves in ten take under 10 steps. One that takes the first number still serves if it misses
#: the radii by less than the second fraction, since it is exact for radii that are so near.
MAX_STEPS, USABLE = 60, 1e-2
#: Within this relative miss Newton's method needs no line search, and rounding would spoil one.
NEAR = 1e-4
#: The relative error of a sum or a solve.
ROUNDING = 1e2 * EPS
#: While a multiplier is most of the curvature, a step lowers it by at most this fraction. At 0 the
#: quadratic alone may be so flat that Newton's method crawls back.
TO_THE_BOUNDARY = 0.9


class _Solution(NamedTuple):
    """The minimum of the Lagrangian for the multipliers t."""

    t: Vector
    #: The Cholesky factor of its Hessian, in the upper triangle.
    U: Matrix
    d: Vector
    norms: Vector
    #: The dual function, which is concave in t.
    value: float


def minimum_in_balls(
    R: Matrix, g: Vector, start: Vector, groups: Indices, multipliers: Vector
) -> tuple[Vector, Vector] | None:
    """The d that minimises g·d + ‖Rd‖²/2, with each group of start + d in the unit ball.

    It returns d and a multiplier for each group, from a guess at those; or None if that fails.
    """

    def solve(t: Vector) -> _Solution:
        shift = t[groups]
        U = dgeqrf(np.vstack([R, np.diag(np.sqrt(shift))]), BLOCK * g.size)[0][: g.size]
        w = dtrtrs(U, g + shift * start, trans=1)[0]
        d = -dtrtrs(U, w)[0]
        squares, Rd = np.asarray(np.bincount(groups, (start + d) ** 2), float), R.dot(d)
        value = dot(g, d) + (dot(Rd, Rd) + dot(t, squares - 1)) / 2
        return _Solution(t, U, d, np.sqrt(squares), value)

    now, last_miss, step = solve(multipliers), math.inf, None
    floor = max(CONVERGING, ROUNDING * max_norm(start))
    for _ in range(MAX_STEPS):
        if step is None:
            binds = (now.t > 0) | (now.norms > 1)
            miss = max_norm((now.norms - 1) * binds)
            if miss <= 2 * EPS or last_miss / 2 < miss < floor:
                return now.d, now.t
            last_miss, step = miss, _ascent(now, start + now.d, groups, binds)
            if not is_finite(step):
                return None
        trial = solve((t := now.t + step) * (t > 4 * EPS * now.t))
        # With one ball the iteration converges from any start.
        if (
            trial.value >= now.value - ROUNDING * abs(now.value)
            or last_miss < NEAR
            or now.t.size == 1
        ):
            now, step = trial, None
        else:
            step = step / 2
    return (now.d, now.t) if last_miss < USABLE else None


def _ascent(now: _Solution, q: Vector, groups: Indices, binds: Mask) -> Vector:
    """Newton's step on 1/‖q‖ = 1, which is nearly linear; or on ‖q‖² = 1, which always ascends."""
    t, norms, step = now.t, now.norms, -now.t
    if not np.count_nonzero(binds := binds & (norms > 0)):
        return step
    V = dtrtrs(now.U, (groups[:, None] == binds.nonzero()[0]) * q[:, None], trans=1)[0]
    lengths, slopes = np.sqrt((V * V).sum(axis=0)), (norms * norms - 1) / 2
    U = np.triu(dgeqrf(V / lengths)[0][: lengths.size])
    room = t[binds] * lengths
    if t.size > 1:
        variances = (np.triu(dtrtri(now.U)[0]) ** 2).sum(axis=1)
        room[(t * np.bincount(groups, variances) > 0.5)[binds]] *= TO_THE_BOUNDARY
    for residual in ((norms - 1) * norms * norms, slopes):
        step[binds] = _bounded_solve(U, residual[binds] / lengths, room) / lengths
        if dot(step, slopes) > 0:
            break
    return step


def _bounded_solve(U: Matrix, b: Vector, t: Vector) -> Vector:
    """The δ ≥ −t that minimises ‖Uδ‖²/2 − b·δ, or NaN."""
    right = dtrtrs(U, b, trans=1)[0]
    step: Vector = dtrtrs(U, right)[0]
    if t.size > 1 and is_finite(step) and np.count_nonzero(step < -t):
        try:
            step = nnls(U, right + U @ t)[0] - t
        except (RuntimeError, np.linalg.LinAlgError):
            step[:] = math.nan
    return np.maximum(step, -t)
