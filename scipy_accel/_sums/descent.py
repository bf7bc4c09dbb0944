"""The descent by the curvature of the terms. Secants take over where that is poor or missing."""

import math

from .._arrays import Vector, dot, norm
from .._oracle.point import Point
from .._oracle.terms import Terms
from .._quasi_newton.descent import DISPROVED, QuasiNewton, Settings
from .._sizes import FULL_MATRIX_UP_TO
from .._steps.inverse_hessian import InverseHessian
from .._steps.problem import Problem
from .._steps.step import Step, step_between
from .trust_region import TrustRegion

# A constant that names no source is empirical, and is checked by examples/benchmarks/terms.py.

#: A matrix is confirmed if it gave the change in the gradient over the last step to this fraction.
#: Its predicted reduction may then be too low by as much.
CONFIRMED = 0.5
#: Residuals count as large after a step that takes less than this fraction off f.
LARGE_RESIDUALS = 0.05
#: Earlier steps are forgotten once the curvature has changed by this fraction along one.
CHANGED = 0.2
#: The terms are given up after so many steps in a row that did not halve the reduction left.
SLOW_STEPS = 5
#: They are also given up after so many steps along which 2JᵀJ had under half of the curvature, and
#: which took less than this fraction off f. The fraction is Fletcher and Xu's (1987).
MISLED_STEPS, LITTLE_DECREASE = 2, 0.2


def usable_terms(problem: Problem, settings: Settings) -> Terms | None:
    """Those of f, if they can give this problem its model."""
    terms, domain, n = problem.oracle.run.terms, problem.domain, problem.start.x.size
    if terms is None or problem.has_penalty or settings.preconditioner is not None:
        return None
    has_solver = domain.has_boxes or (domain.minimiser is not None and n <= FULL_MATRIX_UP_TO)
    return terms if has_solver and terms.keeps_jacobian(n) else None


class TermDescent(QuasiNewton):
    def __init__(self, problem: Problem, settings: Settings, terms: Terms) -> None:
        region = TrustRegion(terms, problem.domain, problem.start.x.size, settings.maxls)
        self._terms, self._region, self._curvature = terms, region, region.curvature
        if problem.inherited is not None:
            region.memory.load(problem.inherited)
        super().__init__(problem, region.model, settings)
        self._interpolates, self.has_full_matrix = False, True
        #: The last point at which the model was asked for, and the last at which it was confirmed.
        self._modelled: Point | None = None
        self._confirmed: Point | None = None
        #: The gradient at the end of the last step, by the Jacobian of its base.
        self._by_last_jacobian: Vector | None = None
        self._left, self._slow_steps, self._misled_steps = math.inf, 0, 0

    def predicted_reduction(self, point: Point) -> float:
        if not self._has_matrix(point) or (target := self.model.target(point)) is None:
            return super().predicted_reduction(point)
        return abs(self._region.predicted_change(point, target)) / (1 - CONFIRMED)

    def confirmed_decrement(self, point: Point) -> float:
        """A singular Jacobian confirms nothing, since saddles and plateaus have one."""
        if point is self._confirmed and self._has_matrix(point) and self._curvature.is_resolved:
            return self.predicted_reduction(point)
        return math.inf

    def revise(self, base: Point, lower: Point) -> None:
        is_disproved = base.f - lower.f > DISPROVED * self.predicted_reduction(base)
        if is_disproved and not (self._curvature.is_resolved or self._terms.is_given_up):
            self._give_up()
        self._region.radius, self._modelled = math.nan, None
        self._curvature.pairs.clear()
        super().revise(base, lower)

    def release(self, point: Point) -> InverseHessian | None:
        self._has_matrix(point)
        return super().release(point)

    def _has_matrix(self, point: Point) -> bool:
        """Bring the model to the point. False if it rests on secants alone there."""
        if self._terms.is_given_up:
            return False
        if point is not self._modelled:
            self._modelled = point
            self._region.move_to(point.x)
        return self._curvature.x is point.x

    def _give_up(self) -> None:
        """Secants go on from the last matrix, unless a part of that was only a guess."""
        self._terms.is_given_up = True
        if not self._curvature.is_resolved:
            self._region.memory.clear()
            self._oracle.run.scheme.use_central()

    def _take_step(self) -> Step:
        base, self._by_last_jacobian = self._base, None
        if self._has_matrix(base) and (point := self._region.lower_point(base)) is not None:
            self._by_last_jacobian = self._gradient_by(base, point)
            if point.finite:
                return step_between(base, point)
        return super()._take_step()

    def _gradient_by(self, base: Point, point: Point) -> Vector | None:
        terms = self._terms
        if not terms.are_residuals or (jacobian := terms.jacobian_at(base.x)) is None:
            return None
        return terms.gradient(jacobian, terms.at(point.x))

    def _advance(self, step: Step) -> Point:
        curvature, point, had_matrix = self._curvature, step.point, self._has_matrix(step.base)
        if had_matrix:
            Rs = curvature.R @ step.s
            if norm(curvature.root @ step.y - Rs) < CONFIRMED * norm(Rs):
                self._confirmed = point
            self._remember(step)
        if not self._has_matrix(point):
            return super()._advance(step)
        self._adapt_differences(step)
        if self._has_proved_poor(point):
            self._give_up()
        self._recent_length, self._base = max(step.s_norm, self._recent_length / 2), point
        return point

    def _has_proved_poor(self, point: Point) -> bool:
        curvature, was_damped = self._curvature, self._region.was_damped
        before, self._left = self._left, self.predicted_reduction(point)
        # Damped steps may be following a long valley, unless the matrix cannot resolve it.
        is_slow = self._left > before / 2 and not (was_damped and curvature.is_resolved)
        self._slow_steps = self._slow_steps + 1 if is_slow else 0
        is_too_rough = curvature.is_too_rough and not was_damped
        return is_too_rough or self._slow_steps >= SLOW_STEPS or self._misled_steps >= MISLED_STEPS

    def _remember(self, step: Step) -> None:
        pairs = self._curvature.pairs
        if not self._terms.are_residuals:
            if abs((ratio := self._trend.along(step)) - 1) > CHANGED:
                pairs.clear()
            pairs.append((step.s, ratio * step.y))
        elif self._by_last_jacobian is not None:
            # This is the structured secant of Dennis, Gay and Welsch (1981).
            left_out, fall = step.point.g - self._by_last_jacobian, -step.change
            pairs.append((step.s, left_out))
            if fall > LARGE_RESIDUALS * (f := step.base.smooth.f):
                pairs.clear()
            was_misled = dot(step.s, left_out) > step.sy / 2 > 0 and fall < LITTLE_DECREASE * f
            self._misled_steps = self._misled_steps + 1 if was_misled else 0
