"""Which kind of run do these constraints need?

Rows that form a set with the bounds become its projection. A small problem takes quadratic
programs. Any other, and any on which those give up, takes a method of multipliers. Whichever
ran, one last test of the user's own constraints decides success.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Vector, norm, same
from .._domain.domain import Domain
from .._driver.request import Request, Solution, solve_from_outside, solve_on_set
from .._oracle.halt import Halt, Reason
from .._oracle.objective import Objective
from .._oracle.point import Point
from .._termination.status import status
from ..sets._view import BoxView
from .as_set import RowsAsSet
from .feasibility import least_violation
from .outer import OuterRun
from .problem import OuterAlgorithm
from .record import Record, Tolerances
from .rows import Constraints
from .sample import PrimalDual, Sample
from .sequential import Sequential, is_affordable

#: Iterations by default. Inner ones count, so this is far above the default without constraints.
MAXITER = 1_000_000
#: A projection on rows meets them to this many times their rounding.
PROJECTED = 1e2
#: A row is violated for certain if it misses by this fraction of its terms.
VIOLATED = 1e-6


class Plan(NamedTuple):
    """What the method allows."""

    outer: OuterAlgorithm
    #: The user chose the method of multipliers by name.
    outer_is_chosen: bool
    takes_quadratic_programs: bool
    takes_any_set: bool
    maxiter_is_given: bool
    tolerances: Tolerances


def solve_constrained(
    request: Request,
    plan: Plan,
    constraints: Constraints,
    x0: Vector,
    domain: Domain,
    probed: Domain,
    objective: Callable[[Domain | None], Objective],
) -> Solution:
    """`objective` makes the counted objective, whose differences keep to the set it is given.

    Constraint functions may be probed within `probed`.
    """
    if not _takes_programs(plan, constraints, domain, x0.size) or _may_pay(
        request, constraints, domain
    ):
        constraints.test_linearity(probed)
    as_set = _as_set(plan, constraints, domain)
    if as_set is None:
        return _in_general(request, plan, Sample(objective(None).at(x0), constraints), domain, 0)
    oracle = objective(Domain(as_set.region) if constraints.wants_keeping else None)
    first = _on_the_set(request, plan, as_set, constraints, oracle.at(x0), oracle)
    if first.reason not in (Reason.NOT_LINEAR, Reason.BAD_PROJECTION):
        return first
    if constraints.must_be_kept:
        if first.reason is Reason.BAD_PROJECTION:
            return first
        raise ValueError("keep_feasible=True cannot be honoured for nonlinear `constraints`.")
    point = first.point if first.fields["nit"] else oracle.at(x0)
    start = Point(oracle, point.x, point.known_f, None if oracle.differenced else point.known_g)
    return _in_general(request, plan, Sample(start, constraints), domain, first.fields["nit"])


def _takes_programs(plan: Plan, constraints: Constraints, domain: Domain, n: int) -> bool:
    is_sparse = all(sparse.issparse(block.matrix) for block in constraints.blocks)
    small = is_affordable(n, constraints.lower.size, is_sparse and not constraints.has_functions)
    return plan.takes_quadratic_programs and small and domain.box is not None


def _may_pay(request: Request, constraints: Constraints, domain: Domain) -> bool:
    """Quadratic programs need not know that rows are linear. A projection does."""
    assert domain.box is not None
    needs_a_set = constraints.wants_keeping or request.rules.gap_tol is not None
    return needs_a_set or constraints.may_form_a_set(domain.box)


def _as_set(plan: Plan, constraints: Constraints, domain: Domain) -> RowsAsSet | None:
    found = None
    if domain.box is not None and (constraints.must_be_kept or not plan.outer_is_chosen):
        found = RowsAsSet.find(constraints, domain.box)
    if found is not None and (plan.takes_any_set or isinstance(found.region, BoxView)):
        return found
    if constraints.must_be_kept:
        raise ValueError(
            "keep_feasible=True cannot be honoured for these `constraints`, which hold only at the "
            "end of a run. It needs one linear constraint that the bounds allow, a method that "
            "takes a `projection`, and no `regularizer`. Leave it out, or pass a `projection`."
        )
    return None


def _on_the_set(
    request: Request,
    plan: Plan,
    as_set: RowsAsSet,
    constraints: Constraints,
    x0: Point,
    oracle: Objective,
) -> Solution:
    """Functions that only looked linear end it before f is called at a point that shows so."""
    domain, (ctol, _, accuracy) = Domain(as_set.region, as_set.minimiser), plan.tolerances
    if accuracy < math.inf and not request.rules.gtol_is_given:
        request = request._replace(gtol=0.0)  # `ftol` alone ends it
    start = oracle.at(domain.project(x0.x))
    with oracle.guarded_by(constraints.check_linearity if constraints.has_functions else None):
        if same(start.x, x0.x):
            solution = solve_on_set(request, start, domain)
        else:
            solution = solve_from_outside(request, x0, start, domain)
    point, reason = solution.point, solution.reason
    sample, multipliers = Sample(point, constraints), np.full(constraints.lower.size, math.nan)
    if point.known_g is not None and point.finite:
        multipliers = as_set.multipliers(point.x, point.g)
    solution.fields.update(multipliers=multipliers, maxcv=sample.maxcv)
    if not constraints.linear or (
        status(reason) == 0
        and (sample.violation > np.maximum(ctol, PROJECTED * sample.rounding)).any()
    ):
        return solution._replace(reason=Reason.NOT_LINEAR)
    return solution


def _at_the_least_violation(record: Record, reason: Reason) -> Reason:
    sample, converged = least_violation(record, record.domain.without_term())
    if not (sample.is_finite and norm(sample.violation) <= norm(record.best.sample.violation)):
        return reason
    record.accept(PrimalDual(sample, record.best.multipliers))
    is_violated = sample.violation > np.maximum(record.tolerances.ctol, VIOLATED * sample.terms)
    return Reason.INFEASIBLE if converged and is_violated.any() else reason


def _in_general(request: Request, plan: Plan, start: Sample, domain: Domain, nit: int) -> Solution:
    """`nit` counts the iterations that the call has already spent."""
    if request.rules.gap_tol is not None:
        raise ValueError(
            "`gap_tol` cannot be used with these `constraints`. It needs bounds with at most one "
            "linear constraint, linear equations alone, or a `projection`."
        )
    if not plan.maxiter_is_given:
        request = request._replace(rules=request.rules._replace(maxiter=MAXITER))
    record = Record(request, plan.tolerances, domain, start, nit)
    sequential = outer = reason = None
    rows, x0 = start.constraints, start.point.x
    box = domain.box if _takes_programs(plan, rows, domain, x0.size) else None
    if box is not None:
        rows.use_forward_differences(start.point.oracle, x0, box)
    try:
        _ = start.c
        if not start.is_finite:
            raise Halt(Reason.BAD_START)
        if not nit:
            record.show(record.best)
        if box is not None:
            sequential = Sequential(record, box)
            reason = sequential.finish()
        if reason is None:
            rows.use_central_differences()
            sequential, outer = None, OuterRun(record, record.best.sample)
            reason = outer.finish(plan.outer)
    except Halt as halt:
        reason = halt.reason
    rows.use_central_differences()
    if reason is Reason.UNBOUNDED and outer is not None and not outer.ran_away_feasibly:
        reason = Reason.KKT_STALLED
    if reason in (Reason.KKT_STALLED, Reason.INFEASIBLE) and not record.saw_feasible:
        with suppress(Halt):
            reason = _at_the_least_violation(record, reason)
    start.point.oracle.allow_last_calls()
    state, optimality = record.best, math.nan
    with suppress(Halt):
        if reason is not Reason.BAD_START:
            residuals = state.residuals(domain)
            optimality = residuals.stationarity
            # The run aims higher than the tolerances where they are defaults.
            if reason is Reason.KKT_STALLED and record.is_acceptable(state, residuals):
                reason = Reason.KKT
    solvers = [] if outer is None else outer.solvers
    fields = {
        "nit": record.nit,
        "optimality": optimality,
        "gap": math.inf,
        "nproj": sum(each.nproj for each in {domain, *(solver.domain for solver in solvers)}),
        "multipliers": state.multipliers,
        "maxcv": state.sample.maxcv,
    }
    constants = solvers[0].constants if solvers else request.constants(False)
    inverse = None if sequential is None else sequential.release()
    return Solution(
        domain.lifted(state.sample.point), reason, constants, inverse, fields, start.point
    )
