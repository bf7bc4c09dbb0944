"""The projected quasi-Newton descent step."""

import math
from typing import NamedTuple

from .._arrays import Vector, dot, norm, plus
from .._oracle.halt import LIMITS, Halt, NoStep
from .._oracle.point import Point
from .._steps.geometry import extended
from .._steps.inverse_hessian import InverseHessian
from .._steps.preconditioner import Preconditioner
from .._steps.problem import Problem, SolverState
from .._steps.step import Step, slope_to, step_between
from .dense_memory import DenseMemory
from .first_step import first_target, inherited_target
from .models import Model, new_memory, new_model
from .safeguard import Safeguard
from .trend import Trend

# A constant that names no source is empirical, and is checked by the scoreboard's `gradient`
# tracks.

#: Quadratic steps in a row after which line minima are interpolated.
QUADRATIC_STEPS = 2
#: Unless f looks quadratic, a step is at most this many times longer than the recent ones.
STEP_GROWTH = 2.5
#: A search may lengthen its step by this factor a trial; by its square with no model to go by.
SEARCH_GROWTH = 30.0
#: An interpolated minimum is at most this many steps away,
FURTHEST_MINIMUM = 1e2
#: and is evaluated once the errors in its gradient may have grown by this factor.
MAX_MAGNIFICATION = 1e4
#: Steps from interpolated points that may end above x before one is taken from x itself.
MAX_MISSES = 3
#: A model is that of the present f if each variable's curvature agrees to within this factor.
SAME_CURVATURE = 4.0
#: A preconditioner is dropped if the check found this many times the decrease that it expected.
DISPROVED = 1e2


class Settings(NamedTuple):
    maxcor: int | None
    maxls: int
    preconditioner: Preconditioner | None
    gamma0: float | None


