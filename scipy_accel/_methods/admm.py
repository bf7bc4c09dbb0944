"""The alternating direction method of multipliers."""

import math
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from .._arrays import max_norm
from .._constrained.evaluation import PrimalDual
from .._constrained.lagrangian import Lagrangian
from .._constrained.multipliers.problem import ConstrainedProblem, has_collapsed, stiffer_penalty
from .._domain.domain import Domain
from .._oracle.halt import Cause

# A constant that names no source is empirical, and is checked by
# examples/benchmarks/maros_meszaros.py and tests/constrained.

#: β changes at most this often, so that the proof for a fixed β covers the rest of the run.
MAX_PENALTY_CHANGES = 50
#: Every so many iterations it is changed, if one residual is this many times the other.
REVIEW, IMBALANCE = 5, 10
#: Sweeps over blocks stall under a stiff penalty, so β starts this many times below the usual one.
SOFTER = 10
#: A block's solve lowers its gradient to the first fraction, but not below the second of `gtol`.
INEXACT, OF_GTOL = 0.05, 0.1
#: Stands in for a tolerance of 0 as the unit of a residual.
NO_TOLERANCE = 1e-6


def admm(
    problem: ConstrainedProblem,
    *,
    split: int | None = None,
    inner: Any = "gkr_practical",
    inner_gtol: float | None = None,
    penalty: float | None = None,
    adaptive_penalty: bool = True,
    scale_constraints: bool = True,
) -> Iterator[PrimalDual]:
    """The alternating direction method of multipliers, around any first-order method.

    Minimises a convex f over a simple set, subject to l ≤ Ax ≤ u. By default it splits off a
    slack z, whose step is a projection P on [l, u]::

        x₊ = argmin f(x) + y·(Ax − z) + β/2 ‖Ax − z‖²     over the set, by `inner`
        z₊ = P(Ax₊ + y/β)
        y₊ = y + β(Ax₊ − z₊)

    With ``split=k``, f must be the sum of a function of x₁ = x[:k] and one of x₂ = x[k:], and
    the set a box or a `Product` with a boundary at k. The first step then moves x₁, and the
    second x₂ and z together. For a fixed β and exact inner solves, with A₂x₂ standing for all
    that the second step moves, β‖A₂(x₂₊ − x₂)‖² + ‖y₊ − y‖²/β never rises and is O(1/k).
    The residual alone is not monotone.

    Notes
    -----
    The source has a fixed β and exact solves, and its multiplier is −y. Here constraints are
    scaled to gradients of unit length, β follows the balance of the residuals a limited number of
    times, and the inner solves tighten as the residuals fall. The published form is ``penalty=β,
    adaptive_penalty=False, scale_constraints=False`` with a small `inner_gtol`.

    Nonlinear constraints are accepted, with no guarantee. Without `constraints` this is the
    inner method itself. So it is from a strictly feasible x0, until a trial violates one, unless
    you set any of the three options of the penalty.

    References
    ----------
    Y. Ye, "First-Order Methods for Unconstrained Optimization", lecture notes, Stanford
    University, "The Alternating Direction Method with Multipliers" and "The Splitting to Handle
    Inequalities".
    """
    blocks = _blocks(problem.domain, split, problem.start.point.x.size)
    return _iterates(problem, blocks, inner_gtol, penalty, adaptive_penalty, scale_constraints)


def _blocks(domain: Domain, split: int | None, n: int) -> list[tuple[slice, Domain]]:
    if split is None:
        return [(slice(None), domain)]
    if domain.term is not None:
        raise ValueError("`split` cannot divide a `regularizer`: leave one of them out.")
    if split >= n:
        raise ValueError(f"`split` is {split}, but it must be less than the {n} variables.")
    halves = domain.region.split(split, n)
    if halves is None:
        raise ValueError(
            f"With `split`, the set must be a box or a Product that divides at {split}."
        )
    return [(slice(split), Domain(halves[0])), (slice(split, None), Domain(halves[1]))]


def _iterates(
    problem: ConstrainedProblem,
    blocks: list[tuple[slice, Domain]],
    inner_gtol: float | None,
    penalty: float | None,
    adaptive: bool,
    scale: bool,
) -> Iterator[PrimalDual]:
    constraints, sample, y = problem.constraints, problem.start, problem.multipliers
    lower, upper = constraints.lower, constraints.upper
    solvers = [problem.inner_solver(domain) for _, domain in blocks]
    weights = problem.constraint_weights(sample, scale)
    beta = first_beta = penalty or problem.first_penalty(weights) / SOFTER
    z = np.clip(sample.c, lower, upper)
    changes = 0
    for k in count(1):
        betas, before = beta * weights, sample
        for minimize, (part, domain), limits in zip(
            solvers, blocks, [(z, z), (lower, upper)], strict=False
        ):
            merit = Lagrangian(sample, y, betas, limits, part)
            gtol = max(INEXACT * domain.optimality(merit.start()), OF_GTOL * problem.gtol)
            sample, _, ending = minimize(merit, gtol if inner_gtol is None else inner_gtol)
            if ending is Cause.UNBOUNDED:
                break
        if ending is Cause.UNBOUNDED or (adaptive and has_collapsed(problem.start, before, sample)):
            sample, beta = before, stiffer_penalty(beta, first_beta, adaptive)
            continue
        shifted = sample.c + y / betas
        z = np.clip(shifted, lower, upper)
        y = betas * (shifted - z)
        state = PrimalDual(sample, y)
        yield state
        if adaptive and changes < MAX_PENALTY_CHANGES and k % REVIEW == 0:
            # Each residual in units of its own tolerance: a larger β favours the first.
            primal = max(max_norm(sample.c - z), state.complementarity)
            primal /= problem.ctol or NO_TOLERANCE
            dual = state.stationarity(problem.domain) / (problem.gtol or NO_TOLERANCE)
            if max(primal, dual) > IMBALANCE * min(primal, dual) and math.isfinite(primal + dual):
                beta, changes = beta * (2 if primal > dual else 0.5), changes + 1
