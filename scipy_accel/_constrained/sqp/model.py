"""SQP's quasi-Newton model of the Lagrangian: its scaling, its trust radius, and its steps."""

import math

import numpy as np

from ..._arrays import EPS, Pairs, Vector, dot, max_norm, norm
from ..._oracle.point import Point
from ..._quasi_newton.dense_memory import DenseMemory
from ..._steps.inverse_hessian import InverseHessian
from ..._steps.step import Pair
from ..._sums.curvature import TermCurvature
from ..._threads import unthreaded
from ...sets._view import BoxView
from ..evaluation import Evaluation
from .cuts import Linearisation
from .subproblem import Direction, Subproblem

# A constant that names no source is empirical, and is checked by the scoreboard's `rows` tracks.

#: The trust radius is this many times the longest step so far, or the size of x.
RADIUS_FACTOR = 10.0
#: A model that is new to its run is corrected to no less than this fraction of the guess that it
#: is, and the curvatures of central differences are raised to the second fraction of that guess.
SOFTEST_START, SOFTEST_MEASURED = 0.1, 0.03
#: Where x0 has no slope, they are still this fraction of the largest.
FLATTEST = 1e-8
#: A step that the radius cuts to less than this fraction is taken with a Levenberg shift instead.
TOO_LONG = 0.1
#: Variables within this factor of their geometric mean are taken to be in the same units.
ALIKE = 10.0
#: A variable below this fraction of its largest value has gone to 0, which says nothing of its
#: unit.
NEAR_ZERO = 1e-5


class LagrangianModel:
    def __init__(self, box: BoxView, x0: Vector) -> None:
        self._memory, self.subproblem = DenseMemory(x0.size), Subproblem(box, x0.size)
        #: Each variable's largest size so far.
        self._largest = abs(x0)
        #: Its size is still a guess.
        self.is_new = False

    def start(self, point: Point) -> None:
        """Begin anew, with each variable's scale as well as it is known."""
        sizes = self._sizes = _sizes(point.x, self._largest)
        slope = self._slope = norm(point.g * sizes) or 1.0
        curvature = slope / sizes / sizes
        if (measured := point.oracle.run.scheme.curvature) is not None:
            least = max(SOFTEST_MEASURED * slope, FLATTEST * max_norm(measured * sizes * sizes))
            curvature = np.maximum(measured, least / sizes / sizes)
        self._memory.start(curvature)
        self.is_new, self._longest = measured is None, norm(point.x / sizes) or 1.0
        if (terms := point.oracle.run.terms) is not None:
            curvature_of_f = TermCurvature(terms)
            if curvature_of_f.move_to(point.x) and curvature_of_f.is_resolved:
                self._memory.start_from(curvature_of_f.R, curvature_of_f.root)
                self.is_new = False

    def load(self, pairs: Pairs | None) -> None:
        if pairs is not None and len(pairs[0]):
            self._memory.load(pairs)
            self.is_new = False

    def release(self) -> InverseHessian:
        with unthreaded(self._largest.size):
            return self._memory.release()

    def inverse_at(self, point: Point) -> InverseHessian:
        return self.release()

    def direction(self, point: Point, linear: Linearisation) -> Direction | None:
        with unthreaded(point.x.size):
            direction, sizes = self._solve(point, linear), self._sizes
            radius, slope, length = RADIUS_FACTOR * self._longest, 0.0, math.inf
            if direction is None or direction.is_inaccurate:
                slope = norm(point.g * sizes)
            elif TOO_LONG * (length := norm(direction.d / sizes)) > radius:
                # What the active constraints cancel of the gradient does not lengthen the step.
                g = point.g + direction.multipliers @ linear.matrix
                slope = abs(dot(g, direction.d)) / length
            if slope:
                root = self._memory.root()
                self._memory.add_diagonal(slope / radius / sizes**2)
                direction = self._solve(point, linear)
                # If constraints need so long a step, shifts pile up and spoil the multipliers.
                if direction is not None and norm(direction.d / sizes) > length / 2:
                    self._memory.set_root(root)
                    direction = self._solve(point, linear)
        return direction if direction is not None and np.isfinite(direction.d).all() else None

    def trusted_fraction(self, d: Vector) -> float:
        """How much of the step d lies within the trust radius."""
        length = norm(d / self._sizes)
        return min(1.0, RADIUS_FACTOR * self._longest / length) if length else 1.0

    def learn(self, base: Evaluation, new: Evaluation, y: Vector) -> None:
        s = new.point.x - base.point.x
        pair = Pair(s, new.lagrangian_gradient(y) - base.lagrangian_gradient(y))
        self._longest = max(self._longest, length := norm(s / self._sizes))
        self._largest = np.maximum(self._largest, abs(base.point.x))
        # The size of the first matrix was a guess, so keep only its shape.
        if self.is_new and pair.sy > 0:
            curvature = max(pair.sy / length / length, self._slope * SOFTEST_START)
            self._memory.start(curvature / self._sizes / self._sizes)
        self.is_new = False
        with unthreaded(s.size):
            self._memory.add(pair)

    def _solve(self, point: Point, linear: Linearisation) -> Direction | None:
        self.subproblem.set_up(point.x, point.g, self._memory.root(), linear)
        return self.subproblem.solve(linear.values)


def _sizes(x: Vector, largest: Vector) -> Vector:
    """A guess at each variable's unit: its size, drawn towards the others' unless far from it."""
    sizes = abs(x)
    known = sizes > np.maximum(NEAR_ZERO * largest, 1e2 * EPS * max_norm(x))
    if not np.count_nonzero(known):
        return np.ones(x.size)
    logs = np.log(sizes[known])
    middle = logs.mean()
    offsets = np.zeros(x.size)
    offsets[known] = np.sign(logs - middle) * np.maximum(abs(logs - middle) - math.log(ALIKE), 0)
    units: Vector = np.exp(middle + offsets)
    return units
