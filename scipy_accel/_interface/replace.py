"""Sending the L-BFGS-B calls of other libraries to one of our methods."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, fmin_l_bfgs_b, minimize

from . import scipy_private
from .fmin import FMIN_DEFAULTS, chosen_options
from .method import as_method


class _OpenBlocks(threading.local):
    def __init__(self) -> None:
        self.solvers: list[scipy_private.Solver] = []


_open = _OpenBlocks()


@contextmanager
def replace_lbfgsb(
    method: Any = "gkr_practical", options: Mapping[str, Any] | None = None
) -> Iterator[list[OptimizeResult]]:
    """Within the block, run every L-BFGS-B call of this thread by one of our methods.

    It reaches `scipy.optimize.minimize` and `scipy.optimize.fmin_l_bfgs_b` however they were
    imported, but not other threads or worker processes. Blocks nest, and the innermost acts.

    Parameters
    ----------
    method : method of scipy_accel, or its name
    options : dict, optional
        Added to each call's own options, which they override.

    Yields
    ------
    list of OptimizeResult
        The results of the calls that the block has taken so far.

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
    results: list[OptimizeResult] = []

    def solver(
        fun: Any, x0: Any, args: Any = (), jac: Any = None, bounds: Any = None, **given: Any
    ) -> OptimizeResult:
        callback = given.pop("callback", None)
        given = {name: value for name, value in given.items() if not scipy_private.is_unset(value)}
        if given.keys() >= FMIN_DEFAULTS.keys():
            given = chosen_options(given)
        # A library's step is a guess that suits L-BFGS-B's forward differences. Ours are measured.
        given.pop("eps", None)
        if not isinstance(jac, str):  # as in L-BFGS-B, a relative step needs a named scheme
            given.pop("finite_diff_rel_step", None)
        listener = None if callback is None else _with_result(callback)
        result = chosen(
            fun, x0, tuple(args), jac, bounds=bounds, callback=listener, **given | extra
        )
        results.append(OptimizeResult(result))
        if result.status == 1:  # callers compare these messages whole
            result.message = result.message.partition(". Raise")[0]
        if result.status == 99:  # fmin_l_bfgs_b knows only the flags 0 to 2
            scipy_private.mark_stopped(callback)
            result.status = 2
        return result

    with scipy_private.diverted(_innermost):
        _check_diversion()
        with _acting(solver):
            yield results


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


def _with_result(callback: Callable[[OptimizeResult], Any]) -> Callable[..., Any]:
    """SciPy has already wrapped the user's callback to take a result."""
    return lambda intermediate_result: callback(intermediate_result)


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
