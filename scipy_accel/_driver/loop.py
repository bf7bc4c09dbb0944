"""The one loop that runs every algorithm."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from .._arrays import max_norm
from .._oracle.halt import Halt, Reason
from .._oracle.point import Point
from .._steps.problem import Algorithm, Iterate, Problem
from .certificate import Certificate
from .dead_end import examine
from .progress import Progress
from .status import status

#: Sees the iteration count, the iterate and the point that is tested. It may raise `Halt`.
Observer = Callable[[int, Iterate, Point], None]

_DEAD_ENDS = (Reason.ROUNDING, Reason.SEARCH_FAILED, Reason.CONTRADICTION)


@dataclass(frozen=True)
class Rules:
    """When to stop, besides the problem's `gtol` and the objective's budget."""

    ftol: float = 0.0
    gap_tol: float | None = None
    maxiter: float = math.inf
    deadline: float = math.inf

    def limit(self, nit: int) -> Reason | None:
        if nit >= self.maxiter:
            return Reason.MAXITER
        if self.deadline < math.inf and time.perf_counter() > self.deadline:
            return Reason.MAXTIME
        return None


class Outcome(NamedTuple):
    point: Point
    reason: Reason
    nit: int


class Run:
    """Draws iterates from an algorithm until a rule, a limit or an obstacle ends the run."""

    def __init__(self, problem: Problem, rules: Rules, observer: Observer | None = None) -> None:
        self._problem = problem
        self._rules = rules
        self._observer = observer
        self.certificate = Certificate(problem)
        self._nit = 0
        #: The newest iterate, the newest point that was tested, and the best of those.
        self._latest = self._tested = self._best = problem.start

    def finish(self, algorithm: Algorithm) -> Outcome:
        problem = self._problem
        while True:
            try:
                reason = self._iterate(algorithm)
            except Halt as halt:
                reason = halt.reason
            converged = reason in (Reason.GTOL, Reason.GAP)
            point = self._tested if converged else self._best
            if not (self._doubts_gradient(reason, point) and problem.oracle.refine()):
                break
            problem.start = self._latest = Point(problem.oracle, point.x, point.f)
        if converged and self._is_plateau(point):
            point, reason = self._best, Reason.DIVERGED
        if status(reason) == 0 and self._is_at_a_pole(point):
            reason = Reason.UNBOUNDED
        if reason in (Reason.MAXITER, Reason.CALLBACK):
            point = self._latest_if_best()
        if reason in (Reason.ROUNDING, Reason.FTOL) and self._rules.ftol > 0:
            reason = examine(problem, point, reason, self._rules.ftol)
        return Outcome(point, reason, self._nit)

    def _iterate(self, algorithm: Algorithm) -> Reason:
        problem, start = self._problem, self._problem.start
        iterates = algorithm(problem)  # first, so that it can refuse before any call
        if not (start.finite if problem.constants.trusted else math.isfinite(start.f)):
            return Reason.BAD_START
        if not start.finite:
            return Reason.BAD_START if self._nit == 0 else Reason.BLOCKED
        self._tested = self._best = start
        if self._observer is not None and self._nit == 0:
            self._observer(0, Iterate(start), start)
        reason = self._converged(start) or self._rules.limit(self._nit)
        progress = Progress(problem, self._rules.ftol)
        while reason is None:
            iterate = next(iterates)
            self._nit += 1
            self._latest = point = iterate.x
            # Test x if its gradient is at hand; y was evaluated by the algorithm anyway.
            if point.known_g is None and iterate.y is not None:
                point = iterate.y
            if not point.finite:
                return Reason.DIVERGED if problem.constants.trusted else Reason.BLOCKED
            if self._observer is not None:
                self._observer(self._nit, iterate, point)
            self._tested = point
            if self._is_better(point):
                self._best = point
            reason = self._converged(point) or progress.judge(point) or self._rules.limit(self._nit)
        return reason

    def _is_better(self, point: Point) -> bool:
        """Compare with the best point by f, or by optimality where f cannot tell."""
        f, best_f = point.known_f, self._best.known_f
        if f is not None and best_f is not None and abs(f - best_f) > point.oracle.noise(best_f):
            return f < best_f
        optimality = self._problem.domain.optimality
        return optimality(point) <= optimality(self._best)

    def _converged(self, point: Point) -> Reason | None:
        problem, gap_tol = self._problem, self._rules.gap_tol
        if gap_tol is not None and self.certificate.gap(point) <= gap_tol:
            return Reason.GAP
        return Reason.GTOL if problem.domain.is_optimal(point, problem.gtol) else None

    def _is_plateau(self, point: Point) -> bool:
        """Whether a method that never compares values has stepped up to a flat penalty."""
        f, start_f = point.known_f, self._problem.start.known_f
        if f is None or start_f is None or point.g.any():
            return False
        return f > start_f + point.oracle.noise(start_f)

    def _is_at_a_pole(self, point: Point) -> bool:
        """Whether the run has only crept up to a bound on which f is −inf."""
        start = self._problem.start
        return point.oracle.met_minus_inf and max_norm(point.g) > 1e3 * max_norm(start.g)

    def _doubts_gradient(self, reason: Reason, point: Point) -> bool:
        """Whether the error of finite differences may be what ended the run."""
        if reason in (Reason.GTOL, Reason.FTOL):
            return point.oracle.gradient_error(point) > self._problem.gtol
        return reason in _DEAD_ENDS

    def _latest_if_best(self) -> Point:
        """The newest iterate, which the tests may not have seen, unless an older one is lower."""
        latest, best = self._latest, self._best
        try:
            lower = latest.f <= best.f + best.oracle.noise(best.f)
            return latest if lower and latest.finite else best
        except Halt:
            return best