class QuasiNewton(SolverState):
    """Produces ever lower evaluated points, `x`.

    Where f is quadratic along the path, the next step starts from the exact minimum of the last
    line, whose value and gradient are interpolated with no call. Such a base is never reported.
    """

    def __init__(self, problem: Problem, model: Model, settings: Settings) -> None:
        self.problem, self.guard = problem, Safeguard(problem, settings.gamma0)
        self._domain, self._oracle = problem.domain, problem.oracle
        self._search = problem.line_search(problem.domain, settings.maxls)
        self._trend = Trend()
        # Differences are taken of f alone, so a model that includes a penalty cannot guide them.
        self._adapts_differences = problem.oracle.differenced and not problem.has_penalty
        self.use(model)
        self.move_to(problem.start)
        self._quadratic_steps = QUADRATIC_STEPS - 1

    def use(self, model: Model) -> None:
        self.model = model
        self.has_full_matrix = self._domain.has_boxes and isinstance(model.memory, DenseMemory)
        self._interpolates = model.interpolates and self._search.has_exact_slopes
        #: The length of the recent steps.
        self._recent_length = 0.0

    def move_to(self, x: Point) -> None:
        self.x = self._base = x
        #: Steps in a row along which f was quadratic.
        self._quadratic_steps = 0
        #: How much interpolation has magnified the errors in the base's gradient; 0 if evaluated.
        self._magnification = 0.0

    def step(self) -> Point:
        """Return a point that is lower than `x`, or as low as noise can tell."""
        misses = 0
        while True:
            try:
                step = self.last = self._take_step()
            except Halt as halt:
                if halt.cause in LIMITS or not self._magnification:
                    raise
                misses = MAX_MISSES
            else:
                point, x = self._advance(step), self.x
                if step.base is x and step.change < 0 and point is step.point:
                    break
                if point.f - x.f <= self._oracle.noise(point.f):
                    break
                misses += 1
            if misses > 2 * MAX_MISSES:
                raise NoStep()
            # Interpolation has predicted more than f gave, so go back to an evaluated point.
            if misses >= MAX_MISSES:
                self.move_to(self.x)
        self.x = point
        return point

    def predicted_reduction(self, point: Point) -> float:
        return self.model.predicted_reduction(point)

    def confirmed_decrement(self, point: Point) -> float:
        """Before its first step, a warm start's model is confirmed by the measured curvatures."""
        memory, measured = self.model.memory, self.problem.curvature
        is_unused = self.problem.inherited is not None and not self._recent_length
        if not (is_unused and memory is not None and memory.step and self.has_full_matrix):
            return math.inf
        if measured is None or (diagonal := memory.diagonal()) is None:
            return math.inf
        ratios = measured / diagonal
        agrees = ratios.min() > 1 / SAME_CURVATURE and ratios.max() < SAME_CURVATURE
        return self.predicted_reduction(point) if agrees else math.inf

    def revise(self, base: Point, lower: Point) -> None:
        self.move_to(lower)
        if lower is not base and self.model.memory is not None:
            step, memory = step_between(base, lower), self.model.memory
            if memory.preconditioner and -step.change > DISPROVED * self.predicted_reduction(base):
                memory.clear()
            self.model.learn(step, 1.0)
            self._recent_length = self._length(step.s)

    def release(self, point: Point) -> InverseHessian | None:
        return self.model.release()

    def _take_step(self) -> Step:
        base, model, growth = self._base, self.model, SEARCH_GROWTH
        if (target := model.target(base)) is None:
            target, growth = first_target(model, self.problem, base, self._recent_length), growth**2
        elif self._recent_length or self.problem.inherited is None:
            target = self._limited(target)
        else:
            target = inherited_target(self._domain, base, target)
        s = target - base.x
        slope = slope_to(base, target, s)
        if not self._domain.has_boxes and (step := self._lost_in_rounding(target, s, slope)):
            return step
        overshoot = self._interpolates and self._quadratic_steps >= QUADRATIC_STEPS
        evaluated = self.x if self._magnification else None
        return self._search(base, target, s, slope, growth, overshoot, evaluated)

    def _limited(self, target: Vector) -> Vector:
        """Where f has not been quadratic, steps grow only gradually."""
        if self._quadratic_steps or not self.model.interpolates:
            return target
        x, limit = self._base.x, STEP_GROWTH * self._recent_length
        length = self._length(target - x)
        return self._domain.between(x, target, limit / length) if length > limit > 0 else target

    def _lost_in_rounding(self, target: Vector, s: Vector, slope: float) -> Step | None:
        """On a slanted face, rounding off the face can outweigh the slope along it."""
        base, error = self._base, self._domain.rounding_error(self._base)
        is_lost = abs(slope) <= error and bool(s.any())
        self._oracle.noise.see_face(error, is_lost)
        if is_lost:
            point = self._oracle.at(target)
            if point.f <= base.f + self._oracle.noise(base.f) and point.finite:
                step = Step(base, point, s, 0.0, 0.0, 0.0)
                step.sy = dot(s, step.y)  # The slopes are lost, but not their difference.
                return step
        return None

    def _length(self, s: Vector) -> float:
        memory = self.model.memory
        return norm(s if memory is None or memory.scale is None else s / memory.scale)

    def _adapt_differences(self, step: Step) -> None:
        model, run = self.model, self._oracle.run
        if self._adapts_differences and model.memory is not None and model.holds_hessian:
            run.scheme.adapt(abs(step.change), model.memory, run.noise(run.lowest[1]))

    def _advance(self, step: Step) -> Point:
        """Learn from the step, choose the next base, and return the best point evaluated."""
        base, point, model, memory = step.base, step.point, self.model, self.model.memory
        model.learn(step, self._trend.along(step))
        self._adapt_differences(step)
        length = step.s_norm if memory is None or memory.scale is None else self._length(step.s)
        self._recent_length = max(length, self._recent_length / 2)
        self._quadratic_steps = self._quadratic_steps + 1 if step.is_quadratic else 0
        magnification, self._magnification, self._base = self._magnification, 0.0, point
        if self._quadratic_steps < QUADRATIC_STEPS or not self._interpolates:
            return point
        t, noise = min(-step.slope / step.sy, FURTHEST_MINIMUM), self._oracle.noise(point.f)
        if (reached := extended(self._domain, base, step.s, t)) is None:
            return point
        t, z = reached
        g = plus(base.g, t, step.y)
        minimum = Point(self._oracle, z, base.f + t * (step.slope + t * step.sy / 2), g)
        magnification = abs(1 - t) * magnification + t
        gtol = self.problem.gtol
        if magnification < MAX_MAGNIFICATION and not self._domain.is_optimal(minimum, gtol):
            self._base, self._magnification = minimum, magnification
            return point
        if self._domain.is_optimal(point, gtol):
            return point
        checked = self._oracle.at(z)
        if checked.f <= point.f + noise and checked.finite:
            self._base = checked
        else:
            self._quadratic_steps = 0
        return self._base


def descent_for(problem: Problem, settings: Settings) -> QuasiNewton:
    """The problem's descent, or a new one with any model that an earlier solve left."""
    earlier = problem.state
    if isinstance(earlier, QuasiNewton):
        if earlier.problem is problem:
            return earlier
        model = earlier.model
    else:
        domain, x0 = problem.domain, problem.start.x
        has_orthants = domain.has_boxes and domain.box is None
        M = settings.preconditioner
        memory = new_memory(x0, settings.maxcor, M, has_orthants, problem.has_penalty)
        if problem.inherited is not None:
            memory.load(problem.inherited)
        model = new_model(domain, memory)
    problem.state = descent = QuasiNewton(problem, model, settings)
    return descent
