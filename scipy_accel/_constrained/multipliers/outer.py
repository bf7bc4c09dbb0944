"""The outer loop of a method of multipliers, with the inner solves under the same limits."""

import math

import numpy as np

from ..._arrays import EPS, max_norm, norm
from ..._domain.domain import Domain
from ..._oracle.halt import Cause, NoStep
from ..._termination.decide import Event, Facts, Measure
from ..._termination.secants import FULL_UP_TO
from ..evaluation import Evaluation, PrimalDual
from ..feasibility import least_violation
from ..lagrangian import primal_dual
from ..stage import ConstrainedStage, Iterates
from .inner import InnerSolver
from .problem import ConstrainedProblem, OuterAlgorithm

#: Outer iterations with no progress after which a run is stuck: at the attainable accuracy, and
#: above it, where residuals can rest for long while multipliers build up.
PATIENCE_AT_FLOOR, PATIENCE = 20, 1000
#: Progress is a residual below this fraction of its least so far.
IMPROVED = 0.9
#: The violation is least where its slope is this fraction of itself, after so many such iterations.
LEAST, SOON = 1e-7, 3
#: The default `gtol` is lowered to this fraction of the gradient at x0, for a tiny objective.
GTOL_FRACTION = 1e-4
#: After a check that found more to gain, the aim is this fraction of the gradient.
TIGHTER = 0.1
#: A constraint is violated for certain if it misses by this fraction of its scale.
VIOLATED = 1e-6


