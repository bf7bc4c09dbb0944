"""`standard_errors`."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._arguments.call import Call
from .._arguments.options import parse_options
from .._arrays import Mask, Matrix, Vector
from .._covariance.covariance import sentences
from .._covariance.second_order import NO_CALLS
from .._covariance.valley import Kind
from .._interface.workers import blas_threads, parallel_map
from .._objectives import as_sum
from .._oracle.halt import Halt
from .._oracle.terms import Terms
from .._oracle.user_code import as_solver, recording
from .._profile import arguments
from .._profile.likelihood import Quantity
from .._warn import warn
from .delta import Delta
from .measure import Inverse, measure_inverse, stored_in
from .sandwich import robust_root
from .table import Errors

_NOTES = {Kind.FLAT.value: "not determined", Kind.RUNAWAY.value: "runs off to infinity"}


def standard_errors(
    fun: Callable[..., Any],
    result: Any,
    *,
    of: Any = None,
    names: Sequence[str] | None = None,
    errordef: float | None = None,
    robust: bool = False,
    groups: Any = None,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    options: Mapping[str, Any] | None = None,
) -> Errors:
    """The standard errors of a fit's parameters, or of functions of them.

    They come from the Hessian of `fun` at the fit's x, which is not fitted again. For a
    `SumOfSquares` they come from the Jacobian, and are those of `scipy.optimize.curve_fit`.

    Parameters
    ----------
    fun, args, jac, hess, bounds, constraints
        As they were given to `scipy.optimize.minimize`.
    result : OptimizeResult or array_like
        The fit, by any method, or its x. A covariance from `measure_hessian` is used as it is.
    of : int, str, callable, or a sequence of them, optional
        Indices or names of variables, or functions of x. A function may return a vector, such as a
        fitted curve. By default, every variable.
    names : sequence of str, optional
        One for each variable, or else one for each entry of `of`.
    errordef : float, optional
        The rise in `fun` that marks one standard error: 0.5 for a negative log-likelihood, and 1
        for χ². By default ``fun.errordef``, or else 0.5. For a `SumOfSquares` without
        `absolute_sigma`, it is the variance of the residuals.
    robust : bool
        Give the sandwich estimate, which does not assume that the model is right. It is HC0 in
        statsmodels. `fun` must be a `SumOfSquares` or a `NegativeLogLikelihood`.
    groups : array_like, optional
        A label for each term, or each row of the terms. It gives the sandwich estimate for
        clusters, with no correction for their number.
    options : dict, optional
        Options of `gkr_practical` that bear on calls of `fun`, such as `maxfun` and `workers`.

    Returns
    -------
    Errors
        With `estimate`, `errors`, `covariance` and `correlation`. It prints as a table.

    Warns
    -----
    OptimizeWarning
        If x is no minimum, or if an error is not finite though no bound holds its variable.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.optimize import minimize
    >>> from scipy.stats import norm
    >>> from scipy_accel import NegativeLogLikelihood, gkr_practical, standard_errors
    >>> y = np.array([4.1, 5.3, 6.0, 4.7, 5.9, 3.8])
    >>> nll = NegativeLogLikelihood(lambda p: norm.logpdf(y, *p))
    >>> result = minimize(nll, [5.0, 1.0], method=gkr_practical)
    >>> print(standard_errors(nll, result, names=["mean", "sd"]))
          estimate  error
    mean      4.97   0.34
    sd        0.84   0.24
    """
    if not callable(fun):
        raise TypeError(f"`fun` must be callable, not {type(fun).__name__}.")
    x = arguments.estimate_in(result)
    lower, upper = arguments.limits(bounds, x)
    x, errordef = np.clip(x, lower, upper), arguments.errordef_of(fun, errordef)
    chosen, labels = arguments.quantities(of, names, x, np.ones(x.size, bool), may_be_vectors=True)
    kind = "clustered" if groups is not None else "robust" if robust else "standard"
    if kind != "standard" and as_sum(fun) is None:
        raise ValueError(
            f"`{'robust' if robust else 'groups'}` needs each observation's term, so `fun` must be "
            "a SumOfSquares or a NegativeLogLikelihood."
        )
    given = arguments.options_for("standard_errors", options) | {"measure_hessian": True}
    values = parse_options(given, {}, "standard_errors")
    hessians = None if hess is None else (hess, None)

    def measure() -> tuple[Inverse, Matrix, int]:
        call = Call(fun, x, args, jac, bounds, constraints, None, values, hessians)
        if (inverse := stored_in(result, call, errordef)) is None:
            pool = parallel_map(values["workers"] if call.is_differenced else None, call.sent)
            with pool as workers:
                inverse = measure_inverse(call, workers, result, errordef)
        root = inverse.root * math.sqrt(2 * inverse.errordef)
        if kind != "standard":
            inverse, root = _robust(call, inverse, groups)
        return inverse, root, call.run.nfev

    with blas_threads(values["blas_threads"]), recording(None):
        inverse, root, nfev = as_solver(measure)
    _warn_of(inverse, labels)
    is_lost = np.any([*inverse.causes.values(), np.zeros(x.size, bool)], axis=0)
    is_held = np.isnan(inverse.missing) & ~is_lost
    notes = _notes(inverse, is_held, lower, upper)
    clipped = partial(np.clip, a_min=lower, a_max=upper)
    return _table(Delta(x, root, inverse.missing, notes, is_held, clipped), chosen, kind, nfev)


def _robust(call: Call, inverse: Inverse, groups: Any) -> tuple[Inverse, Matrix]:
    cause = "a term is not finite near x"
    try:
        terms: Terms = call.terms()
        if np.isfinite(root := robust_root(terms, inverse, call.box, groups)).all():
            return inverse, root
    except Halt:
        cause = NO_CALLS
    causes = {**inverse.causes, cause: inverse.missing == 0}
    missing = np.where(inverse.missing == 0, math.nan, inverse.missing)
    return inverse._replace(missing=missing, causes=causes), inverse.root[:0]


def _warn_of(inverse: Inverse, labels: list[str]) -> None:
    if inverse.excess:
        warn(
            f"`result` is no minimum: f is lower by about {inverse.excess:.2g} nearby, so the "
            "errors may mean little. Fit again, or give the fit's own bounds and constraints."
        )
    if text := sentences(inverse.missing, inverse.causes, labels):
        warn(text)


def _notes(inverse: Inverse, is_held: Mask, lower: Vector, upper: Vector) -> list[str]:
    notes = np.full(is_held.size, "", object)
    notes[is_held] = "at a bound, or not measured"
    notes[is_held & ((inverse.x == lower) | (inverse.x == upper))] = "at a bound"
    for cause, affected in inverse.causes.items():
        notes[affected] = _NOTES.get(cause, "not measured")
    notes[lower == upper] = "fixed"
    return list(notes)


def _table(delta: Delta, chosen: list[Quantity], kind: str, nfev: int) -> Errors:
    parts = [delta.of(quantity) for quantity in chosen]
    root = np.hstack([part.root for part in parts])
    missing: Vector = np.concatenate([part.missing for part in parts])
    root[:, missing != 0] = 0.0
    sizes = np.array([len(part.names) for part in parts])
    return Errors(
        [name for part in parts for name in part.names],
        np.concatenate([part.estimate for part in parts]),
        np.where(missing == 0, np.linalg.norm(root, axis=0), missing),
        [note for part in parts for note in part.notes],
        kind,
        nfev,
        root,
        np.repeat(sizes == 1, sizes).nonzero()[0],
    )
