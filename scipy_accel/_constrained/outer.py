"""The outer loop for general constraints, with the inner solves under the same limits."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, max_norm, norm
from .._driver.rules import Rules
from .._oracle.domain import Domain
from .._oracle.halt import Halt, Reason
from .._steps.constants import Constants
from .._steps.problem import Algorithm
from .inner import InnerSolver
from .lagrangian import Sample
from .problem import ConstrainedProblem, OuterAlgorithm, PrimalDual

#: Sees the iteration count, the number of outer iterations finished, and the state.
Observer = Callable[[int, int, PrimalDual], None]

#: Outer iterations with no gain after which a run has stalled: at the rounding floor, and above
#: it, where residuals can rest for long while multipliers build up.
PATIENCE_AT_FLOOR, PATIENCE = 20, 1000


class ConstrainedOutcome(NamedTuple):
    state: PrimalDual
    reason: Reason
    nit: int


class ConstrainedRun:
    """Each inner iteration and each update of the multipliers counts as one iteration."""

    def __init__(
        self,
        start: PrimalDual,
        domain: Domain,
        inner: Algorithm,
        constants: Callable[[], Constants],
        tolerances: tuple[float, float],
        rules: Rules,
        observer: Observer | None,
    ) -> None:
        self._problem = ConstrainedProblem(
            start.sample, domain, self._inner_solver, *tolerances, start.multipliers
        )
        self._inner, self._constants, self.rules = inner, constants, rules
        self._observer = observer
        self.solvers: list[InnerSolver] = []
        self.nit = self._outer = 0
        self._best, self._least_error = start, math.inf
        self._last_gain, self._records = 0, np.full(3, math.inf)
        self.hit_floor = False

    def finish(self, algorithm: OuterAlgorithm) -> ConstrainedOutcome:
        try:
            reason = self._iterate(algorithm)
        except Halt as halt:
            reason = halt.reason
        return ConstrainedOutcome(self._best, reason, self.nit)

    def count(self, state: PrimalDual) -> None:
        self.nit += 1
        if self._observer is not None:
            self._observer(self.nit, self._outer, state)

    def offer(self, state: PrimalDual) -> bool:
        """Keep `state` if it is the nearest to optimal so far. True if it meets the tolerances."""
        problem, point = self._problem, state.sample.point
        residuals = state.residuals(problem.domain)
        level, slope = max(abs(point.f), 1.0), max(max_norm(point.g), 1.0)
        stationarity, infeasibility = residuals.stationarity, residuals.infeasibility(point.f)
        error = max(infeasibility, stationarity / slope)
        # Once rounding ends the inner solves, stationarity is measured against the gradient.
        gtol = problem.gtol * (slope if self.hit_floor and self.rules.ftol > 0 else 1.0)
        solved = infeasibility <= problem.ctol and stationarity <= gtol
        if solved or not error > self._least_error:
            self._best, self._least_error = state, error
        unmet = np.array(residuals) > (gtol, problem.ctol, problem.ctol * level)
        if (gains := unmet & (residuals < 0.9 * self._records)).any():
            self._last_gain = self._outer
            self._records[gains] = np.array(residuals)[gains]
        return solved

    def _iterate(self, algorithm: OuterAlgorithm) -> Reason:
        problem, state = self._problem, self._best
        states = algorithm(problem)
        sample = state.sample
        if not (math.isfinite(sample.point.f) and sample.point.finite):
            return Reason.BAD_START
        if not np.isfinite(sample.c).all() or not np.isfinite(sample.jacobian.row_norms).all():
            return Reason.BAD_START
        if self._observer is not None:
            self._observer(0, 0, state)
        solved = self.offer(state)
        self._records[:] = math.inf
        while not solved:
            if reason := self.rules.limit(self.nit):
                return reason
            idle = self._outer - self._last_gain
            if idle >= 3 and self._least_violation(state.sample, 1e-7):
                return Reason.INFEASIBLE
            if idle >= max(PATIENCE_AT_FLOOR if self.hit_floor else PATIENCE, self._outer / 2):
                stuck = self._least_violation(state.sample, 1e-3)
                return Reason.INFEASIBLE if stuck else Reason.KKT_STALLED
            state = next(states)
            self._outer += 1
            solved = self.offer(state)
            if self.nit < self.rules.maxiter:
                self.count(state)
        return Reason.KKT

    def _least_violation(self, sample: Sample, tolerance: float) -> bool:
        """Whether x violates the constraints, and minimises its squared distances to them."""
        problem = self._problem
        violation = problem.constraints.violation(sample.c)
        if max_norm(violation) <= max(problem.ctol, math.sqrt(EPS) * max_norm(sample.c)):
            return False
        weights = problem.row_weights(sample, True)
        pull = sample.jacobian.combine(violation * weights)
        slope = problem.domain.projected_gradient(sample.point.x, pull)
        if found := norm(slope) <= tolerance * norm(violation * np.sqrt(weights)):
            self._best = PrimalDual(sample, self._best.multipliers)
        return found

    def _inner_solver(self, domain: Domain) -> InnerSolver:
        self.solvers.append(InnerSolver(self, domain, self._inner, self._constants))
        return self.solvers[-1]
