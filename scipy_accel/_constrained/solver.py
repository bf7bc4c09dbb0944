"""What SQP and the methods of multipliers share: their iterates, and the Lagrangian to test."""

import math

import numpy as np

from .._arrays import EPS, LEAST, Matrix, Vector, dot, max_norm, norm
from .._domain.domain import Domain
from .._driver.progress import Progress
from .._driver.request import Request
from .._driver.solver import Solver
from .._oracle.halt import Cause, Halt
from .._oracle.point import Point
from .._steps.problem import Iterate, Problem
from .._termination.evidence import Finding
from .._termination.measure import Candidate
from .._termination.secants import History
from .._termination.tolerance import DEFAULT_GTOL_DECREASE, Tolerance
from .evaluation import Evaluation, PrimalDual
from .feasibility import least_violation
from .lagrangian import Lagrangian, primal_dual

# A constant that names no source is empirical, and is checked by the scoreboard's `rows` tracks.

#: The least violation to aim for, as a fraction of the constraint's scale: about 500 times ε.
FINEST = 1e-13
#: A measurement must not cross an inactive constraint. So a violation of this fraction of its
#: scale is given a penalty as large as f.
CROSSED = 1e-3
#: A constraint is violated for certain if it misses by this fraction of its terms.
VIOLATED = 1e-6


class ConstrainedPoint(Point):
    """An iterate with its multipliers. `f` is the objective's value, and `g` is ∇f + Jᵀλ."""

    def __init__(self, shared: "ConstrainedRun", state: PrimalDual) -> None:
        #: The same position on f + h.
        self.primal = shared.domain.lifted(state.sample.point)
        super().__init__(self.primal.oracle, self.primal.x, self.primal.known_f, state.gradient)
        self.state, self.sample, self._shared = state, state.sample, shared
        #: The gradients of the active constraints, and SQP's predicted reduction.
        self.normals: Matrix | None = None
        self.predicted = 0.0
        self._infeasibility: float | None = None
        #: The weights of the violations in the merit function.
        self.weights = abs(state.multipliers)

    @property
    def f(self) -> float:
        self.known_f = self.primal.f
        return self.known_f

    @property
    def g(self) -> Vector:
        if self.known_g is None:
            self.known_g = self.sample.lagrangian_gradient(self.state.multipliers)
        return self.known_g

    @property
    def finite(self) -> bool:
        self.g_is_finite = self.g_is_finite or (math.isfinite(self.f) and self.sample.is_finite)
        return self.g_is_finite

    @property
    def feasibility(self) -> "ConstrainedPoint":  # type: ignore[override]
        return self

    @property
    def violation(self) -> float:
        return self.sample.excess

    @property
    def infeasibility(self) -> float:
        # It depends on the noise level, which must not change a verdict once that is given.
        if self._infeasibility is None:
            self._infeasibility = self.state.infeasibility
        return self._infeasibility

    @property
    def meets_tolerances(self) -> bool:
        return self._shared.is_feasible(self.sample) and self.infeasibility <= self._shared.ctol

    @property
    def rounding(self) -> float:
        return dot(self.weights, self.sample.rounding)

    def rise_to(self, other: Point) -> float:
        assert isinstance(other, ConstrainedPoint)
        return other.f - self.f + dot(self.weights, other.sample.violation - self.sample.violation)


class ConstrainedRun:
    """What outlasts a solver, since SQP may hand over to the method of multipliers."""

    def __init__(
        self, request: Request, domain: Domain, start: Evaluation, accuracy: float
    ) -> None:
        """`accuracy` is an `ftol` below the default, by which SLSQP's users ask for digits."""
        self.request, self.domain, self.start, self.accuracy = request, domain, start, accuracy
        self.ctol, origin = request.rules.ctol, request.origin
        #: The updates of the multipliers.
        self.outer = 0
        first, at_gtol = self.without_multipliers(start), min(DEFAULT_GTOL_DECREASE, accuracy)
        tolerance = Tolerance(origin or first, domain, request.rules, at_gtol)
        self.problem = Problem(first, domain, request.constants(False))
        size = 0 if start.constraints.linear else start.constraints.lower.size * first.x.size
        self.progress = Progress(self.problem, request.rules, tolerance, origin, size)

    @property
    def best(self) -> ConstrainedPoint:
        assert isinstance(self.progress.best, ConstrainedPoint)
        return self.progress.best

    def without_multipliers(self, sample: Evaluation) -> ConstrainedPoint:
        return ConstrainedPoint(self, PrimalDual(sample, np.zeros(sample.constraints.lower.size)))

    def is_feasible(self, sample: Evaluation) -> bool:
        """The default `ctol` is also a fraction of each constraint's scale, which may be tiny."""
        if not 0 < sample.excess <= self.ctol or "ctol" in self.request.rules.given:
            return sample.excess <= self.ctol
        fraction = min(self.ctol, max(self.accuracy, FINEST))
        size = max(max_norm(sample.point.x), max_norm(self.start.point.x))
        scale = np.maximum(sample.scale, sample.jacobian.gradient_norms * size)
        return not np.count_nonzero(sample.violation > fraction * scale)

    def show(self, point: ConstrainedPoint) -> None:
        if (watcher := self.request.watcher) is None:
            return
        optimality, multipliers = self.domain.optimality(point), point.state.multipliers
        fields = {"optimality": optimality, "maxcv": point.sample.maxcv, "outer": self.outer}
        primal = self.domain.lifted(point.sample.point)
        if watcher.wants_rows:
            watcher.row(primal, **fields)
        watcher.call_back(primal, multipliers=multipliers.copy(), **fields)


