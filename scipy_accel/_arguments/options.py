"""Every option, declared once: its default, its check and its line in the docstrings."""

import difflib
import math
import numbers
import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin

import numpy as np

from .._arrays import finite_array
from .._warn import warn


class Kind(NamedTuple):
    """The values that an option takes."""

    description: str
    accepts: Callable[[Any], bool]
    convert: Callable[[Any], Any] = lambda value: value

    def __or__(self, other: "Kind") -> "Kind":
        return Kind(
            f"{self.description} or {other.description}",
            lambda value: self.accepts(value) or other.accepts(value),
            lambda value: (self if self.accepts(value) else other).convert(value),
        )


def _number(description: str, test: Callable[[float], bool], convert: Any = float) -> Kind:
    return Kind(
        description, lambda v: isinstance(v, float | int | numbers.Real) and test(float(v)), convert
    )


def _whole(least: int) -> Kind:
    return _number(f"an integer >= {least}", lambda v: v >= least and v % 1 == 0, int)


def _choice(*names: str) -> Kind:
    return Kind(" or ".join(map(repr, names)), lambda v: isinstance(v, str) and v in names)


def _is_step(value: Any) -> bool:
    try:
        return bool(finite_array(value, "step").all())
    except ValueError:
        return False


_TOLERANCE = _number("a number >= 0", lambda v: v >= 0)
_POSITIVE = _number("a finite number > 0", lambda v: 0 < v < math.inf)
_FLAG = Kind("True or False", lambda v: isinstance(v, bool | np.bool_ | numbers.Integral), bool)
_LEVEL = Kind("an integer", lambda v: isinstance(v, np.bool_ | numbers.Integral), int)
_STEP = Kind("a non-zero number or array", _is_step, lambda v: finite_array(v, "step"))
_NAME = Kind("a name", lambda v: isinstance(v, str))
_CALLABLE = Kind("a callable", callable)


class Option(NamedTuple):
    kind: Kind
    doc: str
    default: Any = None


