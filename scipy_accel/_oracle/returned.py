"""What the user's objective returns, read and checked."""

import math
from typing import Any

import numpy as np

from .._arrays import Vector, as_array, real_array


def read_number(returned: Any) -> Any:
    """A number of our own, at once: the objective may write its next value to the same buffer."""
    return read_scalar(returned).item()


def read_scalar(returned: Any) -> Any:
    try:
        value = as_array(returned)
        if value.dtype.kind == "O" and value.size == 1:
            value = np.asarray(float(value.item()))
    except (TypeError, ValueError):
        value = None
    if value is None or value.size != 1 or value.dtype.kind not in "biufc":
        found = type(returned).__name__
        if value is not None and value.size != 1:
            found += f" of shape {value.shape}"
        hint = " If it returns the gradient too, pass jac=True." if found == "tuple" else ""
        raise ValueError(f"The objective `fun` must return a scalar value, not {found}.{hint}")
    return value


def real_part(value: Any) -> Any:
    """Values such as `np.vdot(r, r)` have a complex type, and an imaginary part of rounding."""
    if value.dtype.kind != "c":
        return value
    if np.any(abs(value.imag) > 1e2 * np.finfo(value.dtype).eps * abs(value.real)):
        raise ValueError("`fun` must return a real scalar, but its value is complex.")
    return value.real


def read_pair(returned: Any) -> tuple[Any, Any]:
    try:
        return returned[0], returned[1]
    except (TypeError, IndexError, KeyError):
        raise ValueError(
            "With jac=True, `fun` must return the pair (value, gradient), "
            f"not {type(returned).__name__}."
        ) from None


def read_gradient(returned: Any, n: int, f: float) -> Vector:
    if not math.isfinite(f) and (returned is None or np.size(returned) != n):
        return np.full(n, math.nan)  # Outside its domain a function may send a placeholder.
    if returned is None:
        raise ValueError("The gradient (`jac`) is None: it must be an array.")
    g = real_array(returned, "jac")
    if g.size != n:
        raise ValueError(
            f"The gradient (`jac`) must have {n} entries, as x0 has, but its shape is {g.shape}."
        )
    return g if g.ndim == 1 else g.reshape(n)
