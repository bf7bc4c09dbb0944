"""From the checked arguments to the result: which kind of run does the problem need?"""

import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from scipy.optimize import OptimizeResult

from .._constrained.as_set import SimpleConstraints
from .._methods.augmented_lagrangian import augmented_lagrangian
from .._methods.conjugate_gradient import conjugate_gradient
from .._oracle.domain import Domain
from .._oracle.point import Point
from ..sets._view import WHOLE_SPACE, BoxView
from .call import Call, Map, bind
from .constraints import parse_constraints
from .result import Reporter
from .solve_constrained import solve_as_projection, solve_constrained
from .solve_simple import solve_simple
from .threads import blas_threads

AnyAlgorithm = Callable[..., Any]


def solve(call: Call, algorithm: AnyAlgorithm, outer: AnyAlgorithm | None) -> OptimizeResult:
    """Run `algorithm`, as the inner solver of `outer` if the user chose one."""
    options = call.options
    if options["blas_threads"] is None and not isinstance(options["workers"], int):
        return _dispatch(call, algorithm, outer, options["workers"])
    with blas_threads(options["blas_threads"]), _parallel_map(call) as workers:
        return _dispatch(call, algorithm, outer, workers)


@contextmanager
def _parallel_map(call: Call) -> Iterator[Map | None]:
    workers = call.options["workers"]
    if not isinstance(workers, int):
        yield workers
    elif workers == 1 or not call.is_differenced:
        yield None
    else:
        with multiprocessing.Pool(None if workers == -1 else workers) as pool:
            yield pool.map


def _dispatch(
    call: Call, algorithm: AnyAlgorithm, outer: AnyAlgorithm | None, workers: Map | None
) -> OptimizeResult:
    options, domain = call.options, Domain(call.region)
    bound = bind(algorithm, options)
    x0 = domain.project(call.x0)
    probed = domain if options["keep_feasible"] else Domain(WHOLE_SPACE)
    if not call.constraints:
        objective = call.objective(probed, workers)
        return solve_simple(call, bound, objective.at(x0), domain, Reporter(call, objective))

    constraints = parse_constraints(call.constraints, x0, probed)
    must_keep = any(block.keep_feasible for block in constraints.blocks)
    simple = None
    if domain.box is not None and (outer is None or must_keep):
        simple = SimpleConstraints(constraints, domain.box)
        refused = algorithm is conjugate_gradient and not isinstance(simple.region, BoxView)
        simple = None if simple.region is None or refused else simple
    if simple is not None and simple.region is not None and must_keep:
        probed = Domain(simple.region)
    elif must_keep:
        raise ValueError(
            "keep_feasible=True cannot be honoured for these `constraints`: they are met only in "
            "the limit, unless with the bounds they form a non-empty set that the method can "
            "project on. Drop keep_feasible, or pass a `projection`."
        )
    objective = call.objective(probed, workers)
    reporter, start, nit = Reporter(call, objective), objective.at(x0), 0
    if simple is not None:
        result = solve_as_projection(call, bound, objective, constraints, simple, reporter)
        if constraints.linear:
            return result
        if must_keep:
            raise ValueError("keep_feasible=True cannot be honoured for nonlinear `constraints`.")
        # A function that looked linear was not: go on from there.
        gradient = None if objective.differenced else result.jac
        start, nit = Point(objective, result.x, result.fun, gradient), result.nit
    outer = bind(outer or augmented_lagrangian, options)
    return solve_constrained(call, outer, bound, start, domain, constraints, reporter, nit)
