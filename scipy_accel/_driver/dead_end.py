"""Looking around a point at which a run has stopped gaining, before calling it a solution."""

import math

from .._arrays import EPS, dot, max_norm
from .._oracle.halt import Halt, Reason
from .._oracle.point import Point
from .._steps.problem import Problem


def examine(problem: Problem, point: Point, reason: Reason, ftol: float) -> Reason:
    """The true cause of a stall (FTOL) or of a failed search (ROUNDING)."""
    start, domain = problem.start, problem.domain
    stalled = reason is Reason.FTOL
    steep = domain.optimality(point) > 1e-2 * domain.optimality(start)
    if stalled and not steep:
        return reason
    try:
        f, size = point.f, max_norm(point.x) or 1.0
        trial = _first_clear_change(problem, point, max(10 * point.oracle.noise(f), ftol * stalled))
        length = math.inf if trial is None else max_norm(trial.x - point.x) / size
        if trial is not None:
            if length <= 1e-6 and not abs(trial.f - f) <= 1e3 * (abs(f) + abs(start.f)):
                return Reason.BLOCKED
            if trial.f < f:
                endless = falls_without_end(problem, point, trial)
                return Reason.UNBOUNDED if endless else Reason.ROUNDING
        if stalled:
            return reason
        # A steep gradient that fails at once is wrong, or sits on a kink.
        return Reason.ROUNDING if steep and length <= 1e-9 else Reason.FLOOR
    except Halt as limit:
        return limit.reason


def _first_clear_change(problem: Problem, point: Point, least: float) -> Point | None:
    """The nearest of ever longer steps down the projected gradient that changes f by `least`."""
    domain = problem.domain
    downhill = domain.projected_gradient(point.x, point.g) / -domain.optimality(point)
    for power in range(1, 17):
        trial = problem.projected(point.x + 1e2**power * EPS * (max_norm(point.x) or 1) * downhill)
        if -dot(point.g, trial.x - point.x) > least and not abs(trial.f - point.f) <= least:
            return trial
    return None


def falls_without_end(problem: Problem, a: Point, b: Point) -> bool:
    """Whether the slope from a to b has not eased, and holds for 1e15 times the distance."""
    d = b.x - a.x
    # Variables in which f is linear may run away while the others still oscillate.
    linear = (b.g == a.g) & (d != 0)
    if linear.any():
        d *= linear
    slope = dot(b.g, d)
    if not slope <= (1 - 1e-6) * dot(a.g, d) < 0:
        return False
    if problem.domain.region.descent(b.x, -d) < math.inf:
        return False
    for power in range(1, 16):
        far = problem.projected(b.x + 10.0**power * d)
        if not (far.finite and dot(far.g, far.x - b.x) <= 10.0**power * slope / 2):
            return False
    return True
