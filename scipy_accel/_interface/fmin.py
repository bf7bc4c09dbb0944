"""SciPy's older interface to L-BFGS-B."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import EPS, Vector
from .method import METHODS

#: The `task` after a callback has ended the run.
HALTED = "STOP: CALLBACK REQUESTED HALT"


def fmin_l_bfgs_b(
    func: Callable[..., Any],
    x0: Any,
    fprime: Callable[..., Any] | None = None,
    args: Any = (),
    approx_grad: Any = 0,
    bounds: Any = None,
    m: int | None = None,
    factr: float | None = None,
    pgtol: float | None = None,
    epsilon: Any = None,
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
        A value that you give is honoured; None stands for our default.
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
        args=tuple(args) if np.iterable(args) else args,
        jac=None if approx_grad else True if fprime is None else fprime,
        bounds=bounds,
        callback=callback,
        maxcor=m,
        gtol=pgtol,
        eps=epsilon,
        ftol=None if factr is None else factr * EPS,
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
