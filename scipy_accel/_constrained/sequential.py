"""Sequential quadratic programming: each step minimises a full quasi-Newton model of the
Lagrangian on the linearised constraints. The multipliers come from the model, at no call."""

import math

import numpy as np

from .._arrays import EPS, Vector, dot, max_norm, norm
from .._oracle.halt import Reason
from .._quasi_newton.dense_memory import DenseMemory
from .._steps.inverse_hessian import InverseHessian
from .._steps.step import Pair
from .._termination.unbounded import ASTRONOMICAL
from .._threads import unthreaded
from ..sets._view import BoxView
from .convergence import NEARLY, ConvergenceTest
from .cuts import Cuts, Linearisation
from .merit_search import MeritSearch
from .record import Record
from .sample import PrimalDual, Sample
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
        self._record = record
        self._start = self._sample = start = record.best.sample
        n = start.point.x.size
        self._memory, self._subproblem = DenseMemory(n), Subproblem(box, n)
        self._test = ConvergenceTest(record, box, start)
        self._cuts = Cuts(start.constraints)
        self._weights = np.zeros(start.constraints.lower.size)
        self._restarts = self._idle = self._elastic = 0
        self._decrease_since_restart, self._least_violation = math.inf, math.inf
        self._is_new = self._has_circled = False
        self._milestone = start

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
            left = self._test.fraction_left(state, residuals, search)
            if left <= NEARLY and self._cuts.confirm(sample, rows, direction.multipliers):
                nearly_solved = state
                if left <= 1:
                    break
            elif left <= NEARLY:
                continue
            if (
                self._idle
                and self._test.holds_after_an_idle_step(state, residuals, search)
                and self._cuts.confirm(sample, rows, direction.multipliers)
            ):
                record.accept(state)
                return Reason.CONSTRAINED_FTOL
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

    def _after_a_stall(
        self, state: PrimalDual, rows: Linearisation, direction: Direction
    ) -> Reason | None:
        """End the run, or begin the model anew with the best derivatives to be had."""
        sample = self._sample
        was_idle = self._decrease_since_restart <= self._test.stall_tolerance(sample)
        ending = self._test.after_a_stall(state, was_idle)
        if (ending or was_idle) and not self._cuts.confirm(sample, rows, direction.multipliers):
            self._idle, self._restarts = 0, self._restarts + 1
            return None
        if ending:
            return ending
        if was_idle:
            self._restarts = MAX_RESTARTS
        sample.point.oracle.report_step(0.0)
        if sample.constraints.use_central_differences():  # their errors may be what stopped the run
            sample = Sample(sample.point, sample.constraints)
        self._sample = sample.remeasured()
        self._restart()
        return None

    def _restart(self) -> None:
        """Begin the model anew, with each variable's scale as well as it is known."""
        sample, self._idle = self._sample, 0
        self._decrease_since_restart = 0.0 if self._restarts else math.inf
        self._restarts += 1
        x, g = sample.point.x, sample.point.g
        sizes = self._sizes = _sizes(x, self._test.largest)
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
        tolerance = self._test.stall_tolerance(base)
        if (new := search.run(max(tolerance / 2, search.noise))) is None:
            return False
        self._cuts.age(direction.multipliers)
        self._learn(base, new, self._state(rows, direction).multipliers)
        self._sample, self._test.largest = new, np.maximum(self._test.largest, abs(new.point.x))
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
