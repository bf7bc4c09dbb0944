"""The one place that relies on SciPy's private names."""

import importlib
import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache, wraps
from typing import Any

import numpy as np
import scipy
from scipy.optimize import LbfgsInvHessProduct

#: `minimize` and `fmin_l_bfgs_b` both end in this function, which each module holds by name.
SOLVER = "_minimize_lbfgsb"
HOLDERS = ("scipy.optimize._minimize", "scipy.optimize._lbfgsb_py")
_ARGUMENTS = ["fun", "x0", "args", "jac", "bounds"]

_lock = threading.Lock()
_users = 0
_originals: dict[Any, Any] = {}
#: It is set where L-BFGS-B itself is meant, as in a comparison with it.
is_undiverted = ContextVar("is_undiverted", default=False)

Solver = Callable[..., Any]


def unwrap_memoized(fun: Any, jac: Any) -> tuple[Any, Any]:
    """Undo what `minimize` does for jac=True: its cache is slow, and may call `fun` twice."""
    if type(fun).__name__ == "MemoizeJac" and fun.derivative == jac:
        return fun.fun, True
    return fun, jac


def inverse_hessian(s: Any, y: Any) -> LbfgsInvHessProduct:
    """As that class would make it, without the checks that cost as much as a short run."""
    operator = LbfgsInvHessProduct.__new__(LbfgsInvHessProduct)
    rho = 1 / (s[:, None] @ y[:, :, None]).ravel()
    vars(operator).update(_empty_operator(s.shape[1]), sk=s, yk=y, n_corrs=len(s), rho=rho)
    return operator


@lru_cache(maxsize=64)
def _empty_operator(n: int) -> dict[str, Any]:
    return dict(vars(LbfgsInvHessProduct(np.empty((0, n)), np.empty((0, n)))))


def fixed_variables(fun: Any) -> tuple[Any, Any, Any] | None:
    """Where `minimize` has removed fixed variables: the user's function, their mask and values."""
    if type(fun).__name__ == "_Remove_From_Func":
        held = vars(fun)
    elif getattr(fun, "__qualname__", "") == "_remove_from_func.<locals>.fun_out":
        held = dict(inspect.getclosurevars(fun).nonlocals)
    else:
        return None
    names = ("fun_in", "i_fixed", "x_fixed")
    return (held["fun_in"], held["i_fixed"], held["x_fixed"]) if held.keys() >= {*names} else None


def is_unset(value: Any) -> bool:
    """Whether `value` is SciPy's stand-in for a deprecated argument that was left out."""
    return type(value) is object or type(value).__name__ == "_NoValueType"


def mark_stopped(wrapped_callback: Any) -> None:
    """Tell `minimize` that the callback ended the run, so that it reports status 99."""
    wrapped_callback.stop_iteration = True


def unexpected(cause: str) -> RuntimeError:
    return RuntimeError(
        f"replace_lbfgsb does not know the internals of SciPy {scipy.__version__}: {cause}. "
        "Pass method=gkr_practical where you can."
    )


@contextmanager
def diverted(choose: Callable[[], Solver | None]) -> Iterator[None]:
    """While any such block is open, L-BFGS-B calls go to `choose()` unless that is None."""
    global _users
    with _lock:
        if _users == 0:
            _originals.update(_find_solvers())
            for module, original in _originals.items():
                setattr(module, SOLVER, _switch(choose, original))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                for module, original in _originals.items():
                    setattr(module, SOLVER, original)
                _originals.clear()


@contextmanager
def undiverted() -> Iterator[None]:
    token = is_undiverted.set(True)
    try:
        yield
    finally:
        is_undiverted.reset(token)


def lbfgsb() -> Solver:
    """SciPy's own, whatever stands in its place."""
    solver: Solver = inspect.unwrap(getattr(importlib.import_module(HOLDERS[-1]), SOLVER))
    return solver


def _find_solvers() -> dict[Any, Solver]:
    try:
        modules = [importlib.import_module(name) for name in HOLDERS]
        solvers = {module: getattr(module, SOLVER) for module in modules}
        leading = [list(inspect.signature(s).parameters)[:5] for s in solvers.values()]
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise unexpected(str(error)) from None
    if any(names != _ARGUMENTS for names in leading):
        raise unexpected(f"{SOLVER} takes other arguments")
    return solvers


def _switch(choose: Callable[[], Solver | None], original: Solver) -> Solver:
    @wraps(original)
    def switch(*args: Any, **options: Any) -> Any:
        return (original if is_undiverted.get() else choose() or original)(*args, **options)

    return switch