class ConstrainedSolver(Solver):
    #: The iterate of the last candidate.
    _examined: ConstrainedPoint

    def __init__(self, shared: ConstrainedRun) -> None:
        super().__init__(shared.problem, shared.request.rules, shared.progress)
        self.shared, self.observer = shared, self._observe

    def begin(self) -> Point:
        shared = self.shared
        _ = shared.start.c  # The result gives the violation, even if f is not finite.
        if not self.problem.start.finite:
            raise Halt(Cause.BAD_START)
        self.problem.oracle.noise.drop_allowance()
        return shared.best

    def _observe(self, iterate: Iterate, tested: Point) -> None:
        assert isinstance(tested, ConstrainedPoint)
        shared, run = self.shared, tested.oracle.run
        shared.outer += iterate.is_step
        if iterate.is_step or not run.has_shown_start:
            run.has_shown_start = True
            shared.show(tested)

    def candidate(self, iterate: Point, history: History) -> Candidate:
        """The Lagrangian along the active constraints, or else an augmented Lagrangian."""
        assert isinstance(iterate, ConstrainedPoint)
        self._examined, (sample, y, _) = iterate, iterate.state
        domain, constraints, start = self.shared.domain, sample.constraints, self.shared.start
        is_active, normals = (y != 0) | (constraints.lower == constraints.upper), iterate.normals
        decrease = abs(self.progress.start.f - iterate.f)
        if (beta := self._penalty()) is None:
            scale = np.where(sample.scale > 0, sample.scale, 1.0)
            beta = (abs(sample.point.f) + decrease or 1.0) / (CROSSED * scale) ** 2
            beta[is_active] *= EPS**2
            normals = sample.jacobian.dense[is_active] if normals is None else normals
        merit = Lagrangian(sample, y, beta, (constraints.lower, constraints.upper))
        # What the measurements learn of the noise must last, but not an earlier penalty's rounding.
        merit.noise = merit.run.noise
        merit.noise.drop_allowance()
        smooth = merit.start()
        _ = smooth.g
        smooth.known_g = iterate.g
        point = domain.lifted(smooth)
        samples = [each.sample for each in history.points if isinstance(each, ConstrainedPoint)]
        points = [point if each is sample else domain.lifted(merit.of(each)) for each in samples]
        slopes = abs(start.point.g) + abs(sample.point.g) + LEAST
        if (origin := self.shared.request.origin) is not None:
            slopes = np.maximum(slopes, abs(origin.g))
        slopes += abs(y) @ start.jacobian.magnitudes + abs(y) @ sample.jacobian.magnitudes
        normals = normals if normals is not None and len(normals) else None
        history = History(history.x0, points, slopes, decrease, normals)
        problem = Problem(point, domain, self.problem.constants)
        tests = self.rules, self.progress.tolerance, constraints.has_forward_differences
        return Candidate(problem, point, history, self.model, *tests)

    def _penalty(self) -> Vector | None:
        """The β of an augmented Lagrangian to test, where a tangent basis would cost too much."""
        return None

    def as_iterate(self, point: Point) -> ConstrainedPoint:
        examined, sample = self._examined, primal_dual(point).sample
        if sample is examined.sample:
            return examined
        return ConstrainedPoint(self.shared, PrimalDual(sample, examined.state.multipliers))

    def least_violation(self) -> Finding:
        shared, best = self.shared, self.shared.best
        sample, converged = least_violation(best.sample, shared.request, shared.domain)
        if not (sample.is_finite and norm(sample.violation) <= norm(best.sample.violation)):
            return Finding()
        is_violated = sample.exceeds(shared.ctol, VIOLATED)
        nearest = ConstrainedPoint(shared, PrimalDual(sample, best.state.multipliers))
        fault = Cause.INFEASIBLE if converged and is_violated else None
        return Finding(fault=fault, better=nearest)
