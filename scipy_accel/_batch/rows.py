"""What the user gives and returns for all runs at once, taken apart into rows."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds

from .._arguments.bounds import parse_bounds
from .._arrays import Indices, Matrix, as_array, real_array
from ..sets import Box
from ..sets._view import BoxView
from .relay import Function

#: A function of the user's, for X and the index of each of its rows.
Call = Callable[[Matrix, Indices], Any]


def starts(x0s: Any) -> Matrix:
    points = real_array(x0s, "x0s")
    if points.shape == (0,):
        return np.empty((0, 1))
    if points.ndim != 2 or not points.shape[1]:
        raise ValueError(f"`x0s` must hold one start in each row, but has shape {points.shape}.")
    if not (finite := np.isfinite(points).all(axis=1)).all():
        raise ValueError(f"`x0s` must be finite, but row {finite.argmin()} holds NaN or inf.")
    return points


def sides(bounds: Any, m: int, n: int) -> tuple[Matrix, Matrix]:
    """The lower and the upper bounds, with a row for each run."""
    pairs = bounds if hasattr(bounds, "shape") and len(bounds.shape) == 3 else None
    if _has_rows(bounds):
        pairs = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), -1)
        pairs = np.broadcast_to(pairs, (m, *pairs.shape[1:])) if len(pairs) == 1 else pairs
    if pairs is not None and tuple(pairs.shape) in ((m, n, 2), (m, 1, 2)):
        pairs = real_array(pairs, "bounds")
        lower, upper = np.fmax(pairs[..., 0], -np.inf), np.fmin(pairs[..., 1], np.inf)
        if not (is_valid := (lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            _box(pairs[row := int(is_valid.all(axis=1).argmin())], n, f"For row {row}: ")
    else:
        lower, upper = np.array([box.hull(n) for box in _boxes(bounds, m, n)[1]]).swapaxes(0, 1)
    return np.broadcast_to(lower, (m, n)), np.broadcast_to(upper, (m, n))


def bounds_by_row(bounds: Any, m: int, n: int) -> Callable[[int], Any]:
    return _boxes(bounds, m, n)[0]


def _boxes(bounds: Any, m: int, n: int) -> tuple[Callable[[int], Any], list[BoxView]]:
    """Each run's `bounds`, and either one box for all or one for each."""
    if _has_rows(bounds):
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
    return of_row, [_box(of_row(i), n, "" if shared else f"For row {i}: ") for i in range(count)]


def _box(bounds: Any, n: int, where: str) -> BoxView:
    try:
        return parse_bounds(bounds, n)
    except ValueError as error:
        raise ValueError(f"{where}{error}") from None


def _has_rows(bounds: Any) -> bool:
    return hasattr(bounds, "lb") and max(np.ndim(bounds.lb), np.ndim(bounds.ub)) == 2


def _is_whole_box(item: Any) -> bool:
    """As against one variable's pair, whose ends are single numbers."""
    if hasattr(item, "lb") or isinstance(item, Box):
        return True
    return np.iterable(item) and any(np.size(end) == 2 for end in item)


def caller(fun: Callable[..., Any], args: tuple[Any, ...], with_indices: bool) -> Call:
    return lambda X, indices: fun(X, indices, *args) if with_indices else fun(X, *args)


def by_rows(call: Call, read: Callable[[Any, tuple[int, ...]], Any], rows: Indices) -> Function:
    """For the runs that belong to these `rows` of `x0s`."""

    def evaluate(points: list[NDArray[Any]], runs: list[int]) -> Sequence[Any]:
        shape = (X := np.array(points)).shape
        found = read(call(X, rows[runs]), shape)
        return list(zip(*found, strict=True) if isinstance(found, tuple) else found)

    return evaluate


def values(returned: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    """They keep their type, by which a run knows single precision."""
    try:
        array = as_array(returned)
    except ValueError:
        array = None
    if array is None or array.shape not in ((shape[0],), (shape[0], 1)):
        found = type(returned).__name__ if array is None else f"shape {array.shape}"
        raise ValueError(
            f"`fun` must return one value for each of the {shape[0]} rows of X, so shape "
            f"{shape[:1]}, not {found}. If it returns gradients too, pass jac=True."
        )
    return array.ravel()


def gradients(returned: Any, shape: tuple[int, ...]) -> Matrix:
    array = real_array(returned, "jac")
    if array.shape != shape:
        raise ValueError(
            f"The gradients (`jac`) must have the shape of X, {shape}, not {array.shape}."
        )
    return array


def values_and_gradients(returned: Any, shape: tuple[int, ...]) -> tuple[NDArray[Any], Matrix]:
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise ValueError(
            "With jac=True, `fun` must return the pair (values, gradients), not "
            f"{type(returned).__name__}. If it returns only values, pass jac=None."
        )
    return values(returned[0], shape), gradients(returned[1], shape)
