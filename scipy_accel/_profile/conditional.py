"""Fits with one quantity held at a value. Each starts from those before it."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import Bounds, NonlinearConstraint, OptimizeResult

from .._arrays import Matrix, Vector, same
from .._oracle.returned import read_pair, read_scalar
from .likelihood import Likelihood, Minimum, Quantity

# A constant that names no source is empirical, and is checked by examples/benchmarks/intervals.py.

#: In whitened variables a fit ends at this gradient. It leaves about its square, times the rise.
WHITENED_GTOL = 3e-3
#: Options that mean the same in any variables.
_INVARIANT = {"maxiter", "maxfun", "maxtime", "maxls", "blas_threads", "finite_diff", "ctol"}
_INVARIANT |= {"disp", "iprint", "history"}
#: An extrapolated start is compared with the last fit if it is this many times the rise too high.
POOR_START = 10.0
#: A larger violation, in the user's units or in standard errors, means that no point is feasible.
INFEASIBLE = 1e-4


class Fit(NamedTuple):
    x: Vector
    #: inf if no feasible point with a finite value was found.
    f: float
    #: The solver's message, if it failed.
    failure: str = ""
    is_infeasible: bool = False


class _OutOfBounds(Exception):
    pass


class ConditionalFits:
    def __init__(self, likelihood: Likelihood, minimum: Minimum, quantity: Quantity) -> None:
        self._likelihood, self._minimum, self._quantity = likelihood, minimum, quantity
        self.estimate, slopes = quantity(minimum.x), quantity.slopes(minimum, likelihood)
        #: Half of the interval that a parabola would give; 0 if there is none.
        self.half_width = math.hypot(*slopes)
        self.scale = self.half_width or quantity.default_step(minimum.x)
        root = minimum.root * math.sqrt(2 * likelihood.rise)
        self._tangent = slopes / self.scale @ root / self.scale
        self._path = {self.estimate: minimum.x}
        self._warm_start, self.nfev = minimum.warm_start, 0
        self._last: tuple[Vector, Any] | None = None
        self._basis: Matrix | None = None
        is_plain = minimum.is_regular and _INVARIANT.issuperset(likelihood.options)
        is_plain &= not likelihood.is_kept_feasible
        if is_plain and self.half_width and not callable(quantity.of):
            self._basis = null_space(slopes[None] / self.half_width).T @ root
            self._basis[:, quantity.of] = 0.0
            unit = np.eye(len(self._basis))
            self._whitened_start = self._warm_start | {"s": unit, "y": 2 * likelihood.rise * unit}

    def at(self, value: float) -> Fit:
        x0, fit = self._start(value), None
        is_start_feasible = not (callable(self._quantity.of) or self._likelihood.constraints)
        if is_start_feasible and not math.isfinite(self._value(x0)):
            return Fit(x0, math.inf)
        if self._basis is not None and len(self._basis):
            with suppress(_OutOfBounds):
                fit = self._whitened(x0, self._basis)
        if fit is None:
            self._basis, fit = None, self._in_general(x0, value)
        if math.isfinite(fit.f):
            self._path[value] = fit.x
        return fit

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

    def _start(self, value: float) -> Vector:
        """On the line through the two nearest fits, unless that is far worse than the nearest."""
        path, likelihood, i = self._path, self._likelihood, self._quantity.of
        a, *others = sorted(path, key=lambda known: abs(known - value))
        slope = (path[others[0]] - path[a]) / (others[0] - a) if others else self._tangent
        starts = [likelihood.clipped(path[a] + (value - a) * slope), path[a].copy()]
        if callable(i):
            is_usable = likelihood.is_kept_feasible or math.isfinite(self._value(starts[0]))
            return starts[0] if is_usable else starts[1]
        starts[0][i] = starts[1][i] = value
        # f must then not be called before the solver has projected.
        if likelihood.is_kept_feasible:
            return starts[0]
        if (f := self._value(starts[0])) <= self._minimum.f + POOR_START * likelihood.rise:
            return starts[0]
        return starts[0] if f <= self._value(starts[1]) else starts[1]

    def _whitened(self, x0: Vector, basis: Matrix) -> Fit | None:
        """In variables where the Hessian is near the identity, so differences and `gtol` are easy.

        Bounds and constraints have no simple form there. None if one of them matters.
        """
        likelihood, jac = self._likelihood, self._likelihood.jac

        def at(u: Vector) -> Vector:
            x = x0 + u @ basis
            if (x.real < likelihood.lower).any() or (x.real > likelihood.upper).any():
                raise _OutOfBounds
            return x

        def pair(u: Vector) -> tuple[Any, Vector]:
            f, g = read_pair(self._call(at(u)))
            return f, basis @ np.ravel(g)

        given = {
            "fun": pair if jac is True else lambda u: self._call(at(u)),
            "jac": (lambda u: basis @ np.ravel(jac(at(u), *likelihood.args)))
            if callable(jac)
            else jac,
            "hess": None,  # In these variables the Hessian is known to be near the identity.
            "args": (),
            "bounds": None,
            "constraints": (),
        }
        options = {"gtol": 2 * likelihood.rise * WHITENED_GTOL, "warm_start": self._whitened_start}
        result = likelihood.solve(np.zeros(len(basis)), given=given, **options)
        if not (result.success and likelihood.meets_constraints(x := at(result.x))):
            return None
        self._whitened_start = result.warm_start
        return Fit(x, float(result.fun))

    def _in_general(self, x0: Vector, value: float) -> Fit:
        likelihood, quantity, held = self._likelihood, self._quantity, []
        lower, upper = likelihood.lower.copy(), likelihood.upper.copy()
        if callable(quantity.of):
            held = [NonlinearConstraint(lambda x: (quantity(x) - value) / self.scale, 0, 0)]
        else:
            lower[quantity.of] = upper[quantity.of] = value
        given = {"fun": lambda x, *_: self._call(x), "bounds": Bounds(lower, upper)}
        result = likelihood.solve(x0, *held, given=given, warm_start=self._warm_start)
        if result.success:
            self._warm_start = result.warm_start
        return _as_fit(result)

    def _value(self, x: Vector) -> float:
        returned = self._call(x.copy())
        f = read_scalar(read_pair(returned)[0] if self._likelihood.jac is True else returned)
        return math.inf if np.isnan(f) else float(f.real.item())

    def _call(self, x: Vector) -> Any:
        """The solver's first call is mostly the one that chose its start."""
        last, self._last = self._last, None
        if last is not None and same(last[0], x):
            return last[1]
        self.nfev += 1
        self._last = x.copy(), self._likelihood.fun(x, *self._likelihood.args)
        return self._last[1]


def _as_fit(result: OptimizeResult) -> Fit:
    is_infeasible = not result.success and result.get("maxcv", 0.0) > INFEASIBLE
    f = math.inf if is_infeasible or np.isnan(result.fun) else float(result.fun)
    return Fit(result.x, f, "" if result.success else result.message, is_infeasible)
