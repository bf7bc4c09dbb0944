"""Sequential quadratic programming: each step minimises a full quasi-Newton model of the
Lagrangian on the linearised constraints. The multipliers come from the model, at no call."""

import math
from collections.abc import Iterator

import numpy as np

from ..._arrays import Vector, dot, max_norm
from ..._oracle.halt import Cause, Halt, NoStep
from ..._oracle.point import Point
from ..._sizes import SPARSE_SQP_UP_TO, SQP_ENTRIES_UP_TO, SQP_UP_TO
from ..._steps.problem import Iterate, LocalModel
from ..._termination.evidence import Event, Evidence, Patience
from ..evaluation import Evaluation, PrimalDual
from ..lagrangian import primal_dual
from ..solver import ConstrainedPoint, ConstrainedRun, ConstrainedSolver
from .cuts import Cuts
from .merit_search import MeritSearch
from .model import LagrangianModel
from .newton_model import NewtonLagrangian

# A constant that names no source is empirical, and is checked by the scoreboard's `rows` tracks.

#: Cuts that one step may add.
MAX_CUTS = 30
#: After the first number of steps with a negligible decrease, the model's prediction no longer
#: counts. After the second, the model is given up. The scoreboard's `rows` tracks chose both.
WAIT_STEPS, STALL_STEPS = 2, 3
#: The method is stuck after this many steps with no progress of any kind.
IDLE_STEPS = 50
#: At this step, and at each doubling of it, the merit is compared with the last such point's.
FIRST_WATCHDOG = 16
#: It gives way to the method of multipliers after this many restarts of the model, or this many
#: elastic steps that do not halve the violation.
MAX_MODELS, MAX_ELASTIC = 5, 15


def is_affordable(n: int, m: int, is_sparse_and_linear: bool) -> bool:
    most = SPARSE_SQP_UP_TO if is_sparse_and_linear else SQP_UP_TO
    return n <= most and m * n <= SQP_ENTRIES_UP_TO


