"""A replacement for L-BFGS-B that reports each solve, and may run both solvers."""

import inspect
import math
import os
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .. import _scipy_private as scipy_private
from .._interface.method import Method
from .._oracle.returned import read_number
from .._warn import held_warnings
from .adapter import as_lbfgsb
from .tally import Solve

#: A solver has ended lower if it is so by this fraction of the whole decrease, or by the second
#: number, which is the most that our runs leave by default. The third is for rounding.
LOWER_FRACTION, LOWER_AMOUNT, ROUNDING = 1e-6, 1e-3, 1e-13
#: The table quotes so many characters of an exception.
MAX_QUOTE = 160
_QUIET = {"disp": None, "iprint": None, "progress": None}

Report = Callable[[Solve], object]


def replacing(method: Method, options: Mapping[str, Any], report: Report) -> scipy_private.Solver:
    ours = as_lbfgsb(method, options, lambda _: None)

    def solver(*args: Any, **given: Any) -> OptimizeResult:
        try:
            result = ours(*args, **given)
        except Exception as error:
            report(Solve(_place(), {}, _quoted(error)))
            raise
        report(Solve(_place(), _counts(result)))
        return result

    return solver


def comparing(
    method: Method,
    options: Mapping[str, Any],
    report: Report,
    keep: Callable[[OptimizeResult], object] = lambda _: None,
) -> scipy_private.Solver:
    """Ours runs first, so that any state of the user's function is as L-BFGS-B leaves it."""
    ours = as_lbfgsb(method, {**_QUIET, **options}, lambda _: None)

    def solver(fun: Any, x0: Any, *args: Any, **given: Any) -> OptimizeResult:
        counts: dict[str, float] = {}
        result, problem, started = None, "", time.perf_counter()
        quiet: Any = {kind: "ignore" for kind, act in np.geterr().items() if act == "warn"}
        try:
            with held_warnings(), np.errstate(**quiet):
                result = ours(fun, x0.copy(), *args, **{**given, "callback": None})
            counts |= _counts(result)
        except Exception as error:
            problem = _quoted(error)
        counts["seconds"] = (middle := time.perf_counter()) - started
        first: list[Any] = []

        def watched(*point: Any) -> Any:
            value = fun(*point)
            if not first:
                first.append(_number(value))
            return value

        try:
            theirs = scipy_private.lbfgsb()(watched, x0, *args, **given)
            counts |= _counts(theirs, "their ") | {"their seconds": time.perf_counter() - middle}
            if result is not None:
                counts |= _lower(result.fun, theirs.fun, first[0])
        finally:
            report(Solve(_place(), counts, problem))
        keep(OptimizeResult(theirs, ours=result))
        return theirs

    return solver


def _counts(result: OptimizeResult, side: str = "") -> dict[str, float]:
    return {f"{side}converged": int(result.success), f"{side}calls": int(result.nfev)}


def _lower(f: Any, their_f: Any, f0: float) -> dict[str, float]:
    ours, theirs = _number(f), _number(their_f)
    least = min(ours, theirs)
    margin = max(min(LOWER_FRACTION * (f0 - least), LOWER_AMOUNT), ROUNDING * abs(least))
    return {"lower": int(ours < theirs - margin), "their lower": int(theirs < ours - margin)}


def _number(value: Any) -> float:
    """Whatever is no number ranks last. It is for L-BFGS-B to complain of it."""
    try:
        number = float(np.real(read_number(value)))
    except (TypeError, ValueError):
        return math.inf
    return math.inf if math.isnan(number) else number


def _quoted(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:MAX_QUOTE]


def _place() -> str:
    """The line that has called SciPy."""
    frame = inspect.currentframe()
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        if not f"{module}.".startswith(("scipy_accel.", "scipy.optimize.", "sitecustomize.")):
            is_script = module in ("__main__", "__mp_main__")
            name = os.path.basename(frame.f_code.co_filename) if is_script else module
            return f"{name}:{frame.f_lineno}"
        frame = frame.f_back
    return "a pool"
