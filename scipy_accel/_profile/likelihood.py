"""The user's problem, its minimum, and the quantities to profile."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from .._arguments.constraints import parse_constraints
from .._arrays import Mask, Matrix, Vector
from .._domain.domain import Domain
from .._interface.method import METHODS
from .._oracle.user_code import as_solver
from ..sets._view import WHOLE_SPACE

# A constant that names no source is empirical, and is checked by examples/benchmarks/intervals.py.

#: A function of x is differenced over this fraction of a standard error.
STEP = 1e-3
#: With no standard error to go by, the first trial moves a quantity by this fraction of itself.
DEFAULT_STEP = 0.1


@dataclass(frozen=True)
class Likelihood:
    fun: Callable[..., Any]
    args: tuple[Any, ...]
    jac: Any
    hess: Any
    lower: Vector
    upper: Vector
    constraints: list[Any]
    options: dict[str, Any]
    #: The rise in f at an interval's end.
    rise: float
    #: The calls that are left, and the `time.time()` at which to stop, in any process.
    maxfun: float = math.inf
    deadline: float = math.inf

    def solve(self, x0: Vector, *more: Any, given: Any = None, **options: Any) -> OptimizeResult:
        """With `more` constraints. `given` replaces arguments of `minimize`."""
        arguments = {
            "fun": self.fun,
            "args": self.args,
            "jac": self.jac,
            "hess": self.hess,
            "bounds": Bounds(self.lower, self.upper),
            "constraints": [*self.constraints, *more],
            "options": self.options | options,
        }
        arguments |= given or {}
        method = METHODS["gkr_practical" if arguments["hess"] is None else "gkr_newton"]
        return minimize(x0=x0, method=method, **arguments)

    @property
    def is_kept_feasible(self) -> bool:
        return any(np.any(getattr(each, "keep_feasible", False)) for each in self.constraints)

    def clipped(self, x: Vector) -> Vector:
        return np.clip(x, self.lower, self.upper)

    def contains(self, x: Vector) -> bool:
        return not ((x < self.lower).any() or (x > self.upper).any())

    def meets_constraints(self, x: Vector) -> bool:
        if not self.constraints:
            return True
        constraints = as_solver(lambda: parse_constraints(self.constraints, x, Domain(WHOLE_SPACE)))
        return not as_solver(lambda: constraints.violation(constraints.values(x)).any())


class Minimum(NamedTuple):
    x: Vector
    f: float
    #: Rows D, with the inverse Hessian DᵀD as far as it is known.
    root: Matrix
    #: The variables that are not fixed, and yet have no finite error.
    without_errors: Mask
    #: There are none, and each other has a row.
    is_regular: bool
    warm_start: dict[str, Any]

    @classmethod
    def of(cls, result: OptimizeResult, likelihood: Likelihood) -> "Minimum":
        movable, errors = likelihood.lower < likelihood.upper, result.standard_errors
        root = np.asarray(result.warm_start["s"], float) * np.isfinite(errors)
        is_regular = len(root) == np.count_nonzero(movable) and np.isfinite(errors[movable]).all()
        without = movable & ~np.isfinite(errors)
        return cls(result.x, float(result.fun), root, without, bool(is_regular), result.warm_start)


@dataclass(frozen=True)
class Quantity:
    """A variable, by its index, or a function of x."""

    name: str
    of: int | Callable[[Vector], Any]

    def __call__(self, x: Vector) -> float:
        return float(np.asarray(self.of(x.copy())).item() if callable(self.of) else x[self.of])

    def slopes(self, minimum: Minimum, likelihood: Likelihood) -> Vector:
        """Its change along each row of the root, for a rise in f of the interval's size."""
        if not callable(self.of):
            return minimum.root[:, self.of] * math.sqrt(2 * likelihood.rise)
        steps, x = minimum.root * (STEP * math.sqrt(2 * likelihood.rise)), minimum.x
        changes = [self(likelihood.clipped(x + s)) - self(likelihood.clipped(x - s)) for s in steps]
        slopes: Vector = np.nan_to_num(np.array(changes) / (2 * STEP), posinf=0.0, neginf=0.0)
        return slopes

    def default_step(self, x: Vector) -> float:
        return DEFAULT_STEP * (abs(self(x)) or 1.0)