class SQP(ConstrainedSolver, LocalModel):
    has_full_matrix = True

    def __init__(self, shared: ConstrainedRun, xtol: float) -> None:
        super().__init__(shared)
        self._xtol = xtol
        start, box = shared.start, shared.domain.box
        assert box is not None
        self._sample = self._watchdog = start
        x0 = start.point.x
        start.constraints.use_forward_differences(start.point.oracle, x0, box)
        self.quadratic = LagrangianModel(box, x0)
        if start.point.oracle.hessian is not None:
            self.quadratic = NewtonLagrangian(box, x0, start.constraints)
        self._cuts = Cuts(start.constraints)
        self._weights = np.zeros(start.constraints.lower.size)
        self._models = self._elastic = 0
        self._decrease_since_restart, self._least_violation = math.inf, math.inf
        self._has_cycled = False

    @property
    def model(self) -> LocalModel:
        return self

    @property
    def patience(self) -> Patience:
        """The search on the merit function cannot see below the noise, so do not wait there."""
        is_noisy = self.problem.oracle.noise.exceeds_rounding(self._sample.point.f)
        return Patience(1, 0 if is_noisy else WAIT_STEPS, IDLE_STEPS)

    @property
    def has_hessian(self) -> bool:
        return isinstance(self.quadratic, NewtonLagrangian)

    def negative_curvature(self, point: Point) -> Vector | None:
        assert isinstance(self.quadratic, NewtonLagrangian)
        return self.quadratic.negative_curvature(self._examined.sample.point)

    def predicted_reduction(self, point: Point) -> float:
        return self._examined.predicted

    def begin(self) -> Point:
        super().begin()
        self._new_model()
        self.quadratic.load(self.shared.request.inherited)
        self.iterates = self._iterates()
        return next(self.iterates).x

    def resume(self, evidence: Evidence) -> None:
        if self._examined.sample is self._sample:  # Take up any better derivatives there.
            self._sample = primal_dual(evidence.at.point).sample

    def restart(self, evidence: Evidence, lower: Point) -> Point:
        """The model learns what the probes measured."""
        base, start = primal_dual(evidence.at.point).sample, self.as_iterate(lower)
        self._sample, self.iterates = start.sample, self._iterates()
        if evidence.pause.event is Event.NO_STEP or evidence.pause.stalled >= STALL_STEPS:
            self._new_model()
        self.quadratic.is_new = False
        for point in dict.fromkeys([*(evidence.probe.trials if evidence.probe else ()), lower]):
            self._learn(base, primal_dual(point).sample, start.state.multipliers.copy())
        return start

    def _iterates(self) -> Iterator[Iterate]:
        """An iterate is yielded once its subproblem is solved, which gives its multipliers."""
        is_step = False
        while self._models <= MAX_MODELS and self._elastic <= MAX_ELASTIC:
            if (search := self._search()) is None:
                self._new_model()
                continue
            sample, linear, y = self._sample, search.linear, search.multipliers
            state = PrimalDual(sample, linear.by_owner(y), sample.point.g + y.dot(linear.matrix))
            point = ConstrainedPoint(self.shared, state)
            point.normals, point.predicted = linear.normals(y), search.predicted
            if max_norm(search.d) > self._xtol:
                point.predicted = math.inf
            point.weights = self._weights.copy()
            if self._may_end_on_cuts(point) and not self._cuts.confirm(sample, linear, y):
                continue
            yield Iterate(point, is_step=is_step)
            if self._sample is not sample:
                is_step = False
                continue
            # Where a stall can be a solution, it has been examined. Any other is a failed step.
            may_stall = self.rules.ftol and point.meets_tolerances
            is_stuck = self.progress.stalled >= STALL_STEPS and not may_stall
            # New cuts without a move are a null step, as in a bundle method.
            is_step = (not is_stuck and self._step(search)) or len(self._cuts) > len(linear.cuts)
            if not is_step:
                self._recover(point, search)
        raise Halt(Cause.ROUNDING)

    def _may_end_on_cuts(self, point: ConstrainedPoint) -> bool:
        if not len(self._cuts):
            return False
        is_small = self.problem.domain.is_optimal(point, self.rules.gtol)
        is_slow = self.progress.stalled or point.predicted <= self.progress.negligible(point)
        return bool(is_small or is_slow) and point.meets_tolerances

    def _recover(self, point: ConstrainedPoint, search: MeritSearch) -> None:
        """After a failed step, go on without any false cuts, or else with a new model."""
        if not self._cuts.confirm(point.sample, search.linear, search.multipliers):
            self._models += 1
        elif point.infeasibility <= self.rules.ctol:
            raise NoStep
        elif self._decrease_since_restart <= self.progress.negligible(point):
            raise Halt(Cause.ROUNDING)
        else:
            point.oracle.run.scheme.use_central()  # The errors of forward ones may be the cause.
            self._sample = point.sample.remeasured()
            self._new_model()

    def _new_model(self) -> None:
        self._decrease_since_restart = 0.0 if self._models else math.inf
        self._models += 1
        self.quadratic.start(self._sample.point)

    def _search(self) -> MeritSearch | None:
        """Solve the subproblem. Powell's weights are at least the multipliers, so it descends."""
        sample, linear = self._sample, self._cuts.linearise(self._sample)
        if (direction := self.quadratic.direction(sample.point, linear)) is None:
            return None
        sizes = linear.by_owner(abs(direction.multipliers))
        eased = self._weights if self._has_cycled else (self._weights + sizes) / 2
        self._weights = sizes if direction.is_elastic else np.maximum(sizes, eased)
        return MeritSearch(self.shared.domain, sample, linear, direction, self._weights)

    def _step(self, search: MeritSearch | None) -> bool:
        base, quadratic = self._sample, self.quadratic
        for cuts in range(MAX_CUTS + 1):
            if search is None:
                return False
            t = 1.0 if cuts == MAX_CUTS else quadratic.trusted_fraction(search.d)
            if search.aim(quadratic.subproblem, t) or cuts == MAX_CUTS:
                break
            if not self._cuts.add(base, search.straight_trial, search.overshot()):
                break
            # Forward differences mix the two sides of a kink, so start again with central ones.
            if base.constraints.use_central_differences():
                self._cuts = Cuts(base.constraints)
                self._sample = Evaluation(base.point, base.constraints)
                return self._step(self._search())
            search = self._search()
        assert search is not None
        y = search.linear.by_owner(search.multipliers)
        if quadratic.is_new and search.is_too_high() and search.trial.is_finite:
            self._learn(base, search.trial, y)
            self._weights[:] = 0.0
            return self._step(self._search())
        tolerance = self.progress.negligible(base.point)
        if (new := search.run(max(tolerance / 2, search.noise))) is None:
            return False
        self._cuts.age(search.multipliers)
        self._learn(base, new, y)
        self._sample = new
        self._decrease_since_restart += max(search.decrease, 0.0)
        self._watch_for_cycling(tolerance)
        self._elastic += search.is_elastic
        if new.maxcv < self._least_violation / 2:
            self._elastic, self._least_violation = 0, new.maxcv
        return True

    def _watch_for_cycling(self, tolerance: float) -> None:
        """While weights can fall, every step of a cycle may look like progress."""
        steps = self.shared.outer + 1  # The present step is not counted yet.
        if steps & (steps - 1) or steps < FIRST_WATCHDOG:
            return
        ends = self._watchdog, self._sample
        then, now = (each.point.f + dot(self._weights, each.violation) for each in ends)
        self._has_cycled |= steps > FIRST_WATCHDOG and now >= then - tolerance
        self._watchdog = self._sample

    def _learn(self, base: Evaluation, new: Evaluation, y: Vector) -> None:
        y[self._cuts.kinked()] = 0.0  # Cuts describe a kink better than a curvature would.
        self.quadratic.learn(base, new, y)
