"""SciPy's older interface to L-BFGS-B."""

from collections.abc import Callable
from typing import Any

from .._arrays import EPS, Vector
from .method import METHODS

#: `fmin_l_bfgs_b` passes these on whether or not anybody chose them.
FMIN_DEFAULTS = {"maxcor": 10, "gtol": 1e-5, "eps": 1e-8}
#: Its `task` after a callback has ended the run.
HALTED = "STOP: CALLBACK REQUESTED HALT"


def chosen_options(options: dict[str, Any]) -> dict[str, Any]:
    """Without SciPy's defaults, so that ours apply."""
    return {
        name: value
        for name, value in options.items()
        if not (isinstance(value, int | float) and value == FMIN_DEFAULTS.get(name))
    }


def fmin_l_bfgs_b(
    func: Callable[..., Any],
    x0: Any,
    fprime: Callable[..., Any] | None = None,
    args: Any = (),
    approx_grad: Any = 0,
    bounds: Any = None,
    m: int = 10,
    factr: float = 1e7,
    pgtol: float = 1e-5,
    epsilon: Any = 1e-8,
    iprint: int = -1,
    maxfun: float = 15000,
    maxiter: float = 15000,
    disp: int | None = None,
    callback: Callable[..., Any] | None = None,
    maxls: int = 20,
) -> tuple[Vector, float, dict[str, Any]]:
    """`scipy.optimize.fmin_l_bfgs_b`, run by `gkr_practical`.

    It keeps `iprint` and `disp` in the places that they had up to SciPy 1.17.

    Parameters
    ----------
    func, x0, fprime, args, approx_grad, bounds, callback
        As in SciPy: `func` returns the value and the gradient, unless `fprime` gives the
        gradient or `approx_grad` asks for finite differences.
    m, factr, pgtol, epsilon
        The options `maxcor`, `ftol` (in units of the machine precision), `gtol` and `eps`.
    iprint, maxfun, maxiter, disp, maxls
        The options of those names.

    Returns
    -------
    x : ndarray
    f : float
    d : dict
        ``grad``, ``task`` (the message), ``funcalls``, ``nit``, and ``warnflag``: 0 if the run
        converged, 1 if it reached a limit, and 2 otherwise.

    Examples
    --------
    >>> x, f, d = fmin_l_bfgs_b(lambda x: (x @ x, 2 * x), [3.0], bounds=[(1, 5)])
    >>> x, float(f), d["warnflag"]
    (array([1.]), 1.0, 0)
    """
    result = METHODS["gkr_practical"](
        func,
        x0,
        args=tuple(args) if isinstance(args, list) else args,
        jac=None if approx_grad else True if fprime is None else fprime,
        bounds=bounds,
        callback=callback,
        **chosen_options({"maxcor": m, "gtol": pgtol, "eps": epsilon}),
        ftol=factr * EPS,
        iprint=iprint,
        maxfun=maxfun,
        maxiter=maxiter,
        disp=disp,
        maxls=maxls,
    )
    details = {
        "grad": result.jac,
        "task": HALTED if result.status == 99 else result.message,
        "funcalls": result.nfev,
        "nit": result.nit,
        "warnflag": min(result.status, 2),
    }
    return result.x, result.fun, details
