"""The stage that runs an algorithm over a set with a projection."""

import math
from collections.abc import Callable
from contextlib import suppress

from .._oracle.halt import Cause, Halt, NoStep
from .._oracle.point import Point
from .._steps.problem import Algorithm, Iterate, Problem, Restart
from .._steps.value_search import ValueSearch
from .._termination.certificate import Certificate
from .._termination.check import Check
from .._termination.decide import Event, Facts, Measure, Rules
from .._termination.extra_work import ExtraWork
from .._termination.tolerance import Tolerance
from .._termination.trajectory import STALL_ITERATIONS, Trajectory
from .._termination.unbounded import UnboundedTest, is_at_a_pole
from .ending import Stage

#: Sees the iteration count, the iterate and the point that is tested. It may raise `Halt`.
Observer = Callable[[int, Iterate, Point], None]


class Descent(Stage):
    def __init__(
        self, problem: Problem, algorithm: Algorithm, rules: Rules, observer: Observer | None = None
    ) -> None:
        self._problem, self._rules, self._observer = problem, rules, observer
        problem.gtol = rules.gtol
        if problem.oracle.differenced:
            problem.line_search = ValueSearch
        self._algorithm, self._iterates = algorithm, algorithm(problem)  # it may refuse at once
        #: The point that the last facts describe.
        self.point = self._latest = problem.start
        self._tolerance = Tolerance(problem.start, problem.domain, rules)
        self._path = Trajectory(problem, rules, self._tolerance)
        self._unbounded, self.certificate = UnboundedTest(problem), Certificate(problem)
        self._check: Check | None = None
        self._extra_work = ExtraWork()
        self.nit, self._restarts, self._stuck_at = 0, 0, -1

    def advance(self) -> Facts:
        problem, path, check = self._problem, self._path, self._check
        event, cause = None, Cause.ROUNDING
        if check is None:
            start = problem.start
            if not ((problem.constants.trusted or math.isfinite(start.f)) and start.finite):
                raise Halt(Cause.BAD_START)
            path.offer(start)
            if self._observer is not None:
                self._observer(0, Iterate(start), start)
            event = self._test(start)
        else:
            self._back_off(check)
        try:
            event = event or self._iterate()
        except NoStep as failure:
            event, cause = Event.NO_STEP, failure.cause
            cause = Cause.DIVERGED if problem.constants.trusted else cause
        return self._examine(event, cause)

    def measure(self, what: Measure) -> Facts:
        assert self._check is not None
        facts, self.point = self._check.measure(what), self._check.point
        return facts

    def restart(self) -> None:
        problem, check = self._problem, self._check
        assert check is not None
        is_stuck = check.facts.event is Event.NO_STEP
        has_momentum = problem.state is None and self.nit and check.found_by is Measure.PROBE
        if problem.constants.trusted or (has_momentum and not is_stuck):
            return  # the method's own steps will get there, and keep their momentum
        self._check_limits()
        base, lower = check.point, check.lower
        self._restarts += is_stuck or lower is base
        problem.oracle.run.scheme.use_central()
        if lower is base:
            base = lower = problem.oracle.remeasured(base)
        problem.resume(Restart(base, lower))
        self._path.advance(lower)
        self._path.best = self._latest = lower
        self._iterates = self._algorithm(problem)

    def settle(self, facts: Facts) -> Facts:
        problem, point = self._problem, self._path.best_value()
        self.point, facts.nit, facts.optimality = self._path.best, self.nit, math.nan
        with (
            problem.oracle.run.finishing(),
            suppress(Halt),
        ):  # `maxfun` may not allow a gradient, even the first
            if (
                facts.cause in (Cause.MAXITER, Cause.INNER_LIMIT, Cause.CALLBACK)
                and self._latest.f <= point.f
            ):
                point = self._latest  # the tests may not have seen it
            for each in (point, self.point):
                if math.isfinite(each.f) and each.finite:
                    self.point, facts.optimality = each, problem.domain.optimality(each)
                    break
        facts.gradient_error = problem.gradient_error
        return facts

    def _check_limits(self) -> None:
        self._problem.oracle.run.check_limits()
        if self.nit >= self._rules.maxiter:
            raise Halt(Cause.INNER_LIMIT)

    def _iterate(self) -> Event:
        path, observer, iterates = self._path, self._observer, self._iterates
        while True:
            self._check_limits()
            iterate = next(iterates)
            self.nit += 1
            self._problem.oracle.run.nit += 1
            self._latest = point = iterate.x
            # Test x if its gradient is at hand; y was evaluated by the algorithm anyway.
            if point.known_g is None and iterate.y is not None:
                point = iterate.y
            if not point.finite:
                raise Halt(Cause.DIVERGED if self._problem.constants.trusted else Cause.BLOCKED)
            try:  # an iterate counts even if the callback then ends the run
                if observer is not None:
                    observer(self.nit, iterate, point)
            finally:
                stall = path.advance(point)
                if point is not iterate.x:
                    path.offer(iterate.x)
            if event := (stall is not Event.NO_STEP and self._test(point)) or stall:
                return event
            if self._unbounded.holds(point, self.nit, path.decrease):
                raise Halt(Cause.UNBOUNDED)

    def _test(self, point: Point) -> Event | None:
        rules, path = self._rules, self._path
        is_small = self._problem.domain.is_optimal(point, rules.gtol) and (
            self._extra_work.has_waited(self.nit, path.decrease)
        )
        if not (is_small or (rules.gap_tol is not None and self._gap(point) <= rules.gap_tol)):
            return None
        if path.is_lowest(point):
            self.point = point
            return Event.SMALL_GRADIENT
        # A method that tests its y may have a lower x, which must pass in its place.
        return self._test(path.best) if point is not self._latest is path.best else None

    def _gap(self, point: Point) -> float:
        return math.inf if self._rules.gap_tol is None else self.certificate.gap(point)

    def _examine(self, event: Event, cause: Cause) -> Facts:
        problem, path, nit, state = self._problem, self._path, self.nit, self._problem.state
        point = self.point = self.point if event is Event.SMALL_GRADIENT else path.best
        if is_at_a_pole(path.start, point):
            raise Halt(Cause.UNBOUNDED)
        if not point.finite:
            raise Halt(Cause.BLOCKED)
        facts = Facts(event, cause, nit, self._restarts, gap=self._gap(point))
        has_full_matrix = state is not None and state.has_full_matrix
        # How long a method may stall before its promises no longer count.
        tries = max(STALL_ITERATIONS, point.x.size) if has_full_matrix else 0
        if event is Event.STALL:
            facts.is_promising = path.stalled < tries
        elif event is Event.SMALL_GRADIENT:
            facts.is_promising = nit > 0 and path.stalled < max(tries, STALL_ITERATIONS, nit // 20)
            facts.is_futile = not has_full_matrix and self._extra_work.review(point, nit)
        elif point.oracle.differenced and state is not None and cause is Cause.ROUNDING:
            is_new, self._stuck_at = nit > self._stuck_at, nit  # better differences earn one try
            facts.is_promising = is_new and not point.oracle.noise.is_scattered(point.f)
        expected, history = None if state is None else state.decrease_left, path.history(point)
        self._check = Check(problem, self._rules, self._tolerance, history, point, facts, expected)
        return facts

    def _back_off(self, check: Check) -> None:
        """After a check that did not end the run."""
        path, facts = self._path, check.facts
        if self._problem.state is not None:
            if Measure.CENTRAL not in facts.unmeasured:
                check.point.oracle.run.scheme.use_central()
        elif Measure.PROBE not in facts.unmeasured and "gtol" not in self._rules.given and self.nit:
            self._extra_work.postpone(self.nit, path.decrease, facts.allowed)
        if facts.is_outdated:
            path.patience += facts.event is Event.STALL
            path.reset()
