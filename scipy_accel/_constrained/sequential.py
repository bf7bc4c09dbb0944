"""Sequential quadratic programming: each step minimises a full quasi-Newton model of the
Lagrangian on the linearised constraints. The multipliers come from the model, at no call."""

import math

import numpy as np

from .._arrays import EPS, Vector, dot, max_norm, norm
from .._machine import unthreaded
from .._oracle.halt import Reason
from .._quasi_newton.dense_memory import DenseMemory
from .._steps.inverse_hessian import InverseHessian
from .._steps.step import Pair
from .._termination.check import REDUCED
from .._termination.tolerance import DEFAULT_GTOL_DECREASE, Tolerance
from .._termination.unbounded import ASTRONOMICAL
from ..sets._view import BoxView
from .cuts import Cuts, Linearisation
from .merit_search import MeritSearch
from .record import Record
from .sample import PrimalDual, Residuals, Sample
from .subproblem import Direction, Subproblem

#: Up to these sizes a dense active-set solve an iteration is quicker than inner solves are.
MAX_VARIABLES, MAX_ENTRIES = 500, 2e7
#: Sparse linear programs are often degenerate, and quicker by the sparse `PenaltyModel`.
MAX_SPARSE_VARIABLES = 120
#: A step is at most this many times the longest so far, or the size of x.
STEP_GROWTH = 10.0
#: Cuts that one step may add.
MAX_CUTS = 30
#: Steps in a row with no decrease before a run has stalled.
STALL_STEPS = 3
#: At this step, and at each doubling of it, the merit is compared with the last such point's.
FIRST_MILESTONE = 16
#: It gives way to the method of multipliers after this many restarts of the model, or this many
#: elastic steps that do not halve the violation.
MAX_RESTARTS, MAX_ELASTIC = 5, 15
#: A point within this factor of the default aims will do, if the run can get no further.
NEARLY = 1e2
#: A model that is new to its run is corrected to no less than this fraction of the guess that it
#: is, and a central pass's curvatures are raised to the second fraction of that guess.
SOFTEST_START, SOFTEST_MEASURED = 0.1, 0.03
#: Where x0 has no slope, they are still this fraction of the largest.
FLATTEST = 1e-8
#: A step that its limit cuts to less than this fraction is taken from a stiffer model.
TOO_LONG = 0.1
#: Variables within this factor of their geometric mean are taken to be in the same units.
ALIKE = 10.0
#: A variable below this fraction of its largest value has gone to 0, which says nothing of its
#: unit.
VANISHED = 1e-5


def is_affordable(n: int, m: int, is_sparse_and_linear: bool) -> bool:
    most = MAX_SPARSE_VARIABLES if is_sparse_and_linear else MAX_VARIABLES
    return n <= most and m * n <= MAX_ENTRIES


