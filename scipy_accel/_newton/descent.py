"""The descent with Newton's model, which gives way to quasi-Newton steps if it proves wrong."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._arrays import Vector, max_norm, norm
from .._oracle.halt import Cause, Halt, NoStep
from .._oracle.point import Point
from .._quasi_newton.descent import DISPROVED, QuasiNewton, Settings
from .._quasi_newton.models import new_memory, new_model
from .._sizes import FULL_MATRIX_UP_TO
from .._steps.inverse_hessian import InverseHessian
from .._steps.problem import Problem
from .._steps.step import Step, slope_to, step_between
from .model import NewtonModel

# A constant that names no source is empirical, and is checked by tests/newton.

#: A step into a corner, where a slope has fallen to the first fraction, is cut to the second. The
#: minimum may be there, so that is done only this often.
VANISHED, RETREAT, MAX_RETREATS = 1e-5, 0.5, 5


class Limits(NamedTuple):
    """On the Euclidean length of the first step and of any; and on the step that may be left."""

    first: float = math.inf
    longest: float = math.inf
    xtol: float = math.inf


class NewtonDescent(QuasiNewton):
    def __init__(self, problem: Problem, settings: Settings, limits: Limits) -> None:
        self._newton = NewtonModel(problem, settings.preconditioner)
        super().__init__(problem, self._newton, settings)
        assert problem.oracle.hessian is not None
        self._source, self._has_begun = problem.oracle.hessian, False
        self._settings, self._limits, self._retreats = settings, limits, 0
        self._longest = min(limits.first, limits.longest)
        self.has_full_matrix = problem.start.x.size <= FULL_MATRIX_UP_TO

    def step(self) -> Point:
        if self.model is self._newton and self._source.is_given_up:
            self._give_up()
        self._has_begun = True
        try:
            point = super().step()
        except NoStep as failure:
            if failure.cause is not Cause.BAD_HESSIAN or self._source.is_claimed_exact:
                raise
            # An update or a difference has broken down, through no fault of the user's.
            self._source.give_up()
            self._give_up()
            point = super().step()
        self._longest = self._limits.longest
        return point

    def predicted_reduction(self, point: Point) -> float:
        with suppress(NoStep):  # Here and below, a Hessian that is not finite raises `NoStep`.
            if self.model is self._newton and not self.has_hessian:
                return 0.0
            target = self.model.target(point) if self._limits.xtol < math.inf else None
            if target is not None and max_norm(target - point.x) > self._limits.xtol:
                return math.inf
            return super().predicted_reduction(point)
        return 0.0

    def confirmed_decrement(self, point: Point) -> float:
        with suppress(NoStep):
            if self.has_hessian and not self._source.is_updated:
                return self._newton.confirmed_decrement(point)
        return math.inf

    def negative_curvature(self, point: Point) -> Vector | None:
        with suppress(NoStep):
            if self.has_hessian:
                return self._newton.negative_curvature(point)
        return None

    def revise(self, base: Point, lower: Point) -> None:
        is_updated = self.model is self._newton and self._source.is_updated
        if is_updated and base.f - lower.f > DISPROVED * self.predicted_reduction(base):
            self._source.give_up()  # SciPy's updates never recover from a start in the wrong units.
        super().revise(base, lower)
        if self.model is self._newton and lower is not base:
            self._newton.see(step_between(base, lower))

    def release(self, point: Point) -> InverseHessian | None:
        if self.model is not self._newton:
            return super().release(point)
        with suppress(Halt):
            if point.known_g is not None and point.finite:
                return self._newton.inverse_at(None if self._source.costs_gradients else point)
        return None

    @property
    def has_hessian(self) -> bool:
        return self.model is self._newton and (self._has_begun or not self._source.costs_gradients)

    def _take_step(self) -> Step:
        self._search.may_lengthen = self._longest == math.inf
        step = super()._take_step()
        if self.model is self._newton and self._retreats < MAX_RETREATS and self._is_a_corner(step):
            self._retreats += 1
            base, self._search.may_lengthen = step.base, False
            target = self._domain.between(base.x, step.point.x, RETREAT)
            s = target - base.x
            with suppress(NoStep):
                return self._search(base, target, s, slope_to(base, target, s))
        return step

    def _is_a_corner(self, step: Step) -> bool:
        """Whether the step met a bound on which other variables stop mattering, as all do beside an
        amplitude of 0. Such a point can be stationary, however poor it is."""
        if (box := self._domain.box) is None or not box.bounded or step.is_quadratic:
            return False
        base, point = step.base, step.point
        has_met = np.count_nonzero(box.interior(base.x) & ~box.interior(point.x))
        return bool(has_met and np.count_nonzero(abs(point.g) < VANISHED * abs(base.g)))

    def _limited(self, target: Vector) -> Vector:
        x, target = self._base.x, super()._limited(target)
        length = norm(target - x)
        is_long = length > self._longest
        return self._domain.between(x, target, self._longest / length) if is_long else target

    def _give_up(self) -> None:
        settings, domain = self._settings, self._domain
        memory = new_memory(self.x.x, settings.maxcor, settings.preconditioner, domain.box is None)
        self.use(new_model(domain, memory))
