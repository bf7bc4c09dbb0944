"""`compare`: the arguments, and the runs that they ask for."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from importlib.util import find_spec
from typing import Any

from .._interface.method import METHODS
from .._interface.progress import progress_bar
from .._interface.resume import refuse_checkpoint
from .._interface.workers import blas_threads as limited_threads
from ._comparison import Comparison
from ._counter import Terms
from ._study import Study
from ._task import Task
from ._trial import run_trial

Entrant = tuple[str, Any, Any]


def compare(
    fun: Any,
    x0: Any = None,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    methods: Any = None,
    gtol: float | None = None,
    relative: bool = False,
    max_calls: float | None = None,
    maxtime: float | None = None,
    blas_threads: int | None = 1,
) -> Any:
    """Run several methods on a problem, or on a list of problems, on equal terms.

    All start from the same point. One counter outside the solvers counts their calls and ends
    them at the same budget, and one measure of optimality judges their answers. A method that
    cannot take the problem, or raises, gets a row that says so.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, tol, callback, options
        As for `scipy.optimize.minimize`. In place of `fun` and `x0`, give a list of problems:
        each one from `scipy_accel.problems`, or a dict of these arguments with a "name". A scheme
        named in `jac` serves every method. `workers` is left out, so that all calls are counted.
    methods : list or dict, optional
        Our methods, SciPy's names, or other callables that `minimize` accepts. A dict maps a
        label to a method or to ``(method, options)``; there `options` may be a function of
        the problem. The default is a few that suit the problem.
    gtol : float, optional
        A common stopping test in place of the methods' own: a run ends at the first feasible
        point whose projected gradient has this max-norm. By default each method stops as it
        would for you, and the common target is a value within 1e-6 of the whole decrease to the
        best one found (1e-5 of that or of the value, with `constraints`).
    relative : bool
        `gtol` is a multiple of the projected gradient at x0.
    max_calls, maxtime : float, optional
        Each method's budget of calls and of seconds. The default is 15,000 calls, and n + 1
        times that without a gradient.
    blas_threads : int or None
        The BLAS threads during the runs. None leaves them as they are.

    Returns
    -------
    Comparison, or Study for a list of problems

    Examples
    --------
    >>> from scipy_accel import problems
    >>> p = problems.box_quadratic()
    >>> result = compare(p.fun, p.x0, jac=True, bounds=p.bounds, methods=["gkr_practical", "TNC"])
    >>> [record["method"] for record in result.records()]
    ['gkr_practical', 'TNC']
    """
    for name, limit in (
        ("max_calls", max_calls),
        ("maxtime", maxtime),
        ("blas_threads", blas_threads),
    ):
        if limit is not None and not limit > 0:
            raise ValueError(f"`{name}` must be positive, not {limit!r}.")
    refuse_checkpoint(options, "compare")
    options = dict(options or {})
    wants_bar = options.pop("progress", None)
    # An iterator would be used up by the first problem.
    bounds = list(bounds) if isinstance(bounds, Iterator) else bounds
    shared = {"args": args, "jac": jac, "hess": hess, "hessp": hessp, "bounds": bounds}
    shared |= {"constraints": constraints, "tol": tol, "callback": callback, "options": options}
    if callable(fun):
        if x0 is None:
            raise TypeError("`x0` is required with a function.")
        problems = [{"fun": fun, "x0": x0, "name": ""}]
    else:
        problems = list(fun)
        if not problems:
            raise ValueError("The list of problems is empty.")
    entrants = None if methods is None else _entrants(methods)
    comparisons = []
    if wants_bar is None:
        is_terminal = sys.stderr is not None and sys.stderr.isatty()
        wants_bar = len(problems) > 1 and is_terminal and find_spec("tqdm") is not None
    with limited_threads(blas_threads), progress_bar(wants_bar, len(problems), "problem") as bar:
        for index, problem in enumerate(problems):
            arguments = shared | _arguments(problem, bounds)
            name, task = arguments.pop("name", f"problem {index}"), Task(**arguments)
            entrants = entrants or _entrants(_default_methods(task))
            first, optimality, _ = task.judge(task.x0)
            if gtol is not None and (task.constraints or not task.has_gradient):
                raise ValueError("`gtol` needs a `jac`, and a problem without `constraints`.")
            terms = Terms(
                max_calls or 15_000 * (1 if task.has_gradient else task.x0.size + 1),
                maxtime or math.inf,
                gtol * optimality if relative and gtol is not None else gtol,
            )
            trials = [
                run_trial(task, terms, label, method, dict(own(problem) if callable(own) else own))
                for label, method, own in entrants
            ]
            comparisons.append(Comparison(name, trials, first, terms.gtol, bool(task.constraints)))
            if bar is not None:
                bar.update()
    return comparisons[0] if callable(fun) else Study(comparisons)


def _arguments(problem: Any, bounds: Any) -> dict[str, Any]:
    if isinstance(problem, Mapping):
        return dict(problem)
    if not hasattr(problem, "x0"):
        raise TypeError(f"A problem must be a Problem or a dict, not {type(problem).__name__}.")
    own = {"jac": True} | {key: getattr(problem, key) for key in ("name", "fun", "x0", "bounds")}
    if bounds is not None and own.pop("bounds") is not None:
        raise ValueError(f"`bounds` is given, but the problem {problem.name!r} has its own.")
    return own


def _default_methods(task: Task) -> list[str]:
    if task.constraints:
        return ["gkr_practical", "SLSQP", "trust-constr"]
    if task.options.keys() & {"projection", "regularizer"}:
        return ["gkr_practical", "barzilai_borwein", "fista"]
    return ["gkr_practical", "barzilai_borwein", "L-BFGS-B", "TNC"]


def _entrants(methods: Any) -> list[Entrant]:
    if isinstance(methods, str) or callable(methods):
        methods = [methods]
    named = methods.items() if isinstance(methods, Mapping) else ((None, m) for m in methods)
    entrants: list[Entrant] = []
    for label, entry in named:
        method, own = entry if isinstance(entry, tuple | list) and len(entry) == 2 else (entry, {})
        if not (isinstance(method, str) or callable(method)):
            raise TypeError(
                f"`methods` must hold names, callables or (method, options), not {entry!r}."
            )
        label = str(getattr(method, "__name__", method) if label is None else label)
        if any(label == taken for taken, _, _ in entrants):
            label = f"{label} ({len(entrants) + 1})"
        method = METHODS.get(method, method) if isinstance(method, str) else method
        entrants.append((label, method, own or {}))
    if not entrants:
        raise ValueError("`methods` is empty.")
    return entrants
