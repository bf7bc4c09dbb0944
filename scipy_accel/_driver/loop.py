"""The one loop that runs every algorithm. `verdict.py` says how it ends."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .._oracle.halt import Halt, Reason
from .._oracle.point import Point
from .._steps.problem import Algorithm, Iterate, Lead, Problem
from .._termination.certificate import Certificate
from .._termination.rules import Rules
from .._termination.status import status
from .._termination.unbounded import Horizon
from .progress import Progress
from .verdict import REPORTS, Verdict

#: Sees the iteration count, the iterate and the point that is tested. It may raise `Halt`.
Observer = Callable[[int, Iterate, Point], None]


class Outcome(NamedTuple):
    point: Point
    reason: Reason
    nit: int


class Run:
    """Draws iterates from an algorithm until the verdict or a limit ends the run."""

    def __init__(self, problem: Problem, rules: Rules, observer: Observer | None = None) -> None:
        self._problem, self._rules, self._observer = problem, rules, observer
        self.certificate = Certificate(problem)
        self._progress = Progress(problem, rules.ftol)
        self._horizon = Horizon(problem)
        problem.negligible = self._progress.negligible
        self._nit, self._tidied_at = 0, -1
        self._stall: Reason | None = None
        self._latest = problem.start

    def finish(self, algorithm: Algorithm) -> Outcome:
        iterates = algorithm(self._problem)  # first, so that it can refuse before any call
        try:
            point, reason = self._run(algorithm, iterates)
        except Halt as halt:
            point, reason = self._progress.best, halt.reason
        if reason in (Reason.MAXITER, Reason.CALLBACK):
            point = self._latest_if_best()
        elif status(reason):
            point = self._progress.best
        return Outcome(point, reason, self._nit)

    def _run(self, algorithm: Algorithm, iterates: Iterator[Iterate]) -> tuple[Point, Reason]:
        problem, progress = self._problem, self._progress
        start, verdict = problem.start, Verdict(problem, self._rules, progress)
        if not ((problem.constants.trusted or math.isfinite(start.f)) and start.finite):
            return start, Reason.BAD_START
        if self._observer is not None:
            self._observer(0, Iterate(start), start)
        report = self._test(start)
        while True:
            report = report or self._iterate(iterates)
            point = progress.current if report in (Reason.FLAT, Reason.GAP) else progress.best
            if report not in REPORTS:
                return point, report
            point, decision = verdict.decide(report, point, self._nit)
            if isinstance(decision, Reason) and status(decision) == 0:
                point, decision = self._with_exact_zeros(point, decision)
            if isinstance(decision, Reason):
                return point, decision
            if decision is not None:
                if limit := self._rules.limit(self._nit):
                    return point, limit
                problem.resume(decision)
                iterates, self._latest = algorithm(problem), decision.point
                progress.resume(decision.point, report is Reason.STALLED)
            elif report is Reason.STALLED:
                progress.resume(progress.current, True)
            # A stall that came with a small gradient is still to be weighed.
            report = self._stall if report is Reason.FLAT and decision is None else None

    def _iterate(self, iterates: Iterator[Iterate]) -> Reason:
        """Run the algorithm until there is something to report."""
        progress, rules, observer = self._progress, self._rules, self._observer
        horizon, timed = self._horizon, rules.deadline < math.inf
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
            self._stall = progress.follow(point)
            if reason := self._test(point) or self._stall:
                return reason
            if horizon.is_reached(point, self._nit, progress.fall):
                return Reason.UNBOUNDED

    def _with_exact_zeros(self, point: Point, ending: Reason) -> tuple[Point, Reason | Lead]:
        """Set to 0 what a solution has only brought near it. If that spoils it, the run goes on."""
        problem, domain = self._problem, self._problem.domain
        if self._tidied_at == self._nit or (x := domain.with_exact_zeros(point)) is None:
            return point, ending
        self._tidied_at, tidy = self._nit, problem.oracle.at(x)
        if not (tidy.f <= point.f + problem.oracle.noise(point.f) and tidy.finite):
            return point, ending
        if domain.optimality(tidy) <= max(problem.gtol, domain.optimality(point)):
            return tidy, ending
        return tidy, Lead(tidy, tidy, [])

    def _test(self, point: Point) -> Reason | None:
        problem, gap_tol = self._problem, self._rules.gap_tol
        if gap_tol is not None and self.certificate.gap(point) <= gap_tol:
            return Reason.GAP
        flat = problem.domain.is_optimal(point, problem.gtol)
        return Reason.FLAT if flat and self._progress.is_lowest(point) else None

    def _latest_if_best(self) -> Point:
        """The newest iterate, which the tests may not have seen, unless an older one is lower."""
        latest, best = self._latest, self._progress.best
        try:
            lower = latest.f <= best.f + best.oracle.noise(best.f)
            return latest if lower and latest.finite else best
        except Halt:
            return best
