"""The step of Levenberg and Marquardt, with the radius and the scaling of Moré (1978).

A value costs little beside a Jacobian. So a step is corrected, lengthened or refined by further
values before the next Jacobian is taken.
"""

import math

import numpy as np
from scipy.linalg.lapack import dgesdd

from .._arrays import Matrix, Vector, dot, norm
from .._domain.domain import Domain
from .._oracle.point import Point
from .._oracle.terms import Terms
from .._quasi_newton.dense_memory import DenseMemory
from .._quasi_newton.models import new_model
from .._steps.step import is_spurious, slope_to
from .._steps.value_search import SEARCH_ACCURACY, value_search
from .._threads import unthreaded
from .curvature import TermCurvature

# A constant that names no source is empirical, and is checked by examples/benchmarks/terms.py.

#: A step is accepted at the first fraction of its predicted decrease. The radius is halved below
#: the second, and doubled above the third. The values are Moré's.
ACCEPTED, POOR, GOOD = 1e-4, 0.25, 0.75
#: Above this fraction, the longer step is tried at once.
EXCELLENT = 0.95
#: After a failure the radius is between these fractions of the step, as in Moré's method.
LEAST_CUT, MAX_CUT = 0.1, 0.5
#: A step may exceed the radius by the first factor. Beyond the second, as among bounds, it is cut.
SLACK, TOO_LONG = 1.1, 1.5
#: Newton's method on the secular equation takes far fewer steps than this.
MAX_SHIFTS = 20
#: A step gets at most so many corrections. The first is at most this fraction of the step, and each
#: must promise this fraction of its decrease.
MAX_CORRECTIONS, LONGEST_CORRECTION, WORTH_A_CALL = 3, 0.75, 1e-3


