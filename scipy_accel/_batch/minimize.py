"""`minimize_batch`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from .._arguments.options import parse_options
from .._arrays import Indices, Matrix
from .._interface.method import as_method
from .._interface.progress import progress_bar
from .._interface.resume import refuse_checkpoint
from .._interface.workers import blas_threads
from .._objectives import Sum
from .._warn import each_warning_once
from . import rows
from .lockstep.minimize import Limits, check, default_batch_size, in_lockstep
from .lockstep.runs import Objective
from .relay import Ask, Relay
from .results import BatchResult, LockstepResult

#: By default X holds at most this many numbers, which is 256 MiB.
MAX_ENTRIES = 2**25


def minimize_batch(
    fun: Callable[..., Any],
    x0s: Any,
    args: Any = (),
    method: Any = "gkr_practical",
    jac: Any = True,
    bounds: Any = None,
    options: Mapping[str, Any] | None = None,
    *,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    batch_size: int | None = None,
    with_indices: bool = False,
    lockstep: bool = False,
) -> BatchResult | LockstepResult:
    """Minimise from many starts, with one call of a vectorised `fun` for all of them.

    Without `lockstep`, each run takes exactly the steps that it would take alone. One that fails
    says so in its result, and the others go on. An exception ends them all, and is raised here.

    Parameters
    ----------
    fun : callable
        ``fun(X, *args)`` gets k points as the rows of X, and returns k values, or with
        ``jac=True`` the pair of those and a k × n array of gradients. k varies from call to
        call. `fun` and `jac` are always called in the caller's thread.
    x0s : array_like, shape (m, n)
        One start a row.
    args : tuple
        Further arguments of `fun` and `jac`.
    method : method of scipy_accel, or its name
        The method of every run.
    jac : True, callable or None
        A callable takes what `fun` takes. With None, finite differences are batched too.
    bounds : Bounds or sequence, optional
        As for `minimize`, for all runs. For each its own: m of those in a list, an array of shape
        (m, n, 2), or a `Bounds` whose sides have m rows.
    options, constraints, tol, callback
        As for `minimize`, for each run. Their functions get one point. They too are called in
        the caller's thread. `progress` counts the finished runs.
    batch_size : int, optional
        The most rows in one call. A finished run gives its place to the next start. At most
        2,048 runs are under way at a time, or with `lockstep` this many.
    with_indices : bool
        Call ``fun(X, indices, *args)``, where row j of X belongs to ``x0s[indices[j]]``.
    lockstep : bool
        Keep all runs in shared arrays, which is far quicker for thousands of fits of up to about
        30 variables. A run succeeds there once its measured Hessian shows a minimum. Any other
        goes on as an ordinary run from its best point. The options are `gtol`, `ftol`, `maxiter`,
        `maxfun`, `measure_hessian`, `progress`, `blas_threads`, and `maxtime`, which is then for
        the whole call. Other methods, constraints and a callback are refused.

    Returns
    -------
    BatchResult or LockstepResult
        A sequence of `scipy.optimize.OptimizeResult` in the order of `x0s`, and without `lockstep`
        a list. `nfev` counts a run's own rows. Its attributes `x`, `fun`, `success`, `status`,
        `nit`, `nfev` and `standard_errors` are arrays with a row for each run.

    Examples
    --------
    >>> def fun(X):
    ...     return ((X**2 - 1) ** 2).sum(axis=1), 4 * X * (X**2 - 1)
    >>> [round(r.x.item(), 3) for r in minimize_batch(fun, [[-3.0], [0.5]])]
    [-1.0, 1.0]
    """
    if not callable(fun):
        raise TypeError(f"`fun` must be callable, not {type(fun).__name__}.")
    if isinstance(fun, Sum):
        raise TypeError(
            f"`fun` cannot be a {type(fun).__name__}, which takes one point. `minimize_batch` "
            "needs a function that takes a row of X for each run, and returns the sum for each."
        )
    solver, points = as_method(method, "method"), rows.starts(x0s)
    m, n = points.shape
    settings = {"tol": tol, **(options or {})}
    if settings.pop("workers", None) is not None:
        raise ValueError("minimize_batch takes no `workers`: it batches finite differences itself.")
    refuse_checkpoint(settings, "minimize_batch")
    shared = {name: settings.pop(name, None) for name in ("blas_threads", "progress")}
    shared = parse_options(shared, {}, "minimize_batch")
    if lockstep:
        check(solver.__name__, n, settings, constraints, callback)
    if batch_size is None:
        batch_size = default_batch_size(n) if lockstep else max(MAX_ENTRIES // n, 1)
    if not (isinstance(batch_size, int | np.integer) and batch_size >= 1):
        raise ValueError(f"`batch_size` must be an integer >= 1, not {batch_size!r}.")
    if not m:
        return BatchResult()
    if lockstep:
        lower, upper = rows.sides(bounds, m, n)
    bounds_of = (
        (lambda i: Bounds(lower[i], upper[i])) if lockstep else rows.bounds_by_row(bounds, m, n)
    )
    args = args if isinstance(args, tuple) else (args,)
    call = rows.caller(fun, args, with_indices)
    call_jac = rows.caller(jac, args, with_indices) if callable(jac) else None

    def ordinary(chosen: Indices, starts: Matrix, limits: Limits) -> list[OptimizeResult]:
        read = rows.values_and_gradients if jac is True else rows.values
        batched = rows.by_rows(call, read, chosen)
        batched_jac = call_jac and rows.by_rows(call_jac, rows.gradients, chosen)

        def run(index: int, ask: Ask) -> OptimizeResult:
            row = int(chosen[index])
            result = solver(
                lambda x: ask(batched, [x])[0],
                starts[index],
                jac=jac if batched_jac is None else lambda x: ask(batched_jac, [x])[0],
                bounds=bounds_of(row),
                constraints=constraints,
                callback=callback,
                workers=lambda _, probes: ask(batched, probes),
                **{**settings, **limits(row)},
            )
            ended(0 if lockstep else 1)
            return result

        return Relay(run, len(starts), batch_size).finish()

    def ended(count: int) -> None:
        if bar is not None:
            bar.update(count)

    progress = progress_bar(shared["progress"], m, "run")
    with blas_threads(shared["blas_threads"]), each_warning_once(), progress as bar:
        if not lockstep:
            return BatchResult(ordinary(np.arange(m), points, lambda _: {}))
        objective = Objective(call, call_jac or jac is True, m, batch_size)
        return in_lockstep(objective, points, lower, upper, settings, ordinary, ended)
