"""`minimize_batch` with ``lockstep=True``: its options, and the runs that arrays do not finish."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..._arguments.options import COMMON, SPECIFIC, parse_options
from ..._arrays import Indices, Matrix
from ..._oracle.user_code import as_solver, recording
from ..._sizes import LOCKSTEP_UP_TO
from ..results import Columns, Ending, LockstepResult
from .loop import Loop, Settings
from .runs import Objective

OPTIONS = "tol", "gtol", "ftol", "maxiter", "maxfun", "maxtime", "measure_hessian"
#: By default the runs under way have about this many entries in their matrices, which is 2 MB,
#: and are at most the second number. Beyond, the user's own arrays leave the cache.
ENTRIES, MAX_RUNS = 2**18, 2048
#: So many ordinary runs are finished at a time, which bounds the memory of their results.
ORDINARY_RUNS = 1024

#: The options that differ for the run of one row of `x0s`.
Limits = Callable[[int], Mapping[str, Any]]
#: Makes ordinary runs for some rows of `x0s`, from these points.
Ordinary = Callable[[Indices, Matrix, Limits], Sequence[OptimizeResult]]


def check(method: str, n: int, given: Mapping[str, Any], constraints: Any, callback: Any) -> None:
    """Refuse what only ordinary runs can do."""
    others = (COMMON | SPECIFIC).keys() - OPTIONS
    used = {name for name, value in given.items() if value is not None and value is not False}
    is_empty = constraints is None or (isinstance(constraints, tuple | list) and not constraints)
    needs = {
        f"the method {method}": method != "gkr_practical",
        "`constraints`": not is_empty,
        "a `callback`": callback is not None,
        f"over {LOCKSTEP_UP_TO} variables": n > LOCKSTEP_UP_TO,
        **{f"the option `{name}`": True for name in sorted(used & others)},
    }
    if refused := [need for need, is_there in needs.items() if is_there]:
        raise ValueError(f"lockstep=True does not take {refused[0]}. Leave `lockstep` out.")


def default_batch_size(n: int) -> int:
    return min(ENTRIES // n**2, MAX_RUNS)


def in_lockstep(
    objective: Objective,
    points: Matrix,
    lower: Matrix,
    upper: Matrix,
    given: Mapping[str, Any],
    ordinary: Ordinary,
    ended: Callable[[int], object],
) -> LockstepResult:
    settings = _settings(given)
    out = Columns.starting_at(np.clip(points, lower, upper), settings.measure_hessian)
    with recording(None):
        as_solver(lambda: Loop(objective, settings, out, ended).run(lower, upper))
    out.nfev[:], out.njev[:] = objective.nfev, objective.njev

    rest = (out.ending == Ending.UNCONFIRMED).nonzero()[0]
    for start in range(0, rest.size, ORDINARY_RUNS):
        _finish(some := rest[start : start + ORDINARY_RUNS], points, out, settings, ordinary)
        ended(some.size)
    return LockstepResult(out)


def _finish(
    rows: Indices, points: Matrix, out: Columns, settings: Settings, ordinary: Ordinary
) -> None:
    """Go on with these runs as ordinary ones."""

    def remaining(row: int) -> dict[str, Any]:
        left = {
            "maxiter": settings.maxiter - out.nit[row],
            "maxfun": settings.maxfun - out.nfev[row],
            "maxtime": max(settings.deadline - time.perf_counter(), 0.0),
        }
        return {name: value for name, value in left.items() if value < math.inf}

    def solved(some: Indices, starts: Matrix) -> Iterator[tuple[int, OptimizeResult]]:
        some = some[(out.nfev[some] < settings.maxfun) & (time.perf_counter() < settings.deadline)]
        for row, result in zip(some.tolist(), ordinary(some, starts[some], remaining), strict=True):
            out.count(row, result)
            yield row, result

    doubtful = []
    for row, result in solved(rows, out.x):
        if result.success and out.nit[row] > result.nit and not out.left[row] <= out.allowed[row]:
            doubtful.append(row)
        out.take_over(row, result)
    # An ordinary run tells a plateau, or a wrong gradient, by the way that it has come. These have
    # not seen that way, so a run from the start gets the chance to end lower.
    for row, result in solved(np.array(doubtful, np.intp), points):
        if result.fun < out.fun[row] - out.allowed[row]:
            out.take_over(row, result)
    spent = rows[[row not in out.ordinary for row in rows.tolist()]]
    out.ending[spent] = np.where(out.nfev[spent] < settings.maxfun, Ending.MAXTIME, Ending.MAXFUN)


def _settings(given: Mapping[str, Any]) -> Settings:
    values = parse_options(given, {}, "gkr_practical")

    def limit(name: str) -> Any:
        return math.inf if values[name] is None else values[name]

    return Settings(
        ftol=values["ftol"] if "ftol" in values["given"] else None,
        default_ftol=COMMON["ftol"].default,
        gtol=values["gtol"],
        maxiter=limit("maxiter"),
        maxfun=limit("maxfun"),
        deadline=time.perf_counter() + limit("maxtime"),
        measure_hessian=values["measure_hessian"],
    )