#: Options of every method. None always means the default.
COMMON = {
    "gtol": Option(
        _TOLERANCE,
        "Stop when no entry of the gradient is larger than this, apart from those that a bound "
        "blocks. A value that you give is used as it is. With the default, the run goes on while "
        "f can still decrease.",
        1e-5,
    ),
    "ftol": Option(
        _TOLERANCE,
        "Stop when f can decrease by no more than its noise, or than "
        "``ftol·min(f(x0) − f, max(|f|, 1))``. 0 turns the test off.",
        2.220446049250313e-09,
    ),
    "tol": Option(_TOLERANCE, "Sets `gtol`, `ftol` and `ctol` at once."),
    "maxiter": Option(
        _TOLERANCE, "The most iterations. By default 15,000, or 1,000,000 with `constraints`."
    ),
    "maxfun": Option(_TOLERANCE, "The most calls of `fun`, finite differences included."),
    "maxtime": Option(_TOLERANCE, "The most seconds."),
    "disp": Option(_LEVEL, "True prints a row for each iteration, and a number k every k-th."),
    "iprint": Option(_LEVEL, "Below 0 print nothing, at 0 a summary, else every iprint-th row."),
    "history": Option(_FLAG, "Keep each iteration's value and counts in `result.history`.", False),
    "progress": Option(_FLAG, "Show a progress bar. It needs tqdm.", False),
    "checkpoint": Option(
        Kind("a path", lambda v: isinstance(v, str | os.PathLike), lambda v: Path(v).resolve()),
        "A file that logs the run. Run the same script again, and it goes on where it stopped.",
    ),
    "measure_hessian": Option(
        _FLAG,
        "Measure the Hessian where the run ends, for `standard_errors` and `covariance`.",
        False,
    ),
    "warm_start": Option(
        Kind("an earlier result", lambda v: isinstance(v, Mapping)),
        "Reuse the curvature that an earlier run learnt. The start is still `x0`.",
    ),
    "finite_diff": Option(
        _choice("2-point", "3-point", "cs"),
        "With no `jac`: forward differences, central ones, or complex steps.",
        "2-point",
    ),
    "eps": Option(
        _STEP, "The absolute step of finite differences. By default it is chosen to suit f."
    ),
    "finite_diff_rel_step": Option(_STEP, "That step relative to x. It overrides `eps`."),
    "workers": Option(
        _CALLABLE | _number("a process count (-1 for all)", lambda v: v == -1 or v >= 1, int),
        "A parallel `map`, or a number of processes, for finite differences.",
    ),
    "blas_threads": Option(_whole(1), "Limit the threads of NumPy's and SciPy's linear algebra."),
    "projection": Option(
        _CALLABLE,
        "Keep x in a convex set: one of `scipy_accel.sets`, or a function that returns the set's "
        "nearest point.",
    ),
    "regularizer": Option(
        Kind(
            "an object with h(x) and h.prox(x, tau)", lambda v: callable(getattr(v, "prox", None))
        ),
        "A convex penalty h to add to f, such as the lasso's. See `scipy_accel.regularizers`.",
    ),
    "keep_feasible": Option(_FLAG, "Call `fun` only within the bounds and the `projection`.", True),
    "ctol": Option(_TOLERANCE, "With `constraints`: the largest violation at a solution.", 1e-6),
    "penalty": Option(_POSITIVE, "With `constraints`: the augmented Lagrangian's first penalty β."),
    "adaptive_penalty": Option(_FLAG, "With `constraints`: let β change.", True),
    "scale_constraints": Option(_FLAG, "With `constraints`: give them a common scale.", True),
    "gap_tol": Option(
        _TOLERANCE,
        "For convex f: stop when f is proved to be this near its minimum, by `result.gap`. "
        "`gtol` and `ftol` then default to 0.",
    ),
    "L": Option(
        _POSITIVE,
        "The largest curvature of f (the gradient's Lipschitz constant), or a first guess at it.",
    ),
    "backtracking": Option(_FLAG, "Raise L when a step shows it too low. False trusts `L`.", True),
    "backtrack_factor": Option(
        _number("a finite number >= 1.01", lambda v: 1.01 <= v < math.inf),
        "The factor by which L is raised.",
        2.0,
    ),
    "mu": Option(
        _number("a finite number >= 0", lambda v: 0 <= v < math.inf) | _choice("auto"),
        "The least curvature of f (its strong-convexity constant). One that proves too high is "
        "lowered, with a warning.",
        0.0,
    ),
}

#: Options of the algorithms that have a keyword of that name, which also gives the default.
SPECIFIC = {
    "maxcor": Option(_whole(0), "How many past steps to remember. The default depends on n."),
    "maxls": Option(_whole(1), "The most trials in a line search."),
    "preconditioner": Option(
        Kind("a matrix, vector, LinearOperator or function", lambda v: True),
        "An approximate inverse Hessian M, of any overall size. A vector is its diagonal.",
    ),
    "initial_trust_radius": Option(_POSITIVE, "The first step is no longer than this."),
    "max_trust_radius": Option(
        _number("a number > 0", lambda v: v > 0), "Nor is any Newton step longer than this."
    ),
    "xtol": Option(
        _TOLERANCE, "Go on while a Newton step would move a variable by more than this."
    ),
    "safeguard": Option(_FLAG, "Take steps of `gkr_basic` where the proved rate needs them."),
    "L_decay": Option(
        _number("a number in (0, 1]", lambda v: 0 < v <= 1),
        "Multiplies L after each iteration, so that it can fall. "
        "Where the default is None, it is 1 for a given `L` and 0.9 otherwise.",
    ),
    "alpha_search": Option(_NAME, "The rule that enlarges α; see the notes."),
    "delta": Option(
        _number("a number in (0, 1)", lambda v: 0 < v < 1),
        'With alpha_search="routine1": the fraction of the way to 1 that each trial adds to α.',
    ),
    "line_search": Option(_FLAG, "Search for the step length."),
    "gamma0": Option(_POSITIVE, "Curvature of the first estimate function; by default L."),
    "restart": Option(
        _choice("gradient", "function", "fixed") | _whole(1), "When to drop the momentum."
    ),
    "step": Option(_NAME, "The step length rule."),
    "formula": Option(_NAME, "The formula for β."),
    "inner": Option(
        _CALLABLE | _NAME, "The inner method, or its name. Its own options are given beside these."
    ),
    "inner_gtol": Option(_TOLERANCE, "A fixed tolerance for the inner solves."),
    "split": Option(_whole(1), "f is a sum of a function of x[:split] and one of x[split:]."),
}

