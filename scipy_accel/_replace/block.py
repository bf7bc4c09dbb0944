"""Sending the L-BFGS-B calls of other libraries to one of our methods."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy
from scipy.optimize import Bounds, OptimizeResult, fmin_l_bfgs_b, minimize

from .. import _scipy_private as scipy_private
from .._arguments.bounds import parse_bounds
from .._arrays import Mask, Vector
from .._interface.fmin import HALTED
from .._interface.method import as_method
from .._interface.resume import refuse_checkpoint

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


class _OpenBlocks(threading.local):
    def __init__(self) -> None:
        self.solvers: list[scipy_private.Solver] = []


_open = _OpenBlocks()


class _Results(list[OptimizeResult]):
    def __str__(self) -> str:
        if not self:
            return "No call of L-BFGS-B has reached this block."
        converged, nfev = sum(r.success for r in self), sum(r.nfev for r in self)
        return f"L-BFGS-B calls replaced: {len(self)}; converged: {converged}; evaluations: {nfev}."

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


@contextmanager
def replace_lbfgsb(
    method: Any = "gkr_practical", options: Mapping[str, Any] | None = None
) -> Iterator[list[OptimizeResult]]:
    """Within the block, run every L-BFGS-B call of this thread by one of our methods.

    It reaches `scipy.optimize.minimize` and `scipy.optimize.fmin_l_bfgs_b` however they were
    imported, but not other threads or worker processes. Blocks nest, and the innermost acts.

    Print the list that it yields, to check that it reached your library.

    SciPy's `fmin_l_bfgs_b` passes on ``epsilon=1e-8``, ``pgtol=1e-5`` and ``m=10``, whether or not
    anybody chose them. So there these values stand for our defaults.

    Parameters
    ----------
    method : method of scipy_accel, or its name
    options : dict, optional
        Added to each call's own options, which they override. ``{"eps": None}`` lets the solver
        choose its finite-difference steps, in place of the library's.

    Yields
    ------
    list of OptimizeResult
        The results of the calls that the block has taken so far. Printing it gives a summary.

    Raises
    ------
    RuntimeError
        On entry, if this SciPy's internals are not as expected.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen
    >>> with replace_lbfgsb() as calls:
    ...     result = minimize(rosen, [0.0, 0.0], method="L-BFGS-B")
    >>> len(calls)
    1
    """
    chosen, extra = as_method(method, "method"), dict(options or {})
    refuse_checkpoint(extra, "replace_lbfgsb")
    results = _Results()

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
        options = _callers_options(given, jac, extra) | extra
        result = chosen(fun, x0, tuple(args), jac, bounds=bounds, callback=listener, **options)
        results.append(type(result)(result))
        result.x, result.jac = result.x[free], result.jac[free]
        if result.status == 1:  # Callers compare these messages whole.
            result.message = result.message.partition(". Raise")[0]
        if result.status == 99:  # fmin_l_bfgs_b knows only the flags 0 to 2.
            scipy_private.mark_stopped(callback)
            result.status, result.message = 2, HALTED
        return result

    with scipy_private.diverted(_innermost):
        _check_diversion()
        with _acting(solver):
            yield results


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


def _innermost() -> scipy_private.Solver | None:
    return _open.solvers[-1] if _open.solvers else None


@contextmanager
def _acting(solver: scipy_private.Solver) -> Iterator[None]:
    solvers = _open.solvers
    solvers.append(solver)
    try:
        yield
    finally:
        solvers.remove(solver)


def _with_result(callback: Callable[[OptimizeResult], Any], free: Any) -> Callable[..., Any]:
    """SciPy has already wrapped the user's callback to take a result in the free variables."""

    def listener(intermediate_result: OptimizeResult) -> None:
        intermediate_result.x = intermediate_result.x[free]
        callback(intermediate_result)

    return listener


class _Reached(Exception):
    pass


def _check_diversion() -> None:
    def reach(*args: Any, **options: Any) -> None:
        raise _Reached

    def flat(x: Any) -> tuple[float, Any]:
        return 0.0, np.zeros(1)

    entries: dict[str, Callable[[], Any]] = {
        "minimize": lambda: minimize(flat, np.zeros(1), jac=True, method="L-BFGS-B"),
        "fmin_l_bfgs_b": lambda: fmin_l_bfgs_b(flat, np.zeros(1)),
    }
    with _acting(reach):
        for name, enter in entries.items():
            try:
                enter()
            except _Reached:
                continue
            raise scipy_private.unexpected(f"{name} no longer calls the solver that we replace")
