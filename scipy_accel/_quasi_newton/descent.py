"""The projected quasi-Newton descent step."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Pairs, Vector, dot, max_norm, norm, plus
from .._oracle.halt import LIMITS, Halt, Reason
from .._oracle.point import Point
from .._steps.geometry import (
    downhill_step,
    extended,
    projected_descent,
    size_of_movers,
    unblocked_gradient,
)
from .._steps.preconditioner import Preconditioner
from .._steps.problem import Experience, Lead, Problem
from .._steps.step import Step, slope_to, step_between
from .._steps.wolfe import LineSearch
from .dense_memory import DenseMemory
from .initial_matrix import guess_scale
from .memory_size import new_memory
from .models import Model, new_model
from .safeguard import Safeguard
from .trend import Trend

#: Quadratic steps in a row after which line minima are interpolated.
QUADRATIC_STREAK = 2
#: Unless f looks quadratic, a step is at most this many times longer than the recent ones.
STEP_GROWTH = 3.0
#: The factor after a search that had to shorten its step.
CAUTIOUS_GROWTH = 2.0
#: A search may lengthen its step by this factor a trial; by its square with no model to go by.
SEARCH_GROWTH = 30.0
#: An interpolated minimum is at most this many steps away,
FURTHEST_MINIMUM = 1e2
#: and is evaluated once the errors in its gradient may have grown by this factor.
MOST_MAGNIFICATION = 1e4
#: It is used only while the error to expect there is this share of the slope.
TOLERATED = 0.05
#: The first step is at least this share of x.
FIRST = 1e-3
#: Steps from interpolated points that may end above x before one is taken from x itself.
MOST_MISSES = 3
#: A model is given up if the verdict gained this many times more than it foresaw.
DISPROVED = 1e2
#: After meeting a singularity, steps go this share of the way to a bound.
SHY = 0.9
#: Forward differences return once a step gains this many times what their errors could hide.
SAFE_GAIN = 1e4
#: A model that has found valleys this much softer than its axes has probably not found them all.
ILL_CONDITIONED = 1e3


class Settings(NamedTuple):
    maxcor: int | None
    maxls: int
    preconditioner: Preconditioner | None
    gamma0: float | None


class QuasiNewton(Experience):
    """Produces ever lower evaluated points, `x`.

    Where f is quadratic along the path, the next step starts from the exact minimum of the last
    line, whose value and gradient are interpolated with no call. Such a base is never reported.
    """

    def __init__(self, problem: Problem, model: Model, settings: Settings) -> None:
        self.problem, self.model, self.guard = problem, model, Safeguard(problem, settings.gamma0)
        self._domain, self._oracle = problem.domain, problem.oracle
        self._search = LineSearch(problem, settings.maxls)
        self._trend = Trend()
        self._interpolates = model.interpolates and not problem.oracle.differenced
        self._reach, self._growth = 0.0, STEP_GROWTH
        self._shy_steps, self._shyness = 0, 1
        self.move_to(problem.start)

    def move_to(self, x: Point) -> None:
        self.x = self._base = x
        #: Steps in a row along which f was quadratic.
        self._streak = 0
        #: How much interpolation has magnified the errors in the base's gradient; 0 if evaluated.
        self._magnification = 0.0

    def step(self) -> Point:
        """Return a point that is lower than `x`, or as low as noise can tell."""
        misses = 0
        while True:
            try:
                step = self.last = self._take_step()
            except Halt as halt:
                if halt.reason in LIMITS or not self._magnification:
                    raise
                misses = MOST_MISSES
            else:
                point, x = self._advance(step), self.x
                if step.base is x and step.change < 0 and point is step.point:
                    break
                if point.f - x.f <= self._oracle.noise(point.f):
                    break
                misses += 1
            if misses > 2 * MOST_MISSES:
                raise Halt(Reason.NO_STEP)
            if misses >= MOST_MISSES:  # interpolation has promised more than f gave
                self.move_to(self.x)
        self.x = point
        return point

    def suggestion(self, point: Point) -> Vector | None:
        return self.model.target(point)

    def hidden_gain(self, point: Point) -> float | None:
        memory, domain = self.model.memory, self._domain
        if memory is None or not domain.has_boxes or not memory.step:
            return None
        if (diagonal := memory.diagonal()) is None:
            return None
        g = unblocked_gradient(domain, point)
        alone, condition = dot(g, g / diagonal) / 2, memory.condition(g.nonzero()[0])
        return alone * condition * max(condition / ILL_CONDITIONED, 1.0)

    def revise(self, lead: Lead) -> None:
        base, point, pairs = lead
        self.move_to(point)
        if point is base:
            return
        step, memory = step_between(base, point), self.model.memory
        target = self.model.target(base)
        foreseen = 0.0 if target is None else -slope_to(base, target, target - base.x)
        curvature = self._surveyed_curvature()
        self._oracle.sharpen()
        if memory is None:
            return
        if curvature is not None:
            believed = memory.diagonal()
            if believed is None:
                wrong = -step.change > foreseen
            else:
                ratios = (believed / curvature)[step.base.g != 0]
                wrong = not (
                    ratios.min(initial=1) > 1 / DISPROVED and ratios.max(initial=1) < DISPROVED
                )
            if wrong:
                self._start(curvature)
            return
        if not -step.change <= DISPROVED * foreseen:
            memory.clear()
        self._reach = step.s_norm
        self.model.learn(step, 1.0)
        if self._domain.has_boxes:
            for pair in pairs:
                memory.add(pair)

    def release(self) -> Pairs | None:
        return self.model.release()

    def _surveyed_curvature(self) -> Vector | None:
        return self._oracle.curvature if self.model.holds_hessian else None

    def _start(self, curvature: Vector) -> None:
        assert self.model.memory is not None
        self.model.memory.start(curvature)
        self._reach = 0.0

    def _take_step(self) -> Step:
        base, search = self._base, self._search
        target, growth = self.model.target(base), SEARCH_GROWTH
        if target is None:
            target, growth = self._first_target(), SEARCH_GROWTH**2
        s = target - base.x
        slope = slope_to(base, target, s)
        if (tamed := self._tamed(target, s, slope, growth > SEARCH_GROWTH)) is not target:
            target, s = tamed, tamed - base.x
            slope = slope_to(base, target, s)
        if not self._domain.has_boxes and (step := self._lost_in_blur(target, s, slope)):
            return step
        walls = search.walls
        overshoot = self._interpolates and self._streak >= QUADRATIC_STREAK
        anchor = self.x if self._magnification else None
        step = search(base, target, s, slope, growth, overshoot, anchor)
        self._growth = CAUTIOUS_GROWTH if search.shortened else STEP_GROWTH
        if search.walls > walls and self._domain.box is not None:
            self._shy_steps = self._shyness = 2 * self._shyness
        return step

    def _tamed(self, target: Vector, s: Vector, slope: float, first: bool) -> Vector:
        """`target`, or a more careful one where f has not been quadratic."""
        base = self._base
        if self._streak < QUADRATIC_STREAK and not first:
            length = self._length(s)
            limit = self._growth * self._reach
            if length > limit > 0 and not self._streak and self.model.interpolates:
                target = self._domain.between(base.x, target, limit / length)
        return self._off_the_bounds(target) if self._shy_steps else target

    def _lost_in_blur(self, target: Vector, s: Vector, slope: float) -> Step | None:
        """On a slanted face, rounding off the face can outweigh the slope along it."""
        base, blur = self._base, self._domain.blur(self._base)
        if abs(slope) <= blur and s.any():
            self._oracle.noise.allow(blur)
            point = self._oracle.at(target)
            if point.f <= base.f + self._oracle.noise(base.f) and point.finite:
                step = Step(base, point, s, 0.0, 0.0, 0.0)
                step.sy = dot(s, step.y)  # the slopes are lost, but not their difference
                return step
        return None

    def _first_target(self) -> Vector:
        """The target while the model is empty."""
        base, memory, box = self._base, self.model.memory, self._domain.box_at(self._base)
        M = None if memory is None else memory.preconditioner
        if M is None and (curvature := self._surveyed_curvature()) is not None:
            self._start(curvature)
            if (target := self.model.target(base)) is not None:
                return target
        x, g = base.x, unblocked_gradient(self._domain, base)
        if memory is None or box is None:
            length = self._first_length(x, g)
            return self.model.downhill(base, downhill_step(self._domain, base, length))
        is_new = M is None and isinstance(memory, DenseMemory) and not self._reach
        if is_new and (scale := guess_scale(x, base.g)) is not None:
            memory.rescale(scale)
        if (scale := memory.scale) is not None:
            d = g * scale
            t, d = self._first_length(x / scale, d) / (norm(d) or 1.0), d * scale
        else:
            d = g if M is None else M.on_free(g, box.blocked(x, self._domain.gradient_at(base)))
            t = self._first_length(x, d) / (norm(d) or 1.0)
        self._domain.count_projection()
        return projected_descent(box, x, g, -t, d)

    def _first_length(self, x: Vector, d: Vector) -> float:
        """With nothing to go by, take L-BFGS-B's unit step, unless it is lost beside x."""
        if FIRST * (size := max_norm(x)) > 1:
            size = size_of_movers(x, d)
        return max(self._reach, math.sqrt(EPS) * size) if self._reach else max(1.0, FIRST * size)

    def _length(self, s: Vector) -> float:
        memory = self.model.memory
        return norm(s if memory is None or memory.scale is None else s / memory.scale)

    def _off_the_bounds(self, target: Vector) -> Vector:
        """Stop short of the bounds for a while, since f may be singular on one."""
        self._shy_steps -= 1
        box, x = self._domain.box, self._base.x
        assert box is not None
        return np.where(box.interior(target), target, x + SHY * (target - x))

    def _advance(self, step: Step) -> Point:
        """Learn from the step, choose the next base, and return the best point evaluated."""
        base, point, model = step.base, step.point, self.model
        model.learn(step, self._trend.along(step))
        memory = model.memory if self._oracle.differenced and model.holds_hessian else None
        if memory is not None and memory.step and (diagonal := memory.diagonal()) is not None:
            self._oracle.expect(diagonal)
            if self._oracle.is_sharp and -step.change > self.problem.negligible(point.f):
                condition = memory.condition(step.s.nonzero()[0])
                if SAFE_GAIN * condition * self._oracle.noise(point.f) < -step.change:
                    self._oracle.relax()
        self._reach = max(self._length(step.s), self._reach / 2)
        self._streak = self._streak + 1 if step.is_quadratic else 0
        magnification, self._magnification, self._base = self._magnification, 0.0, point
        if self._streak < QUADRATIC_STREAK or not self._interpolates:
            return point
        t, noise = min(-step.slope / step.sy, FURTHEST_MINIMUM), self._oracle.noise(point.f)
        # What is not quadratic in the step grows at least as t³, and must stay below the gain.
        if t * t * (abs(step.error) - noise) > -step.slope * TOLERATED:
            return point
        if (reached := extended(self._domain, base, step.s, t)) is None:
            return point
        t, z = reached
        g = plus(base.g, t, step.y)
        minimum = Point(self._oracle, z, base.f + t * (step.slope + t * step.sy / 2), g)
        magnification = abs(1 - t) * magnification + t
        if magnification < MOST_MAGNIFICATION and not self._domain.is_optimal(
            minimum, self.problem.gtol
        ):
            self._base, self._magnification = minimum, magnification
            return point
        if self._domain.is_optimal(point, self.problem.gtol):
            return point
        checked = self._oracle.at(z)
        if checked.f <= point.f + noise and checked.finite:
            self._base = checked
        else:
            self._streak = 0
        return self._base


def descent_for(problem: Problem, settings: Settings) -> QuasiNewton:
    """The problem's descent, or a new one with any model that an earlier solve left."""
    earlier = problem.experience
    if isinstance(earlier, QuasiNewton):
        if earlier.problem is problem:
            return earlier
        model = earlier.model
    else:
        domain, x0 = problem.domain, problem.start.x
        has_orthants = domain.has_boxes and domain.box is None
        memory = new_memory(x0, settings.maxcor, settings.preconditioner, has_orthants)
        if problem.inherited is not None:
            memory.load(problem.inherited)
        model = new_model(domain, memory)
    problem.experience = descent = QuasiNewton(problem, model, settings)
    return descent
