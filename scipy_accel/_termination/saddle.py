"""A search for negative curvature where the slope says nothing.

A standard deviation at 0, or factors that all start at 0, have a slope of exactly 0 whether or not
f can decrease. Other saddles are rare, and testing every ending for them would cost a tenth more
calls.
"""

import numpy as np
from scipy.linalg import eigh

from .._arrays import Mask, Vector, dot, max_norm, norm
from .._oracle.point import Point
from .._steps.problem import Problem
from .trajectory import Trajectory

#: Curvature is measured over this fraction of a variable, or of 1; on values, up to the second.
SHORTEST, LONGEST = 1e-6, 1e-2
#: On values, a step aims to change f by this many times its noise.
RESOLVED = 1e6
#: The most directions tried.
LANCZOS_STEPS = 6
#: A direction of negative curvature is followed for at most this many powers of ten.
DECADES = 12
#: A direction is new if this fraction of it lies outside the earlier ones.
INDEPENDENT = 1e-3
#: A variable or a slope below this fraction of its earlier size is 0, but for rounding.
ROUNDED = 1e-12
#: Variables have moved alike if their relative moves agree to this fraction.
TIED = 1e-4


class SaddleTest:
    def __init__(self, problem: Problem, trajectory: Trajectory) -> None:
        self._problem, self._trajectory = problem, trajectory

    def lower_point(self, point: Point) -> Point | None:
        """One that is lower by more than the tolerance, along negative curvature."""
        box, path = self._problem.domain.box, self._trajectory
        if box is None or self._problem.constants.trusted:
            return None
        x, suspect = point.x, self._has_no_slope(point)
        if np.count_nonzero(suspect):
            suspect &= (
                (abs(x) <= ROUNDED * abs(path.start.x)) | (x == path.start.x) | ~box.interior(x)
            )
            suspect &= box.lower < box.upper
        if not np.count_nonzero(suspect) or (d := self._negative_curvature(point, suspect)) is None:
            return self._among_ties(point)
        return self._follow(point, d) or self._follow(point, -d)

    def _has_no_slope(self, point: Point) -> Mask:
        zero: Mask = abs(point.g) <= ROUNDED * self._trajectory.gradient_scales(point)
        return zero

    def _lengths(self, point: Point) -> Vector:
        lengths: Vector = SHORTEST * self._sizes(point)
        return lengths

    def _among_ties(self, point: Point) -> Point | None:
        return None  # too dear beside the few calls of a run with a gradient

    def _sizes(self, point: Point) -> Vector:
        sizes = np.maximum(abs(point.x), abs(self._trajectory.start.x))
        return np.where(sizes > 0, sizes, 1.0)

    def _negative_curvature(self, point: Point, suspect: Mask) -> Vector | None:
        """By Lanczos's method on differences of the gradient, with steps that stay in the box."""
        project, x, h = self._problem.domain.project, point.x, self._lengths(point)
        S, Y = np.empty((0, x.size)), np.empty((0, x.size))
        v = np.random.default_rng(0).uniform(1, 2, x.size) * suspect * np.where(x > 0, -1, 1)
        for _ in range(LANCZOS_STEPS):
            ends = [project(x + side * h * v / max_norm(v)) for side in (1, -1)]
            if not S.size:  # each variable on a bound moves inwards
                ends = [np.where(ends[0] == x, ends[1], ends[0])]
            z = max(ends, key=lambda end: norm(_outside(S, (end - x) / h)))
            s = (z - x) / h
            if norm(_outside(S, s)) <= INDEPENDENT * norm(s):
                break
            if not (trial := point.oracle.at(z)).finite:
                break
            S, Y = np.vstack([S, s]), np.vstack([Y, y := (trial.g - point.g) * h * suspect])
            curvatures, vectors = eigh(S @ Y.T + Y @ S.T, S @ S.T, check_finite=False)
            if curvatures[0] < -INDEPENDENT * max_norm(curvatures):
                d: Vector = vectors[:, 0] @ S
                return d * h / max_norm(d)
            if not norm(v := _outside(S, y)) > INDEPENDENT * norm(y):
                break
        return None

    def _follow(self, point: Point, d: Vector) -> Point | None:
        tolerance, lowest = self._trajectory.tolerance, point
        noise = tolerance.floor(point)
        for power in range(DECADES):
            trial = self._problem.projected(point.x + 10.0**power * d)
            if not -np.inf < trial.f <= lowest.f + noise or np.array_equal(trial.x, lowest.x):
                break
            lowest = trial
        is_lower = point.f - lowest.f > max(noise, tolerance.on_small_gradient(point.f))
        return lowest if is_lower and lowest.finite else None


class ValueSaddleTest(SaddleTest):
    def _has_no_slope(self, point: Point) -> Mask:
        if (c := point.oracle.curvature) is None:
            return super()._has_no_slope(point)
        negligible: Mask = point.g**2 <= c * self._trajectory.tolerance.floor(point)
        return negligible

    def _lengths(self, point: Point) -> Vector:
        sizes, c = self._sizes(point), point.oracle.curvature
        resolved = np.inf if c is None else np.sqrt(RESOLVED * point.oracle.noise(point.f) / c)
        return np.clip(resolved, SHORTEST * sizes, LONGEST * sizes)

    def _among_ties(self, point: Point) -> Point | None:
        """Variables that f treats alike stay alike, though f may be lower where they differ."""
        x, x0 = point.x, self._trajectory.start.x
        moves = (x - x0) / np.where(x0, x0, 1.0)
        order = moves.argsort()
        ranked = moves[order]
        if not (tied := (np.diff(ranked) < TIED * abs(ranked[1:])).nonzero()[0]).size:
            return None
        signs = np.zeros(x.size)
        signs[order[tied]], signs[order[tied + 1]] = (-1.0) ** tied, -((-1.0) ** tied)
        trial = self._problem.projected(x + signs * np.copysign(self._lengths(point), x0))
        s = trial.x - x
        is_concave = trial.f - point.f - dot(point.g, s) < -point.oracle.noise(point.f)
        return self._follow(point, s) if is_concave else None


def _outside(S: Vector, v: Vector) -> Vector:
    """The part of v that is orthogonal to the rows of S."""
    return v - np.linalg.solve(S @ S.T, S @ v) @ S if S.size else v