class TrustRegion:
    def __init__(self, terms: Terms, domain: Domain, n: int, maxls: int) -> None:
        self._terms, self._domain, self._maxls = terms, domain, maxls
        self.curvature, self.memory = TermCurvature(terms), DenseMemory(n)
        #: Minimises the quadratic of `memory` over the domain.
        self.model = new_model(domain, self.memory)
        #: The largest length that each column has had. NaN stands for a radius not yet chosen.
        self._scales, self.radius = np.zeros(n), math.nan
        self._svd: tuple[Vector, Matrix] | None = None
        #: The radius limited the last step.
        self.was_damped = False

    def move_to(self, x: Vector) -> None:
        """Give the model the matrix at x, if there is a Jacobian."""
        curvature = self.curvature
        if curvature.move_to(x):
            self._scales, self._svd = np.maximum(self._scales, curvature.lengths), None
            self.memory.set_root(curvature.root)
            self.memory.step = 1 / curvature.lengths.max() ** 2

    def predicted_change(self, base: Point, target: Vector) -> float:
        s = target - base.x
        return slope_to(base, target, s) + dot(Rs := self.curvature.R @ s, Rs) / 2

    def lower_point(self, base: Point) -> Point | None:
        if (newton := self.model.target(base)) is None:
            return None
        if not self.radius > 0:
            self.radius = self._length(base.x) or math.inf
        try:
            best = self._search(base, newton)
        finally:
            self.memory.set_root(self.curvature.root)
        if best is None or is_spurious(base, best, slope_to(base, best.x, best.x - base.x)):
            self.radius = math.nan
            return None
        return best

    def _length(self, s: Vector) -> float:
        return norm(s * self._scales)

    def _search(self, base: Point, newton: Vector) -> Point | None:
        oracle, best, has_failed = base.oracle, None, False
        for _ in range(self._maxls):
            is_damped = self._length(newton - base.x) > SLACK * self.radius
            if not is_damped:
                self.memory.set_root(self.curvature.root)
            if (target := self._damped(base, newton) if is_damped else newton) is None:
                break
            if not (predicted := self.predicted_change(base, target)) < -oracle.noise(base.f):
                break
            trial = self._corrected(base, oracle.at(target), predicted)
            agreement = (trial.f - base.f) / predicted if math.isfinite(trial.f) else -math.inf
            length = self._length(target - base.x)
            if best is not None and not -math.inf < trial.f < best.f:
                self.radius = self._length(best.x - base.x)
                break
            if not agreement > ACCEPTED:
                has_failed = True
                self.radius = length * min(max(1 / (4 - 2 * agreement), LEAST_CUT), MAX_CUT)
                continue
            best, self.was_damped = trial, is_damped
            if agreement < POOR:
                self.radius = length / 2
            elif agreement > GOOD:
                self.radius = max(self.radius, 2 * length) if self.radius < math.inf else 2 * length
            if not is_damped:
                return self._refined(base, trial) if trial.x is target else trial
            if has_failed or agreement < EXCELLENT:
                break
        return best

    def _damped(self, base: Point, newton: Vector) -> Vector | None:
        """Shift the matrix so far that, on the face of the full step, the step fits the radius."""
        D, radius = self._scales, self.radius
        if self._svd is None:
            with unthreaded(D.size):
                self._svd = dgesdd(self.curvature.R / D)[1:3]
        curvatures, V, shift = self._svd[0] ** 2, self._svd[1], 0.0
        slopes = curvatures * (V @ ((newton - base.x) * D))
        for _ in range(MAX_SHIFTS):
            if not (length := norm(d := slopes / (curvatures + shift))) > SLACK * radius:
                break
            shift += (length / radius - 1) / dot(d / length, d / length / (curvatures + shift))
        for _ in range(MAX_SHIFTS):
            self.memory.set_root(V / np.sqrt(curvatures + shift)[:, None] / D)
            if (target := self.model.target(base)) is None:
                return None
            if not 0 < (length := self._length(target - base.x)) < radius / TOO_LONG:
                break
            shift *= length / radius  # The bounds that held the full step made the shift too large.
        assert target is not None
        is_long = length > TOO_LONG * radius
        return self._domain.between(base.x, target, radius / length) if is_long else target

    def _corrected(self, base: Point, trial: Point, predicted: float) -> Point:
        """Solve again, with what the tangent has missed of the residuals at the trial.

        That bends the step along a valley, as geodesic acceleration does (Transtrum and Sethna,
        2012), but takes the second derivative from the trial itself.
        """
        jacobian, terms = self._terms.jacobian_at(base.x), self._terms
        if not terms.are_residuals or jacobian is None:
            return trial
        longest = LONGEST_CORRECTION * self._length(trial.x - base.x)
        least = max(WORTH_A_CALL * -predicted, base.oracle.noise(base.f))
        for _ in range(MAX_CORRECTIONS if math.isfinite(trial.f) else 0):
            missed = terms.at(trial.x) - jacobian.terms - (trial.x - base.x) @ jacobian.rows
            shifted = Point(base.oracle, base.x, base.f, base.g + terms.gradient(jacobian, missed))
            if (target := self.model.target(shifted)) is None:
                break
            d = target - trial.x
            if not (self._length(d) < longest and dot(Rd := self.curvature.R @ d, Rd) / 2 > least):
                break
            if not -math.inf < (other := base.oracle.at(target)).f < trial.f:
                break
            trial, longest = other, self._length(d)
        return trial

    def _refined(self, base: Point, trial: Point) -> Point:
        """Near the minimum of the line through the trial."""
        s, oracle = trial.x - base.x, base.oracle

        def along(t: float) -> Point:
            return trial if t == 1 else oracle.at(self._domain.stopped(base, base.x + t * s))

        slope, accuracy = slope_to(base, trial.x, s), SEARCH_ACCURACY / math.sqrt(s.size + 1)
        lowest = value_search(along, base, slope, self._maxls, accuracy, oracle.noise(base.f))
        return lowest or trial