class Sequential:
    def __init__(self, record: Record, box: BoxView) -> None:
        self._record, self._box = record, box
        self._start = self._sample = start = record.best.sample
        n = start.point.x.size
        self._memory, self._subproblem = DenseMemory(n), Subproblem(box, n)
        self._negligible = Tolerance(start.point, record.domain, record.rules.ftol)
        self._cuts = Cuts(start.constraints)
        self._weights = np.zeros(start.constraints.lower.size)
        self._restarts = self._idle = self._elastic = 0
        self._decrease_since_restart, self._least_violation = math.inf, math.inf
        self._is_new = self._has_circled = False
        self._milestone, self._largest = start, abs(start.point.x)

    def release(self) -> InverseHessian:
        with unthreaded(self._sizes.size):
            return self._memory.release()

    def finish(self) -> Reason | None:
        """How the run ends, or None if the method of multipliers should go on with it."""
        record, moved, nearly_solved = self._record, False, None
        self._restart()
        if record.request.inherited is not None and len(record.request.inherited[0]):
            self._memory.load(record.request.inherited)
            self._is_new = False
        while self._restarts <= MAX_RESTARTS and self._elastic <= MAX_ELASTIC:
            sample, rows = self._sample, self._cuts.linearise(self._sample)
            if (direction := self._direction(rows)) is None:
                self._restart()
                continue
            state = self._state(rows, direction)
            residuals, search = record.offer(state), self._search(rows, direction)
            if moved:
                record.outer += 1
                record.count(state)
            moved = False
            left = self._fraction_left(state, residuals, search)
            if left <= NEARLY and self._cuts.confirm(sample, rows, direction.multipliers):
                nearly_solved = state
                if left <= 1:
                    break
            elif left <= NEARLY:
                continue
            if (
                self._idle
                and self._has_converged(state, residuals, search)
                and self._cuts.confirm(sample, rows, direction.multipliers)
            ):
                record.accept(state)
                return Reason.FTOL
            if reason := record.rules.limit(record.nit):
                return reason
            if self._idle < STALL_STEPS and (moved := self._step(search, rows, direction)):
                if self._runs_away():
                    return Reason.UNBOUNDED
            elif reason := self._after_a_stall(state, rows, direction):
                record.accept(state)
                return reason
        if nearly_solved is None:
            return None
        record.accept(nearly_solved)
        return Reason.KKT

    def _fraction_left(self, state: PrimalDual, residuals: Residuals, search: MeritSearch) -> float:
        """inf until the tolerances hold. Then the decrease that is left, over the default aim."""
        record, gtol = self._record, self._record.request.gtol
        if not (residuals.stationarity <= gtol and record.is_feasible(state, residuals)):
            return math.inf
        if not record.is_as_feasible_as_wanted(state.sample):
            return NEARLY
        if record.rules.gtol_is_given:
            return 0.0 if state.sample.point.oracle.gradient_error <= gtol else NEARLY
        if not self._is_balanced(state, REDUCED, [state.sample, self._start]):
            return math.inf  # in the user's units `gtol` says nothing, nor does an untried model
        fraction = min(DEFAULT_GTOL_DECREASE, record.tolerances.accuracy)
        return search.predicted / max(self._tolerance(fraction), search.noise, math.ulp(0))

    def _has_converged(self, state: PrimalDual, residuals: Residuals, search: MeritSearch) -> bool:
        """After a step that `ftol` calls negligible: whether the model and the forces agree."""
        record = self._record
        return (
            0 < search.predicted + search.noise <= self._tolerance(record.rules.ftol)
            and record.is_feasible(state, residuals)
            and record.is_as_feasible_as_wanted(state.sample)
            and self._is_balanced(state, REDUCED / 10, [state.sample])
            and not record.rules.gtol_is_given
        )

    def _after_a_stall(
        self, state: PrimalDual, rows: Linearisation, direction: Direction
    ) -> Reason | None:
        """A model made afresh must have nothing to give either."""
        record, sample = self._record, self._sample
        residuals, oracle = state.residuals(record.domain), sample.point.oracle
        spent = self._decrease_since_restart <= self._tolerance(record.rules.ftol)
        relative = record.is_acceptable(state, residuals) and self._is_balanced(
            state, record.request.gtol, [sample]
        )
        if (relative or spent) and not self._cuts.confirm(sample, rows, direction.multipliers):
            self._idle, self._restarts = 0, self._restarts + 1
            return None
        if relative:
            return Reason.KKT
        if (
            spent
            and record.rules.ftol
            and record.is_feasible(state, residuals)
            and self._is_balanced(state, REDUCED, [sample, self._start])
        ):
            return Reason.FTOL
        if spent:
            self._restarts = MAX_RESTARTS
        oracle.report_step(0.0)
        if sample.constraints.use_central_differences():  # their errors may be what stopped the run
            sample = Sample(sample.point, sample.constraints)
        self._sample = sample.remeasured()
        self._restart()
        return None

    def _is_balanced(self, state: PrimalDual, fraction: float, samples: list[Sample]) -> bool:
        """Whether each free variable's forces cancel to this fraction of those at the samples."""
        sample, y, g = state
        assert g is not None
        forces = sum(abs(each.point.g) + abs(y) @ each.jacobian.magnitudes for each in samples)
        # What the variable could change f by, over the size of x or up to its bound.
        x, (lower, upper) = sample.point.x, self._box.hull(g.size)
        reach = np.minimum(max_norm(self._largest) or 1.0, np.where(g > 0, x - lower, upper - x))
        matters = abs(g) * reach > self._tolerance(
            min(DEFAULT_GTOL_DECREASE, self._record.tolerances.accuracy)
        )
        return not np.count_nonzero(matters & (abs(g) > fraction * forces))

    def _tolerance(self, fraction: float) -> float:
        point, negligible = self._sample.point, self._negligible
        negligible.decrease = abs(self._start.point.f - point.f)  # f may have to rise
        return max(negligible.relative(fraction, point.f), negligible.floor(point))

    def _restart(self) -> None:
        """Begin the model anew, with each variable's scale as well as it is known."""
        sample, self._idle = self._sample, 0
        self._decrease_since_restart = 0.0 if self._restarts else math.inf
        self._restarts += 1
        x, g = sample.point.x, sample.point.g
        sizes = self._sizes = _sizes(x, self._largest)
        pull = self._pull = norm(g * sizes) or 1.0
        curvature = pull / sizes / sizes
        if (measured := sample.point.oracle.curvature) is not None:
            least = max(SOFTEST_MEASURED * pull, FLATTEST * max_norm(measured * sizes * sizes))
            curvature = np.maximum(measured, least / sizes / sizes)
        self._memory.start(curvature)
        self._is_new, self._reach = measured is None, norm(x / sizes) or 1.0

    def _direction(self, rows: Linearisation) -> Direction | None:
        with unthreaded(self._sizes.size):
            return self._solve_model(rows)

    def _solve_model(self, rows: Linearisation) -> Direction | None:
        point = self._sample.point
        self._subproblem.set_up(point.x, point.g, self._memory.root(), rows)
        direction = self._subproblem.solve(rows.values)
        limit, sizes = STEP_GROWTH * self._reach, self._sizes
        if direction is None or direction.is_inaccurate:
            slope = norm(point.g * sizes)
        elif TOO_LONG * (length := norm(direction.d / sizes)) > limit:
            # What the active rows cancel of the gradient does not lengthen the step.
            slope = abs(dot(point.g + direction.multipliers @ rows.matrix, direction.d)) / length
        else:
            slope = 0.0
        if slope:
            self._memory.stiffen(slope / limit / sizes**2)
            self._subproblem.set_up(point.x, point.g, self._memory.root(), rows)
            direction = self._subproblem.solve(rows.values)
        return direction if direction is not None and np.isfinite(direction.d).all() else None

    def _state(self, rows: Linearisation, direction: Direction) -> PrimalDual:
        y = direction.multipliers
        by_row = rows.by_owner(y)
        return PrimalDual(self._sample, by_row, self._sample.point.g + y.dot(rows.matrix))

    def _search(self, rows: Linearisation, direction: Direction) -> MeritSearch:
        """The weights are Powell's. At the multipliers themselves the step is sure to descend."""
        domain, sample = self._record.domain, self._sample
        forces = rows.by_owner(abs(direction.multipliers))
        eased = self._weights if self._has_circled else (self._weights + forces) / 2
        self._weights = forces if direction.is_elastic else np.maximum(forces, eased)
        return MeritSearch(domain, sample, rows, direction, self._weights)

    def _step(self, search: MeritSearch, rows: Linearisation, direction: Direction) -> bool:
        base = self._sample
        for _ in range(MAX_CUTS):
            length = norm(direction.d / self._sizes)
            t = min(1.0, STEP_GROWTH * self._reach / length) if length else 1.0
            if search.aim(self._subproblem, t):
                break
            if not self._cuts.add(base, search.straight_trial, search.overshot_rows()):
                break
            if base.constraints.use_central_differences():  # forward ones mix the sides of a kink
                self._cuts, self._sample = (
                    Cuts(base.constraints),
                    Sample(base.point, base.constraints),
                )
                return self._step_anew()
            rows = self._cuts.linearise(base)
            if (cut := self._direction(rows)) is None:
                return False
            direction, search = cut, self._search(rows, cut)
        else:
            search.aim(self._subproblem, 1.0)
        if self._is_new and search.is_too_high() and search.trial.is_finite:
            self._learn(base, search.trial, self._state(rows, direction).multipliers)
            self._weights[:] = 0.0
            return self._step_anew()
        tolerance = self._tolerance(self._record.rules.ftol)
        if (new := search.run(max(tolerance / 2, search.noise))) is None:
            return False
        self._cuts.age(direction.multipliers)
        self._learn(base, new, self._state(rows, direction).multipliers)
        self._sample, self._largest = new, np.maximum(self._largest, abs(new.point.x))
        self._decrease_since_restart += max(search.decrease, 0.0)
        self._idle = 0 if search.decrease > max(tolerance, search.noise) else self._idle + 1
        self._watch_for_circles(tolerance)
        self._elastic += direction.is_elastic
        if new.maxcv < self._least_violation / 2:
            self._elastic, self._least_violation = 0, new.maxcv
        return True

    def _watch_for_circles(self, tolerance: float) -> None:
        """While weights can fall, every step round a circle may look like progress."""
        steps = self._record.outer + 1  # this one is not counted yet
        if steps & (steps - 1) or steps < FIRST_MILESTONE:
            return
        then, now = (
            each.point.f + dot(self._weights, each.violation)
            for each in (self._milestone, self._sample)
        )
        self._has_circled |= steps > FIRST_MILESTONE and now >= then - tolerance
        self._milestone = self._sample

    def _step_anew(self) -> bool:
        rows = self._cuts.linearise(self._sample)
        direction = self._direction(rows)
        return direction is not None and self._step(self._search(rows, direction), rows, direction)

    def _learn(self, base: Sample, new: Sample, y: Vector) -> None:
        y[self._cuts.kinked()] = 0.0  # cuts describe these rows better than a curvature would
        s = new.point.x - base.point.x
        pair = Pair(s, new.lagrangian_gradient(y) - base.lagrangian_gradient(y))
        self._reach = max(self._reach, length := norm(s / self._sizes))
        if self._is_new and pair.sy > 0:  # the first matrix was a guess, but for its shape
            curvature = max(pair.sy / length / length, self._pull * SOFTEST_START)
            self._memory.start(curvature / self._sizes / self._sizes)
        self._is_new = False
        with unthreaded(s.size):
            self._memory.add(pair)

    def _runs_away(self) -> bool:
        start, sample = self._start.point, self._sample
        far = max_norm(sample.point.x) > ASTRONOMICAL * max(max_norm(start.x), 1.0)
        return far and sample.point.f < start.f and self._record.is_as_feasible_as_wanted(sample)


def _sizes(x: Vector, largest: Vector) -> Vector:
    """A guess at each variable's unit: its size, drawn towards the others' unless far from it."""
    sizes = abs(x)
    known = sizes > np.maximum(VANISHED * largest, 1e2 * EPS * max_norm(x))
    if not np.count_nonzero(known):
        return np.ones(x.size)
    logs = np.log(sizes[known])
    middle = logs.mean()
    offsets = np.zeros(x.size)
    offsets[known] = np.sign(logs - middle) * np.maximum(abs(logs - middle) - math.log(ALIKE), 0)
    units: Vector = np.exp(middle + offsets)
    return units
