"""Every option, declared once: its default, its check and its line in the docstrings."""

import difflib
import math
import numbers
from collections.abc import Callable, Collection, Mapping
from typing import Any, Literal, NamedTuple, get_args, get_origin

import numpy as np

from .._arrays import finite_array
from .warn import warn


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
        "Stop when the projected gradient's max-norm is this small. The default counts only "
        "where f can hardly decrease any further; a value that you give is honoured as it is.",
        1e-5,
    ),
    "ftol": Option(
        _TOLERANCE,
        "Stop when probes confirm that f can decrease by no more than its noise, or than "
        "``ftol·min(f(x0) − f, max(|f|, 1))``. 0 turns the test off.",
        2.220446049250313e-09,
    ),
    "tol": Option(_TOLERANCE, "The default of `gtol`, `ftol` and `ctol`."),
    "gap_tol": Option(
        _TOLERANCE, "Stop when `gap` is this small. `gtol` and `ftol` then default to 0."
    ),
    "maxiter": Option(_TOLERANCE, "Most iterations: 15,000, or 1,000,000 with inner solves."),
    "maxfun": Option(_TOLERANCE, "Most calls of `fun`, finite differences included."),
    "maxtime": Option(_TOLERANCE, "Most seconds."),
    "L": Option(_POSITIVE, "Lipschitz constant of the gradient, or a first guess at it."),
    "backtracking": Option(_FLAG, "Raise L when a step disproves it. False trusts `L`.", True),
    "backtrack_factor": Option(
        _number("a finite number >= 1.01", lambda v: 1.01 <= v < math.inf), "By how much.", 2.0
    ),
    "mu": Option(
        _number("a finite number >= 0", lambda v: 0 <= v < math.inf) | _choice("auto"),
        "Strong-convexity constant. One that the iterates disprove is lowered, with a warning.",
        0.0,
    ),
    "projection": Option(_CALLABLE, "A set of `scipy_accel.sets`, or any function x → P(x)."),
    "regularizer": Option(
        Kind(
            "an object with h(x) and h.prox(x, tau)", lambda v: callable(getattr(v, "prox", None))
        ),
        "A convex term h to add to f, such as one of `scipy_accel.regularizers`.",
    ),
    "keep_feasible": Option(_FLAG, "Call `fun` only inside the set.", True),
    "finite_diff": Option(
        _choice("2-point", "3-point", "cs"), "The scheme used when there is no `jac`.", "2-point"
    ),
    "eps": Option(
        _STEP, "Absolute difference step. By default it follows f's curvature and noise."
    ),
    "finite_diff_rel_step": Option(_STEP, "Relative difference step; it overrides `eps`."),
    "workers": Option(
        _CALLABLE | _number("a process count (-1 for all)", lambda v: v == -1 or v >= 1, int),
        "A parallel `map`, or a number of processes, for finite differences.",
    ),
    "blas_threads": Option(_whole(1), "Limit BLAS threads during the run."),
    "disp": Option(_LEVEL, "Print an iteration table: True, or every how many iterations."),
    "iprint": Option(_LEVEL, "Below 0 print nothing, at 0 a summary, else every iprint-th row."),
    "history": Option(_FLAG, "Keep the scalars of each iteration in `history`.", False),
    "warm_start": Option(
        Kind("an earlier result", lambda v: isinstance(v, Mapping)),
        "An earlier result, whose curvature pairs and L the run resumes with.",
    ),
    "measure_hessian": Option(
        _FLAG,
        "Measure the Hessian where the run ends, for `standard_errors` and `covariance`.",
        False,
    ),
    "ctol": Option(_TOLERANCE, "With `constraints`: the largest violation at a solution.", 1e-6),
    "penalty": Option(_POSITIVE, "With `constraints`: the first penalty β."),
    "adaptive_penalty": Option(_FLAG, "With `constraints`: let β change.", True),
    "scale_constraints": Option(_FLAG, "With `constraints`: give rows a common scale.", True),
}

#: Options of the algorithms that have a keyword of that name, which also gives the default.
SPECIFIC = {
    "maxcor": Option(_whole(0), "Stored curvature pairs; the default depends on n."),
    "maxls": Option(_whole(1), "Most trials in a line search."),
    "preconditioner": Option(
        Kind("a matrix, vector, LinearOperator or function", lambda v: True),
        "An approximate inverse Hessian M, of any overall size. A vector is its diagonal.",
    ),
    "safeguard": Option(_FLAG, "Take steps of `gkr_basic` where the proved rate needs them."),
    "L_decay": Option(
        _number("a number in (0, 1]", lambda v: 0 < v <= 1),
        "Multiplies L after each iteration, so that it can fall. "
        "Where the default is None, it is 1 for a given `L` and 0.9 otherwise.",
    ),
    "alpha_search": Option(_NAME, "How α is enlarged."),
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
                    f"{method} takes no `preconditioner`. gkr_practical and conjugate_gradient do."
                )
        elif name not in known:
            _warn_unknown(name, known, method)
        elif value is not None:
            values[name] = _checked(name, value, known[name].kind)
    if "gap_tol" in values:
        values = {"gtol": 0.0, "ftol": 0.0, **values}
    if "tol" in values:
        values = {**dict.fromkeys(("gtol", "ftol", "ctol"), values["tol"]), **values}
    values = {**_DEFAULTS, "given": set(values), **values}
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
    warn(f"Unknown solver options: {name}.{hint}")
