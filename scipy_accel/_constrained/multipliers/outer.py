"""A method of multipliers as a solver. Its inner solves run under the limits of the whole call."""

import math
from collections.abc import Iterator

import numpy as np

from ..._arrays import EPS, Vector, max_norm, norm
from ..._domain.domain import Domain
from ..._oracle.halt import Cause, NoStep
from ..._oracle.point import Point
from ..._sizes import FULL_SECANTS_UP_TO
from ..._steps.problem import Iterate
from ..._termination.evidence import Evidence, Patience
from ..evaluation import Evaluation, PrimalDual
from ..solver import ConstrainedPoint, ConstrainedRun, ConstrainedSolver
from .inner import InnerSolver
from .problem import ConstrainedProblem, OuterAlgorithm

# A constant that names no source is empirical, and is checked by
# examples/benchmarks/maros_meszaros.py and tests/constrained.

#: The method is stuck after so many updates with no progress. The first number holds near the
#: attainable accuracy. Further off, the residuals can rest for long while the multipliers build up.
IDLE_AT_FLOOR, IDLE_UPDATES = 20, 1000
#: One update may leave f as it is, so it takes the first number of those to make a stall. Until the
#: second, a predicted reduction earns further updates rather than probes.
STALL_UPDATES, WAIT_UPDATES = 3, 8
#: After so many idle updates, x minimises the violation if its slope is this fraction of itself.
FEW_IDLE_UPDATES, LEAST_SLOPE = 3, 1e-7
#: For a tiny objective, the default `gtol` is lowered to this fraction of the gradient at x0.
GTOL_FRACTION = 1e-4
#: After a pause that did not end the run, the next aim is this fraction of the gradient.
TIGHTER = 0.1


class MultiplierMethod(ConstrainedSolver):
    """Each inner iteration, and each update of the multipliers, counts as one iteration."""

    def __init__(self, shared: ConstrainedRun, algorithm: OuterAlgorithm) -> None:
        super().__init__(shared)
        self._algorithm, self._is_near, self._may_stall = algorithm, False, False
        self.solvers: list[InnerSolver] = []

    @property
    def patience(self) -> Patience:
        """Waits are long, so retry once."""
        is_at_floor = self._ended_by(Cause.ROUNDING)
        idle = IDLE_AT_FLOOR if is_at_floor or self._is_near else IDLE_UPDATES
        stall = STALL_UPDATES if self._may_stall else math.inf
        return Patience(stall, 0 if is_at_floor else WAIT_UPDATES, idle, retries=1)

    def begin(self) -> ConstrainedPoint:
        shared, gtol = self.shared, self.rules.gtol
        shared.start.constraints.use_central_differences()
        super().begin()
        start = shared.without_multipliers(shared.best.sample)
        if "gtol" not in self.rules.given:
            fraction = min(GTOL_FRACTION, math.sqrt(max(shared.accuracy, EPS)))
            # No projected gradient is longer than the set is wide.
            lower, upper = shared.domain.region.hull(start.x.size)
            largest = min(max_norm(start.g) or math.inf, max_norm(upper - lower) or math.inf)
            gtol = self.problem.gtol = min(gtol, fraction * largest)
        (sample, y, _), inner = start.state, self._inner_solver
        self._task = ConstrainedProblem(sample, shared.domain, inner, gtol, shared.ctol, y)
        self.iterates = self._iterates(self._algorithm(self._task))
        return start

    def resume(self, evidence: Evidence) -> None:
        self.problem.gtol = self._task.gtol = TIGHTER * min(self._task.gtol, evidence.at.optimality)

    def restart(self, evidence: Evidence, lower: Point) -> Point:
        self.resume(evidence)
        start = self.as_iterate(lower)
        self._task.start, self._task.multipliers = start.sample, start.state.multipliers
        self.iterates = self._iterates(self._algorithm(self._task))
        return start

    def _iterates(self, states: Iterator[PrimalDual]) -> Iterator[Iterate]:
        try:
            for state in states:
                point, sample = ConstrainedPoint(self.shared, state), state.sample
                relative_gtol = self.rules.gtol * max(max_norm(sample.point.g), 1.0)
                is_flat = self.problem.domain.optimality(point) <= relative_gtol
                self._is_near = is_flat and point.infeasibility <= self.rules.ctol
                self._may_stall = self._has_settled(point)
                self.problem.constants = self.solvers[0].constants
                yield Iterate(point)
                has_stalled = self._may_stall and self.progress.stalled >= STALL_UPDATES
                is_done = self._is_near or has_stalled
                is_at_floor = is_done and self._ended_by(Cause.ROUNDING) and point.meets_tolerances
                if is_at_floor or self._is_least(sample):
                    raise NoStep
        except NoStep as failure:
            # f is unbounded only if it fell without leaving the constraints.
            is_proved = any(solver.diverged_feasibly for solver in self.solvers)
            if failure.cause is Cause.UNBOUNDED and not is_proved:
                raise NoStep from None
            raise

    def _penalty(self) -> Vector | None:
        task = self._task
        if task.start.point.x.size <= FULL_SECANTS_UP_TO and task.domain.has_boxes:
            return None
        if self.solvers and self.solvers[0].beta is not None:
            return self.solvers[0].beta
        weights = task.constraint_weights(task.start, True)
        return task.first_penalty(weights) * weights

    def _has_settled(self, point: ConstrainedPoint) -> bool:
        """Whether the multipliers balance the gradient well enough for the probes to test x."""
        if self._ended_by(Cause.INNER_LIMIT):
            return False
        slope = max(max_norm(point.primal.g), max_norm(self.progress.start.g))
        is_noisy = point.oracle.noise.exceeds_rounding(point.f)
        return is_noisy or self.problem.domain.optimality(point) <= GTOL_FRACTION * slope

    def _ended_by(self, cause: Cause) -> bool:
        """Whether the last inner solve, of any block, did."""
        return any(solver.cause is cause for solver in self.solvers)

    def _is_least(self, sample: Evaluation) -> bool:
        """Whether no iterate was feasible, and x rests where the squared violation is least."""
        task, violation = self._task, sample.constraints.violation(sample.c)
        if self.progress.idle < FEW_IDLE_UPDATES or self.shared.best.violation <= task.ctol:
            return False
        if not sample.exceeds(0.0, math.sqrt(EPS)):
            return False
        weights = task.constraint_weights(sample, True)
        pull = sample.jacobian.combine(violation * weights)
        slope = task.domain.without_term().projected_gradient(sample.point.x, pull)
        return norm(slope) <= LEAST_SLOPE * norm(violation * np.sqrt(weights))

    def _inner_solver(self, domain: Domain) -> InnerSolver:
        self.solvers.append(InnerSolver(self.shared, domain))
        return self.solvers[-1]
