"""The terms of a sum in one run: those of the last calls, and their Jacobian."""

import math
from collections.abc import MutableMapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Mask, Vector, is_finite, norm
from .._objectives import Sum, SumOfSquares, is_placeholder
from .._sizes import JACOBIAN_ENTRIES_UP_TO, TERMS_UP_TO
from .jacobian import Factor, Jacobian, read_jacobian
from .user_code import as_user

if TYPE_CHECKING:
    from .run import Run

# A constant that names no source is empirical, and is checked by examples/benchmarks/terms.py.

#: So many calls' terms are kept beside the lowest one's, and so many factors. A search makes few
#: more calls.
KEPT = 6
#: A change in a sum of squares of this many variances is a hundredth of a standard error.
NEGLIGIBLE = 1e-4
#: The error in the terms may be this many times the rounding of their largest parts.
CLEAR_OF_ROUNDING = 10.0
#: A message names at most this many terms.
MAX_NAMED = 5


class Terms:
    def __init__(self, objective: Sum, args: tuple[Any, ...], run: "Run", movable: int) -> None:
        """`movable` counts the variables that the bounds do not fix."""
        self.objective, self._run, self.movable = objective, run, movable
        self.are_residuals = isinstance(objective, SumOfSquares)
        excuse = partial(run.excuse, True, False)
        self._function = as_user(objective._terms, args, True, "terms.fun", excuse)
        self._jac = objective.jac and as_user(objective.jac, args, True, "terms.jac", excuse)
        #: The number of real terms, once it is known. A complex one counts twice.
        self.size = 0
        #: The shape in which the user gives them.
        self.shape: tuple[int, ...] = ()
        self._recent: dict[bytes, Vector] = {}
        self._factors: dict[bytes, Factor] = {}
        self._lowest: tuple[float, bytes, Vector | None] = math.inf, b"", None
        #: The last one that was taken. Only one is held at a time.
        self.jacobian: Jacobian | None = None
        #: The solver has no further use for Jacobians.
        self.is_given_up = False
        #: The length of the error in the terms, by the last factor; and that of the first terms.
        self._rounding, self._first_length = math.inf, 0.0
        #: A sentence on which terms are not finite, until a call has given a finite sum.
        self.not_finite = ""

    def keeps_jacobian(self, n: int) -> bool:
        fits = n <= TERMS_UP_TO and self.size * n <= JACOBIAN_ENTRIES_UP_TO
        return fits and not self.is_given_up

    def evaluate(self, x: Vector) -> Vector:
        """One call, which the caller has counted. The user may change x."""
        return self.read(self._function(x))

    def value(self, x: Vector) -> float:
        """The sum at x, by one such call. Its terms are kept for a while."""
        key, terms = x.tobytes(), self.evaluate(x)
        _keep(self._recent, key, terms)
        if -math.inf < (f := self.total(terms)) < self._lowest[0]:
            self._lowest, self.not_finite = (f, key, terms), ""
        elif self._lowest[2] is None and self.size:
            self.not_finite = self._named(~np.isfinite(terms))
        return f

    def total(self, terms: Vector) -> float:
        return float(self.objective._total(terms))

    def at(self, x: Vector) -> Vector:
        """The terms at x. If they are not at hand, that takes a call."""
        if (terms := self._recent.get(key := x.tobytes())) is not None:
            return terms
        if key == self._lowest[1] and self._lowest[2] is not None:
            return self._lowest[2]
        if (jacobian := self.jacobian_at(x)) is not None:
            return jacobian.terms
        self._run.allow(1)
        self._run.nfev += 1
        self.value(x.copy())
        return self._recent[key]

    def jacobian_at(self, x: Vector) -> Jacobian | None:
        """The last Jacobian, if it is that of x."""
        last = self.jacobian
        return last if last is not None and last.x.tobytes() == x.tobytes() else None

    def keep(self, jacobian: Jacobian) -> None:
        self.jacobian = jacobian
        self._factors.pop(jacobian.x.tobytes(), None)

    def factor_at(self, x: Vector) -> Factor | None:
        """That of a recent Jacobian. Scores are centred first, as they are at a maximum."""
        if (key := x.tobytes()) not in self._factors:
            if (jacobian := self.jacobian_at(x)) is None:
                return None
            factor = jacobian.factor(is_centred=not self.are_residuals)
            if not is_finite(lengths := np.sqrt((factor.R * factor.R).sum(axis=0))):
                return None
            _keep(self._factors, key, factor)
            self._first_length = self._first_length or norm(jacobian.terms)
            self._rounding = self._run.noise.precision * (norm(x * lengths) + self._first_length)
        return self._factors[key]

    def gradient(self, jacobian: Jacobian, terms: Vector) -> Vector:
        """That of the sum, if it had these terms."""
        rows = jacobian.rows
        g: Vector = 2 * (rows @ terms) if self.are_residuals else -np.ravel(rows.sum(axis=1))
        return g

    def given_jacobian(self, x: Vector) -> Jacobian | None:
        """By the user's `jac`. None where f is not defined."""
        assert self._jac is not None
        terms, self.jacobian = self.at(x), None
        if not math.isfinite(self.total(terms)) or is_placeholder(J := self._jac(x.copy())):
            return None
        jacobian = read_jacobian(J, x, terms, self.shape)
        if self.keeps_jacobian(x.size):  # A copy, since the user may use the buffer again.
            self.keep(jacobian := jacobian._replace(rows=jacobian.rows.astype(float)))
        return jacobian

    def negligible(self, f: float) -> float:
        """In a sum of squares near f, the change that neither the data nor rounding can resolve.

        It is inf until a Jacobian has shown the rounding, and for too few residuals to scatter.
        """
        if self.size <= self.movable:
            return math.inf
        variance, error = abs(f) / self.size, CLEAR_OF_ROUNDING * self._rounding
        return NEGLIGIBLE * variance + error * (2 * math.sqrt(variance) + error)

    def read(self, returned: Any) -> Vector:
        if is_placeholder(returned):
            return np.full(self.size or 1, math.nan)
        terms = self.objective._read(returned)
        if not self.size:
            self.size, self.shape = terms.size, np.shape(returned)
        elif 2 * terms.size == self.size and np.shape(returned) == self.shape:
            terms = np.concatenate([terms, np.zeros_like(terms)])  # Complex ones happen to be real.
        elif terms.size != self.size:
            raise ValueError(
                f"`{self.objective._argument}` must return the same number and type of terms at "
                f"every x, but it gave the shape {self.shape} and then {np.shape(returned)}."
            )
        if terms.dtype.kind == "f" and terms.dtype.itemsize < 8:
            self._run.noise.see_type(float(np.finfo(terms.dtype).eps))
        return np.array(terms, float)  # A copy, since the user may use the buffer again.

    def _named(self, is_bad: Mask) -> str:
        if not (bad := np.unique(is_bad.nonzero()[0] % math.prod(self.shape))).size:
            return ""
        places = np.transpose(np.unravel_index(bad[:MAX_NAMED], self.shape)).tolist()
        more = f" and {bad.size - MAX_NAMED} more" if bad.size > MAX_NAMED else ""
        names = ", ".join(map(str, places)) + more
        return f" The terms of `{self.objective._argument}` that are not finite are {names}."


def _keep(recent: MutableMapping[bytes, Any], key: bytes, value: Any) -> None:
    recent.pop(key, None)
    recent[key] = value
    if len(recent) > KEPT:
        del recent[next(iter(recent))]
