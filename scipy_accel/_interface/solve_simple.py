"""A run over a set with a projection."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._driver.loop import Run
from .._driver.status import status
from .._oracle.domain import Domain
from .._oracle.halt import Halt, Reason
from .._oracle.point import Point
from .._steps.problem import Algorithm, Iterate, Problem
from .call import Call
from .result import Reporter


def solve_simple(
    call: Call,
    algorithm: Algorithm,
    start: Point,
    domain: Domain,
    reporter: Reporter,
    extra_fields: Callable[[Point], dict[str, Any]] = lambda point: {},
) -> OptimizeResult:
    constants = call.constants()
    if call.rules.gap_tol is not None:
        _check_certifiable(start, domain, constants.mu_hint)
    problem = Problem(start, domain, constants, call.options["gtol"])
    problem.inherited = call.warm_start.pairs

    def observe(nit: int, iterate: Iterate, tested: Point) -> None:
        if reporter.wants_rows:
            _, gamma, phi, weight = iterate.estimate or (None, math.nan, math.nan, math.nan)
            scalars = {"L": constants.L, "mu": constants.mu, "gamma": gamma, "phi": phi}
            reporter.row(
                nit, iterate.x, optimality=domain.optimality(tested), **scalars, weight=weight
            )
        reporter.call_back(nit, iterate.x)

    run = Run(problem, call.rules, observe if reporter.is_watched else None)
    point, reason, nit = run.finish(algorithm)
    reporter.allow_last_calls()
    optimality, gap = math.nan, math.inf
    try:
        if math.isfinite(point.f) and point.finite:
            optimality, gap = domain.optimality(point), run.certificate.gap(point)
    except Halt:  # `maxfun` may not have allowed the first gradient
        pass
    if status(reason) == 0 and math.isnan(optimality):
        reason = Reason.BAD_START if nit == 0 else Reason.DIVERGED
    fields = {"nit": nit, "optimality": optimality, "gap": gap, "nproj": domain.nproj}
    pairs = None if problem.experience is None else problem.experience.release()
    return reporter.result(point, reason, constants, pairs, **fields, **extra_fields(point))


def _check_certifiable(start: Point, domain: Domain, mu: float) -> None:
    if start.oracle.differenced:
        raise ValueError("`gap_tol` needs an exact gradient: finite differences prove no bound.")
    lower, upper = domain.region.hull(start.x.size)
    if mu == 0 and not (np.isfinite(lower).all() and np.isfinite(upper).all()):
        raise ValueError(
            "`gap_tol` needs a bound on f(x) - f*, and there is none here: give a number "
            "`mu` > 0, or a bounded set (finite `bounds`, or one from scipy_accel.sets)."
        )
