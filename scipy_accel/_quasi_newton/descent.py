"""The projected quasi-Newton descent step."""

import math

import numpy as np

from .._arrays import EPS, Vector, dot, max_norm, norm
from .._oracle.halt import LIMITS, Halt
from .._oracle.point import Point
from .._steps.geometry import downhill_step, extended
from .._steps.problem import Problem
from .._steps.wolfe import Trial, wolfe_search
from .models import Model
from .settling import Settling

#: Quadratic steps in a row after which line minima are interpolated.
QUADRATIC_STREAK = 2
#: Unless f looks quadratic, a step is at most this many times longer than the recent ones.
STEP_GROWTH = 10.0


class QuasiNewton:
    """Produces ever lower evaluated points, `x`.

    Where f is quadratic along the path, the next step starts from the exact minimum of the last
    line, whose value and gradient are interpolated with no call. Such a base is never reported.
    """

    def __init__(self, problem: Problem, model: Model, maxls: int) -> None:
        self._problem, self._model, self._maxls = problem, model, maxls
        self._settling = Settling(problem.domain, model, problem.gtol)
        self._reach = 0.0
        self._mismatch = 1.0
        self._shy_steps, self._shyness = 0, 1
        self.move_to(problem.start)

    def move_to(self, x: Point) -> None:
        self.x = self._base = x
        #: Steps in a row along which f was quadratic.
        self.streak = 0
        #: How much interpolation has magnified the errors in the base's gradient; 0 if evaluated.
        self._magnification = 0.0

    def step(self) -> Point:
        """Return a point that is lower than `x`, or as low as rounding can tell."""
        for misses in range(1, 6):
            trial = self._search()
            point = self._advance(trial)
            if point.f <= self.x.f + point.oracle.noise(point.f):
                self.x = point
                break
            if misses >= 3:  # interpolation has promised more than f gave
                self.move_to(self.x)
        return self.x

    def _search(self) -> Trial:
        """Search towards the model's target. On failure, trust first less, then nothing of it."""
        trusting = True
        while True:
            target = self._model.target(self._base) if trusting else None
            if target is not None and self.streak < QUADRATIC_STREAK:
                target = self._settling.revised(self._base, target)
            blind = target is None
            try:
                return self._search_towards(
                    self._downhill() if target is None else self._capped(target), blind
                )
            except Halt as halt:
                if halt.reason in LIMITS or (blind and not self._magnification):
                    raise
            if not self._magnification:
                self._model.forget()
                trusting = False
            self.move_to(self.x)

    def _search_towards(self, target: Vector, blind: bool) -> Trial:
        problem, base = self._problem, self._base
        if blur := self._model.blur(base):
            s = target - base.x
            slope = dot(base.g, s)
            # On a slanted face, rounding off the face outweighs the slope along it.
            if abs(slope) <= blur and s.any():
                problem.oracle.scatter = max(problem.oracle.scatter, blur)
                point = problem.oracle.at(target)
                if point.f <= base.f + problem.oracle.noise(base.f) and point.finite:
                    return Trial(1.0, point, s, 0.0, 0.0, 0.0)
        walls = problem.audit.walls
        trial = wolfe_search(
            problem,
            base,
            self._off_the_bounds(target) if self._shy_steps else target,
            self._maxls,
            growth=1e2 if blind else 10.0,
            overshoot=self._may_interpolate(),
            interpolated=self._magnification > 0,
        )
        if problem.audit.walls > walls and problem.domain.box is not None:
            self._shy_steps = self._shyness = 2 * self._shyness
        return trial

    def _may_interpolate(self) -> bool:
        exact = not self._problem.oracle.differenced
        return self.streak >= QUADRATIC_STREAK and exact and self._model.interpolates

    def _downhill(self) -> Vector:
        base = self._base
        # With nothing to go by, take L-BFGS-B's unit step, unless it is lost beside x.
        size = max_norm(base.x)
        length = max(self._reach, math.sqrt(EPS) * size) if self._reach else max(1.0, 1e-3 * size)
        return self._model.downhill(base, downhill_step(self._problem.domain, base, length))

    def _capped(self, target: Vector) -> Vector:
        base = self._base
        limit = 0.0 if self.streak or not self._model.interpolates else STEP_GROWTH * self._reach
        if limit and (length := norm(target - base.x)) > limit:
            return self._problem.domain.between(base.x, target, limit / length)
        return target

    def _off_the_bounds(self, target: Vector) -> Vector:
        """Stop short of the bounds for a while, since f may be singular on one."""
        self._shy_steps -= 1
        box, x = self._problem.domain.box, self._base.x
        assert box is not None
        return np.where(box.interior(target), target, x + 0.9 * (target - x))

    def _trend(self, trial: Trial) -> float:
        """As `_end_curvature`, unless the values follow the gradients by a steady wrong factor."""
        mean_slope = (trial.slope + trial.end_slope) / 2
        last, self._mismatch = self._mismatch, trial.change / mean_slope if mean_slope else 1.0
        steady = abs(self._mismatch - last) <= 1e-2 * abs(self._mismatch - 1)
        return 1.0 if steady else _end_curvature(trial)

    def _advance(self, trial: Trial) -> Point:
        """Learn from the step, choose the next base, and return the best point evaluated."""
        problem, base, point, s = self._problem, self._base, trial.point, trial.s
        y = point.g - base.g
        self._model.learn(base, point, s, y, self._trend(trial))
        self._reach = max(norm(s), self._reach / 2)
        self.streak = self.streak + 1 if trial.is_quadratic else 0
        magnification, self._magnification, self._base = self._magnification, 0.0, point
        if not self._may_interpolate():
            return point
        t = min(-trial.slope / trial.curvature, 1e2)
        # What is not quadratic in the step grows at least as t³, and must stay below the gain.
        if t * t * (abs(trial.error) - point.oracle.noise(point.f)) > -0.05 * trial.slope:
            return point
        reached = extended(problem.domain, base.x, s, t)
        if reached is None:
            return point
        t, z = reached
        y *= t
        y += base.g
        minimum = Point(point.oracle, z, base.f + t * (trial.slope + t * trial.curvature / 2), y)
        magnification = abs(1 - t) * magnification + t
        if magnification < 1e4 and not problem.domain.is_optimal(minimum, problem.gtol):
            self._base, self._magnification = minimum, magnification
            return point
        checked = point.oracle.at(z)
        if checked.f <= point.f + point.oracle.noise(point.f) and checked.finite:
            self._base = checked
        else:
            self.streak = 0
        return self._base


def _end_curvature(trial: Trial) -> float:
    """The curvature at the end of the step over its mean, which is all that y measures.

    The value of f tells where along the step the curvature was. This fits c·exp(kt) to that.
    """
    error, oracle = trial.error, trial.point.oracle
    if not 1e2 * oracle.noise(trial.point.f) < abs(error) < trial.curvature:
        return 1.0
    u = -2 * error / trial.curvature
    # A slight trend is not worth letting the last digits of f steer the iterates, and no
    # positive curvature explains a value beyond ±1.
    if not 1e-2 < abs(u) < 0.99:
        return 1.0
    k = 2 * u * (3 - u * u) / (1 - u * u)  # k/2 is the inverse Langevin function of u
    return min(max(k / -math.expm1(-k), 0.1), 4.0)
