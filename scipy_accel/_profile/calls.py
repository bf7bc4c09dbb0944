"""The calls of the user's function for one end: counted, limited, and in any variables."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Matrix, Vector, as_array, same
from .._objectives import as_sum
from .._oracle.returned import read_pair, read_scalar
from .likelihood import Likelihood


class Spent(Exception):
    """`maxfun` or `maxtime` has been reached."""


class Calls:
    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood, self.nfev = likelihood, 0
        has_gradient = likelihood.jac is True or callable(likelihood.jac)
        self._sum = None if has_gradient else as_sum(likelihood.fun)
        self._function = likelihood.fun if self._sum is None else self._sum._terms
        self._last: tuple[Vector, Any] | None = None

    def value(self, x: Vector) -> float:
        """inf where f is not defined."""
        returned = self._call(x.copy())
        if self._sum is not None:
            returned = self._sum._sum(returned)
        f = read_scalar(read_pair(returned)[0] if self._likelihood.jac is True else returned)
        return math.inf if np.isnan(f) else float(f.real.item())

    def as_given(self) -> dict[str, Any]:
        """The `fun` of `minimize`."""
        if self._sum is None:
            return {"fun": lambda x, *_: self._call(x)}
        return {"fun": self._sum._through(lambda f, is_jac: f if is_jac else self._ignoring_args)}

    def composed(
        self, at: Callable[[Vector], Vector], tangents: Callable[[Vector], Matrix]
    ) -> dict[str, Any]:
        """`fun` and `jac` in variables u. `tangents` gives the derivatives of x = at(u) as rows."""
        jac, args = self._likelihood.jac, self._likelihood.args

        def fun(u: Vector) -> Any:
            return self._call(at(u))

        def pair(u: Vector) -> tuple[Any, Vector]:
            f, g = read_pair(self._call((x := at(u)).copy()))
            return f, tangents(x) @ np.ravel(g)

        def gradient(u: Vector) -> Vector:
            return np.asarray(tangents(x := at(u)) @ np.ravel(jac(x.copy(), *args)))

        def jacobian(u: Vector) -> Any:
            assert self._sum is not None and self._sum.jac is not None
            J = self._sum.jac((x := at(u)).copy(), *args)
            return (J if sparse.issparse(J) else as_array(J).reshape(-1, x.size)) @ tangents(x).T

        if self._sum is not None:
            return {"fun": self._sum._through(lambda _, is_jac: jacobian if is_jac else fun)}
        return {"fun": pair if jac is True else fun, "jac": gradient if callable(jac) else jac}

    def _ignoring_args(self, x: Vector, *_: Any) -> Any:
        return self._call(x)

    def _call(self, x: Vector) -> Any:
        """The solver's first call is mostly the one that chose its start."""
        last, self._last, likelihood = self._last, None, self._likelihood
        if last is not None and same(last[0], x):
            return last[1]
        is_late = likelihood.deadline < math.inf and time.time() > likelihood.deadline
        if is_late or self.nfev >= likelihood.maxfun:
            raise Spent("`maxtime` was reached" if is_late else "`maxfun` was reached")
        self.nfev += 1
        self._last = x.copy(), self._function(x, *likelihood.args)
        return self._last[1]