#: `gkr_newton` also takes these, as the methods that it replaces do.
OF_SCIPYS_NEWTON = {
    "initial_tr_radius": Option(_POSITIVE, "trust-constr's name for `initial_trust_radius`."),
    "verbose": Option(
        _LEVEL, "As in trust-constr: 1 prints a summary, and 2 a row each iteration."
    ),
    "return_all": Option(_FLAG, "Keep every iterate in `result.allvecs`.", False),
}

#: L-BFGS-B has `maxcor` and `maxls`, so a method accepts them even if it has no use for them.
_OF_EVERY_METHOD = COMMON | {name: SPECIFIC[name] for name in ("maxcor", "maxls")}
_DEFAULTS = {name: option.default for name, option in COMMON.items()}


def own_options(algorithm: Callable[..., Any]) -> dict[str, Option]:
    """The options that an algorithm declares as keywords. A `Literal` type lists the choices."""
    options = {}
    for name, default in (algorithm.__kwdefaults__ or {}).items():
        option = (SPECIFIC | COMMON)[name]._replace(default=default)
        annotation = algorithm.__annotations__[name]
        for part in (annotation, *get_args(annotation)):
            if get_origin(part) is Literal:
                option = option._replace(kind=_choice(*get_args(part)))
        options[name] = option
    return options


def parse_options(
    given: Mapping[str, Any], own: Mapping[str, Option], method: str
) -> dict[str, Any]:
    """Check the options, and return the common ones with those of `own` that were given."""
    known = _OF_EVERY_METHOD | dict(own)
    values = {}
    for name, value in given.items():
        if name == "preconditioner" and name not in known:
            if value is not None:
                raise ValueError(
                    f"{method} takes no `preconditioner`. "
                    "gkr_practical, gkr_newton and conjugate_gradient do."
                )
        elif name not in known:
            _warn_unknown(name, known, method)
        elif value is not None:
            values[name] = _checked(name, value, known[name].kind)
    if "initial_tr_radius" in values:
        values.setdefault("initial_trust_radius", values["initial_tr_radius"])
    if values.get("verbose"):
        values.setdefault("iprint", int(values["verbose"] > 1))
    if "gap_tol" in values:
        values = {"gtol": 0.0, "ftol": 0.0, **values}
    if "tol" in values:
        values = {**dict.fromkeys(("gtol", "ftol", "ctol"), values["tol"]), **values}
    values = {**_DEFAULTS, "given": frozenset(values), **values}
    L, mu = values["L"], values["mu"]
    if L is None and not values["backtracking"]:
        raise ValueError("backtracking=False trusts `L`, so the option `L` is required.")
    if L is not None and mu != "auto" and mu > L:
        raise ValueError(f"`mu` ({mu:g}) cannot be greater than `L` ({L:g}).")
    if mu != "auto" and mu > values.get("gamma0", math.inf):
        raise ValueError(f"`gamma0` ({values['gamma0']:g}) cannot be less than `mu` ({mu:g}).")
    return values


def _checked(name: str, value: Any, kind: Kind) -> Any:
    if getattr(value, "shape", None) == ():
        value = value.item()
    if not kind.accepts(value):
        raise ValueError(f"The option `{name}` must be {kind.description}, not {value!r}.")
    return kind.convert(value)


def _warn_unknown(name: str, known: Collection[str], method: str) -> None:
    spellings = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(name.lower(), spellings, n=1, cutoff=0.5)
    hint = f" Did you mean `{spellings[nearest[0]]}`?" if nearest else ""
    if name in SPECIFIC:
        hint = f" It has no meaning for {method}."
    if name == "errordef":
        hint = " It is an argument of `standard_errors` and `profile`."
    warn(f"Unknown solver options: {name}.{hint}")
