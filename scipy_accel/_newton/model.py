"""Newton's model: it proposes steps inside a trust region, and checks its Hessian against them."""

import math

import numpy as np
from scipy import sparse

from .._arrays import Vector, dot, norm
from .._oracle.hessian import secant_residual
from .._oracle.point import Point
from .._quasi_newton.models import Model
from .._sizes import DENSE_HESSIAN_UP_TO, SPARSE_FACTORS_UP_TO
from .._steps.inverse_hessian import InverseHessian
from .._steps.preconditioner import Preconditioner
from .._steps.problem import Problem
from .._steps.step import Step
from .active_set import active_set_target
from .conjugate_gradients import Accuracy, hidden_negative_curvature, truncated_target
from .faces import face_of, factor_cost
from .inverse import inverse_of
from .local import Local
from .radius import first_radius, next_radius

# A constant that names no source is empirical, and is checked by the scoreboard's `hessian` tracks.

#: A sparse matrix is factorised at once if that costs at most this many products with it.
CHEAP_FACTORS = 2e3
#: Conjugate gradients fail after this many times √n products: a few factorisations of a grid.
GRID_PRODUCTS = 10
#: The search for a saddle may take this many products, or half of the run's.
SADDLE_PRODUCTS = 60
#: With no matrix, its diagonal is measured after this many times n, and at growing intervals.
PATIENCE = 2
#: Conjugate gradients reduce the residual to at most the first fraction, and at least the second.
MAX_FORCING, LEAST_FORCING = 0.1, 1e-4
#: A third-order correction is at most this fraction of the step, and keeps the second of its slope.
MAX_CORRECTION, KEPT_SLOPE = 0.75, 0.3
#: A gradient that the Hessian does not explain may lie where f is this many times flatter than it.
UNEXPLAINED = 1e6