class MultiplierLoop(ConstrainedStage):
    """Each inner iteration and each update of the multipliers counts as one iteration."""

    def __init__(self, iterates: Iterates, algorithm: OuterAlgorithm) -> None:
        super().__init__(iterates)
        self._algorithm, self._is_new = algorithm, True
        self.solvers: list[InnerSolver] = []
        self._last_improved, self._least = iterates.outer, np.full(3, math.inf)

    def _begin(self) -> None:
        iterates, start = self._iterates, self.state.sample
        start.constraints.use_central_differences()
        iterates.begin()
        gtol = iterates.rules.gtol
        if "gtol" not in iterates.rules.given:
            fraction = min(GTOL_FRACTION, math.sqrt(max(iterates.accuracy, EPS)))
            gtol = min(gtol, fraction * (max_norm(start.point.g) or math.inf))
        y = np.zeros(start.c.size)
        self.state = PrimalDual(start, y)
        self._problem = ConstrainedProblem(
            start, iterates.domain, self._inner_solver, gtol, iterates.rules.ctol, y
        )
        self._states = self._algorithm(self._problem)

    def advance(self) -> Facts:
        event = None
        if self._is_new:
            self._begin()
            event = self._event()
        else:
            self._problem.gtol = TIGHTER * min(self._problem.gtol, self._check.facts.optimality)
        self._least[:], self._is_new, cause, finding = math.inf, False, Cause.ROUNDING, None
        try:
            event = event or self._iterate()
        except NoStep as failure:
            event, cause = Event.NO_STEP, failure.cause
            if cause is Cause.UNBOUNDED:  # unless f only fell by leaving the constraints
                is_proved = any(solver.diverged_feasibly for solver in self.solvers)
                cause, finding = Cause.ROUNDING, cause if is_proved else None
            if self._iterates.best.sample.excess <= self._problem.ctol:
                self.state = self._iterates.best
        facts = self._check_state(event, cause, finding)
        if self._iterates.best.sample.excess > self._problem.ctol:
            facts.unmeasured.add(Measure.LEAST_VIOLATION)
        return facts

    def measure(self, what: Measure) -> Facts:
        if what is not Measure.LEAST_VIOLATION:
            return super().measure(what)
        iterates, old = self._iterates, self._check.facts
        sample, converged = least_violation(iterates.best.sample, iterates.request, iterates.domain)
        finding = old.finding
        if sample.is_finite and norm(sample.violation) <= norm(iterates.best.sample.violation):
            self.state = iterates.best = PrimalDual(sample, iterates.best.multipliers)
            is_violated = sample.violation > np.maximum(self._problem.ctol, VIOLATED * sample.terms)
            finding = Cause.INFEASIBLE if converged and is_violated.any() else finding
        return self._check_state(old.event, old.cause, finding)

    def restart(self) -> None:
        """From a saddle or a plateau the method starts anew. Elsewhere a tighter aim will do."""
        check = self._check
        # It has waited long before it was called stuck, so that gets only one more try.
        self._restarts += math.inf if check.facts.event is Event.NO_STEP else 1
        self._last_improved = self._iterates.outer
        if check.found_by is Measure.FLAT or check.facts.event is Event.NO_STEP:
            self._problem.start = primal_dual(check.lower).sample
            self._problem.multipliers = self.state.multipliers
            self._states = self._algorithm(self._problem)

    def _check_state(self, event: Event, cause: Cause, finding: Cause | None) -> Facts:
        problem, (sample, y, _), facts = self._problem, self.state, self._facts(event, cause)
        solver = next((each for each in self.solvers if each.beta is not None), None)
        facts.finding = finding
        facts.is_promising = event is Event.SMALL_GRADIENT and bool(solver) and not self._hit_floor
        constants = solver.constants if solver else self._iterates.request.constants(False)
        if sample.point.x.size <= FULL_UP_TO and problem.domain.has_boxes:
            is_active = (y != 0) | (sample.constraints.lower == sample.constraints.upper)
            return self._examine(facts, constants, sample.jacobian.dense[is_active])
        weights = problem.row_weights(problem.start, True)
        beta = solver.beta if solver else problem.first_penalty(weights) * weights
        return self._examine(facts, constants, None, beta)

    def _iterate(self) -> Event:
        iterates = self._iterates
        while True:
            iterates.run.check_limits()
            self.state = next(self._states)
            iterates.outer += 1
            iterates.offer(self.state)
            if iterates.run.nit < iterates.run.maxiter:
                iterates.run.nit += 1
                iterates.count(self.state)
            if event := self._event():
                return event

    @property
    def _hit_floor(self) -> bool:
        return any(solver.hit_floor for solver in self.solvers)

    def _event(self) -> Event | None:
        problem, iterates, sample = self._problem, self._iterates, self.state.sample
        residuals = self.state.residuals(problem.domain)
        aims = problem.gtol, problem.ctol, problem.ctol * max(abs(sample.point.f), 1.0)
        unmet = np.array(residuals) > aims
        unmet[1] |= not iterates.is_as_feasible_as_wanted(sample)
        if not unmet.any():
            return Event.SMALL_GRADIENT
        if (improved := unmet & (residuals < IMPROVED * self._least)).any():
            self._last_improved = iterates.outer
            self._least[improved] = np.array(residuals)[improved]
        stalled = iterates.outer - self._last_improved
        is_near = residuals.infeasibility(sample.point.f) <= problem.ctol and (
            residuals.stationarity <= iterates.rules.gtol * max(max_norm(sample.point.g), 1.0)
        )
        if self._hit_floor and is_near and not unmet[1]:
            return Event.NO_STEP
        patience = PATIENCE_AT_FLOOR if self._hit_floor or is_near else PATIENCE
        is_stuck = stalled >= max(patience, iterates.outer / 2)
        return Event.NO_STEP if is_stuck or (stalled >= SOON and self._is_least(sample)) else None

    def _is_least(self, sample: Evaluation) -> bool:
        """Whether no iterate was feasible, and x minimises its squared distances to the limits."""
        problem, violation = self._problem, sample.constraints.violation(sample.c)
        if self._iterates.best.sample.excess <= problem.ctol:
            return False
        if not (sample.violation > math.sqrt(EPS) * sample.terms).any():
            return False
        weights = problem.row_weights(sample, True)
        pull = sample.jacobian.combine(violation * weights)
        slope = problem.domain.without_term().projected_gradient(sample.point.x, pull)
        return norm(slope) <= LEAST * norm(violation * np.sqrt(weights))

    def _inner_solver(self, domain: Domain) -> InnerSolver:
        self.solvers.append(InnerSolver(self._iterates, domain))
        return self.solvers[-1]
