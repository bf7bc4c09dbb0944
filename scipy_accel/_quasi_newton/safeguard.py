"""The estimate sequence that runs beside a descent method and gives it Nesterov's rate.

docs/theory.md has the proof.
"""

import math

from .._arrays import norm
from .._oracle.halt import LIMITS, Halt
from .._oracle.point import Point
from .._steps.estimate import Estimate
from .._steps.geometry import unblocked_gradient
from .._steps.gradient_step import basic_step, first_estimate
from .._steps.problem import Problem

#: The sequence may fall this many times behind Nesterov's schedule before it steps in.
LAG = 16.0


class Safeguard:
    """Keeps φ* ≥ f(x) and, if `enforce`, φ's weight within `LAG` times Algorithm 1's."""

    def __init__(self, problem: Problem, enforce: bool) -> None:
        self._problem, self._enforce = problem, enforce
        self._constants = problem.constants
        self._previous = problem.start
        self.phi: Estimate | None = None
        self._k, self._gamma0 = 0, math.nan

    def follow(self, x: Point, quadratic: bool) -> Point:
        """Take in the descent method's new point, and return it or a lower one.

        `quadratic` says that f was a convex quadratic along the step, which can disprove nothing
        but μ. A sample of such steps is enough to follow L.
        """
        problem, constants, phi = self._problem, self._constants, self.phi
        previous, self._previous = self._previous, x
        if phi is None or not quadratic or constants.mu or self._k % 4 == 1:
            phi = self._observe(previous, x)
        self._k += 1
        mu = constants.mu
        # Ahead of schedule, the lower model at x is not worth its passes over the variables.
        schedule = self._schedule()
        if phi.weight > schedule:
            if problem.domain.box is None:
                phi = phi.flattest(0.0, x, x.f, mu, problem.domain, trials=3)
            else:
                phi = phi.absorbed(
                    x, unblocked_gradient(problem.domain, x), x.f, mu, problem.domain
                )
        self.phi = phi
        if self._enforce and phi.weight > LAG * schedule:
            return self._catch_up(x, phi)
        return x

    def _observe(self, previous: Point, x: Point) -> Estimate:
        """Revise L and μ, and start the sequence anew if what it rested on was disproved."""
        constants = self._constants
        was_convex, constants.convex = constants.convex, True
        disproved = constants.compare(previous, x) or not constants.convex
        constants.convex &= was_convex
        if math.isnan(constants.L):
            constants.L = constants.steepest or norm(x.g) / (norm(x.x - previous.x) or 1.0) or 1.0
        if not constants.trusted:
            constants.L = max(constants.L, constants.steepest, constants.mu)
        if self.phi is None or disproved:
            return self._restart(x if disproved else previous)
        return self.phi

    def _restart(self, x: Point) -> Estimate:
        self._k, self._gamma0 = 0, self._constants.L
        return first_estimate(self._problem, x)

    def _schedule(self) -> float:
        """The bound on the weight after k iterations of Algorithm 1."""
        L, mu, k = self._constants.L, self._constants.mu, self._k
        return min(4 * (L / self._gamma0) / k / k, math.pow(1 - math.sqrt(mu / L), k))

    def _catch_up(self, x: Point, phi: Estimate) -> Point:
        problem = self._problem
        try:
            x_N, y, alpha, start = basic_step(problem, x, phi)
        except Halt as halt:
            if halt.reason in LIMITS:
                raise
            self.phi = self._restart(x)  # f is not smooth here; the descent method may cope
            return x
        if x_N.f < x.f and x_N.finite:
            x = x_N
        if start is phi:
            self.phi = phi.flattest(alpha, y, x.f, self._constants.mu, problem.domain)
        else:
            self.phi = self._restart(x)
        return x
