"""Every form of `bounds` that L-BFGS-B accepts, as a box."""

import math
from typing import Any, cast

import numpy as np

from .._arrays import Vector, real_array
from ..sets import Box
from ..sets._for_solver import view_of
from ..sets._view import WHOLE_SPACE, BoxView, box_view


def parse_bounds(bounds: Any, n: int) -> BoxView:
    if bounds is None:
        return WHOLE_SPACE
    if isinstance(bounds, Box):
        return cast(BoxView, view_of(bounds, n))
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        lower, upper = real_array(bounds.lb, "bounds"), real_array(bounds.ub, "bounds")
    else:
        pairs = _pairs(bounds)
        if not len(pairs):
            return WHOLE_SPACE
        lower, upper = pairs.T
    return box_view(_side(lower, n, -math.inf), _side(upper, n, math.inf))


def _side(side: Vector, n: int, absent: float) -> Vector:
    if side.size not in (1, n):
        raise ValueError(f"`bounds` has length {side.size}, but x0 has length {n}.")
    fill = np.fmax if absent < 0 else np.fmin  # NaN means no bound.
    return fill(side, absent).reshape(() if side.size == 1 else n)


def _pairs(bounds: Any) -> Vector:
    """An (n, 2) array in which None has become NaN."""
    wanted = "`bounds` must be a Bounds object or a sequence of (lower, upper) pairs"
    try:
        rows = bounds if hasattr(bounds, "shape") else list(bounds)
        try:
            pairs = real_array(rows, "bounds")
        except ValueError:  # The rows are ragged if some entries are arrays of size 1.
            pairs = np.array([[real_array(end, "bounds").item() for end in row] for row in rows])
    except (TypeError, ValueError) as error:
        raise ValueError(f"{wanted}: {error}") from None
    if pairs.size and (pairs.ndim < 2 or pairs.shape[1] != 2 or pairs.size != 2 * len(pairs)):
        raise ValueError(f"{wanted}, but it has shape {pairs.shape}.")
    return pairs.reshape(-1, 2)
