"""`replace_lbfgsb`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from scipy.optimize import OptimizeResult

from .._interface.method import as_method
from .._interface.resume import refuse_checkpoint
from .adapter import as_lbfgsb
from .counted import comparing
from .diversion import diverted_to
from .tally import Tally


class _Results(list[OptimizeResult]):
    tally: Tally | None = None

    def __str__(self) -> str:
        if self.tally:
            return str(self.tally)
        if not self:
            return "No call of L-BFGS-B has reached this block."
        converged, nfev = sum(r.success for r in self), sum(r.nfev for r in self)
        return f"L-BFGS-B calls replaced: {len(self)}; converged: {converged}; evaluations: {nfev}."

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


@contextmanager
def replace_lbfgsb(
    method: Any = "gkr_practical",
    options: Mapping[str, Any] | None = None,
    *,
    compare: bool = False,
) -> Iterator[list[OptimizeResult]]:
    """Within the block, run every L-BFGS-B call of this thread by one of our methods.

    It reaches `scipy.optimize.minimize` and `scipy.optimize.fmin_l_bfgs_b` however they were
    imported, but not other threads or worker processes: ``python -m scipy_accel`` reaches those.
    Blocks nest, and the innermost acts.

    Print the list that it yields, to check that it reached your library.

    SciPy's `fmin_l_bfgs_b` passes on ``epsilon=1e-8``, ``pgtol=1e-5`` and ``m=10``, whether or not
    anybody chose them. So there these values stand for our defaults.

    Parameters
    ----------
    method : method of scipy_accel, or its name
    options : dict, optional
        Added to each call's own options, which they override. ``{"eps": None}`` lets the solver
        choose its finite-difference steps, in place of the library's.
    compare : bool
        Run both solvers from each start, and hand on L-BFGS-B's result. Your function is called
        for both. Ours runs first, without the callback, and its exceptions are only reported.

    Yields
    ------
    list of OptimizeResult
        The results of the calls that the block has taken so far. Printing it gives a summary.
        With `compare` that is a table. The results are then L-BFGS-B's, and each has ours in the
        field `ours`, or None if that run raised.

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
    solver = as_lbfgsb(chosen, extra, results.append)
    if compare:
        results.tally = Tally(chosen.__name__, compares=True)
        solver = comparing(chosen, extra, results.tally.add, results.append)
    with diverted_to(solver):
        yield results
