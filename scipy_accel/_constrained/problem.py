"""What a method for general constraints is given, and what it yields."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Vector, dot, max_norm, norm
from .._oracle.domain import Domain
from .._oracle.halt import Halt, Reason
from .lagrangian import Lagrangian, Sample
from .rows import Constraints


class InnerResult(NamedTuple):
    sample: Sample
    multipliers: Vector
    reason: Reason


#: Minimises one function after another to a given `gtol`, and keeps the curvature it learns.
Minimizer = Callable[[Lagrangian, float], InnerResult]


class Residuals(NamedTuple):
    """How far a point and its multipliers are from the optimality conditions."""

    stationarity: float
    violation: float
    #: Σ|λᵢ|·|cᵢ − the limit that λᵢ points to|: to first order, the error that it leaves in f.
    complementarity: float

    def infeasibility(self, f: float) -> float:
        """The measure that `ctol` limits, at a point with the value f."""
        return max(self.violation, self.complementarity / max(abs(f), 1.0))


class PrimalDual(NamedTuple):
    """x with multipliers λ for which ∇f + Jᵀλ should be normal to the set."""

    sample: Sample
    multipliers: Vector

    def residuals(self, domain: Domain) -> Residuals:
        sample, y = self
        constraints, c = sample.constraints, sample.c
        slope = domain.projected_gradient(sample.point.x, sample.lagrangian_gradient(y))
        limit = np.where(y > 0, constraints.upper, np.where(y < 0, constraints.lower, c))
        return Residuals(max_norm(slope), sample.maxcv, dot(np.abs(y), np.abs(c - limit)))


@dataclass
class ConstrainedProblem:
    start: Sample
    domain: Domain
    #: Makes a solver for a block of variables that lives in the given set.
    inner_solver: Callable[[Domain], Minimizer]
    gtol: float
    ctol: float
    multipliers: Vector

    @property
    def constraints(self) -> Constraints:
        return self.start.constraints

    def row_weights(self, sample: Sample, scale: bool) -> Vector:
        """The factors on the penalty that give each row's gradient unit length."""
        if not scale:
            return np.ones(sample.c.size)
        norms = sample.jacobian.row_norms
        if not self.constraints.linear:
            # A gradient may vanish at one point; the row's distance from its limits does not.
            distance = np.abs(self.constraints.violation(sample.c))
            norms = np.maximum(norms, distance / (1e1 * norm(sample.point.x) or 1.0))
        weights: Vector = 1 / np.where(norms > 0, norms, norms.max() or 1.0) ** 2
        return weights

    def first_penalty(self, weights: Vector) -> float:
        """A β at which the penalty and f pull about equally over a step of the problem's size."""
        start = self.start
        distance = norm(self.constraints.violation(start.c) * np.sqrt(weights))
        length = max(distance, norm(start.point.x)) or math.sqrt(start.point.x.size)
        return 10 * (norm(start.point.g) / length or 1.0)


def stiffer_penalty(beta: float, first_beta: float, adaptive: bool) -> float:
    """After an unbounded inner problem: β may just be too weak to hold a non-convex f."""
    if not adaptive or beta > 1e8 * first_beta:
        raise Halt(Reason.UNBOUNDED)
    return 30 * beta


OuterAlgorithm = Callable[[ConstrainedProblem], Iterator[PrimalDual]]
