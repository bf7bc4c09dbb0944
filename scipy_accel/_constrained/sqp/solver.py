"""Sequential quadratic programming: each step minimises a full quasi-Newton model of the
Lagrangian on the linearised constraints. The multipliers come from the model, at no call."""

import math

import numpy as np

from ..._arrays import Vector, dot, max_norm
from ..._oracle.halt import Cause, Halt
from ..._termination.decide import Event, Facts, Measure
from ..._termination.tolerance import noise_floor
from ..._termination.unbounded import ASTRONOMICAL
from ..evaluation import Evaluation, PrimalDual
from ..lagrangian import primal_dual
from ..stage import ConstrainedStage, Iterates
from .cuts import Cuts, Linearisation
from .merit_search import MeritSearch
from .model import LagrangianModel
from .newton_model import NewtonLagrangian
from .subproblem import Direction

#: Up to these sizes a dense active-set solve an iteration is quicker than inner solves are.
MAX_VARIABLES, MAX_ENTRIES = 500, 2e7
#: Sparse linear programs are often degenerate, and quicker by the sparse `PenaltyModel`.
MAX_SPARSE_VARIABLES = 120
#: Cuts that one step may add.
MAX_CUTS = 30
#: Steps in a row with no decrease before a run has stalled.
STALL_STEPS = 3
#: At this step, and at each doubling of it, the merit is compared with the last such point's.
FIRST_WATCHDOG = 16
#: It gives way to the method of multipliers after this many restarts of the model, or this many
#: elastic steps that do not halve the violation.
MAX_MODELS, MAX_ELASTIC = 5, 15


def is_affordable(n: int, m: int, is_sparse_and_linear: bool) -> bool:
    most = MAX_SPARSE_VARIABLES if is_sparse_and_linear else MAX_VARIABLES
    return n <= most and m * n <= MAX_ENTRIES


