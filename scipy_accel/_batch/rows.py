"""What the user gives and returns for all runs at once, taken apart into rows."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds

from .._arguments.bounds import parse_bounds
from .._arrays import Matrix, as_array, real_array
from ..sets import Box
from .relay import Function

Reader = Callable[[Any, tuple[int, ...]], Sequence[Any]]


def starts(x0s: Any) -> Matrix:
    points = real_array(x0s, "x0s")
    if points.shape == (0,):
        return np.empty((0, 1))
    if points.ndim != 2 or not points.shape[1]:
        raise ValueError(f"`x0s` must hold one start in each row, but has shape {points.shape}.")
    if not (finite := np.isfinite(points).all(axis=1)).all():
        raise ValueError(f"`x0s` must be finite, but row {finite.argmin()} holds NaN or inf.")
    return points


def bounds_by_row(bounds: Any, m: int, n: int) -> Callable[[int], Any]:
    if hasattr(bounds, "lb") and max(np.ndim(bounds.lb), np.ndim(bounds.ub)) == 2:
        lower, upper = np.broadcast_arrays(bounds.lb, bounds.ub)
        shared, count = len(lower) == 1, len(lower)
        of_row: Callable[[int], Any] = lambda i: Bounds(lower[i % count], upper[i % count])  # noqa: E731
    else:
        items = list(bounds) if isinstance(bounds, Iterator) else bounds
        entries = items if np.iterable(items) else ()
        shared = not _is_whole_box(next((item for item in entries if item is not None), None))
        count, of_row = (1, lambda i: items) if shared else (len(items), items.__getitem__)
    if not shared and count != m:
        raise ValueError(f"`bounds` is for {count} runs, but `x0s` has {m} rows.")
    for i in range(count):
        try:
            parse_bounds(of_row(i), n)
        except ValueError as error:
            raise ValueError(str(error) if shared else f"For row {i}: {error}") from None
    return of_row


def _is_whole_box(item: Any) -> bool:
    """As against one variable's pair, whose ends are single numbers."""
    if hasattr(item, "lb") or isinstance(item, Box):
        return True
    return np.iterable(item) and any(np.size(end) == 2 for end in item)


def by_rows(
    fun: Callable[..., Any], read: Reader, args: tuple[Any, ...], with_indices: bool
) -> Function:
    def evaluate(points: list[NDArray[Any]], runs: list[int]) -> Sequence[Any]:
        X = np.array(points)
        shape = X.shape
        return read(fun(X, np.array(runs), *args) if with_indices else fun(X, *args), shape)

    return evaluate


def values(returned: Any, shape: tuple[int, ...]) -> Sequence[Any]:
    """They keep their type, by which a run knows single precision."""
    try:
        array = as_array(returned)
    except ValueError:
        array = None
    if array is None or array.shape not in ((shape[0],), (shape[0], 1)):
        found = type(returned).__name__ if array is None else f"shape {array.shape}"
        raise ValueError(
            f"`fun` must return one value for each of the {shape[0]} rows of X, not {found}. "
            "If it returns gradients too, pass jac=True."
        )
    return list(array.ravel())


def gradients(returned: Any, shape: tuple[int, ...]) -> Sequence[Any]:
    array = real_array(returned, "jac")
    if array.shape != shape:
        raise ValueError(
            f"The gradients (`jac`) must have the shape of X, {shape}, not {array.shape}."
        )
    return list(array)


def values_and_gradients(returned: Any, shape: tuple[int, ...]) -> Sequence[Any]:
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise ValueError(
            "With jac=True, `fun` must return the pair (values, gradients), not "
            f"{type(returned).__name__}. If it returns only values, pass jac=None."
        )
    return list(zip(values(returned[0], shape), gradients(returned[1], shape), strict=True))
