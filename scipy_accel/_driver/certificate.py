"""A proof of how close a point is to the minimum of a convex function."""

import math

import numpy as np

from .._arrays import EPS, Vector, dot, norm
from .._oracle.domain import Domain
from .._oracle.point import Point
from .._steps.problem import Problem


def model_descent(domain: Domain, x: Vector, g: Vector, mu: float) -> float:
    """How far g·(z − x) + μ‖z − x‖²/2 falls below zero over the set, rounded up."""
    descent = domain.region.descent(x, g)
    if mu > 0:
        s = domain.project(x - g / mu) - x
        lost = 4 * EPS * norm(x)  # of s, in the subtraction
        descent = min(descent, -dot(g, s) - mu / 2 * dot(s, s) + norm(g) * lost)
    if not math.isfinite(descent):
        return math.inf
    rounding = 8 * EPS * dot(np.abs(g), np.abs(x))
    return max(descent, 0.0) * (1 + 1e-12) + rounding


class Certificate:
    """Keeps the best lower bound on f* that the linear models at evaluated points give."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._mu = problem.constants.proven_mu
        self._floor = -math.inf

    def gap(self, point: Point) -> float:
        """An upper bound on f(point) − f*, or inf if there is none."""
        constants, oracle = self._problem.constants, self._problem.oracle
        if not constants.convex or oracle.differenced:
            return math.inf
        if constants.proven_mu != self._mu:
            self._mu, self._floor = constants.proven_mu, -math.inf
        descent = model_descent(self._problem.domain, point.x, point.g, self._mu)
        f, noise = point.f, oracle.noise(point.f)
        if f + noise < self._floor:  # a convex function cannot fall below its models
            constants.disprove_convexity()
            return math.inf
        self._floor = max(self._floor, f - descent - noise)
        return min(descent, f - self._floor) + noise
