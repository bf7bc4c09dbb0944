"""What every regulariser has in common."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Vector, finite_array
from ._term import Term


class Regularizer(ABC):
    def __call__(self, x: ArrayLike) -> float:
        """Return h(x)."""
        point = finite_array(x, "x")
        with np.errstate(all="ignore"):
            return self._term(point.size).value(point.ravel())

    def prox(self, x: ArrayLike, tau: float) -> Vector:
        """Return the minimiser of h(z) + ‖z − x‖²/(2·tau), as a new array of the shape of `x`."""
        point = finite_array(x, "x")
        if not (np.ndim(tau) == 0 and 0 <= tau < math.inf):
            raise ValueError(f"`tau` must be a finite number >= 0, not {tau!r}.")
        with np.errstate(all="ignore"):
            return self._term(point.size).prox(point.ravel(), float(tau)).reshape(point.shape)

    @abstractmethod
    def _term(self, n: int) -> Term:
        """It raises `ValueError` if the regulariser is not for n variables."""


def checked_weight(weight: ArrayLike) -> Vector:
    """A 0-d array, or a flat one."""
    array = finite_array(weight, "weight")
    if not array.size:
        raise ValueError("`weight` is empty.")
    if array.min() < 0:
        raise ValueError(f"`weight` must not be negative, but it holds {array.min():g}.")
    return array.ravel() if array.ndim else array


def brief(weight: Vector) -> str:
    return f"<{weight.size} weights>" if weight.ndim else f"{weight.item():g}"
