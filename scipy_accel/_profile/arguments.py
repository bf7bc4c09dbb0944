"""Checks of `profile`'s own arguments."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import erfinv

from .._arrays import Mask, Vector, finite_array
from .likelihood import Quantity

#: Below this level, the rise in f that ends an interval is under ε times `errordef`.
LEAST_LEVEL = 1e-8


def estimate_in(result: Any) -> Vector:
    if not (isinstance(result, Mapping) and "x" in result):
        raise TypeError(
            f"`result` must be the OptimizeResult of a fit, not {type(result).__name__}."
        )
    x = finite_array(result["x"], "result.x")
    if x.ndim > 1 or not x.size:
        raise ValueError(f"`result.x` must be the vector of one fit, but has shape {x.shape}.")
    return x.ravel()


def threshold(level: Any, errordef: Any) -> float:
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise ValueError(
            f"`level` must be a probability between 0 and 1, like 0.95; not {level!r}."
        )
    if float(level) < LEAST_LEVEL:
        raise ValueError(f"`level` is {level!r}, so its interval would be lost in rounding.")
    if not (isinstance(errordef, numbers.Real) and 0 < float(errordef) < math.inf):
        raise ValueError(f"`errordef` must be a finite number > 0, not {errordef!r}.")
    # This is `errordef` times the quantile of χ²(1).
    return float(errordef) * 2 * float(erfinv(float(level))) ** 2


def quantities(of: Any, names: Any, x: Vector, movable: Mask) -> list[Quantity]:
    items = movable.nonzero()[0].tolist() if of is None else list(of) if np.iterable(of) else [of]
    if not items:
        cause = "`bounds` fix every variable" if of is None else "`of` is empty"
        raise ValueError(f"There is nothing to profile: {cause}.")
    chosen = [_checked(item, x.size) for item in items]
    labels = [_label(k, item, None) for k, item in enumerate(chosen)]
    if names is not None:
        is_sequence = np.iterable(names) and not isinstance(names, str)
        names = list(map(str, names if is_sequence else [names]))
        if of is not None and len(names) == len(chosen):
            labels = names
        elif len(names) == x.size:
            labels = [_label(k, item, names) for k, item in enumerate(chosen)]
        elif len(names) == len(chosen):
            labels = names
        else:
            raise ValueError(
                f"`names` has {len(names)} entries. It needs one for each of the {len(chosen)} "
                f"intervals, or for each of the {x.size} variables."
            )
    for k, item in enumerate(chosen):
        value = np.asarray(item(x.copy())) if callable(item) else np.zeros(())
        if not (value.size == 1 and value.dtype.kind in "fiu" and np.isfinite(value)):
            raise ValueError(f"`of[{k}]` must return one finite number at result.x, not {value!r}.")
    return [Quantity(label, item) for label, item in zip(labels, chosen, strict=True)]


def _checked(item: Any, n: int) -> Any:
    if callable(item):
        return item
    if not isinstance(item, numbers.Integral) or isinstance(item, bool):
        raise TypeError(f"`of` must hold indices or functions of x, not {item!r}.")
    if not -n <= int(item) < n:
        raise ValueError(f"`of` has the index {item}, but there are {n} variables.")
    return int(item) % n


def _label(k: int, item: Any, names: list[str] | None) -> str:
    if not callable(item):
        return f"x[{item}]" if names is None else names[item]
    name = getattr(item, "__name__", "")
    return name if name.isidentifier() else f"of[{k}]"
