"""The outer loop of a method of multipliers, with the inner solves under the same limits."""

import math

import numpy as np

from .._arrays import EPS, max_norm, norm
from .._domain.domain import Domain
from .._oracle.halt import Reason
from .inner import InnerSolver
from .problem import ConstrainedProblem, OuterAlgorithm
from .record import Record
from .sample import PrimalDual, Sample

#: Outer iterations with no progress after which a run has stalled: at the rounding floor, and above
#: it, where residuals can rest for long while multipliers build up.
PATIENCE_AT_FLOOR, PATIENCE = 20, 1000
#: Progress is a residual below this fraction of its least so far.
IMPROVED = 0.9
#: The violation is least where its slope is this fraction of itself: soon after progress has
#: ended, and once the run has stalled.
SURELY_LEAST, PROBABLY_LEAST, SOON = 1e-7, 1e-3, 3
#: The default `gtol` is lowered to this fraction of the gradient at x0, for a tiny objective.
GTOL_FRACTION = 1e-4


class OuterRun:
    """Each inner iteration and each update of the multipliers counts as one iteration."""

    def __init__(self, record: Record, start: Sample) -> None:
        self._record = record
        gtol, (ctol, _, accuracy) = record.request.gtol, record.tolerances
        if not record.rules.gtol_is_given:
            slope = max_norm(start.point.g) or math.inf
            gtol = min(gtol, min(GTOL_FRACTION, math.sqrt(max(accuracy, EPS))) * slope)
        multipliers = np.zeros(start.constraints.lower.size)
        self._problem = ConstrainedProblem(
            start, record.domain, self._inner_solver, gtol, ctol, multipliers
        )
        self.solvers: list[InnerSolver] = []
        self._last_improved, self._records = record.outer, np.full(3, math.inf)

    def finish(self, algorithm: OuterAlgorithm) -> Reason:
        problem, record = self._problem, self._record
        state, states = PrimalDual(problem.start, problem.multipliers), algorithm(problem)
        solved = self._offer(state)
        self._records[:] = math.inf
        while not solved:
            if reason := record.rules.limit(record.nit):
                return reason
            idle = record.outer - self._last_improved
            if idle >= SOON and self._is_infeasible(state.sample, SURELY_LEAST):
                return Reason.INFEASIBLE
            resting = self._hit_floor or self._is_good_enough
            if idle >= max(PATIENCE_AT_FLOOR if resting else PATIENCE, record.outer / 2):
                stuck = self._is_infeasible(state.sample, PROBABLY_LEAST)
                return Reason.INFEASIBLE if stuck else Reason.KKT_STALLED
            state = next(states)
            record.outer += 1
            solved = self._offer(state)
            if record.nit < record.rules.maxiter:
                record.count(state)
        record.accept(state)
        return Reason.KKT

    @property
    def ran_away_feasibly(self) -> bool:
        return any(solver.ran_away_feasibly for solver in self.solvers)

    @property
    def _hit_floor(self) -> bool:
        return any(solver.hit_floor for solver in self.solvers)

    def _offer(self, state: PrimalDual) -> bool:
        """True if `state` meets the tolerances."""
        problem, record = self._problem, self._record
        residuals = record.offer(state)
        level = max(abs(state.sample.point.f), 1.0)
        unmet = np.array(residuals) > (problem.gtol, problem.ctol, problem.ctol * level)
        unmet[1] |= not (tight := record.is_as_feasible_as_wanted(state.sample))
        if (improved := unmet & (residuals < IMPROVED * self._records)).any():
            self._last_improved = record.outer
            self._records[improved] = np.array(residuals)[improved]
        self._is_good_enough = record.is_acceptable(state, residuals)
        if self._hit_floor and tight:
            return self._is_good_enough
        return not unmet.any()

    def _is_infeasible(self, sample: Sample, tolerance: float) -> bool:
        """Whether x violates the constraints, and minimises its squared distances to them."""
        problem, record = self._problem, self._record
        violation = problem.constraints.violation(sample.c)
        if record.saw_feasible or not (sample.violation > math.sqrt(EPS) * sample.terms).any():
            return False
        weights = problem.row_weights(sample, True)
        pull = sample.jacobian.combine(violation * weights)
        slope = problem.domain.without_term().projected_gradient(sample.point.x, pull)
        if found := norm(slope) <= tolerance * norm(violation * np.sqrt(weights)):
            record.accept(PrimalDual(sample, record.best.multipliers))
        return found

    def _inner_solver(self, domain: Domain) -> InnerSolver:
        self.solvers.append(InnerSolver(self._record, domain))
        return self.solvers[-1]