class SQP(ConstrainedStage):
    def __init__(self, iterates: Iterates) -> None:
        super().__init__(iterates)
        start, box = iterates.start, iterates.domain.box
        assert box is not None
        self._sample = self._watchdog = start
        x0 = start.point.x
        start.constraints.use_forward_differences(start.point.oracle, x0, box)
        self.model = LagrangianModel(box, x0)
        if start.point.oracle.hessian is not None:
            self.model = NewtonLagrangian(box, x0, start.constraints)
        self._cuts = Cuts(start.constraints)
        self._weights = np.zeros(start.constraints.lower.size)
        self._models = self._stalled = self._elastic = 0
        self._decrease_since_restart, self._least_violation = math.inf, math.inf
        self._has_cycled = False
        #: The next step, where a check has put it off.
        self._pending: tuple[MeritSearch, Linearisation, Direction] | None = None

    def advance(self) -> Facts:
        iterates, moved = self._iterates, False
        if not self._models:
            iterates.begin()
            self._restart()
            self.model.load(iterates.request.inherited)
        elif self.state.sample is not self._sample and self._pending is not None:
            self._sample, self._pending = self.state.sample, None  # it has better derivatives
            self._sample.point.oracle.run.scheme.use_central()
        while self._models <= MAX_MODELS and self._elastic <= MAX_ELASTIC:
            if self._pending is None:
                rows = self._cuts.linearise(self._sample)
                if (direction := self.model.direction(self._sample.point, rows)) is None:
                    self._restart()
                    continue
                self.state = self._state(rows, direction)
                self._pending = self._search(rows, direction), rows, direction
                iterates.outer += moved
                iterates.run.nit += moved
                (iterates.count if moved else iterates.offer)(self.state)
                if event := self._event(self._pending[0]):
                    if facts := self._report(event):
                        return facts
                    moved = False
                    continue
            iterates.run.check_limits()
            pending = self._pending
            if moved := self._stalled < STALL_STEPS and self._step(*pending):
                self._pending = None
                self._watch_divergence()
            elif len(self._cuts) > len(pending[1].cuts):  # they may show that x is the solution
                self._pending, self._stalled = None, self._stalled + 1
            elif facts := self._report(Event.NO_STEP):
                return facts
        raise Halt(Cause.ROUNDING)

    def restart(self) -> None:
        """From the lower point, with what the probes measured."""
        check, base, y = self._check, self.state.sample, self.state.multipliers
        self._sample, self._pending, self._stalled = primal_dual(check.lower).sample, None, 0
        base.point.oracle.run.scheme.use_central()
        if check.facts.event is Event.NO_STEP:
            self._restart()
        self._restarts += 1
        self.model.is_new = False
        for point in dict.fromkeys([*check.trials, check.lower]):
            self._learn(base, primal_dual(point).sample, y.copy())

    def _event(self, search: MeritSearch) -> Event | None:
        iterates, sample = self._iterates, self._sample
        if sample.excess > iterates.rules.ctol:
            return None
        residuals = self.state.residuals(iterates.domain)
        is_small = residuals.stationarity <= iterates.rules.gtol
        is_stalled = self._stalled and search.predicted <= self._tolerance(sample)
        if not (is_small or (is_stalled and iterates.rules.ftol)):
            return None
        is_feasible = residuals.infeasibility(sample.point.f) <= iterates.rules.ctol
        if not (is_feasible and iterates.is_as_feasible_as_wanted(sample)):
            return None
        return Event.SMALL_GRADIENT if is_small else Event.STALL

    def _report(self, event: Event) -> Facts | None:
        """None if the run must first go on with other cuts, or a new model."""
        assert self._pending is not None
        (search, rows, direction), sample = self._pending, self.state.sample
        facts = self._facts(event)
        if not self._cuts.confirm(sample, rows, direction.multipliers):
            self._pending, self._stalled = None, 0
            self._models += event is Event.NO_STEP
            return None
        is_hopeless = self._decrease_since_restart <= self._tolerance(sample)
        if (facts.violation or 0.0) > self._iterates.rules.ctol and not is_hopeless:
            sample.point.oracle.run.scheme.use_central()  # their errors may be what stopped it
            self._sample, self._pending = sample.remeasured(), None
            self._restart()
            return None
        is_active = (direction.multipliers != 0) | (rows.lower == rows.upper)
        facts.is_promising = event is Event.SMALL_GRADIENT and self._stalled < STALL_STEPS
        if sample.constraints.has_forward_differences:
            facts.unmeasured.add(Measure.CENTRAL)
        constants, normals = self._iterates.request.constants(False), rows.matrix[is_active]
        return self._examine(facts, constants, normals, None, lambda _: search.predicted)

    def _tolerance(self, sample: Evaluation) -> float:
        """The decrease that `ftol` calls negligible."""
        iterates, point = self._iterates, sample.point
        tolerance = iterates.tolerance(point.f, iterates.decrease(sample))
        return max(tolerance, noise_floor(point, iterates.domain))

    def _restart(self) -> None:
        self._decrease_since_restart = 0.0 if self._models else math.inf
        self._models, self._stalled = self._models + 1, 0
        self.model.start(self._sample.point)

    def _state(self, rows: Linearisation, direction: Direction) -> PrimalDual:
        y = direction.multipliers
        by_row = rows.by_owner(y)
        return PrimalDual(self._sample, by_row, self._sample.point.g + y.dot(rows.matrix))

    def _search(self, rows: Linearisation, direction: Direction) -> MeritSearch:
        """The weights are Powell's. At the multipliers themselves the step is sure to descend."""
        domain, sample = self._iterates.domain, self._sample
        sizes = rows.by_owner(abs(direction.multipliers))
        eased = self._weights if self._has_cycled else (self._weights + sizes) / 2
        self._weights = sizes if direction.is_elastic else np.maximum(sizes, eased)
        return MeritSearch(domain, sample, rows, direction, self._weights)

    def _step(self, search: MeritSearch, rows: Linearisation, direction: Direction) -> bool:
        base = self._sample
        for _ in range(MAX_CUTS):
            if search.aim(self.model.subproblem, self.model.trusted_fraction(direction.d)):
                break
            if not self._cuts.add(base, search.straight_trial, search.overshot_rows()):
                break
            if base.constraints.use_central_differences():  # forward ones mix the sides of a kink
                self._cuts, self._sample = (
                    Cuts(base.constraints),
                    Evaluation(base.point, base.constraints),
                )
                return self._step_anew()
            rows = self._cuts.linearise(base)
            if (cut := self.model.direction(self._sample.point, rows)) is None:
                return False
            direction, search = cut, self._search(rows, cut)
        else:
            search.aim(self.model.subproblem, 1.0)
        if self.model.is_new and search.is_too_high() and search.trial.is_finite:
            self._learn(base, search.trial, self._state(rows, direction).multipliers)
            self._weights[:] = 0.0
            return self._step_anew()
        tolerance = self._tolerance(base)
        if (new := search.run(max(tolerance / 2, search.noise))) is None:
            return False
        self._cuts.age(direction.multipliers)
        self._learn(base, new, self._state(rows, direction).multipliers)
        self._sample = new
        self._decrease_since_restart += max(search.decrease, 0.0)
        self._stalled = 0 if search.decrease > max(tolerance, search.noise) else self._stalled + 1
        self._watch_for_cycling(tolerance)
        self._elastic += direction.is_elastic
        if new.maxcv < self._least_violation / 2:
            self._elastic, self._least_violation = 0, new.maxcv
        return True

    def _watch_for_cycling(self, tolerance: float) -> None:
        """While weights can fall, every step of a cycle may look like progress."""
        steps = self._iterates.outer + 1  # this one is not counted yet
        if steps & (steps - 1) or steps < FIRST_WATCHDOG:
            return
        then, now = (
            each.point.f + dot(self._weights, each.violation)
            for each in (self._watchdog, self._sample)
        )
        self._has_cycled |= steps > FIRST_WATCHDOG and now >= then - tolerance
        self._watchdog = self._sample

    def _step_anew(self) -> bool:
        rows = self._cuts.linearise(self._sample)
        direction = self.model.direction(self._sample.point, rows)
        return direction is not None and self._step(self._search(rows, direction), rows, direction)

    def _learn(self, base: Evaluation, new: Evaluation, y: Vector) -> None:
        y[self._cuts.kinked()] = 0.0  # cuts describe these rows better than a curvature would
        self.model.learn(base, new, y)

    def _watch_divergence(self) -> None:
        start, sample = self._iterates.start.point, self._sample
        far = max_norm(sample.point.x) > ASTRONOMICAL * max(max_norm(start.x), 1.0)
        if far and sample.point.f < start.f and self._iterates.is_as_feasible_as_wanted(sample):
            raise Halt(Cause.UNBOUNDED)
