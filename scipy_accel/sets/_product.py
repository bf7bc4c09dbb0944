"""A different set for each block of variables."""

from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import numpy as np

from .._arrays import Vector
from ._base import ConvexSet


class Product(ConvexSet):
    """Consecutive blocks of x, each in a set of its own.

    Parameters
    ----------
    *parts : ConvexSet or (ConvexSet, int)
        The sets in order. One that suits any number of variables comes with its block's size.

    Examples
    --------
    >>> from scipy_accel.sets import Ball, Simplex
    >>> Product((Simplex(), 2), (Ball(2.0), 1))([1.0, 1.0, 5.0])
    array([0.5, 0.5, 2. ])
    """

    def __init__(self, *parts: Any) -> None:
        if len(parts) == 1 and isinstance(parts[0], list):
            parts = tuple(parts[0])
        if not parts:
            raise ValueError("A Product needs at least one set.")
        self._parts = [_sized(part) for part in parts]
        self._ends = list(accumulate(size for _, size in self._parts))
        self.size = self._ends[-1]

    def _blocks(self) -> Iterator[tuple[ConvexSet, slice]]:
        for (region, size), end in zip(self._parts, self._ends, strict=True):
            yield region, slice(end - size, end)

    def _project(self, x: Vector) -> Vector:
        return np.concatenate([region._project(x[block]) for region, block in self._blocks()])

    def _descent(self, x: Vector, g: Vector) -> float:
        return sum(region._descent(x[block], g[block]) for region, block in self._blocks())

    def _extent(self) -> float:
        return max(region._extent() for region, _ in self._parts)

    def _hull(self, n: int) -> tuple[Vector, Vector]:
        lower, upper = np.empty((2, n))
        for region, block in self._blocks():
            lower[block], upper[block] = region._hull(block.stop - block.start)
        return lower, upper

    def _split(self, k: int, n: int) -> tuple[ConvexSet, ConvexSet] | None:
        if k not in self._ends:
            return None
        count = self._ends.index(k) + 1
        halves = self._parts[:count], self._parts[count:]
        first, second = (parts[0][0] if len(parts) == 1 else Product(parts) for parts in halves)
        return first, second


def _sized(part: Any) -> tuple[ConvexSet, int]:
    pair = isinstance(part, tuple) and len(part) == 2
    region, size = part if pair else (part, getattr(part, "size", None))
    if not isinstance(region, ConvexSet):
        raise ValueError(f"A Product is made of sets from scipy_accel.sets, not of {part!r}.")
    if not (isinstance(size, int | np.integer) and size >= 1):
        name = type(region).__name__
        raise ValueError(f"In a Product, give the size of the {name}'s block: ({name}(...), size).")
    region._check_size(int(size))
    return region, int(size)
