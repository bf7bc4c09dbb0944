"""The second-order cone and the cone of positive semidefinite matrices."""

import math

import numpy as np

from .._arrays import Vector, max_norm, norm
from ._base import ConvexSet


class SecondOrderCone(ConvexSet):
    """The points with ``‖x[1:]‖₂ <= x[0]``.

    Examples
    --------
    >>> SecondOrderCone()([0.0, 2.0])
    array([1., 1.])
    """

    def _project(self, x: Vector) -> Vector:
        height, radius = float(x[0]), norm(x[1:])
        if radius <= height:
            return x
        if radius <= -height:
            return np.zeros(x.size)
        top = height / 2 + radius / 2
        z = x * (top / radius)
        z[0] = top
        return z


class PSDCone(ConvexSet):
    """Symmetric positive semidefinite matrices, flattened by rows.

    A projection takes one eigendecomposition.

    Parameters
    ----------
    order : int, optional
        The number of rows. By default it is the square root of the number of variables.

    Examples
    --------
    >>> PSDCone()([[1.0, 0.0], [0.0, -1.0]])
    array([[1., 0.],
           [0., 0.]])
    """

    def __init__(self, order: int | None = None) -> None:
        if order is not None:
            if not (isinstance(order, int | np.integer) and order >= 1):
                raise ValueError(f"`order` must be a positive integer, not {order!r}.")
            self.size = int(order) ** 2

    def _check_size(self, n: int) -> None:
        super()._check_size(n)
        if math.isqrt(n) ** 2 != n:
            raise ValueError(f"A PSDCone holds square matrices, but {n} is not a square number.")

    def _project(self, x: Vector) -> Vector:
        unit = max_norm(x) or 1.0
        matrix = x.reshape(math.isqrt(x.size), -1) / unit
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
        root = vectors * np.sqrt(np.maximum(values, 0.0))
        nearest: Vector = unit * (root @ root.T).ravel()
        return nearest
