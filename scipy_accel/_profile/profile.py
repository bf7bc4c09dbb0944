"""`profile`: from a fit to its intervals."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.bounds import parse_bounds
from .._arguments.constraints import listed
from .._arrays import Vector
from .._differences.objective import Map
from .._interface.method import METHODS
from .._interface.progress import progress_bar
from .._interface.resume import refuse_checkpoint
from .._interface.workers import parallel_map
from .._warn import each_warning_once, held_warnings, warn
from . import arguments
from .ends import LOWER, End, How, find_end
from .intervals import Profile
from .likelihood import Likelihood, Minimum, Quantity

# A constant that names no source is empirical, and is checked by examples/benchmarks/intervals.py.

#: The search begins anew from a lower minimum at most this often.
MAX_LOWER_MINIMA = 5
#: Options with which the fits would have no Hessian, or not their own.
_REFUSED = "projection", "regularizer", "warm_start"


def profile(
    fun: Callable[..., Any],
    result: OptimizeResult,
    *,
    of: Any = None,
    level: float = 0.6827,
    errordef: float = 0.5,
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
    result : OptimizeResult
        The fit, by any method.
    of : int, callable, or a sequence of them, optional
        Indices of variables, or functions of x that return a number. By default, every variable
        that `bounds` do not fix.
    level : float, default 0.6827
        The confidence level. The default is that of one standard error.
    errordef : float, default 0.5
        0.5 for a negative log-likelihood, and 1 for χ².
    names : sequence of str, optional
        One for each entry of `of`, or else one for each variable.
    options : dict, optional
        Options of `gkr_practical`, for each fit. `workers` finds the ends in parallel, and
        `progress` counts them.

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
    x, rise = arguments.estimate_in(result), arguments.threshold(level, errordef)
    lower, upper = (np.array(side) for side in parse_bounds(bounds, x.size).hull(x.size))
    if np.count_nonzero(outside := (x < lower - 1e-6 * abs(x)) | (x > upper + 1e-6 * abs(x))):
        raise ValueError(f"`result.x[{outside.argmax()}]` is outside `bounds`. Give the fit's own.")
    chosen = arguments.quantities(of, names, x, lower < upper)
    with each_warning_once():
        given = _options(options)
        workers, args = given.pop("workers", None), args if isinstance(args, tuple) else (args,)
        progress = progress_bar(given.pop("progress", False), 2 * len(chosen), "end")
        constraints = listed(constraints)
        likelihood = Likelihood(fun, args, jac, hess, lower, upper, constraints, given, rise)
        with parallel_map(workers, (likelihood, chosen), is_lazy=True) as each, progress as bar:
            return _intervals(likelihood, result, chosen, float(level), _counted(each or map, bar))


def _counted(each: Map, bar: Any) -> Map:
    def mapped(*arguments: Any) -> Iterator[Any]:
        bar.reset()
        for end in each(*arguments):
            bar.update()
            yield end

    return each if bar is None else mapped


def _options(options: Any) -> dict[str, Any]:
    if not (options is None or isinstance(options, Mapping)):
        raise TypeError(f"`options` must be a dict, not {type(options).__name__}.")
    given = {name: value for name, value in (options or {}).items() if value is not None}
    refuse_checkpoint(given, "profile")
    for name in _REFUSED:
        if name in given:
            raise ValueError(f"`profile` cannot use the option `{name}`.")
    known = METHODS["gkr_practical"]._checked(given)["given"] - {"measure_hessian"}
    return {name: value for name, value in given.items() if name in known}


def _intervals(
    likelihood: Likelihood, result: OptimizeResult, chosen: list[Quantity], level: float, each: Map
) -> Profile:
    x, first = likelihood.clipped(arguments.estimate_in(result)), math.nan
    start, nfev, ends = x, 0, []
    for _ in range(MAX_LOWER_MINIMA + 1):
        fit, f, calls = _measured(likelihood, start, result if start is x else {})
        first, nfev = f if start is x else first, nfev + calls
        if not fit.success:
            ends = _lost(chosen, f"the fit itself ends with '{fit.message}'")
            break
        minimum = Minimum.of(fit, likelihood)
        ends = list(each(find_end, [(likelihood, minimum, q, s) for q in chosen for s in (-1, 1)]))
        nfev += sum(end.nfev for end in ends)
        if not (found := [end.lower for end in ends if end.lower is not None]):
            break
        start = found[0]
    else:
        ends = _lost(chosen, "lower minima kept turning up")
    if is_lower := fit.fun < first - LOWER * likelihood.rise:
        warn(
            f"`result` is not the minimum: f is lower by {first - fit.fun:.3g} at the point in "
            "`lower_minimum`. The estimates and intervals are those of that point."
        )
    _warn_of(ends, chosen)
    estimate = np.array([quantity(fit.x if is_lower else x) for quantity in chosen])
    pairs = list(zip(ends[::2], ends[1::2], strict=True))
    points = [
        {q(fit.x): 0.0} | a.points | b.points for q, (a, b) in zip(chosen, pairs, strict=True)
    ]
    return Profile(
        [quantity.name for quantity in chosen],
        estimate,
        np.array([end.value for end in ends[::2]]),
        np.array([end.value for end in ends[1::2]]),
        [(a.how.value, b.how.value) for a, b in pairs],
        level,
        likelihood.rise,
        nfev,
        fit if is_lower else None,
        [np.array(sorted(curve.items())).T for curve in points],
        np.array([a.half_width or math.nan for a, _ in pairs]),
    )


def _measured(
    likelihood: Likelihood, x: Vector, earlier: Mapping[str, Any]
) -> tuple[OptimizeResult, float, int]:
    """The fit from x with its Hessian, f at x, and the calls."""
    with held_warnings():  # An error that is not finite shows in its interval.
        f = likelihood.solve(
            x, given={"bounds": np.c_[x, x], "constraints": (), "options": {}, "hess": None}
        )
        if "covariance" in earlier and earlier.get("success") and earlier.get("fun") == f.fun:
            return OptimizeResult(earlier), f.fun, f.nfev
        warm_start = earlier if "warm_start" in earlier else None
        fit = likelihood.solve(x, measure_hessian=True, warm_start=warm_start)
    return fit, f.fun, f.nfev + fit.nfev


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