class NewtonModel(Model):
    interpolates = holds_hessian = False

    def __init__(self, problem: Problem, M: Preconditioner | None) -> None:
        super().__init__(problem.domain)
        self._M, self._start, self._gtol = M, problem.start, problem.gtol
        self._radius, self._forcing = math.nan, MAX_FORCING
        self._products, self._patience = 0, PATIENCE
        self._is_factorised: bool | None = None
        self._factor_cost = 0.0
        self._local: Local | None = None
        self._target: Vector | None = None
        self._negative: Vector | None = None
        #: The last step, with the model at its base and that model's product with it.
        self._last: tuple[Step, Local, Vector] | None = None
        #: What the Hessians at that step's ends leave of y, once the model is at its end.
        self._unexplained: Vector | None = None

    def target(self, base: Point) -> Vector:
        local = self._at(base)
        if self._target is None:
            self._domain.count_projection()
            self._target = self._factorised(local) if self._is_factorised else self._iterated(local)
        return self._target

    def learn(self, step: Step, ratio: float) -> None:
        local, target, s = self._local, self._target, step.s
        if local is None or local.point.x is not step.base.x:
            return
        Hs = local.H.times(s)
        taken, predicted = norm(s * local.roots), step.slope + dot(s, Hs) / 2
        aimed = taken if target is None else norm((target - step.base.x) * local.roots)
        agreement = step.change / predicted if predicted < 0 else 1.0
        self._radius = next_radius(self._radius, aimed, taken, agreement)
        self._last, self._target = (step, local, Hs), None

    def see(self, step: Step) -> None:
        """Take in a step that it did not propose."""
        if self._local is not None and self._local.point.x is step.base.x:
            self._last = step, self._local, self._local.H.times(step.s)

    def confirmed_decrement(self, point: Point) -> float:
        """The Newton decrement, with a wide allowance for what the last step left unexplained.

        For an exact Hessian that part is of third order in the step. For a wrong one it is most of
        the gradient.
        """
        local = self._at(point)
        if self._unexplained is None or not self._is_factorised:
            return math.inf
        return local.face.decrement(local.g) + UNEXPLAINED * local.face.decrement(self._unexplained)

    def negative_curvature(self, point: Point) -> Vector | None:
        local = self._at(point)
        lower, upper = local.box.hull(point.x.size)
        # A variable on a bound is free too if no slope holds it there.
        free = (local.free | (local.g == 0)) & (lower < upper)
        if not self._is_factorised:
            self.target(point)
            source = point.oracle.run.hessian
            if self._negative is not None or source is None or source.costs_gradients:
                return self._negative
            most = min(self._most_products(local), max(SADDLE_PRODUCTS, self._products // 2))
            return hidden_negative_curvature(local, self._M, free, most)
        if np.count_nonzero(free != local.free):
            return face_of(local.H.matrix, free, local.roots).negative_curvature()
        return local.face.negative_curvature()

    def inverse_at(self, point: Point | None) -> InverseHessian | None:
        """With None, at the last point that had a model."""
        if (local := self._local if point is None else self._at(point)) is None:
            return None
        free = local.box.interior(local.point.x)
        may_multiply = local.H.matrix is not None or point is not None
        return inverse_of(local.H, free, local.roots) if may_multiply else None

    def _at(self, point: Point) -> Local:
        if (before := self._local) is not None and before.point is point:
            return before
        local = self._local = Local(point, self._domain, self._start.x, before)
        self._target = self._unexplained = None
        if self._is_factorised is None or local.H.matrix is None:
            self._is_factorised = self._is_worth_factorising(local)
        if before is None:
            self._radius = first_radius(local, self._is_factorised)
        if self._last is not None and self._last[0].point.x is point.x:
            self._compare(*self._last, local)
        else:
            self._last = None
        return local

    def _is_worth_factorising(self, local: Local) -> bool:
        if not sparse.issparse(A := local.H.matrix):
            return A is not None
        cost = self._factor_cost = factor_cost(A)
        is_cheap = not cost or (cost <= CHEAP_FACTORS and A.shape[0] <= SPARSE_FACTORS_UP_TO)
        return is_cheap and self._M is None

    def _compare(self, step: Step, before: Local, Hs: Vector, local: Local) -> None:
        """Judge the Hessian by the secant equation."""
        s, y, weights = step.s, step.y, local.free / local.roots
        miss = self._unexplained = secant_residual(y, Hs, local.H.times(s))
        if step.is_quadratic and (source := step.point.oracle.run.hessian) is not None:
            in_all = norm(miss * weights) / (norm(y * weights) or 1.0)
            errors = [abs(dot(miss, s)) / step.sy, in_all]
            if self._is_factorised and (decrement := local.face.decrement(miss)) < math.inf:
                errors[1] = math.sqrt(2 * decrement / max(dot(s, Hs), step.sy))
            # In a narrow, curved valley, the Hessian's own change over the step can explain a miss.
            is_explained = norm(miss * weights) < norm((y - miss - Hs) * weights)
            noise = step.point.oracle.noise(step.point.f)
            source.judge(step.sy, noise, 0.0 if is_explained else max(errors))
        if not self._is_factorised and (slope := norm(before.g * before.free / local.roots)):
            # Eisenstat and Walker: solve as accurately as the model has just proved to be.
            self._forcing = min(max(norm((y - Hs) * weights) / slope, LEAST_FORCING), MAX_FORCING)

    def _factorised(self, local: Local) -> Vector:
        """Chebyshev's correction curves the step along a valley. The change in the Hessian over the
        last step gives the third derivative along that step, as in Schnabel and Chow's method."""
        x, g, H, roots = local.point.x, local.g, local.H, local.roots
        target = active_set_target(local, g, self._radius)
        if self._last is None or self._last[1] is local:
            return target
        s, before, d = self._last[0].s, self._last[1].H, target - x
        Hd, scaled = H.times(d), s * roots * roots
        if not (dot(d, Hd) > 0 and dot(scaled, s) > 0):
            return target
        alpha = dot(scaled, d) / dot(scaled, s)
        v = alpha * (d - alpha / 2 * s)
        if not 0 < norm(third := H.times(v) - before.times(v)) < math.inf:
            return target
        corrected = active_set_target(local, g + third, self._radius)
        is_slight = norm((corrected - target) * roots) < MAX_CORRECTION * norm(d * roots)
        return corrected if is_slight and dot(g, corrected - x) < KEPT_SLOPE * dot(g, d) else target

    def _iterated(self, local: Local) -> Vector:
        n, has_matrix = local.g.size, local.H.matrix is not None
        if not has_matrix and self._M is None and self._products > self._patience * n:
            self._measure_scales(local)
        maxiter = self._most_products(local)
        gtol, fall = self._gtol * (n > DENSE_HESSIAN_UP_TO), self._start.f - local.point.f
        accuracy = Accuracy(self._forcing, gtol, fall, maxiter)
        target, products, self._negative = truncated_target(local, self._M, self._radius, accuracy)
        self._products += products
        self._is_factorised = has_matrix and self._M is None and products == maxiter
        return target

    def _most_products(self, local: Local) -> int:
        n = local.g.size
        if local.H.matrix is None:
            return 3 * n + 20
        # Where the factors would fill in, go on for as long as they would take.
        return int(max(GRID_PRODUCTS * math.sqrt(n), min(self._factor_cost, 3 * n + 20)))

    def _measure_scales(self, local: Local) -> None:
        """The diagonal takes n products. That is little, once poor scales have cost more."""
        n, self._patience = local.g.size, PATIENCE * (self._patience + 1)
        diagonal = np.array([local.H.times(np.eye(1, n, i)[0])[i] for i in range(n)])
        local.rescale(np.nan_to_num(diagonal, posinf=0.0, neginf=0.0), self._start.x)
        self._radius = norm(local.g * local.free / local.roots) or 1.0
