"""Objectives that are sums over observations, and show the solver each term."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import as_array


class Sum(ABC):
    """What the two objectives share. A subclass that changes `__call__` is a plain function."""

    #: The rise in f that marks one standard error, as in iminuit.
    errordef: float
    #: The name of the first argument, for messages.
    _argument: str

    def __init__(self, terms: Callable[..., Any], jac: Callable[..., Any] | None) -> None:
        if not callable(terms):
            kind = type(terms).__name__
            raise TypeError(f"`{self._argument}` must be a function of x, not {kind}.")
        if not (jac is None or callable(jac)):
            raise TypeError(f"`jac` must be a function of x or None, not {type(jac).__name__}.")
        self._terms, self.jac = terms, jac

    def __call__(self, x: Any, *args: Any) -> Any:
        return self._sum(self._terms(x, *args), np.iscomplexobj(x))

    def _sum(self, returned: Any, is_complex_step: bool = False) -> Any:
        if is_placeholder(returned):
            return math.nan
        terms = self._read(returned, is_complex_step)
        with np.errstate(all="ignore"):
            total = self._total(terms.astype(complex if is_complex_step else float, copy=False))
        # The type tells a solver how precise the value is.
        return np.float32(total) if terms.dtype == np.float32 else total

    def _through(self, wrap: Callable[[Callable[..., Any], bool], Any]) -> "Sum":
        """The same sum, with each function wrapped. `wrap` is told whether it has the `jac`."""
        other = copy(self)
        other._terms, other.jac = wrap(self._terms, False), self.jac and wrap(self.jac, True)
        return other

    @abstractmethod
    def _total(self, terms: NDArray[Any]) -> Any: ...

    def _read(self, returned: Any, is_complex_step: bool = False) -> NDArray[Any]:
        """The terms as a vector, in their own precision. A masked one is 0."""
        try:
            terms = as_array(np.ma.filled(returned, 0) if np.ma.isMA(returned) else returned)
        except (TypeError, ValueError):
            terms = np.empty(1, object)
        if terms.dtype.kind not in "biufc":
            found = type(returned).__name__
            raise ValueError(f"`{self._argument}` must return an array of numbers, not {found}.")
        if not (terms.ndim and terms.size):
            found = "an empty array" if terms.ndim else "a scalar"
            raise ValueError(
                f"`{self._argument}` must return an array with a term for each observation, not "
                f"{found}. Leave the sum to {type(self).__name__}."
            )
        terms = terms.ravel()
        return self._as_real(terms) if terms.dtype.kind == "c" and not is_complex_step else terms

    def _as_real(self, terms: NDArray[Any]) -> NDArray[Any]:
        raise ValueError(f"`{self._argument}` must return real numbers, but they are complex.")


class SumOfSquares(Sum):
    """The objective Σ|rᵢ|², from a function that gives the residuals r.

    It is a plain function of x, so any method of `scipy.optimize.minimize` takes it.
    `gkr_practical` and `gkr_newton` also see each residual, and then need far fewer calls.

    Parameters
    ----------
    residuals : callable
        ``residuals(x, *args)`` returns an array of any shape, real or complex. Divide each
        residual by its observation's standard deviation, if those differ.
    jac : callable, optional
        ``jac(x, *args)`` returns the derivatives, dense or sparse, with a row for each residual
        and a column for each variable. Without it they come from finite differences.
    absolute_sigma : bool
        As in `scipy.optimize.curve_fit`. If True, the residuals have a variance of 1. If False,
        standard errors take that variance from the scatter around the fit.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from scipy_accel import gkr_practical
    >>> t, y = np.arange(4.0), np.array([2.0, 1.2, 0.8, 0.4])
    >>> cost = SumOfSquares(lambda p: p[0] * np.exp(-p[1] * t) - y)
    >>> minimize(cost, [1.0, 1.0], method=gkr_practical).x.round(2)
    array([2. , 0.5])
    """

    errordef, _argument = 1.0, "residuals"

    def __init__(
        self,
        residuals: Callable[..., Any],
        jac: Callable[..., Any] | None = None,
        *,
        absolute_sigma: bool = False,
    ) -> None:
        super().__init__(residuals, jac)
        self.absolute_sigma = bool(absolute_sigma)

    @property
    def residuals(self) -> Callable[..., Any]:
        return self._terms

    def _total(self, terms: NDArray[Any]) -> Any:
        return np.add.reduce(terms * terms)

    def _as_real(self, terms: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([terms.real, terms.imag])


class NegativeLogLikelihood(Sum):
    """The objective −Σℓᵢ, from a function that gives each observation's log-density ℓᵢ.

    It is a plain function of x, so any method of `scipy.optimize.minimize` takes it.
    `gkr_practical` and `gkr_newton` also see each term, and then need about half the calls.

    Parameters
    ----------
    log_densities : callable
        ``log_densities(x, *args)`` returns an array of any shape.
    jac : callable, optional
        ``jac(x, *args)`` returns the scores, dense or sparse: the derivatives of the
        log-densities, with a row for each observation and a column for each variable. Without it
        they come from finite differences.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from scipy.stats import norm
    >>> from scipy_accel import gkr_practical
    >>> y = np.random.default_rng(0).normal(5, 2, 1000)
    >>> nll = NegativeLogLikelihood(lambda p: norm.logpdf(y, *p))
    >>> minimize(nll, [0.0, 1.0], method=gkr_practical).x.round(1)
    array([4.9, 2. ])
    """

    errordef, _argument = 0.5, "log_densities"

    def __init__(
        self, log_densities: Callable[..., Any], jac: Callable[..., Any] | None = None
    ) -> None:
        super().__init__(log_densities, jac)

    @property
    def log_densities(self) -> Callable[..., Any]:
        return self._terms

    def _total(self, terms: NDArray[Any]) -> Any:
        return -np.add.reduce(terms)


# Pickles then name the public place, which never moves.
SumOfSquares.__module__ = NegativeLogLikelihood.__module__ = "scipy_accel"


def is_placeholder(returned: Any) -> bool:
    """Outside its domain, a function may give one NaN or inf for all its terms."""
    return isinstance(returned, float) and not math.isfinite(returned)


def as_sum(fun: Any) -> Sum | None:
    """The function, if it is the sum of its terms."""
    return fun if type(fun).__call__ is Sum.__call__ else None
