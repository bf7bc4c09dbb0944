"""What the interface asks of a run, and what it gets back."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from .._arrays import Pairs, is_finite
from .._domain.domain import Domain
from .._oracle.halt import Cause
from .._oracle.point import Point
from .._steps.constants import Constants
from .._steps.inverse_hessian import InverseHessian
from .._steps.problem import Algorithm, Iterate, Problem
from .._termination.evidence import Rules
from .descent import Descent
from .drive import Outcome, drive

# A constant that names no source is empirical, and is checked by examples/benchmarks/simple_sets.py
# and tests/sets.

#: Fractions of x0 whose projections are tried, if f is singular at that of x0 itself.
INWARDS = 0.5, 0.1, 0.0
#: A key of `Solution.fields` that the result does not show: ∇f + Jᵀλ, or None if it is not known.
LAGRANGIAN_GRADIENT = "lagrangian_gradient"


class Watcher(Protocol):
    """The table, the history and the callback."""

    wants_rows: bool

    def row(self, point: Point, **scalars: float) -> None: ...

    def call_back(self, point: Point, **fields: Any) -> None: ...


class Request(NamedTuple):
    algorithm: Algorithm
    rules: Rules
    #: Makes the user's hints into fresh constants. Its argument says whether L may be trusted.
    constants: Callable[[bool], Constants]
    inherited: Pairs | None
    watcher: Watcher | None
    #: The start of the solver from which this one takes over. Tolerances refer to it.
    origin: Point | None = None


class Solution(NamedTuple):
    outcome: Outcome
    constants: Constants
    inverse: InverseHessian | None
    #: Further fields of the result.
    fields: dict[str, Any]
    start: Point


def solve_on_set(
    request: Request, start: Point, domain: Domain, bad_start: Cause = Cause.BAD_START
) -> Solution:
    """A run over a set with a projection."""
    constants, watcher, run = request.constants(True), request.watcher, start.oracle.run
    if request.rules.gap_tol is not None:
        _check_certifiable(start, domain, constants.mu_hint)
    problem = Problem(domain.lifted(start), domain, constants, request.inherited)

    def observe(iterate: Iterate, tested: Point) -> None:
        assert watcher is not None
        if run.has_shown_start and not iterate.is_step:
            return
        run.has_shown_start = True
        if watcher.wants_rows:
            _, gamma, phi, weight = iterate.estimate or (None, math.nan, math.nan, math.nan)
            scalars = {"L": constants.L, "mu": constants.mu, "gamma": gamma, "phi": phi}
            watcher.row(iterate.x, optimality=domain.optimality(tested), **scalars, weight=weight)
        watcher.call_back(iterate.x)

    observer = None if watcher is None else observe
    solver = Descent(problem, request.algorithm, request.rules, observer, bad_start, request.origin)
    outcome, gap = drive(solver), math.inf
    with run.finishing():
        if outcome.optimality >= 0 and math.isfinite(outcome.point.f):
            gap = solver.gap(outcome.point)
        inverse = None if problem.state is None else problem.state.release(outcome.point)
    return Solution(outcome, constants, inverse, {"gap": gap, "nproj": domain.nproj}, start)


def solve_from_outside(request: Request, x0: Point, start: Point, domain: Domain) -> Solution:
    """As `solve_on_set`, where `start` is the projection of an x0 that lay outside the set.

    A projection lands on the boundary, where f may be singular, as entropy is on a simplex. Then
    this tries the projections of points between x0 and the origin, which often lie further in.
    """
    solution = solve_on_set(request, start, domain, Cause.BAD_PROJECTION)
    for fraction in INWARDS if domain.box is None else ():
        if solution.outcome.cause is Cause.BAD_PROJECTION:
            other = x0.oracle.at(domain.project(fraction * x0.x))
            solution = solve_on_set(request, other, domain, Cause.BAD_PROJECTION)
    return solution


def _check_certifiable(start: Point, domain: Domain, mu: float) -> None:
    if start.oracle.differenced:
        raise ValueError("`gap_tol` needs an exact gradient: finite differences prove no bound.")
    if domain.term is not None and not domain.term.is_exact:
        raise ValueError("`gap_tol` needs an exact prox: one of scipy_accel.regularizers.")
    if mu == 0 and not all(is_finite(side) for side in domain.region.hull(start.x.size)):
        raise ValueError(
            "`gap_tol` needs a bound on f(x) - f*, and there is none here: give a number "
            "`mu` > 0, or a bounded set (finite `bounds`, or one from scipy_accel.sets)."
        )
