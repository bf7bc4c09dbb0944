"""Tests that tell a run which has settled, stuck or run away from one that still gains."""

import math

from .._arrays import EPS, dot, max_norm
from .._oracle.halt import Reason
from .._oracle.point import Point
from .._steps.problem import Problem
from .dead_end import falls_without_end

#: A stall lasts this many iterations, and at least this share of the run.
STALL_ITERATIONS = 3
STALL_SHARE = 0.05
#: A run is stuck after this many iterations, and this share of the run, with no gain at all.
STUCK_ITERATIONS = 50
STUCK_SHARE = 0.5


class Progress:
    """Follows f along the iterates, by its values or, below their rounding, by its gradients."""

    def __init__(self, problem: Problem, ftol: float) -> None:
        self._problem = problem
        self._ftol = ftol
        self._previous = problem.start
        self._nit = 0
        self._fallen = self._above_lowest = 0.0
        self._drift, self._stalled = 0.0, 0
        self._least_optimality, self._lowest, self._stuck = math.inf, math.inf, 0
        start = problem.start
        self._deep = 1e30 * max_norm(start.g) * max(max_norm(start.x), 1.0)
        self._milestone: Point | None = None

    def judge(self, point: Point) -> Reason | None:
        previous, self._previous = self._previous, point
        self._nit += 1
        change = self._change(previous, point)
        self._fallen -= change
        if self._has_stalled(previous, point, change):
            return Reason.FTOL
        if self._is_stuck(previous, point, change):
            return self._problem.audit.failure().reason
        return Reason.UNBOUNDED if self._runs_away(point) else None

    def _change(self, a: Point, b: Point) -> float:
        if a.known_f is not None and b.known_f is not None:
            difference = b.known_f - a.known_f
            if abs(difference) > a.oracle.noise(a.known_f):
                return difference
        s = b.x - a.x
        return (dot(a.g, s) + dot(b.g, s)) / 2

    def _has_stalled(self, a: Point, b: Point, change: float) -> bool:
        # Measured against the fall so far, a constant in f changes nothing. The cap keeps a
        # start high above the minimum from loosening the test beyond L-BFGS-B's.
        tolerance = self._ftol * min(self._fallen, 1.0)
        self._drift += change
        if not (abs(self._drift) <= tolerance and self._ftol and self._has_fallen(b)):
            self._drift, self._stalled = 0.0, 0
            return False
        # Short steps prove nothing: the whole line through them must have as little to give.
        s = b.x - a.x
        slope = dot(b.g, s)
        curvature = slope - dot(a.g, s)
        if slope < 0 and not (curvature > 0 and slope / curvature * slope / 2 <= tolerance):
            self._stalled = 0
        elif curvature != 0:
            self._stalled += 1
        return self._stalled >= max(STALL_ITERATIONS, STALL_SHARE * self._nit)

    def _has_fallen(self, point: Point) -> bool:
        f, first = point.known_f, self._problem.start.known_f
        return f is None or first is None or first - f > point.oracle.noise(f)

    def _is_stuck(self, previous: Point, point: Point, change: float) -> bool:
        f, noise = point.known_f, point.oracle.noise
        if f is None:
            self._above_lowest += change
            gained, self._above_lowest = self._above_lowest < 0, max(self._above_lowest, 0.0)
            gained = gained and max_norm(point.x - previous.x) > 1e3 * EPS * max_norm(point.x)
        elif gained := f < self._lowest - noise(f):
            self._lowest = f
        if gained:
            self._least_optimality = math.inf
        elif (optimality := self._problem.domain.optimality(point)) < 0.99 * self._least_optimality:
            gained, self._least_optimality = True, optimality
        # A momentum method may climb for long without being stuck.
        moving = gained or abs(change) > noise(abs(f or 0.0) + abs(self._fallen))
        self._stuck = 0 if moving else self._stuck + 1
        return self._stuck >= max(STUCK_ITERATIONS, STUCK_SHARE * self._nit)

    def _runs_away(self, point: Point) -> bool:
        if self._fallen > self._deep and self._is_far(point):
            return True
        # Methods with a bounded step never get that far: at each power of two, look ahead.
        nit = self._nit
        if nit < 16 or nit & (nit - 1):
            return False
        milestone, self._milestone = self._milestone, point
        return milestone is not None and falls_without_end(self._problem, milestone, point)

    def _is_far(self, point: Point) -> bool:
        start = self._problem.start
        if max_norm(point.x) > 1e30 * max(max_norm(start.x), 1.0):
            return True
        # Or f plunges, and ever more steeply, within a short distance.
        return max_norm(point.g) > 1e30 * max_norm(start.g) and self._fallen > 1e100
