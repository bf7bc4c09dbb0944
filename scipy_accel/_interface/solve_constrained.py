"""A run with `constraints`: as a projection, or by an outer method."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import max_norm
from .._constrained.as_set import SimpleConstraints
from .._constrained.lagrangian import Sample
from .._constrained.outer import ConstrainedRun
from .._constrained.problem import OuterAlgorithm, PrimalDual
from .._constrained.rows import Constraints
from .._oracle.domain import Domain
from .._oracle.halt import Halt, Reason
from .._oracle.objective import Objective
from .._oracle.point import Point
from .._steps.problem import Algorithm
from .call import Call
from .result import Reporter
from .solve_simple import solve_simple


def solve_as_projection(
    call: Call,
    algorithm: Algorithm,
    objective: Objective,
    constraints: Constraints,
    simple: SimpleConstraints,
    reporter: Reporter,
) -> OptimizeResult:
    assert simple.region is not None
    domain = Domain(simple.region)

    def extra_fields(point: Point) -> dict[str, Any]:
        multipliers = np.full(constraints.lower.size, math.nan)
        if point.known_g is not None and point.finite:
            multipliers = simple.multipliers(point.x, point.g)
        violation = constraints.violation(constraints.values(point.x))
        return {"multipliers": multipliers, "maxcv": max_norm(violation)}

    start = objective.at(domain.project(call.x0))
    return solve_simple(call, algorithm, start, domain, reporter, extra_fields)


def solve_constrained(
    call: Call,
    outer: OuterAlgorithm,
    inner: Algorithm,
    start: Point,
    domain: Domain,
    constraints: Constraints,
    reporter: Reporter,
    nit: int,
) -> OptimizeResult:
    """`nit` counts the iterations that the call has already spent."""
    options, rules = call.options, call.rules
    if rules.gap_tol is not None:
        raise ValueError("`gap_tol` needs a set with a projection; these `constraints` are none.")
    if options["maxiter"] is None:
        rules = rules._replace(maxiter=1_000_000)

    def observe(nit: int, outer: int, state: PrimalDual) -> None:
        point = state.sample.point
        stationarity, maxcv, _ = state.residuals(domain)
        if reporter.wants_rows:
            reporter.row(nit, point, optimality=stationarity, maxcv=maxcv, outer=outer)
        reporter.call_back(
            nit, point, multipliers=state.multipliers.copy(), maxcv=maxcv, outer=outer
        )

    first = PrimalDual(Sample(start, constraints), np.zeros(constraints.lower.size))
    tolerances = options["gtol"], options["ctol"]
    observer = observe if reporter.is_watched else None
    # The user's L is that of f, without the penalty.
    hints = partial(call.constants, may_trust=False)
    run = ConstrainedRun(first, domain, inner, hints, tolerances, rules, observer)
    run.nit = nit
    state, reason, nit = run.finish(outer)
    reporter.allow_last_calls()
    optimality = math.nan
    with suppress(Halt):
        if reason is not Reason.BAD_START:
            optimality = state.residuals(domain).stationarity
    domains = {domain, *(solver.domain for solver in run.solvers)}
    return reporter.result(
        state.sample.point,
        reason,
        run.solvers[0].constants if run.solvers else call.constants(),
        None,
        nit=nit,
        optimality=optimality,
        gap=math.inf,
        nproj=sum(each.nproj for each in domains),
        multipliers=state.multipliers,
        maxcv=state.sample.maxcv,
    )
