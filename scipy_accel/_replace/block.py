"""`replace_lbfgsb`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from scipy.optimize import OptimizeResult

from .._interface.method import as_method
from .._interface.resume import refuse_checkpoint
from .adapter import as_lbfgsb
from .diversion import diverted_to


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
    with diverted_to(as_lbfgsb(chosen, extra, results.append)):
        yield results
