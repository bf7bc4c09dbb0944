"""What a method for general constraints is given, and what it yields."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Vector, max_norm, norm
from ..._domain.domain import Domain
from ..._oracle.halt import Cause, NoStep
from ..constraints import Constraints
from ..evaluation import Evaluation, PrimalDual
from ..lagrangian import Lagrangian

# A constant that names no source is empirical, and is checked by
# examples/benchmarks/maros_meszaros.py and tests/constrained.

#: A constraint is weighed as if its limit lay within this many times the size of x.
FURTHEST_LIMIT = 10.0
#: The first penalty pulls this many times harder than f.
FIRST_PENALTY = 10.0
#: After an inner solve that is taken back, β grows by the first factor, and in all by the second.
STIFFENING, MAX_STIFFENING = 30.0, 1e8
#: A gradient has collapsed below this fraction of itself.
LOST_GRADIENT = 1e-3


class InnerResult(NamedTuple):
    sample: Evaluation
    multipliers: Vector
    cause: Cause


#: Minimises one function after another to a given `gtol`, and keeps the curvature it learns.
Minimizer = Callable[[Lagrangian, float], InnerResult]


@dataclass
class ConstrainedProblem:
    start: Evaluation
    domain: Domain
    #: Makes a solver for a block of variables that lives in the given set.
    inner_solver: Callable[[Domain], Minimizer]
    gtol: float
    ctol: float
    multipliers: Vector

    @property
    def constraints(self) -> Constraints:
        return self.start.constraints

    def constraint_weights(self, sample: Evaluation, scale: bool) -> Vector:
        """The factors on the penalty that give each constraint's gradient unit length."""
        if not scale:
            return np.ones(sample.c.size)
        norms = sample.jacobian.gradient_norms
        if not self.constraints.linear:
            # A gradient may vanish at one point; the constraint's distance from its limits does
            # not.
            distance = np.abs(self.constraints.violation(sample.c))
            norms = np.maximum(norms, distance / (FURTHEST_LIMIT * norm(sample.point.x) or 1.0))
        weights: Vector = 1 / np.where(norms > 0, norms, norms.max() or 1.0) ** 2
        return weights

    def first_penalty(self, weights: Vector) -> float:
        """A β at which the penalty and f pull about equally over a step of the problem's size."""
        start = self.start
        distance = norm(self.constraints.violation(start.c) * np.sqrt(weights))
        length = max(distance, norm(start.point.x)) or math.sqrt(start.point.x.size)
        return FIRST_PENALTY * (norm(start.point.g) / length or 1.0)


def has_collapsed(start: Evaluation, before: Evaluation, after: Evaluation) -> bool:
    """Whether a constraint has lost its gradient without coming nearer to its limit.

    Nothing then leads back. One that cannot be met loses its gradient as it does come nearer.
    """
    first, had, has = (sample.jacobian.gradient_norms for sample in (start, before, after))
    was, now = (sample.constraints.violation(sample.c) for sample in (before, after))
    nearer = (was * now > 0) & (abs(now) < abs(was))
    lost = (has < LOST_GRADIENT * had) & (had >= LOST_GRADIENT * first)
    return bool((lost & ~nearer & (abs(now) > after.rounding)).any())


def has_gone_flat(before: Evaluation, after: Evaluation) -> bool:
    """Whether the penalty has driven x to where f is higher and flat, like a volume of 0."""
    a, b = before.point, after.point
    return max_norm(b.g) < LOST_GRADIENT * max_norm(a.g) and b.f > a.f


def halfway(before: Evaluation, after: Evaluation, domain: Domain) -> Evaluation:
    x = domain.between(before.point.x, after.point.x, 0.5)
    return Evaluation(before.point.oracle.at(x), before.constraints)


def stiffer_penalty(beta: float, first_beta: float, adaptive: bool) -> float:
    """After an unbounded inner problem: β may just be too weak to hold a non-convex f."""
    if not adaptive or beta > MAX_STIFFENING * first_beta:
        raise NoStep(Cause.UNBOUNDED)
    return STIFFENING * beta


OuterAlgorithm = Callable[[ConstrainedProblem], Iterator[PrimalDual]]
