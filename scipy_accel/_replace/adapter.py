"""One of our methods, in the form of the function by which SciPy runs L-BFGS-B."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy
from scipy.optimize import Bounds, OptimizeResult

from .. import _scipy_private as scipy_private
from .._arguments.bounds import parse_bounds
from .._arrays import Mask, Vector
from .._interface.fmin import HALTED
from .._interface.method import Method

#: Later releases ignore `disp` and `iprint`, so libraries leave them on without a thought.
_SCIPY_PRINTS = np.lib.NumpyVersion(scipy.__version__) < "1.15.0"
#: SciPy's `fmin_l_bfgs_b` passes these on whether or not anybody chose them.
FMIN_DEFAULTS = {"maxcor": 10, "gtol": 1e-5, "eps": 1e-8}
#: Options that a caller's own would otherwise take precedence over.
_OVERRULES = {
    "tol": {"gtol", "ftol"},
    "gap_tol": {"gtol", "ftol"},
    "iprint": {"disp"},
    "eps": {"finite_diff_rel_step"},
}


def as_lbfgsb(
    chosen: Method, extra: Mapping[str, Any], keep: Callable[[OptimizeResult], object]
) -> scipy_private.Solver:
    """`extra` overrides the caller's options. `keep` gets each result, with all its variables."""

    def solver(
        fun: Any, x0: Any, args: Any = (), jac: Any = None, bounds: Any = None, **given: Any
    ) -> OptimizeResult:
        callback, free = given.pop("callback", None), slice(None)
        if (fixed := scipy_private.fixed_variables(fun)) is not None:
            # Options and the warm start are in terms of all variables, so solve for all.
            fun, is_fixed, values = fixed
            jac = (scipy_private.fixed_variables(jac) or [jac])[0]
            free, box = ~is_fixed, parse_bounds(bounds, x0.size)
            x0, *sides = (_merged(part, values, is_fixed) for part in (x0, *box.hull(x0.size)))
            bounds = Bounds(*sides)
        listener = None if callback is None else _with_result(callback, free)
        options = _callers_options(given, jac, extra) | dict(extra)
        result = chosen(fun, x0, tuple(args), jac, bounds=bounds, callback=listener, **options)
        keep(type(result)(result))
        result.x, result.jac = result.x[free], result.jac[free]
        if result.status == 1:  # Callers compare these messages whole.
            result.message = result.message.partition(". Raise")[0]
        if result.status == 99:  # fmin_l_bfgs_b knows only the flags 0 to 2.
            scipy_private.mark_stopped(callback)
            result.status, result.message = 2, HALTED
        return result

    return solver


def _callers_options(given: dict[str, Any], jac: Any, extra: Mapping[str, Any]) -> dict[str, Any]:
    """Those that somebody chose, that mean the same here, and that `extra` does not overrule."""
    given = {name: value for name, value in given.items() if not scipy_private.is_unset(value)}
    if given.keys() >= FMIN_DEFAULTS.keys():
        given = _without_defaults(given)
    dropped = set()
    if not isinstance(jac, str):  # As in L-BFGS-B, a relative step needs a named scheme.
        dropped.add("finite_diff_rel_step")
    if not _SCIPY_PRINTS:
        dropped |= {"disp", "iprint"}
    for name, overruled in _OVERRULES.items():
        if extra.get(name) is not None:
            dropped |= overruled
    return {name: value for name, value in given.items() if name not in dropped}


def _without_defaults(options: dict[str, Any]) -> dict[str, Any]:
    numbers = {name for name, value in options.items() if isinstance(value, int | float)}
    return {k: v for k, v in options.items() if not (k in numbers and v == FMIN_DEFAULTS.get(k))}


def _merged(free: Vector, fixed: Vector, is_fixed: Mask) -> Vector:
    whole = np.empty(is_fixed.size)
    whole[~is_fixed], whole[is_fixed] = free, fixed
    return whole


def _with_result(callback: Callable[[OptimizeResult], Any], free: Any) -> Callable[..., Any]:
    """SciPy has already wrapped the user's callback to take a result in the free variables."""

    def listener(intermediate_result: OptimizeResult) -> None:
        intermediate_result.x = intermediate_result.x[free]
        callback(intermediate_result)

    return listener
