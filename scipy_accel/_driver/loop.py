"""The one loop that runs every algorithm. `_termination/check.py` says how it ends."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .._oracle.halt import Halt, Reason
from .._oracle.point import Point
from .._steps.problem import Algorithm, Iterate, Problem, Restart
from .._steps.value_search import ValueSearch
from .._steps.wolfe import WolfeSearch
from .._termination.certificate import Certificate
from .._termination.check import REPORTS, TerminationCheck
from .._termination.extra_work import FORGIVEN
from .._termination.on_values import ValueCheck
from .._termination.rules import Rules
from .._termination.stall import StallDetector
from .._termination.status import status
from .._termination.tolerance import Tolerance
from .._termination.trajectory import Trajectory
from .._termination.unbounded import UnboundedTest
from .._termination.with_gradient import GradientCheck
from .best import BestPoint

#: Sees the iteration count, the iterate and the point that is tested. It may raise `Halt`.
Observer = Callable[[int, Iterate, Point], None]


class Outcome(NamedTuple):
    point: Point
    reason: Reason
    nit: int


class Run:
    """Draws iterates from an algorithm until the termination check or a limit ends the run."""

    _check: TerminationCheck

    def __init__(self, problem: Problem, rules: Rules, observer: Observer | None = None) -> None:
        self._problem, self._rules, self._observer = problem, rules, observer
        start, domain = problem.start, problem.domain
        path = self._path = Trajectory(start, Tolerance(start, domain, rules.ftol))
        if problem.oracle.differenced:
            problem.line_search, self._check = ValueSearch, ValueCheck(problem, rules, path)
        else:
            problem.line_search, self._check = WolfeSearch, GradientCheck(problem, rules, path)
        self._stalls = StallDetector(problem, path, self._check)
        self._best, self._unbounded = BestPoint(domain, path), UnboundedTest(problem)
        self.certificate = Certificate(problem)
        self._nit, self._tidied_at = 0, -1
        self._stall: Reason | None = None
        self._latest = start

    def finish(self, algorithm: Algorithm) -> Outcome:
        iterates = algorithm(self._problem)  # first, so that it can refuse before any call
        try:
            point, reason = self._run(algorithm, iterates)
        except Halt as halt:
            point, reason = self._best.point, halt.reason
        if reason in FORGIVEN and (stationary := self._check.extra_work.stationary) is not None:
            point, reason = stationary, Reason.GTOL
        elif reason in (Reason.MAXITER, Reason.CALLBACK):
            point = self._best.or_else(self._latest)
        elif status(reason):
            point = self._best.point
        return Outcome(point, reason, self._nit)

    def _run(self, algorithm: Algorithm, iterates: Iterator[Iterate]) -> tuple[Point, Reason]:
        problem, start = self._problem, self._problem.start
        if not ((problem.constants.trusted or math.isfinite(start.f)) and start.finite):
            return start, Reason.BAD_START
        if self._observer is not None:
            self._observer(0, Iterate(start), start)
        report = self._test(start)
        while True:
            report = report or self._iterate(iterates)
            is_tested = report in (Reason.SMALL_GRADIENT, Reason.GAP)
            point = self._path.current if is_tested else self._best.point
            if report not in REPORTS:
                return point, report
            point, decision = self._check.decide(report, point, self._nit)
            if isinstance(decision, Reason) and status(decision) == 0:
                point, decision = self._with_exact_zeros(point, decision)
            if isinstance(decision, Reason):
                return point, decision
            if decision is not None:
                if limit := self._rules.limit(self._nit):
                    return point, limit
                problem.resume(decision)
                self._path.advance(decision.point)
                self._best.point = self._latest = decision.point
                iterates = algorithm(problem)
            if decision is not None or report is Reason.STALLED:
                self._stalls.reset(false_alarm=report is Reason.STALLED)
            # A stall that came with a small gradient is still to be weighed.
            report = self._stall if is_tested and decision is None else None

    def _iterate(self, iterates: Iterator[Iterate]) -> Reason:
        """Run the algorithm until there is something to report."""
        path, rules, observer = self._path, self._rules, self._observer
        timed = rules.deadline < math.inf
        while True:
            if (timed or self._nit >= rules.maxiter) and (reason := rules.limit(self._nit)):
                return reason
            try:
                iterate = next(iterates)
            except Halt as halt:
                return halt.reason
            self._nit += 1
            self._latest = point = iterate.x
            # Test x if its gradient is at hand; y was evaluated by the algorithm anyway.
            if point.known_g is None and iterate.y is not None:
                point = iterate.y
            if not point.finite:
                return Reason.DIVERGED if self._problem.constants.trusted else Reason.BLOCKED
            if observer is not None:
                observer(self._nit, iterate, point)
            path.advance(point)
            self._best.follow()
            self._stall = self._stalls.follow()
            if reason := self._test(point) or self._stall:
                return reason
            if self._unbounded.holds(point, self._nit, path.tolerance.decrease):
                return Reason.UNBOUNDED

    def _with_exact_zeros(self, point: Point, ending: Reason) -> tuple[Point, Reason | Restart]:
        """Set to 0 what a solution has only brought near it. If that spoils it, the run goes on."""
        problem, domain = self._problem, self._problem.domain
        if self._tidied_at == self._nit or (x := domain.with_exact_zeros(point)) is None:
            return point, ending
        self._tidied_at, tidy = self._nit, problem.oracle.at(x)
        if not (tidy.f <= point.f + problem.oracle.noise(point.f) and tidy.finite):
            return point, ending
        if domain.optimality(tidy) <= max(problem.gtol, domain.optimality(point)):
            return tidy, ending
        return tidy, Restart(tidy, tidy)

    def _test(self, point: Point) -> Reason | None:
        problem, gap_tol = self._problem, self._rules.gap_tol
        if gap_tol is not None and self.certificate.gap(point) <= gap_tol:
            return Reason.GAP
        stationary = problem.domain.is_optimal(point, problem.gtol)
        return Reason.SMALL_GRADIENT if stationary and self._path.is_lowest(point) else None
