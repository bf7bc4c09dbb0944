"""The set on which a run projects."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._oracle.domain import UserProjection
from .._oracle.user_code import as_user
from ..sets import Affine, Box, BoxHyperplane, ConvexSet, Simplex


def feasible_region(box: Box, projection: Callable[..., Any] | None, n: int) -> ConvexSet:
    """The intersection of `bounds` and `projection`, if we can project on it exactly."""
    if projection is None:
        return box
    if isinstance(projection, type):
        raise ValueError(f"`projection` must be a set, not a class: write {projection.__name__}().")
    region = (
        projection if isinstance(projection, ConvexSet) else UserProjection(as_user(projection))
    )
    try:
        region._check_size(n)
    except ValueError as error:
        raise ValueError(f"`projection` does not fit x0. {error}") from None
    lower, upper = region._hull(n)
    if np.all(box._lower <= lower) and np.all(upper <= box._upper):
        return region
    if isinstance(region, Simplex):
        region = BoxHyperplane(0.0, np.inf, np.ones(n), region._total)
    elif isinstance(region, Affine) and region._b.size == 1:
        region = BoxHyperplane(-np.inf, np.inf, np.ones(1) @ region._A, region._b)
    if not isinstance(region, Box | BoxHyperplane):
        raise ValueError(
            "`bounds` and this `projection` do not form a set with an exact projection, and "
            "projecting on one and then the other would be wrong. Give one projection on the "
            "intersection, or keep `bounds` and pass the other set as `constraints`."
        )
    try:
        return region._within(box)
    except ValueError as error:
        raise ValueError(f"`bounds` and `projection` have no point in common. {error}") from None
