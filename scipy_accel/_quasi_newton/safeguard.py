"""The estimate sequence that runs beside a descent method and gives it Nesterov's rate.

docs/theory.md has the proof.
"""

import math

from .._oracle.halt import LIMITS, Halt, NoStep
from .._oracle.point import Point
from .._steps.estimate import Estimate, nesterov_parameters
from .._steps.geometry import unblocked_gradient
from .._steps.gradient_step import first_estimate, short_step, usable
from .._steps.problem import Problem
from .._steps.step import Step

# A constant that names no source is empirical, and is checked by examples/benchmarks/calls.py and
# tests/methods.

#: The sequence may fall this many times behind Nesterov's schedule before it steps in. This is the
#: constant of the proved rate.
LAG = 16.0
#: It is kept up, at no call, once it is within this factor of that.
MARGIN = 2.0
#: One in this many of the other steps is compared with L.
SAMPLED = 4
#: A step's s·y is of use as a divisor once it is this many times the noise.
USABLE_SY = 1e4


class Safeguard:
    """Keeps φ* ≥ f(x), and φ's weight within `LAG` times Algorithm 1's."""

    def __init__(self, problem: Problem, gamma0: float | None) -> None:
        self._problem, self._constants = problem, problem.constants
        self._previous = problem.start
        self.phi: Estimate | None = None
        self._k, self._gamma0, self._hint = 0, math.nan, gamma0
        #: The largest y·y/s·y. For convex f that is at most L, and far nearer to it than ‖y‖/‖s‖
        #: where the variables differ in scale.
        self._stiffest = 0.0

    def follow(self, x: Point, step: Step, enforce: bool) -> Point:
        """Take in the descent's new point and last step. Return that point or a lower one."""
        problem, constants, phi = self._problem, self._constants, self.phi
        previous, self._previous, k = self._previous, x, self._k
        direct = step.base is previous and step.point is x
        # A sample of the steps is enough to follow L, where they can disprove nothing.
        plain = step.is_quadratic or (direct and step.slope <= step.change <= step.end_slope)
        if not k or k % SAMPLED == 1 or (constants.convex and (constants.mu or not plain)):
            if constants.follow_descent(previous, x, step if direct else None):
                phi = self._restart(x)
            elif not k:
                phi = self._restart(previous)
            if direct and USABLE_SY * x.oracle.noise(x.f) < step.sy:
                self._stiffest = max(self._stiffest, step.y_norm / step.sy * step.y_norm)
        self._k += 1
        if not constants.convex:  # The rate holds only for convex f.
            self.phi = None
            return x
        assert phi is not None
        allowed = LAG * self._schedule()
        # The lower model at x costs no call, but it is worth its passes only when φ falls behind.
        if phi.weight > allowed / MARGIN:
            mu, domain = constants.mu, problem.domain
            if not domain.has_boxes:
                phi = phi.flattest(0.0, x, x.f, mu, domain, trials=3)
            else:
                phi = phi.absorbed(x, unblocked_gradient(domain, x), x.f, mu, domain)
        self.phi = phi
        return self._catch_up(x, phi) if enforce and phi.weight > allowed else x

    def _restart(self, x: Point) -> Estimate:
        phi = first_estimate(self._problem, x, self._hint)
        self._k, self._gamma0, self._hint = 0, phi.gamma, None
        return phi

    def _schedule(self) -> float:
        """The bound on the weight after k iterations of Algorithm 1."""
        L, mu, k = self._constants.L, self._constants.mu, self._k
        sublinear = 4 * (L / self._gamma0) / k / k
        linear = math.pow(1 - math.sqrt(mu / L), k) if mu else 1.0
        return linear if linear < sublinear else sublinear

    def _catch_up(self, x: Point, phi: Estimate) -> Point:
        """An iteration of Algorithm 1, unless a rise of L on the way eases the schedule enough."""
        problem, constants = self._problem, self._constants
        constants.allow_for(self._stiffest)  # Too low an L would put y far from all iterates.
        try:
            while phi.weight > LAG * self._schedule():
                alpha, theta = nesterov_parameters(constants.L, constants.mu, phi.gamma)
                y = problem.between(x, phi.v, theta)
                if not usable(problem, y):
                    raise NoStep()
                if (x_N := short_step(problem, y)) is not None:
                    x = x_N if x_N.f < x.f and x_N.finite else x
                    self.phi = phi.flattest(alpha, y, x.f, constants.mu, problem.domain)
                    break
        except Halt as halt:
            if halt.cause in LIMITS:
                raise
            self.phi = self._restart(x)  # f is not smooth here; the descent method may cope.
        return x
