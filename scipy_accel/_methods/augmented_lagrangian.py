"""The method of multipliers."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import max_norm
from .._constrained.evaluation import PrimalDual
from .._constrained.lagrangian import Lagrangian
from .._constrained.multipliers.problem import (
    ConstrainedProblem,
    halfway,
    has_collapsed,
    has_gone_flat,
    stiffer_penalty,
)
from .._oracle.halt import Cause

# A constant that names no source is empirical, and is checked by
# examples/benchmarks/maros_meszaros.py and tests/constrained.

#: Inner solves that a run may take back.
MAX_RETRIES = 20
#: β changes by this factor, and stays between these multiples of the first.
FACTOR, SOFTEST, STIFFEST = 10.0, 1e-12, 1e20


def augmented_lagrangian(
    problem: ConstrainedProblem,
    *,
    inner: Any = "gkr_practical",
    inner_gtol: float | None = None,
    penalty: float | None = None,
    adaptive_penalty: bool = True,
    scale_constraints: bool = True,
) -> Iterator[PrimalDual]:
    """The augmented Lagrangian method, around any of the first-order methods.

    Minimises a smooth f over a simple set, subject to l ≤ c(x) ≤ u. With P the projection on
    [l, u], each outer iteration is::

        x₊ = argmin f(x) + β/2 dist²(c(x) + y/β, [l, u])     over the set, by `inner`
        y₊ = β (c(x₊) + y/β − P(c(x₊) + y/β))

    For convex f, Ax = b, a fixed β and exact inner solves, ‖Ax − b‖ falls at every outer
    iteration, and ‖Ax_k − b‖² ≤ ‖y₀ − y*‖²/(β²k).

    Notes
    -----
    The source has equalities only, a fixed β and exact solves, and its multiplier is −y. Here
    constraints are scaled to unit length, β grows while the violation falls slowly, and the inner
    solves start loose, tighten, and share their curvature. One that ends where f or a violated
    constraint has got worse and lost its gradient is taken back. The published form is ``penalty=β,
    adaptive_penalty=False, scale_constraints=False`` with a small `inner_gtol`.

    Without `constraints` this is the inner method itself. So it is from a strictly feasible x0,
    until a trial violates one, unless you set any of the three options of the penalty.

    References
    ----------
    Y. Ye, "First-Order Methods for Unconstrained Optimization", lecture notes, Stanford
    University, "The Augmented Lagrangian Method".
    """
    constraints, sample, y = problem.constraints, problem.start, problem.multipliers
    limits, domain = (constraints.lower, constraints.upper), problem.domain
    minimize = problem.inner_solver(problem.domain)
    weights = problem.constraint_weights(sample, scale_constraints)
    beta = first_beta = penalty or problem.first_penalty(weights)
    gtol, last_move, retries = math.inf, math.inf, 0
    while True:
        merit = Lagrangian(sample, y, beta * weights, limits)
        # Solving far beyond the error that the new multipliers brought would be wasted.
        gtol = min(gtol, domain.optimality(merit.start()) / FACTOR)
        result = minimize(merit, max(gtol, problem.gtol / 2) if inner_gtol is None else inner_gtol)
        after = result.sample
        if result.cause is Cause.UNBOUNDED:
            beta = stiffer_penalty(beta, first_beta, adaptive_penalty)
            continue
        may_retry = adaptive_penalty and retries < MAX_RETRIES
        if may_retry and has_collapsed(problem.start, sample, after):
            retries += 1
            if after.maxcv < sample.maxcv:  # The constraint has passed its limit on the way.
                sample = halfway(sample, after, domain)
            else:
                beta = stiffer_penalty(beta, first_beta, True)
            continue
        if may_retry and has_gone_flat(sample, after):
            retries += 1
            sample, y = halfway(sample, after, domain), 0 * y
            continue
        step = (result.multipliers - y) / (beta * weights)
        sample, y = result.sample, result.multipliers
        state = PrimalDual(sample, y)
        yield state
        move = max_norm(step * np.sqrt(weights))
        if adaptive_penalty:
            factor = _penalty_factor(problem, state, result.cause, move > last_move / 2)
            beta = min(max(factor * beta, SOFTEST * first_beta), STIFFEST * first_beta)
        if not constraints.linear:
            weights = np.sqrt(weights * problem.constraint_weights(sample, scale_constraints))
        last_move = move


def _penalty_factor(
    problem: ConstrainedProblem, state: PrimalDual, ending: Cause, slow: bool
) -> float:
    """`ending` is why the inner solve ended; `slow` says that the violation did not halve."""
    stationarity, point = state.stationarity(problem.domain), state.sample.point
    infeasibility = state.infeasibility
    feasible = infeasibility <= problem.ctol
    if ending is Cause.INNER_LIMIT:  # A softer penalty is easier, if feasibility can afford it.
        lesser = feasible or infeasibility * max_norm(point.g) < stationarity / FACTOR
        return 1 / FACTOR if lesser else 1.0
    if feasible:  # A lower penalty magnifies the rounding of c less.
        return 1 / FACTOR if ending is Cause.ROUNDING else 1.0
    return FACTOR if slow else 1.0
