"""What SQP and the methods of multipliers share: the count, the best iterate, and the check."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._arrays import EPS, LEAST, Matrix, Vector, dot, max_norm
from .._domain.domain import Domain
from .._driver.ending import Stage
from .._driver.request import Request
from .._oracle.halt import Cause, Halt
from .._oracle.point import Point
from .._steps.constants import Constants
from .._steps.problem import Problem
from .._termination.check import Check
from .._termination.decide import Event, Facts, Measure
from .._termination.secants import History, kept_points
from .._termination.tolerance import DEFAULT_GTOL_DECREASE, Tolerance
from .evaluation import Evaluation, PrimalDual
from .lagrangian import Lagrangian, primal_dual

#: The least violation to aim for, as a fraction of the constraint's scale.
FINEST = 1e-13
#: In a check, a violation of this fraction of an inactive constraint's scale costs all of f.
CROSSED = 1e-3


class Iterates:
    """Of the whole call, which one stage may hand over to the next."""

    def __init__(
        self, request: Request, domain: Domain, start: Evaluation, accuracy: float
    ) -> None:
        """`accuracy` is an `ftol` below the default, by which SLSQP's users ask for digits."""
        self.request, self.rules, self.domain = request, request.rules, domain
        self.start, self.run, self.accuracy = start, start.point.oracle.run, accuracy
        #: The updates of the multipliers.
        self.outer, self._has_begun = 0, False
        self.best = PrimalDual(start, np.zeros(start.constraints.lower.size))
        self.recent = deque([start], kept_points(start.point.x.size))
        at_gtol = min(DEFAULT_GTOL_DECREASE, accuracy)
        self.tolerance = Tolerance(domain.lifted(start.point), domain, self.rules, at_gtol)

    def begin(self) -> None:
        """Evaluate the start, and show it unless an earlier stage has."""
        _ = self.start.c
        if not self.start.is_finite:
            raise Halt(Cause.BAD_START)
        if not (self.run.nit or self._has_begun):
            self.show(self.best)
        self._has_begun = True

    def count(self, state: PrimalDual) -> None:
        if state.sample is not self.recent[-1]:
            self.recent.append(state.sample)
        self.offer(state)
        self.show(state)

    def show(self, state: PrimalDual) -> None:
        if (watcher := self.request.watcher) is None:
            return
        point = self.domain.lifted(state.sample.point)
        optimality = state.residuals(self.domain).stationarity
        fields = {"optimality": optimality, "maxcv": state.sample.maxcv, "outer": self.outer}
        if watcher.wants_rows:
            watcher.row(point, **fields)
        watcher.call_back(point, multipliers=state.multipliers.copy(), **fields)

    def offer(self, state: PrimalDual) -> None:
        """Feasible comes before infeasible, and then a lower f, or else a lower violation."""
        new, old, ctol = state.sample, self.best.sample, self.rules.ctol
        if max(new.excess, old.excess) > ctol:
            is_better = new.excess <= old.excess
        else:
            is_better = self.above_best(state) <= new.point.oracle.noise(new.point.f)
        if is_better:
            self.best = state

    def above_best(self, state: PrimalDual) -> float:
        """In f, plus what the violations have gained."""
        new, old = state.sample, self.best.sample
        gained = dot(abs(state.multipliers), new.violation - new.rounding - old.violation)
        return self.value(new) - self.value(old) + gained

    def value(self, sample: Evaluation) -> float:
        return self.domain.lifted(sample.point).f

    def decrease(self, sample: Evaluation) -> float:
        return abs(self.value(self.start) - self.value(sample))  # f may have to rise

    def is_as_feasible_as_wanted(self, sample: Evaluation) -> bool:
        """The default `ctol` is also a fraction of each constraint's scale, which may be tiny."""
        if sample.excess > self.rules.ctol or "ctol" in self.rules.given:
            return sample.excess <= self.rules.ctol
        fraction = min(self.rules.ctol, max(self.accuracy, FINEST))
        size = max(max_norm(sample.point.x), max_norm(self.start.point.x))
        scale = np.maximum(sample.scale, sample.jacobian.row_norms * size)
        return not np.count_nonzero(sample.violation > fraction * scale)


class ConstrainedStage(Stage):
    _check: Check

    def __init__(self, iterates: Iterates) -> None:
        self._iterates = iterates
        #: What the last facts describe.
        self.state = iterates.best
        self._restarts = 0.0

    def measure(self, what: Measure) -> Facts:
        facts, sample = self._check.measure(what), primal_dual(self._check.point).sample
        if sample is not self.state.sample:
            self.state = PrimalDual(sample, self.state.multipliers)
            self._iterates.offer(self.state)
        return facts

    def settle(self, facts: Facts) -> Facts:
        self.state, cause = self._iterates.best, facts.cause
        if cause is not Cause.BAD_START:
            with self._iterates.run.finishing(), suppress(Halt):
                return self._facts(Event.HALT, cause)
        return Facts(Event.HALT, cause)

    def _facts(self, event: Event, cause: Cause = Cause.ROUNDING) -> Facts:
        iterates, point = self._iterates, self.state.sample.point
        residuals = self.state.residuals(iterates.domain)
        return Facts(
            event,
            cause,
            iterates.run.nit,
            self._restarts,
            residuals.stationarity,
            iterates.run.scheme.error,
            violation=residuals.infeasibility(point.f),
        )

    def _examine(
        self,
        facts: Facts,
        constants: Constants,
        normals: Matrix | None,
        beta: Vector | None = None,
        expected: Callable[[Point], float] | None = None,
    ) -> Facts:
        """Begin a check of the Lagrangian along the active constraints, whose gradients are the
        `normals`; or where those are too many, of the augmented one with the penalty β."""
        iterates, (sample, y, gradient) = self._iterates, self.state
        domain, rows, start = iterates.domain, sample.constraints, iterates.start
        if beta is None:
            level = abs(sample.point.f) + iterates.decrease(sample) or 1.0
            beta = level / (CROSSED * np.where(sample.scale > 0, sample.scale, 1.0)) ** 2
            beta[(y != 0) | (rows.lower == rows.upper)] *= EPS**2
        merit = Lagrangian(sample, y, beta, (rows.lower, rows.upper))
        merit.noise = sample.point.oracle.noise  # so that what the check learns of it lasts
        smooth = merit.start()
        _ = smooth.g
        smooth.known_g = sample.lagrangian_gradient(y) if gradient is None else gradient
        point = domain.lifted(smooth)
        points = [
            point if each is sample else domain.lifted(merit.of(each)) for each in iterates.recent
        ]
        slopes = abs(start.point.g) + abs(sample.point.g) + LEAST
        slopes += abs(y) @ start.jacobian.magnitudes + abs(y) @ sample.jacobian.magnitudes
        normals = normals if normals is not None and len(normals) else None
        history = History(start.point.x, points, slopes, iterates.decrease(sample), normals)
        problem = Problem(point, domain, constants)
        check = Check(problem, iterates.rules, iterates.tolerance, history, point, facts, expected)
        best = iterates.best.sample
        if (
            not facts.is_promising
            and iterates.above_best(self.state) > facts.allowed
            and iterates.is_as_feasible_as_wanted(best)
        ):
            check.found(merit.of(best), Measure.FLAT)
        self._check = check
        return check.facts
