"""Which kind of run do these constraints need?

Constraints that form a set with the bounds become its projection. A small problem takes quadratic
programs. Any other, and any on which those give up, takes a method of multipliers. All three end
by `_termination/decide.py`.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Vector, same
from .._domain.domain import Domain
from .._driver.drive import drive
from .._driver.request import (
    LAGRANGIAN_GRADIENT,
    Request,
    Solution,
    solve_from_outside,
    solve_on_set,
)
from .._oracle.halt import Cause, Halt
from .._oracle.objective import Objective
from .._oracle.point import Point
from ..sets._view import BoxView
from .as_set import ConstraintsAsSet
from .constraints import Constraints
from .evaluation import CONSTRAINT_ROUNDING, Evaluation
from .inactive import is_strictly_feasible, solve_while_inactive
from .multipliers.outer import MultiplierMethod
from .multipliers.problem import OuterAlgorithm
from .solver import ConstrainedPoint, ConstrainedRun
from .sqp.solver import SQP, is_affordable

# A constant that names no source is empirical, and is checked by the scoreboard's `rows` tracks.

#: Iterations by default. Inner ones count, so this is far above the default without constraints.
MAXITER = 1_000_000
#: A projection on constraints meets them to this many times their rounding.
PROJECTED = 1e2


class Plan(NamedTuple):
    """What the method allows."""

    outer: OuterAlgorithm
    #: The user chose the method of multipliers by name.
    outer_is_chosen: bool
    takes_quadratic_programs: bool
    #: The user has set the penalty, as the published forms do, so it serves from the start.
    has_own_penalty: bool
    takes_any_set: bool
    #: An `ftol` below the default, which is how SLSQP's users ask for digits; else inf.
    accuracy: float
    #: SQP goes on while its step would move a variable by more than this.
    xtol: float


def solve_constrained(
    request: Request,
    plan: Plan,
    constraints: Constraints,
    x0: Vector,
    domain: Domain,
    probed: Domain,
    objective: Callable[[Domain], Objective],
) -> Solution:
    """`objective` makes the counted objective, whose differences keep to the set it is given.

    Constraint functions may be probed within `probed`.
    """
    takes_programs = _takes_programs(plan, constraints, domain, x0.size)
    if not takes_programs or _may_pay(request, constraints, domain):
        constraints.test_linearity(probed)
    as_set = _as_set(plan, constraints, domain)
    is_kept = as_set is not None and constraints.wants_keeping
    oracle = objective(Domain(as_set.region) if as_set and is_kept else probed)
    start = Evaluation(oracle.at(x0), constraints)
    is_box = as_set and isinstance(as_set.region, BoxView) and not constraints.has_functions
    may_wait = not (is_box or is_kept or plan.has_own_penalty or request.rules.gap_tol is not None)
    may_share = takes_programs and as_set is None
    if may_wait and _begins_inside(start, request.rules.ctol, domain, may_share):
        first = solve_while_inactive(_for_digits(request, plan), start, domain, as_set)
        if first.outcome.cause is not Cause.HANDOVER:
            return first
        if (point := first.outcome.point.smooth).x is not x0 and first.outcome.optimality >= 0:
            pairs = None if first.inverse is None else first.inverse.pairs
            request = request._replace(inherited=pairs, origin=domain.lifted(start.point))
            start = Evaluation(point, constraints)
    if as_set is None:
        return _in_general(request, plan, start, domain)
    first, is_linear = _on_the_set(request, plan, as_set, constraints, start.point, oracle)
    if is_linear and (first.outcome.cause is not Cause.BAD_PROJECTION or constraints.must_be_kept):
        return first
    if constraints.must_be_kept:
        raise ValueError("keep_feasible=True cannot be honoured for nonlinear `constraints`.")
    point = first.outcome.point if oracle.run.nit else oracle.at(x0)
    point = Point(oracle, point.x, point.known_f, None if oracle.differenced else point.known_g)
    return _in_general(request, plan, Evaluation(point, constraints), domain)


def _begins_inside(start: Evaluation, ctol: float, domain: Domain, may_share: bool) -> bool:
    """Whether x0 is strictly feasible, with all values and derivatives finite."""
    constraints, point = start.constraints, start.point
    with suppress(Halt):  # The solver that follows meets the same limit, and reports it.
        if not is_strictly_feasible(start, ctol):
            return False
        if may_share and domain.box is not None:
            constraints.use_forward_differences(point.oracle, point.x, domain.box)
        if start.jacobian is not None and start.is_finite:
            constraints.use_central_differences()  # f then takes its own steps, as it does alone.
            return True
    return False


def _for_digits(request: Request, plan: Plan) -> Request:
    """If the user asks for digits by `ftol`, the default `gtol` must not end the run."""
    if plan.accuracy == math.inf or "gtol" in request.rules.given:
        return request
    return request._replace(rules=request.rules._replace(gtol=0.0))


def _takes_programs(plan: Plan, constraints: Constraints, domain: Domain, n: int) -> bool:
    is_sparse = all(sparse.issparse(block.matrix) for block in constraints.blocks)
    small = is_affordable(n, constraints.lower.size, is_sparse and not constraints.has_functions)
    return plan.takes_quadratic_programs and small and domain.box is not None


def _may_pay(request: Request, constraints: Constraints, domain: Domain) -> bool:
    """Quadratic programs need not know that constraints are linear. A projection does."""
    assert domain.box is not None
    needs_a_set = constraints.wants_keeping or request.rules.gap_tol is not None
    return needs_a_set or constraints.may_form_a_set(domain.box)


def _as_set(plan: Plan, constraints: Constraints, domain: Domain) -> ConstraintsAsSet | None:
    found = None
    if domain.box is not None and (constraints.must_be_kept or not plan.outer_is_chosen):
        found = ConstraintsAsSet.find(constraints, domain.box)
    if found is not None and (plan.takes_any_set or isinstance(found.region, BoxView)):
        return found
    if constraints.must_be_kept:
        raise ValueError(
            "keep_feasible=True cannot be honoured for these `constraints`, which hold only at the "
            "end of a run. It needs one linear constraint that the bounds allow, a method that "
            "takes a `projection`, and no `regularizer`. Leave it out, or pass a `projection`."
        )
    return None


class _LinearityGuard(NamedTuple):
    constraints: Constraints

    def before(self, x: Vector) -> None:
        self.constraints.values(x)
        if not self.constraints.linear:
            raise Halt(Cause.HANDOVER)

    def after(self, x: Vector) -> None:
        pass


def _on_the_set(
    request: Request,
    plan: Plan,
    as_set: ConstraintsAsSet,
    constraints: Constraints,
    x0: Point,
    oracle: Objective,
) -> tuple[Solution, bool]:
    """The run, and whether the constraints stayed linear.

    If they only looked so, it ends before f is called at the point that shows it.
    """
    domain, rules = Domain(as_set.region, as_set.minimiser), request.rules
    request, start = _for_digits(request, plan), oracle.at(domain.project(x0.x))
    with oracle.guarded_by(_LinearityGuard(constraints) if constraints.has_functions else None):
        if same(start.x, x0.x):
            solution = solve_on_set(request, x0, domain)
        else:
            solution = solve_from_outside(request, x0, start, domain)
    point, multipliers = solution.outcome.point, np.full(constraints.lower.size, math.nan)
    if point.known_g is not None and point.finite:
        multipliers = as_set.multipliers(point.x, point.g)
    sample = Evaluation(point, constraints)
    solution.fields.update(multipliers=multipliers, maxcv=sample.maxcv)
    if point.known_g is not None:
        solution.fields[LAGRANGIAN_GRADIENT] = point.known_g + as_set.combination(multipliers)
    rounding = PROJECTED * CONSTRAINT_ROUNDING
    is_off = not solution.outcome.status and sample.exceeds(rules.ctol, rounding)
    return solution, constraints.linear and not is_off


def _in_general(request: Request, plan: Plan, start: Evaluation, domain: Domain) -> Solution:
    if request.rules.gap_tol is not None:
        raise ValueError(
            "`gap_tol` cannot be used with these `constraints`. It needs bounds with at most one "
            "linear constraint, linear equations alone, or a `projection`."
        )
    if "maxiter" not in request.rules.given:
        start.point.oracle.run.maxiter = MAXITER
    shared = ConstrainedRun(request, domain, start, plan.accuracy)
    outcome, inverse, solvers = None, None, []
    if _takes_programs(plan, start.constraints, domain, start.point.x.size):
        outcome = drive(sqp := SQP(shared, plan.xtol))
        assert isinstance(outcome.point, ConstrainedPoint)
        # `maxfun` may allow no differences of the gradient.
        with start.point.oracle.run.finishing(), suppress(Halt):
            inverse = sqp.quadratic.inverse_at(outcome.point.sample.point)
    # No solver meets a `gtol` of 0, so for that a second one need not go over the same ground.
    is_final = outcome is not None and outcome.is_measured and not request.rules.gtol
    if outcome is None or (outcome.cause is Cause.ROUNDING and not is_final):
        outcome = drive(method := MultiplierMethod(shared, plan.outer))
        inverse, solvers = None, method.solvers
    assert isinstance(outcome.point, ConstrainedPoint)
    sample, multipliers, _ = outcome.point.state
    fields = {
        "gap": math.inf,
        "nproj": sum(each.nproj for each in {domain, *(solver.domain for solver in solvers)}),
        "multipliers": multipliers,
        "maxcv": sample.maxcv,
        LAGRANGIAN_GRADIENT: outcome.point.known_g,
    }
    constants = solvers[0].constants if solvers else shared.problem.constants
    outcome = outcome._replace(point=domain.lifted(sample.point))
    return Solution(outcome, constants, inverse, fields, start.point)
