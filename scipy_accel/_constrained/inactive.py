"""A run that leaves the constraints out, for as long as every point that it tries meets them.

Constraints that never become active then change nothing: not the steps, and not the ending.
"""

import math
from typing import Any

import numpy as np

from .._arrays import Vector
from .._domain.domain import Domain
from .._driver.request import Request, Solution, Watcher, solve_on_set
from .._oracle.halt import Cause, Halt
from .._oracle.objective import Objective
from .._oracle.point import Point
from .._steps.problem import Problem
from .._termination.certificate import Certificate
from .as_set import ConstraintsAsSet
from .evaluation import Evaluation

#: A constraint is curved if it leaves its plane by this fraction of the change, which is far above
#: the error of a differenced Jacobian.
CURVED = 1e-3


def is_strictly_feasible(start: Evaluation, ctol: float) -> bool:
    constraints = start.constraints
    if not (constraints.upper - constraints.lower > 2 * ctol).all():
        return False
    slack = np.minimum(start.c - constraints.lower, constraints.upper - start.c)
    return bool((slack > ctol).all())


def solve_while_inactive(
    request: Request, start: Evaluation, domain: Domain, as_set: ConstraintsAsSet | None
) -> Solution:
    """It ends with `Cause.HANDOVER`, at its best iterate, once a point violates a constraint."""
    oracle, m = start.point.oracle, start.c.size
    assert isinstance(oracle, Objective)
    if request.watcher is not None and as_set is None:
        request = request._replace(watcher=_WithMultipliers(request.watcher, m))
    with oracle.guarded_by(_FeasibilityGuard(start)):
        solution = solve_on_set(request, start.point, domain)
    point, gap = solution.outcome.point, math.inf
    if as_set is not None and solution.outcome.optimality >= 0:
        # The set may be bounded where the bounds alone are not.
        gap = Certificate(Problem(point, Domain(as_set.region), solution.constants)).gap(point)
    solution.fields.update(multipliers=np.zeros(m), maxcv=0.0, gap=gap)
    return solution


class _FeasibilityGuard:
    def __init__(self, start: Evaluation) -> None:
        self._constraints, self._x0 = start.constraints, start.point.x
        self._c0, self._jacobian = start.c, start.jacobian.matrix
        self._magnitudes, self._rounding = start.jacobian.magnitudes, start.rounding
        #: The constraints that have kept to their tangent planes at x0.
        self._are_linear = np.ones(start.c.size, bool)

    def before(self, x: Vector) -> None:
        """f may be undefined beyond a linear constraint, so test those planes first."""
        self._require(self._c0 + self._are_linear * (self._jacobian @ (x - self._x0)))

    def after(self, x: Vector) -> None:
        """The constraints come after f, since one simulation may give both."""
        if self._constraints.has_functions:
            self._require(c := self._constraints.values(x))
            s = x - self._x0
            miss = abs(c - self._c0 - self._jacobian @ s)
            self._are_linear &= miss <= CURVED * (self._magnitudes @ abs(s)) + self._rounding

    def _require(self, c: Vector) -> None:
        if np.count_nonzero(self._constraints.violation(c)):  # A NaN counts too.
            raise Halt(Cause.HANDOVER)


class _WithMultipliers:
    """Gives the table and the callback the fields that they have once a constraint is active."""

    def __init__(self, watcher: Watcher, m: int) -> None:
        self._watcher, self._m = watcher, m
        self.wants_rows = True  # A row brings the optimality, which the callback needs too.
        self._fields: dict[str, float] = {}

    def row(self, point: Point, **scalars: float) -> None:
        self._fields = {"optimality": scalars["optimality"], "maxcv": 0.0, "outer": 0}
        if self._watcher.wants_rows:
            self._watcher.row(point, **self._fields)

    def call_back(self, point: Point, **fields: Any) -> None:
        self._watcher.call_back(point, multipliers=np.zeros(self._m), **self._fields)
