"""A problem with the measures that every method's points are judged by."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import lsq_linear

from .._arguments.bounds import parse_bounds
from .._arguments.constraints import listed, parse_constraints
from .._arguments.region import parse_domain
from .._arrays import Vector, finite_array, max_norm, sparse_diagonal
from .._differences.differences import Differences
from .._differences.objective import DifferencedObjective
from .._oracle.objective import Objective
from .._oracle.run import Run
from .._oracle.user_code import as_solver

#: A point may violate `constraints` by this much, and still count.
FEASIBLE = 1e-6


class Task:
    """The keywords are those of `scipy.optimize.minimize`."""

    def __init__(
        self,
        fun: Callable[..., Any],
        x0: Any,
        args: Any = (),
        jac: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        options: Any = None,
        **others: Any,
    ) -> None:
        self.fun, self.jac = fun, jac
        self.args = args if isinstance(args, tuple) else (args,)
        self.bounds = list(bounds) if isinstance(bounds, Iterator) else bounds
        self.constraints = listed(constraints)
        self.options, self.others = dict(options or {}), others
        self.has_gradient = jac is True or callable(jac)
        as_solver(lambda: self._prepare(finite_array(x0, "x0").ravel()))

    def _prepare(self, x0: Vector) -> None:
        box = parse_bounds(self.bounds, x0.size)
        self._domain = parse_domain(box, self.options, x0)
        region = self._domain.without_term()
        self.x0 = self._domain.project(x0)
        self._constraints = None
        if self.constraints:
            self._constraints = parse_constraints(self.constraints, self.x0, region)
        if self.has_gradient:
            self._objective = Objective(self.fun, self.jac, Run(), self.args)
        else:
            differences = Differences(region, self.x0.size, "3-point")
            self._objective = DifferencedObjective(self.fun, differences, Run(), self.args)

    def judge(self, x: Any) -> tuple[float, float, float]:
        """The value, optimality and violation at x, by calls that no method is charged for."""

        def measure() -> tuple[float, float, float]:
            point = self._domain.lifted(self._objective.at(np.array(x, dtype=float)))
            if not (math.isfinite(point.f) and point.finite):
                return point.f, math.nan, self.violation(point.x)
            return point.f, self.optimality(point.x, point.g), self.violation(point.x)

        return as_solver(measure)

    def with_term(self, f: float, x: Vector) -> float:
        return f if self._domain.term is None else f + self._domain.term(x)

    def violation(self, x: Vector) -> float:
        outside = max_norm(x - self._domain.project(x))
        if self._constraints is None:
            return outside
        return max(outside, max_norm(self._constraints.violation(self._constraints.values(x))))

    def is_feasible(self, x: Vector) -> bool:
        return self.violation(x) <= (FEASIBLE if self.constraints else 1e-12 * max_norm(x))

    def optimality(self, x: Vector, g: Vector) -> float:
        """The max-norm of the projected gradient, of the Lagrangian if there are constraints."""
        if self._constraints is not None:
            g = g + self._constraint_force(x, g)
        return max_norm(self._domain.projected_gradient(x, g))

    def _constraint_force(self, x: Vector, g: Vector) -> Any:
        """Jᵀλ for the multipliers of the nearly active rows that fit best."""
        constraints = self._constraints
        assert constraints is not None
        c = constraints.values(x)
        lower, upper = self._domain.region.hull(x.size)
        J = sparse.csr_array(constraints.jacobian(x, c).matrix)
        normals = sparse.csr_array(sparse.vstack([J, sparse_diagonal(np.ones(x.size))]))
        at_lower = np.r_[c - constraints.lower, x - lower] <= 10 * FEASIBLE
        at_upper = np.r_[constraints.upper - c, upper - x] <= 10 * FEASIBLE
        active = np.flatnonzero(at_lower | at_upper)
        multipliers = np.zeros(normals.shape[0])
        if active.size:
            signs = np.where(at_lower, -np.inf, 0)[active], np.where(at_upper, np.inf, 0)[active]
            A = normals[active].T
            if A.shape[0] * A.shape[1] <= 1_000_000:
                fit = lsq_linear(A.toarray(), -g, signs, method="bvls", tol=1e-14)
            else:
                fit = lsq_linear(sparse.csr_array(A), -g, signs, tol=1e-14, lsmr_tol=1e-12)
            multipliers[active] = fit.x
        return J.T @ multipliers[: c.size]
