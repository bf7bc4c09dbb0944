"""One method on one problem."""

import copy
import math
import warnings
from dataclasses import dataclass, field
from typing import Any

from scipy.optimize import minimize, show_options

from .._interface.method import Method
from .._scipy_private import undiverted
from ._counter import Counter, Entry, Interrupted, Terms
from ._task import Task

#: For SciPy's methods: the options that limit a run, and those that end it by a test of its own.
_LIMITS = {
    "l-bfgs-b": ("maxiter", "maxfun"),
    "tnc": ("maxfun",),
    "nelder-mead": ("maxiter", "maxfev"),
    "powell": ("maxiter", "maxfev"),
}
_TESTS = {
    "l-bfgs-b": ("ftol", "gtol"),
    "tnc": ("ftol", "gtol", "xtol"),
    "bfgs": ("gtol",),
    "cg": ("gtol",),
    "slsqp": ("ftol",),
    "newton-cg": ("xtol",),
    "trust-constr": ("gtol", "xtol"),
}


@dataclass
class Trial:
    label: str
    status: str = ""
    message: str = ""
    success: bool = False
    fun: float = math.nan
    optimality: float = math.nan
    maxcv: float = math.nan
    #: The totals of the run, and those when it met the common target.
    total: Entry = Entry(0, 0, 0, 0, 0.0, math.nan, math.nan)  # noqa: RUF009
    reached: Entry | None = None
    time_inside: float = 0.0
    entries: list[Entry] = field(default_factory=list)
    x: Any = None


def run_trial(task: Task, terms: Terms, label: str, method: Any, options: dict[str, Any]) -> Trial:
    trial = Trial(label)
    options = _common_options(method, terms) | task.options | options
    options.pop("workers", None)  # Calls in other processes could not be counted.
    if isinstance(method, Method) and task.jac in ("3-point", "cs"):
        options.setdefault("finite_diff", task.jac)  # `minimize` tells only its own methods.
    for ours in ("projection", "regularizer"):
        if isinstance(method, str) and options.get(ours) is not None:
            trial.status, trial.message = "unsuited", f"Method {method} cannot handle a {ours}."
            return trial
    others = dict(task.others)
    bounds = copy.copy(task.bounds)  # SciPy rebinds the fields of a Bounds object.
    counter = Counter(task, terms)
    try:
        if isinstance(method, str):
            # This raises an error for an unknown name.
            show_options("minimize", method, disp=False)
        with warnings.catch_warnings(), undiverted():
            warnings.simplefilter("ignore")
            # SciPy would go on and solve another problem.
            warnings.filterwarnings("error", "Method .* cannot handle", RuntimeWarning)
            result = minimize(
                counter.objective(),
                task.x0.copy(),
                jac=counter.jac if callable(task.jac) else task.jac,
                bounds=bounds,
                constraints=task.constraints,
                method=method,
                callback=_with_users(counter, others.pop("callback", None)),
                options=options,
                **_bound_to_args(others, task.args),
            )
        trial.x, trial.success, trial.message = result.x, bool(result.success), str(result.message)
        trial.status = "converged" if trial.success else "stopped"
        counter.nit = result.get("nit", counter.nit)
    except Interrupted as interruption:
        trial.x, trial.status = counter.x, str(interruption)
        trial.success = trial.status == "on target"
    except Exception as error:
        unsuited = isinstance(error, RuntimeWarning)
        trial.status = "unsuited" if unsuited else "raised"
        trial.message = str(error) if unsuited else f"{type(error).__name__}: {error}"
    elapsed = counter.elapsed
    if trial.x is not None:
        trial.fun, trial.optimality, trial.maxcv = task.judge(trial.x)
    counts = counter.calls, counter.nfev, counter.njev, counter.nit
    trial.total = Entry(*counts, elapsed, trial.fun, trial.optimality)
    trial.time_inside, trial.entries = counter.inside, counter.entries
    return trial


def _common_options(method: Any, terms: Terms) -> dict[str, Any]:
    """Lift a method's own limits, and its own tests if there is a common one."""
    options: dict[str, Any] = {}
    if isinstance(method, Method):
        options["maxiter"] = math.inf
        if terms.gtol is not None:
            options |= {"ftol": 0.0, "gtol": terms.gtol}
    elif isinstance(method, str):
        options = dict.fromkeys(_LIMITS.get(method.lower(), ("maxiter",)), 10**8)
        if terms.gtol is not None:
            options |= dict.fromkeys(_TESTS.get(method.lower(), ()), 0.0)
    return options


def _with_users(counter: Counter, callback: Any) -> Any:
    """The user's callback keeps its signature, which tells SciPy what to pass."""
    if callback is None:
        return counter.iteration

    def both(*args: Any, **kwargs: Any) -> Any:
        counter.iteration()
        return callback(*args, **kwargs)

    both.__wrapped__ = callback  # type: ignore[attr-defined]
    return both


def _bound_to_args(others: dict[str, Any], args: tuple[Any, ...]) -> dict[str, Any]:
    """The counter supplies `args` to `fun` and `jac`; `hess` and `hessp` need them too."""

    def bound(function: Any) -> Any:
        return (lambda *first: function(*first, *args)) if callable(function) else function

    return others | {name: bound(others[name]) for name in others.keys() & {"hess", "hessp"}}
