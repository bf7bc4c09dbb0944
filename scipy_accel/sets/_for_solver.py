"""From what a user passes as a set to the solver's view of it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Vector, real_array
from ._affine import Affine
from ._balls import Simplex
from ._base import ConvexSet
from ._box import Box
from ._box_hyperplane import BoxHyperplane
from ._view import BoxView, SetView


class UserProjection(ConvexSet):
    """A set known only by the user's projection."""

    def __init__(self, project: Callable[[Vector], Any]) -> None:
        self._function = project

    def _project(self, x: Vector) -> Vector:
        image = real_array(self._function(x.copy()), "projection")
        if image.shape != x.shape:
            raise ValueError(
                f"`projection` must return an array of shape {x.shape}, not {image.shape}."
            )
        if not np.isfinite(image).all():
            raise ValueError("`projection` returned NaN or inf for a finite point.")
        return image


def view_of(region: ConvexSet, n: int) -> SetView:
    """It raises `ValueError` if the set cannot hold n variables."""
    region._check_size(n)
    return region._view()


def intersection(region: ConvexSet, box: BoxView, n: int) -> SetView | None:
    """None if there is no exact projection on it. It raises `ValueError` if it is empty."""
    lower, upper = region._hull(n)
    if np.all(box.lower <= lower) and np.all(upper <= box.upper):
        return region._view()
    if isinstance(region, Simplex):
        region = BoxHyperplane(0.0, np.inf, np.ones(n), region._total)
    elif isinstance(region, Affine) and region._b.size == 1:
        region = BoxHyperplane(-np.inf, np.inf, np.ones(1) @ region._A, region._b)
    return region._within(box)._view() if isinstance(region, Box | BoxHyperplane) else None
