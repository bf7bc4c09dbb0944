"""What the interface asks of a run, and what it gets back."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from .._arrays import Pairs, is_finite
from .._domain.domain import Domain
from .._oracle.halt import Cause
from .._oracle.point import Point
from .._steps.constants import Constants
from .._steps.problem import Algorithm, Iterate, Problem
from .._termination.decide import Rules
from .ending import Solution, conclude
from .loop import Descent

#: Fractions of x0 whose projections are tried, if f is singular at that of x0 itself.
INWARDS = 0.5, 0.1, 0.0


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


def solve_on_set(request: Request, start: Point, domain: Domain) -> Solution:
    """A run over a set with a projection."""
    constants, watcher = request.constants(True), request.watcher
    if request.rules.gap_tol is not None:
        _check_certifiable(start, domain, constants.mu_hint)
    problem = Problem(domain.lifted(start), domain, constants, request.inherited)

    def observe(nit: int, iterate: Iterate, tested: Point) -> None:
        assert watcher is not None
        if not nit and start.oracle.run.nit:  # a resumed run has shown its start
            return
        if watcher.wants_rows:
            _, gamma, phi, weight = iterate.estimate or (None, math.nan, math.nan, math.nan)
            scalars = {"L": constants.L, "mu": constants.mu, "gamma": gamma, "phi": phi}
            optimality = domain.optimality(tested)
            watcher.row(iterate.x, optimality=optimality, **scalars, weight=weight)
        watcher.call_back(iterate.x)

    run = Descent(problem, request.algorithm, request.rules, None if watcher is None else observe)
    cause, facts = conclude(run, request.rules)
    point, gap = run.point, math.inf
    with point.oracle.run.finishing():
        if facts.optimality >= 0 and math.isfinite(point.f):
            gap = run.certificate.gap(point)
        inverse = None if problem.state is None else problem.state.release(point)
    fields = {"gap": gap, "nproj": domain.nproj}
    return Solution(point, cause, facts, constants, inverse, fields, start)


def solve_from_outside(request: Request, x0: Point, start: Point, domain: Domain) -> Solution:
    """As `solve_on_set`, where `start` is the projection of an x0 that lay outside the set.

    A projection lands on the boundary, where f may be singular, as entropy is on a simplex. Then
    this tries the projections of points between x0 and the origin, which often lie further in.
    """
    solution = solve_on_set(request, start, domain)
    for fraction in INWARDS if domain.box is None else ():
        if solution.cause is Cause.BAD_START:
            other = domain.project(fraction * x0.x)
            solution = solve_on_set(request, x0.oracle.at(other), domain)
    if solution.cause is Cause.BAD_START:
        return solution._replace(cause=Cause.BAD_PROJECTION)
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
