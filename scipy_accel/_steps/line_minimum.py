"""A search for the minimum of f along a line."""

from .._arrays import Vector, dot
from .._oracle.point import Point
from .geometry import extended
from .gradient_step import is_lower
from .problem import Problem
from .step import slope_to

# A constant that names no source is empirical, and is checked by examples/benchmarks/calls.py and
# tests/methods.

#: A slope of this fraction of the first one is rounding: the minimum has been hit.
ROUNDED_SLOPE = 1e-13
#: A secant step changes the length by at most this factor.
LEAP = 100


def line_minimum(
    problem: Problem, base: Point, target: Vector, maxls: int, slope_fraction: float
) -> Point:
    """Find a Wolfe point towards `target`, then minimise along the feasible line through it.

    Secant steps go on until the slope has fallen to `slope_fraction` of the first one. At least one
    is taken, so the result is exact on a quadratic.
    """
    s = target - base.x
    trial = problem.line_search(problem.domain, maxls)(base, target, s, slope_to(base, target, s))
    best, s = trial.point, trial.s
    t_other, slope_other, t_best, slope_best = 0.0, trial.slope, 1.0, trial.end_slope
    for attempt in range(maxls):
        curvature = (slope_best - slope_other) / (t_best - t_other)
        enough = -(slope_fraction if attempt else ROUNDED_SLOPE) * trial.slope
        if abs(slope_best) <= enough or not curvature > 0:
            break
        wanted = min(max(t_best - slope_best / curvature, t_best / LEAP), LEAP * t_best)
        reached = extended(problem.domain, base, s, wanted)
        if reached is None or reached[0] == t_best:
            break
        t, x = reached
        point = problem.oracle.at(x)
        lower = is_lower(point, best)
        if not point.finite:
            break
        t_other, slope_other = t, dot(point.g, s) + problem.oracle.h_change(base.x, x) / t
        if lower:
            best = point
            t_best, slope_best, t_other, slope_other = t_other, slope_other, t_best, slope_best
        elif abs(slope_other) <= abs(slope_best):
            break  # Rounding prevents any further improvement.
    return best
