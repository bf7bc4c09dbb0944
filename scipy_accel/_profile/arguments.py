"""Checks of the arguments of `profile` and `standard_errors`."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import erfinv

from .._arguments.bounds import parse_bounds
from .._arrays import Mask, Vector, as_array, finite_array
from .._interface.method import METHODS
from .._interface.resume import refuse_checkpoint
from .._objectives import SumOfSquares, as_sum
from .likelihood import Quantity

#: Below this level, the rise in f that ends an interval is under ε times `errordef`.
LEAST_LEVEL = 1e-8
#: Options with which the fits would have no Hessian, or not their own.
_REFUSED = "projection", "regularizer", "warm_start"


def estimate_in(result: Any) -> Vector:
    """The x of a result, or a plain vector."""
    is_vector = isinstance(result, list | tuple | numbers.Real) or hasattr(result, "__array__")
    if not (is_vector or (isinstance(result, Mapping) and "x" in result)):
        raise TypeError(
            f"`result` must be the OptimizeResult of a fit, or its x; not {type(result).__name__}."
        )
    x = finite_array(result, "result") if is_vector else finite_array(result["x"], "result.x")
    if x.ndim > 1 or not x.size:
        raise ValueError(f"`result.x` must be the vector of one fit, but has shape {x.shape}.")
    return x.ravel()


def limits(bounds: Any, x: Vector) -> tuple[Vector, Vector]:
    lower, upper = (np.array(side) for side in parse_bounds(bounds, x.size).hull(x.size))
    if np.count_nonzero(outside := (x < lower - 1e-6 * abs(x)) | (x > upper + 1e-6 * abs(x))):
        raise ValueError(f"`result.x[{outside.argmax()}]` is outside `bounds`. Give the fit's own.")
    return lower, upper


def options_for(user: str, options: Any) -> dict[str, Any]:
    if not (options is None or isinstance(options, Mapping)):
        raise TypeError(f"`options` must be a dict, not {type(options).__name__}.")
    given = {name: value for name, value in (options or {}).items() if value is not None}
    refuse_checkpoint(given, user)
    for name in _REFUSED:
        if name in given:
            raise ValueError(f"`{user}` cannot use the option `{name}`.")
    known = METHODS["gkr_practical"]._checked(given)["given"] - {"measure_hessian"}
    return {name: value for name, value in given.items() if name in known}


def errordef_of(fun: Any, errordef: Any) -> float | None:
    """The one given, or else the function's own. None stands for the variance of its residuals."""
    name = "errordef" if errordef is not None else "fun.errordef"
    if errordef is None:
        if isinstance(as_sum(fun), SumOfSquares) and not fun.absolute_sigma:
            return None
        errordef = 0.5 if getattr(fun, "errordef", None) is None else fun.errordef
    if not (isinstance(errordef, numbers.Real) and 0 < float(errordef) < math.inf):
        raise ValueError(f"`{name}` must be a finite number > 0, not {errordef!r}.")
    return float(errordef)


def quantile(level: Any) -> float:
    """That of χ²(1)."""
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise ValueError(
            f"`level` must be a probability between 0 and 1, like 0.95; not {level!r}."
        )
    if float(level) < LEAST_LEVEL:
        raise ValueError(f"`level` is {level!r}, so its interval would be lost in rounding.")
    return 2 * float(erfinv(float(level))) ** 2


def quantities(
    of: Any, names: Any, x: Vector, by_default: Mask, may_be_vectors: bool = False
) -> tuple[list[Quantity], list[str]]:
    """With a name for each variable."""
    is_one = isinstance(of, str) or not np.iterable(of)
    items = by_default.nonzero()[0].tolist() if of is None else [of] if is_one else list(of)
    if not items:
        cause = "`bounds` fix every variable" if of is None else "`of` is empty"
        raise ValueError(f"There is nothing to find: {cause}.")
    variables, labels = [f"x[{i}]" for i in range(x.size)], None
    if names is not None:
        is_sequence = np.iterable(names) and not isinstance(names, str)
        names = list(map(str, names if is_sequence else [names]))
        has_names = any(isinstance(item, str) for item in items)
        if len(names) == x.size and (of is None or has_names or len(names) != len(items)):
            variables = names
        elif len(names) == len(items) and not has_names:
            labels = names
        else:
            raise ValueError(
                f"`names` has {len(names)} entries. It needs one for each of the {x.size} "
                f"variables, or for each of the {len(items)} entries of `of`."
            )
    chosen = [_checked(item, variables) for item in items]
    labels = labels or [_label(k, item, variables) for k, item in enumerate(chosen)]
    for k, (item, label) in enumerate(zip(chosen, labels, strict=True)):
        if callable(item):
            _check_value(k, as_array(item(x.copy())), may_be_vectors)
        else:
            variables[item] = label
    return [Quantity(label, item) for label, item in zip(labels, chosen, strict=True)], variables


def _check_value(k: int, value: Any, may_be_vector: bool) -> None:
    has_size = value.size >= 1 if may_be_vector else value.size == 1
    if not (has_size and value.dtype.kind in "fiu" and np.isfinite(value).all()):
        wanted = "finite numbers" if may_be_vector else "one finite number"
        raise ValueError(f"`of[{k}]` must return {wanted} at result.x, not {value!r}.")


def _checked(item: Any, variables: list[str]) -> Any:
    n = len(variables)
    if callable(item):
        return item
    if isinstance(item, str):
        if variables.count(item) != 1:
            raise ValueError(f"`of` has {item!r}, which must be in `names` exactly once.")
        return variables.index(item)
    if not isinstance(item, numbers.Integral) or isinstance(item, bool):
        raise TypeError(f"`of` must hold indices, names or functions of x, not {item!r}.")
    if not -n <= int(item) < n:
        raise ValueError(f"`of` has the index {item}, but there are {n} variables.")
    return int(item) % n


def _label(k: int, item: Any, names: list[str]) -> str:
    if not callable(item):
        return str(names[item])
    name = getattr(item, "__name__", "")
    return name if name.isidentifier() else f"of[{k}]"
