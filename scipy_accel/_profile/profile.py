"""`profile`: from a fit to its intervals."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.constraints import listed
from .._arrays import LEAST, Vector
from .._differences.objective import Map
from .._interface.progress import progress_bar
from .._interface.workers import parallel_map
from .._termination.status import named
from .._warn import each_warning_once, held_warnings, warn
from . import arguments
from .calls import Calls
from .ends import LOWER, End, How, find_end
from .intervals import Profile
from .likelihood import Likelihood, Minimum, Quantity

# A constant that names no source is empirical, and is checked by examples/benchmarks/intervals.py.

#: The search begins anew from a lower minimum at most this often.
MAX_LOWER_MINIMA = 5


def profile(
    fun: Callable[..., Any],
    result: Any,
    *,
    of: Any = None,
    level: float = 0.6827,
    errordef: float | None = None,
    names: Sequence[str] | None = None,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    options: Mapping[str, Any] | None = None,
) -> Profile:
    """Confidence intervals from the profile likelihood, as MINUIT's MINOS gives them.

    A quantity is moved away from its estimate, and the other variables are fitted again. An end of
    the interval is where `fun` has risen by `errordef` times the χ²(1) quantile of `level`.

    Parameters
    ----------
    fun, args, jac, hess, bounds, constraints
        As they were given to `scipy.optimize.minimize`. With `hess`, `gkr_newton` makes the fits.
    result : OptimizeResult or array_like
        The fit, by any method, or its x.
    of : int, str, callable, or a sequence of them, optional
        Indices or names of variables, or functions of x that return a number. By default, every
        variable that `bounds` do not fix.
    level : float, default 0.6827
        The confidence level. The default is that of one standard error.
    errordef : float, optional
        0.5 for a negative log-likelihood, and 1 for χ². By default ``fun.errordef``, or else 0.5.
        For a `SumOfSquares` without `absolute_sigma`, it is the variance of the residuals.
    names : sequence of str, optional
        One for each entry of `of`, or else one for each variable.
    options : dict, optional
        Options of `gkr_practical`, for each fit. `workers` finds the ends in parallel, and
        `progress` counts them. `maxfun` and `maxtime` hold for the whole call; the ends that they
        cut off are NaN.

    Returns
    -------
    Profile
        With `estimate`, `lower`, `upper` and `plot()`. An end that reaches a bound is that bound,
        and one that never crosses the threshold is ±inf.

    Warns
    -----
    OptimizeWarning
        If an end cannot be found, and is NaN; or if a lower minimum turns up.

    Examples
    --------
    The rate of a Poisson process, after 3 events:

    >>> import numpy as np
    >>> from scipy.optimize import minimize
    >>> from scipy_accel import gkr_practical, profile
    >>> def nll(p):
    ...     return p[0] - 3 * np.log(p[0])
    >>> result = minimize(nll, [1.0], bounds=[(1e-9, None)], method=gkr_practical)
    >>> intervals = profile(nll, result, level=0.95, bounds=[(1e-9, None)])
    >>> intervals.lower.round(2), intervals.upper.round(2)
    (array([0.75]), array([7.78]))
    """
    if not callable(fun):
        raise TypeError(f"`fun` must be callable, not {type(fun).__name__}.")
    x, quantile = arguments.estimate_in(result), arguments.quantile(level)
    errordef, (lower, upper) = arguments.errordef_of(fun, errordef), arguments.limits(bounds, x)
    chosen, labels = arguments.quantities(of, names, x, lower < upper)
    with each_warning_once():
        given = arguments.options_for("profile", options)
        workers, args = given.pop("workers", None), args if isinstance(args, tuple) else (args,)
        progress = progress_bar(given.pop("progress", False), 2 * len(chosen), "end")
        limits = max(given.pop("maxfun", math.inf), 1), time.time() + given.pop("maxtime", math.inf)
        problem = fun, args, jac, hess, lower, upper, listed(constraints), given
        likelihood = Likelihood(*problem, quantile * (errordef or math.nan), *limits)
        with parallel_map(workers, (likelihood, chosen), is_lazy=True) as each, progress as bar:
            search = _Intervals(likelihood, chosen, quantile, each, bar)
            earlier = result if isinstance(result, Mapping) else {}
            return search.around(likelihood.clipped(x), earlier, float(level), labels)


class _Intervals:
    def __init__(
        self,
        likelihood: Likelihood,
        chosen: list[Quantity],
        quantile: float,
        each: Map | None,
        bar: Any,
    ) -> None:
        """The likelihood's rise is NaN while it awaits the variance of the residuals."""
        self._likelihood, self._chosen, self._quantile = likelihood, chosen, quantile
        self._each, self._bar, self._nfev = each, bar, 0
        self._needs_variance = math.isnan(likelihood.rise)

    def around(
        self, x: Vector, earlier: Mapping[str, Any], level: float, labels: list[str]
    ) -> Profile:
        chosen, start, first = self._chosen, x, self._value(x)
        for _ in range(MAX_LOWER_MINIMA + 1):
            fit = self._measured(start, earlier if start is x else {}, first)
            if not fit.success:
                ends = _lost(chosen, f"the fit itself ends with '{fit.message}'")
                break
            ends = self._ends(Minimum.of(fit, self._likelihood))
            if not (found := [end.lower for end in ends if end.lower is not None]):
                break
            start = found[0]
        else:
            ends = _lost(chosen, "lower minima kept turning up")
        rise = self._likelihood.rise
        if is_lower := fit.fun < first - LOWER * rise:
            warn(
                f"`result` is not the minimum: f is lower by {first - fit.fun:.3g} at the point in "
                "`lower_minimum`. The estimates and intervals are those of that point."
            )
        _warn_of(ends, chosen)
        pairs = list(zip(ends[::2], ends[1::2], strict=True))
        points = [
            {q(fit.x): 0.0} | a.points | b.points for q, (a, b) in zip(chosen, pairs, strict=True)
        ]
        return Profile(
            [quantity.name for quantity in chosen],
            np.array([quantity(fit.x if is_lower else x) for quantity in chosen]),
            np.array([end.value for end in ends[::2]]),
            np.array([end.value for end in ends[1::2]]),
            [(_note(a, labels), _note(b, labels)) for a, b in pairs],
            level,
            rise,
            self._nfev,
            fit if is_lower else None,
            [np.array(sorted(curve.items())).T for curve in points],
            np.array([a.half_width or math.nan for a, _ in pairs]),
        )

    def _value(self, x: Vector) -> float:
        likelihood, self._nfev = self._likelihood, self._nfev + 1
        if not self._needs_variance:
            return Calls(replace(likelihood, deadline=math.inf)).value(x)
        squares: Any = likelihood.fun
        terms = squares._read(squares.residuals(x.copy(), *likelihood.args))
        self._observations = terms.size
        return float(squares._sum(terms))

    def _measured(self, x: Vector, earlier: Mapping[str, Any], f: float) -> OptimizeResult:
        """The fit from x with its Hessian. `f` is the value at the x of the `earlier` result."""
        likelihood, left = self._likelihood, self._likelihood.maxfun - self._nfev
        if "covariance" in earlier and earlier.get("success") and earlier.get("fun") == f:
            fit = OptimizeResult(earlier)
        elif left < 1:
            fit = OptimizeResult(x=x, fun=f, success=False, message="`maxfun` was reached")
        else:
            options = {"maxfun": left, "maxtime": max(likelihood.deadline - time.time(), LEAST)}
            options = {name: limit for name, limit in options.items() if limit < math.inf}
            warm_start = earlier if "warm_start" in earlier else None
            with held_warnings():  # An error that is not finite shows in its interval.
                fit = likelihood.solve(x, measure_hessian=True, warm_start=warm_start, **options)
            self._nfev += fit.nfev
        if self._needs_variance:
            self._likelihood = replace(likelihood, rise=self._quantile * self._variance(fit))
        return fit

    def _variance(self, fit: OptimizeResult) -> float:
        parameters = np.count_nonzero(self._likelihood.lower < self._likelihood.upper)
        freedom = self._observations - parameters + np.count_nonzero(fit.get("multipliers", 0))
        if not (freedom > 0 and fit.fun != 0):
            raise ValueError(
                "The fit is exact, so it does not show the variance of the residuals. Give that as "
                "`errordef`, or set absolute_sigma=True."
            )
        return float(fit.fun / freedom)

    def _ends(self, minimum: Minimum) -> list[End]:
        """Workers share the calls that are left equally. Otherwise each end may take them all."""
        wanted, ends = [(q, sign) for q in self._chosen for sign in (-1.0, 1.0)], []
        left = self._likelihood.maxfun - self._nfev
        share = left if left == math.inf else left // len(wanted)

        def tasks() -> Iterator[tuple[Likelihood, Minimum, Quantity, float]]:
            for quantity, sign in wanted:
                maxfun = share if self._each else self._likelihood.maxfun - self._nfev
                yield replace(self._likelihood, maxfun=maxfun), minimum, quantity, sign

        if self._bar is not None:
            self._bar.reset()
        for end in self._each(find_end, list(tasks())) if self._each else map(find_end, tasks()):
            ends.append(end)
            self._nfev += end.nfev
            if self._bar is not None:
                self._bar.update()
        return ends


def _note(end: End, labels: list[str]) -> str:
    if not end.bounded_by:
        return end.how.value
    held = f"with {named(end.bounded_by, labels)} on a bound"
    return f"{end.how.value}, {held}" if end.how.value else held


def _lost(chosen: list[Quantity], cause: str) -> list[End]:
    return [End(math.nan, How.LOST, {}, cause=cause)] * (2 * len(chosen))


def _warn_of(ends: list[End], chosen: list[Quantity]) -> None:
    lost: dict[str, list[str]] = {}
    for k, end in enumerate(ends):
        for message, category in end.warnings or ():
            warn(message, category)
        if end.how is How.LOST:
            side = ("lower", "upper")[k % 2]
            lost.setdefault(end.cause, []).append(f"the {side} end of {chosen[k // 2].name}")
    for cause, which in lost.items():
        subject = "any end" if len(which) == len(ends) else ", ".join(which)
        warn(f"`profile` could not find {subject}, and gives NaN: {cause}.")
