"""From the checked arguments to the result."""

import math
from functools import partial

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.call import Call, bind
from .._arguments.constraints import parse_constraints
from .._arguments.options import COMMON
from .._arrays import Function, Vector, same
from .._constrained.solve import Plan, solve_constrained
from .._covariance.covariance import Covariance, unknown
from .._covariance.second_order import NO_CALLS, measure
from .._differences.objective import Map
from .._domain.domain import Domain
from .._driver.request import Request, Solution, solve_from_outside, solve_on_set
from .._methods.augmented_lagrangian import augmented_lagrangian
from .._methods.conjugate_gradient import conjugate_gradient
from .._methods.gkr_newton import gkr_newton
from .._methods.gkr_practical import gkr_practical
from .._oracle.halt import Halt
from ..sets._view import WHOLE_SPACE
from .progress import RunBar, run_bar
from .result import Reporter
from .workers import blas_threads, parallel_map

#: Options that only the method of multipliers has a use for.
_OF_MULTIPLIERS = {"penalty", "adaptive_penalty", "scale_constraints"}


def solve(call: Call, algorithm: Function, outer: Function | None) -> OptimizeResult:
    """Run `algorithm`, as the inner solver of `outer` if the user chose one."""
    options = call.options
    workers = options["workers"]
    if not (options["blas_threads"] or options["progress"] or isinstance(workers, int)):
        return _solve(call, algorithm, outer, workers, None)
    is_logged = call.iterates is not None
    pool = parallel_map(workers if call.is_differenced else None, call.sent, is_logged)
    with blas_threads(options["blas_threads"]), pool as workers, run_bar(call) as bar:
        return _solve(call, algorithm, outer, workers, bar)


def _solve(
    call: Call, algorithm: Function, outer: Function | None, workers: Map | None, bar: RunBar | None
) -> OptimizeResult:
    options, domain, reporter = call.options, call.domain, Reporter(call, bar)
    watcher, pairs = reporter if reporter.is_watched else None, call.warm_start.pairs
    request = Request(bind(algorithm, options), call.rules, call.constants, pairs, watcher)
    x0 = domain.project(call.x0)
    probed = domain.without_term() if options["keep_feasible"] else Domain(WHOLE_SPACE)

    constraints = parse_constraints(call.constraints, x0, probed) if call.constraints else None
    are_empty = constraints is not None and not constraints.lower.size
    sizes = [] if constraints is None else [block.lower.size for block in constraints.blocks]
    constraints = None if are_empty else constraints
    objective = partial(call.objective, workers=workers)

    def solve_from(request: Request, x: Vector) -> Solution:
        if constraints is not None:
            plan = _plan(call, algorithm, outer)
            return solve_constrained(request, plan, constraints, x, domain, probed, objective)
        oracle = objective(probed)
        if x is not x0 or x0 is call.x0 or same(x0, call.x0):
            return solve_on_set(request, oracle.at(x), domain)
        return solve_from_outside(request, oracle.at(call.x0), oracle.at(x0), domain)

    solution = solve_from(request, x0)
    covariance = None
    if options["measure_hessian"]:
        solution, covariance = measure(solution, solve_from, request, domain, constraints)
        if call.squares is not None and np.isfinite(covariance.matrix).any():
            covariance = _of_squares(call, solution, covariance)
    if are_empty:
        solution.fields.update(multipliers=np.empty(0), maxcv=0.0)
    call.run.close()  # A checkpoint must be checked before its result is given.
    return reporter.result(solution, covariance, sizes)


def _of_squares(call: Call, solution: Solution, covariance: Covariance) -> Covariance:
    """From the inverse Hessian of a sum of squares."""
    point = solution.outcome.point
    try:
        variance = call.variance(point, covariance.active_constraints)
    except Halt:
        return unknown(point.x.size, NO_CALLS)
    return covariance.times(2 * variance, solution.inverse)


def _plan(call: Call, algorithm: Function, outer: Function | None) -> Plan:
    options, given = call.options, call.options["given"]
    quasi_newton = algorithm in (gkr_practical, gkr_newton) and options.get("maxcor") != 0
    accuracy = options["ftol"] if 0 < options["ftol"] < COMMON["ftol"].default else math.inf
    has_penalty = bool(given & _OF_MULTIPLIERS)
    return Plan(
        outer=bind(outer or augmented_lagrangian, options),
        outer_is_chosen=outer is not None,
        takes_quadratic_programs=quasi_newton and outer is None and not has_penalty,
        has_own_penalty=has_penalty,
        takes_any_set=algorithm is not conjugate_gradient and not call.has_hessian,
        accuracy=accuracy,
        xtol=math.inf if options.get("xtol") is None else options["xtol"],
    )
