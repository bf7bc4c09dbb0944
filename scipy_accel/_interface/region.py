"""The set on which a run projects."""

from collections.abc import Callable
from typing import Any

from .._oracle.user_code import as_user
from ..sets import ConvexSet
from ..sets._for_solver import UserProjection, intersection, view_of
from ..sets._view import BoxView, SetView


def feasible_region(box: BoxView, projection: Callable[..., Any] | None, n: int) -> SetView:
    """The intersection of `bounds` and `projection`, if we can project on it exactly."""
    if projection is None:
        return box
    if isinstance(projection, type):
        raise ValueError(f"`projection` must be a set, not a class: write {projection.__name__}().")
    region = (
        projection if isinstance(projection, ConvexSet) else UserProjection(as_user(projection))
    )
    try:
        view_of(region, n)
    except ValueError as error:
        raise ValueError(f"`projection` does not fit x0. {error}") from None
    try:
        both = intersection(region, box, n)
    except ValueError as error:
        raise ValueError(f"`bounds` and `projection` have no point in common. {error}") from None
    if both is None:
        raise ValueError(
            "`bounds` and this `projection` do not form a set with an exact projection, and "
            "projecting on one and then the other would be wrong. Give one projection on the "
            "intersection, or keep `bounds` and pass the other set as `constraints`."
        )
    return both
