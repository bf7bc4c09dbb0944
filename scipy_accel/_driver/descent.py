"""The solver that runs a method over a set with a projection."""

import math

from .._oracle.halt import Cause, Halt
from .._oracle.point import Point
from .._steps.problem import Algorithm, Problem
from .._steps.value_search import ValueSearch
from .._termination.certificate import Certificate
from .._termination.evidence import Evidence, Patience, Rules
from .._termination.tolerance import Tolerance
from .progress import Progress
from .solver import Observer, Solver

# A constant that names no source is empirical, and is checked by the scoreboard and
# examples/benchmarks/everyday_fits.py.

#: A method with no model of the curvature takes uneven steps, so its stall must last this long.
STALL_ITERATIONS = 3
#: A method is stuck after this many iterations with no progress.
IDLE_ITERATIONS = 50


class Descent(Solver):
    def __init__(
        self,
        problem: Problem,
        algorithm: Algorithm,
        rules: Rules,
        observer: Observer | None = None,
        bad_start: Cause = Cause.BAD_START,
        origin: Point | None = None,
    ) -> None:
        """`bad_start` is what to report if f is not finite at the start."""
        tolerance = Tolerance(origin or problem.start, problem.domain, rules)
        super().__init__(problem, rules, Progress(problem, rules, tolerance, origin))
        if problem.oracle.differenced:
            problem.line_search = ValueSearch
        self._algorithm, self.observer, self._bad_start = algorithm, observer, bad_start
        self.iterates = algorithm(problem)  # It may refuse its options before f is called.
        self._certificate = Certificate(problem)

    @property
    def patience(self) -> Patience:
        model, n = self.model, self.problem.start.x.size
        has_full_matrix = model is not None and model.has_full_matrix
        stall = STALL_ITERATIONS if model is None else 1 if has_full_matrix else 2
        # With differences, a check costs no more than a further iteration.
        stall = 1 if self.problem.oracle.differenced else stall
        # A full matrix may need n steps to learn a direction that it has missed.
        return Patience(stall, max(STALL_ITERATIONS, n) if has_full_matrix else 0, IDLE_ITERATIONS)

    def begin(self) -> Point:
        start = self.problem.start
        if not ((self.problem.constants.trusted or math.isfinite(start.f)) and start.finite):
            raise Halt(self._bad_start)
        return start

    def restart(self, evidence: Evidence, lower: Point) -> Point:
        problem, base = self.problem, evidence.at.point
        if lower is base:
            base = lower = problem.oracle.remeasured(base)
        problem.start = lower
        if problem.state is None:
            problem.constants.forgive()
        else:
            problem.state.revise(base, lower)
        self.iterates = self._algorithm(problem)
        return lower

    def gap(self, point: Point) -> float:
        return self._certificate.gap(point)
