"""The first model, and one step of BFGS for all runs."""

import numpy as np

from ..._arrays import EPS, Matrix, Vector
from .hessian import measure
from .linalg import diagonal, inner, times
from .runs import Objective, Runs

# A constant that names no source is empirical, and is checked by examples/benchmarks/lockstep.py
# and tests/batch.

#: The first differences span this fraction of each variable, or of 1 if that is 0.
FIRST_STEP = 1e-3
#: Where such a step changes f by over this fraction, it is shortened by the same factor again.
LOCAL = 0.03
#: By its first model, a variable alone would move at most so many of those steps. That is its own
#: size, but a variable at 0 has none.
REACH, REACH_FROM_0 = 1e3, 1e6
#: A change in f counts as measured at this many times its noise.
ABOVE_NOISE = 10.0
#: Powell's damping keeps this fraction of the model's curvature along a step.
DAMPED = 0.2
#: A step that fails shrinks by a factor between these, and one that succeeds grows by the third.
LEAST_SHRINK, MOST_SHRINK, GROWTH = 0.5, 0.1, 4.0


def with_first_steps(runs: Runs) -> Runs:
    """With the diagonal model by which each first step has a second difference of 1."""
    sizes = np.where(runs.x, abs(runs.x), np.minimum(runs.upper - runs.lower, 1.0))
    diagonal(runs.B)[:] = np.where(sizes > 0, FIRST_STEP * sizes, 1.0) ** -2
    return runs


def with_first_model(objective: Objective, runs: Runs, may_repeat: bool) -> tuple[Runs, Runs]:
    """The runs that have a model now, and those that must measure again with shorter steps."""
    found = measure(objective, runs, np.ones(runs.size))
    change = abs(found.slopes) + abs(diagonal(found.H))
    is_long = ~(change <= LOCAL * abs(runs.f)) & (runs.f != 0) & may_repeat
    diagonal(runs.B)[is_long] /= FIRST_STEP**2
    again = is_long.any(axis=0)
    least = abs(found.slopes) / np.where(runs.x, REACH, REACH_FROM_0)
    least = np.maximum(least, ABOVE_NOISE * objective.noise(runs.f))
    g = runs.g if objective.has_gradient else found.gradient()
    return runs._replace(B=found.model(least), g=g).where(~again), runs.where(again)


def advanced(objective: Objective, runs: Runs, d: Matrix, aim: Vector) -> Runs:
    """Try the fraction t of the step d. A run that finds no decrease stays, and shortens t."""
    z = runs.moved(runs.t * d)
    if (runs.t == 1).any():  # Rounding must not leave a variable just short of its bound.
        z = np.where(runs.t * d == runs.lower - runs.x, runs.lower, z)
        z = np.where(runs.t * d == runs.upper - runs.x, runs.upper, z)
    (f, g), s = objective(z, runs.rows), z - runs.x
    slope, is_lower = inner(runs.g, s), (f < runs.f) & (f > -np.inf)
    if not objective.has_gradient:
        g, lower = np.zeros_like(z), runs._replace(x=z, f=f).where(is_lower)
        g[:, is_lower] = _differenced(objective, lower, aim[is_lower])
    is_lower &= np.isfinite(g.sum(axis=0))
    _update(runs.B, s, g - runs.g, is_lower)
    shrink = np.fmin(np.fmax(slope / (2 * (slope - (f - runs.f))), MOST_SHRINK), LEAST_SHRINK)
    return runs._replace(
        x=np.where(is_lower, z, runs.x),
        f=np.where(is_lower, f, runs.f),
        g=np.where(is_lower, g, runs.g),
        t=np.minimum(runs.t * np.where(is_lower, GROWTH, shrink), 1.0),
    )


def _update(B: Matrix, s: Matrix, y: Matrix, is_wanted: np.ndarray) -> None:
    Bs = times(B, s)
    sBs, sy = inner(s, Bs), inner(s, y)
    theta = np.where(sy < DAMPED * sBs, (1 - DAMPED) * sBs / (sBs - sy), 1.0)
    y = theta * y + (1 - theta) * Bs
    u, v = y / np.sqrt(inner(s, y)), Bs / np.sqrt(sBs)
    is_wanted = is_wanted & np.isfinite(inner(u, u) + inner(v, v))
    u, v = np.where(is_wanted, u, 0.0), np.where(is_wanted, v, 0.0)
    for row, a, b in zip(B, u, v, strict=True):
        row += a * u - b * v


def _differenced(objective: Objective, runs: Runs, aim: Vector) -> Matrix:
    """Forward differences, less the error that the model foretells."""
    curvatures, above, below = diagonal(runs.B), runs.upper - runs.x, runs.x - runs.lower
    h = np.sqrt(np.sqrt(objective.noise(runs.f) * aim) / 30 / curvatures)
    h = np.maximum(h, 1e3 * EPS * abs(runs.x))
    ends = runs.moved(np.where((h > above) & (below > above), -h, h))
    points = np.repeat(runs.x[None], len(h), 0)
    diagonal(points)[:], h = ends, ends - runs.x
    objective.njev[runs.rows] += 1
    rises = objective(points, runs.rows)[0] - runs.f
    return np.where(h == 0, 0.0, rises / h - h * curvatures / 2)
