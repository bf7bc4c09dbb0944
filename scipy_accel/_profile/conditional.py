"""Fits with one quantity held at a value. Each starts from those before it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import Bounds, NonlinearConstraint, OptimizeResult

from .._arrays import Matrix, Vector, norm
from .calls import Calls
from .level_set import LevelSet, OffTheSet
from .likelihood import Likelihood, Minimum, Quantity
from .reach import reach

# A constant that names no source is empirical, and is checked by examples/benchmarks/intervals.py.

#: In whitened variables a fit ends at this gradient. It leaves about its square, times the rise.
WHITENED_GTOL = 3e-3
#: Options that mean the same in any variables.
_INVARIANT = {
    "maxiter",
    "maxls",
    "blas_threads",
    "finite_diff",
    "ctol",
    "disp",
    "iprint",
    "history",
}
#: An extrapolated start is compared with the last fit if it is this many times the rise too high.
POOR_START = 10.0
#: A larger violation, in the user's units or in standard errors, means that no point is feasible.
INFEASIBLE = 1e-4
#: A second fit starts this many half-widths from the first. It confirms that one if it comes back
#: to within the second number.
OFFSET, CAME_BACK = 0.5, 0.15
#: A second fit must be lower by this fraction of the rise to overrule the first. That moves an end
#: by half as much.
OVERRULES = 1e-2
#: A variable has run off at this many times its size and error at the minimum.
RUN_OFF = 1e2


class Fit(NamedTuple):
    x: Vector
    #: inf if no feasible point with a finite value was found.
    f: float
    #: The solver's message, if it failed.
    failure: str = ""
    is_infeasible: bool = False
    #: The gradient that is left, if the fit was in whitened variables.
    slopes: Vector | None = None


class ConditionalFits:
    def __init__(
        self, likelihood: Likelihood, minimum: Minimum, quantity: Quantity, calls: Calls
    ) -> None:
        self._likelihood, self._minimum, self._quantity = likelihood, minimum, quantity
        self.estimate, slopes = quantity(minimum.x), quantity.slopes(minimum, likelihood)
        #: Half of the interval that a parabola would give; 0 if there is none.
        self.half_width = math.hypot(*slopes)
        #: The first step, and the unit in which the quantity is held.
        self.scale = self.half_width or quantity.default_step(minimum.x)
        root = minimum.root * math.sqrt(2 * likelihood.rise)
        self._tangent = slopes / self.scale @ root / self.scale
        self._path = {self.estimate: minimum.x}
        self._warm_start, self._calls = minimum.warm_start, calls
        self._level_set = LevelSet(quantity, self.scale * self._tangent, likelihood.contains)
        self._basis: Matrix | None = None
        is_plain = minimum.is_regular and _INVARIANT.issuperset(likelihood.options)
        is_analytic = likelihood.options.get("finite_diff") == "cs" or likelihood.jac == "cs"
        is_plain &= not (likelihood.is_kept_feasible or (is_analytic and callable(quantity.of)))
        if is_plain and self.half_width:
            self._basis = null_space(slopes[None] / self.half_width).T @ root
            if not callable(quantity.of):
                self._basis[:, quantity.of] = 0.0
            unit = np.eye(len(self._basis))
            self._identity = self._warm_start | {"s": unit, "y": 2 * likelihood.rise * unit}
            self._whitened_start = self._identity

    def find_scale(self, sign: float) -> None:
        """Variables with no standard error have no unit yet. Find it by moving each alone."""
        minimum, likelihood, quantity = self._minimum, self._likelihood, self._quantity
        if likelihood.is_kept_feasible:
            return
        changes = [self.half_width]
        for i in minimum.without_errors.nonzero()[0].tolist():
            for side in (1.0, -1.0) if callable(quantity.of) else (sign,) * (i == quantity.of):
                if (end := reach(self._calls, likelihood, minimum, i, side)) is not None:
                    changes.append(sign * (quantity(end) - self.estimate))
        self.scale = max(change for change in changes if 0 <= change < math.inf) or self.scale

    def at(self, value: float) -> Fit:
        x0, fit = self._start(value), None
        is_start_feasible = not (callable(self._quantity.of) or self._likelihood.constraints)
        if is_start_feasible and not math.isfinite(self._calls.value(x0)):
            return Fit(x0, math.inf)
        if self._basis is not None and len(self._basis):
            fit = self._whitened(x0, value, np.zeros(len(self._basis)), self._whitened_start)
        if fit is None:
            self._basis, fit = None, self._in_general(x0, value, self._warm_start)
        if math.isfinite(fit.f):
            self._path[value] = fit.x
        return fit

    def lower_from_elsewhere(self, value: float, fit: Fit) -> Fit | None:
        """A fit from another start that overrules this one, which may have stopped or got stuck."""
        likelihood, least = self._likelihood, fit.f - OVERRULES * self._likelihood.rise
        if np.count_nonzero(likelihood.lower < likelihood.upper) < 2:
            return None
        if self._basis is not None and fit.slopes is not None:
            # If f is softer here than at the minimum, a start further downhill will not come back.
            u = np.copysign(OFFSET / math.sqrt(fit.slopes.size), -fit.slopes)
            second = self._whitened(fit.x, value, u, self._identity)
            if second is not None and second.f >= least and self._is_back(second.x - fit.x):
                return None
        for x0 in self._other_starts(value, fit.x):
            if (other := self._in_general(x0, value, None)).f < least:
                self._basis, self._path = None, {self.estimate: self._minimum.x, value: other.x}
                return other
        return None

    def forget(self, value: float) -> None:
        self._path.pop(value, None)

    def limit(self, sign: float) -> float:
        """The furthest value that the bounds and constraints allow. It takes no call of f."""
        quantity, scale, x = self._quantity, sign * self.scale, self._minimum.x
        given = {
            "fun": lambda z: (self.estimate - quantity(z)) / scale,
            "args": (),
            "jac": None,
            "hess": None,
        }
        result = self._likelihood.solve(x, given=given | {"options": {"ctol": 1e-9}})
        return quantity(result.x) if result.success else sign * math.inf

    def _is_back(self, miss: Vector) -> bool:
        whitened = np.asarray(self._minimum.warm_start["y"]) @ miss
        return norm(whitened) < CAME_BACK * math.sqrt(2 * self._likelihood.rise)

    def _other_starts(self, value: float, x: Vector) -> Iterator[Vector]:
        """The minimum itself, off any bounds. Beside a variance of 0 a correlation stops mattering,
        so a fit that is on a bound also starts with the variables mirrored within their bounds."""
        likelihood, minimum, i = self._likelihood, self._minimum, self._quantity.of
        lower, upper, start = likelihood.lower, likelihood.upper, minimum.x.copy()
        is_other = (lower < upper) & (callable(i) or np.arange(x.size) != i)
        is_on_a_bound = is_other & ((start == lower) | (start == upper))
        for k in () if likelihood.is_kept_feasible else is_on_a_bound.nonzero()[0].tolist():
            end = reach(self._calls, likelihood, minimum, k, 1.0 if start[k] == lower[k] else -1.0)
            start[k] = start[k] if end is None else (start[k] + end[k]) / 2
        yield self._with_value(start, value)
        # A valley that runs off to infinity, as where two exponentials merge, may come back from
        # the other side.
        errors = np.linalg.norm(minimum.root, axis=0) * math.sqrt(2 * likelihood.rise)
        if (has_run_off := is_other & (abs(x) > RUN_OFF * (abs(minimum.x) + errors))).any():
            yield self._with_value(likelihood.clipped(np.where(has_run_off, -minimum.x, x)), value)
        is_enclosed = is_other & np.isfinite(upper - lower)
        if is_enclosed.any() and (is_other & ((x == lower) | (x == upper))).any():
            start[is_enclosed] = lower[is_enclosed] + (upper - x)[is_enclosed]
            yield self._with_value(likelihood.clipped(start), value)

    def _with_value(self, x: Vector, value: float) -> Vector:
        """For a function of x, as far as the tangent leads to it."""
        if callable(i := self._quantity.of):
            with suppress(OffTheSet):
                return self._level_set.reached_from(x, value)
            return x
        return np.where(np.arange(x.size) == i, value, x)

    def _start(self, value: float) -> Vector:
        """On the line through the two nearest fits, unless that is far worse than the nearest."""
        path, likelihood, calls = self._path, self._likelihood, self._calls
        a, *others = sorted(path, key=lambda known: abs(known - value))
        slope = (path[others[0]] - path[a]) / (others[0] - a) if others else self._tangent
        on_the_line = self._with_value(likelihood.clipped(path[a] + (value - a) * slope), value)
        # f must then not be called before the solver has projected.
        if likelihood.is_kept_feasible:
            return on_the_line
        if (f := calls.value(on_the_line)) <= self._minimum.f + POOR_START * likelihood.rise:
            return on_the_line
        nearest = self._with_value(path[a], value)
        return on_the_line if f <= calls.value(nearest) else nearest

    def _whitened(self, x0: Vector, value: float, u0: Vector, warm_start: Any) -> Fit | None:
        """In variables where the Hessian is near the identity, so differences and `gtol` are easy.

        Bounds and constraints have no simple form there. None if one of them matters.
        """
        likelihood, basis, is_curved = self._likelihood, self._basis, callable(self._quantity.of)
        assert basis is not None

        def at(u: Vector) -> Vector:
            if not likelihood.contains((x := x0 + u @ basis).real):
                raise OffTheSet
            return self._level_set.reached_from(x, value) if is_curved else x

        def tangents(x: Vector) -> Matrix:
            return self._level_set.tangents(x, basis) if is_curved else basis

        # In these variables the Hessian is known to be near the identity, so `hess` is left out.
        given = {"jac": None, "hess": None, "args": (), "bounds": None, "constraints": ()}
        given |= self._calls.composed(at, tangents)
        options = {"gtol": 2 * likelihood.rise * WHITENED_GTOL, "warm_start": warm_start}
        with suppress(OffTheSet):
            result = likelihood.solve(u0, given=given, **options)
            if result.success and likelihood.meets_constraints(x := at(result.x)):
                self._whitened_start = result.warm_start
                return Fit(x, float(result.fun), slopes=result.jac)
        return None

    def _in_general(self, x0: Vector, value: float, warm_start: Any) -> Fit:
        likelihood, quantity, held = self._likelihood, self._quantity, []
        lower, upper = likelihood.lower.copy(), likelihood.upper.copy()
        if callable(quantity.of):
            held = [NonlinearConstraint(lambda x: (quantity(x) - value) / self.scale, 0, 0)]
        else:
            lower[quantity.of] = upper[quantity.of] = value
        given = self._calls.as_given() | {"bounds": Bounds(lower, upper)}
        result = likelihood.solve(x0, *held, given=given, warm_start=warm_start)
        if result.success:
            self._warm_start = result.warm_start
        return _as_fit(result)


def _as_fit(result: OptimizeResult) -> Fit:
    is_infeasible = not result.success and result.get("maxcv", 0.0) > INFEASIBLE
    f = math.inf if is_infeasible or np.isnan(result.fun) else float(result.fun)
    return Fit(result.x, f, "" if result.success else result.message, is_infeasible)
