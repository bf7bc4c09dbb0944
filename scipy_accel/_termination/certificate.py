"""A proof of how close a point is to the minimum of a convex function."""

import math

import numpy as np

from .._arrays import EPS, Vector, dot, norm
from .._domain.domain import Domain
from .._oracle.point import Point
from .._steps.problem import Problem

#: The error to allow for in a long sum of positive terms.
SUM_ERROR = 1e-12


def model_descent(domain: Domain, x: Vector, g: Vector, mu: float) -> float:
    """How far g·(z − x) + μ‖z − x‖²/2 + h(z) falls below h(x) over the set, rounded up."""
    descent, term = domain.descent(x, g), domain.term
    if mu > 0 and (term is None or term.is_exact):
        aim = x - g / mu
        z = domain.prox(aim, 1 / mu)
        s = z - x
        # The model's slope at its minimum turns an error in that point into one in its depth.
        lost = 4 * EPS * (norm(x) + norm(aim) * (domain.box is None) + domain.region.extent())
        depth = -dot(g, s) - mu / 2 * dot(s, s) + (norm(g) + mu * lost) * lost
        if term is None:
            depth = min(depth, dot(g, g) / mu / 2)
        else:
            depth += SUM_ERROR * (term(x) + term(z)) - term.change(x, z)
        descent = min(descent, depth)
    if not math.isfinite(descent):
        return math.inf
    rounding = 8 * EPS * dot(np.abs(g), np.abs(x))
    return max(descent, 0.0) * (1 + SUM_ERROR) + rounding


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
        # A small value may be what is left of terms as large as L‖x‖².
        f, size = point.f, norm(point.x)
        noise, doubt = oracle.noise(f), oracle.noise(abs(f) + constants.steepest * size * size)
        if f + 2 * doubt < self._floor:  # A convex function cannot fall below its models.
            constants.disprove_convexity()
            return math.inf
        self._floor = max(self._floor, f - descent - doubt)
        return min(descent, max(f + doubt - self._floor, 0.0)) + noise
