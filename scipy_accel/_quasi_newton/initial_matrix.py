"""The matrix from which limited-memory BFGS starts."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import dot

#: The weight that a pair keeps from one step to the next.
MEMORY = 0.98
#: The diagonal must fit about twice as well, step after step, before it is used. Without it the
#: steps stay in the span of the gradients, so a flat direction keeps its start, as in L-BFGS-B.
CLEAR_ADVANTAGE = 8.0


class InitialMatrix:
    """H₀ over the spectral step: the identity, or a diagonal while that fits the pairs better.

    The diagonal H = √(Σs²/Σy²) minimises Σ(y·Hy + s·H⁻¹s). It undoes a scaling of the variables
    in a few steps, however many they are.
    """

    def __init__(self, n: int, dtype: type[np.floating[Any]]) -> None:
        self._shape = n, dtype
        self.clear()

    def clear(self) -> None:
        n, dtype = self._shape
        self._H: NDArray[Any] = np.ones(n, dtype)
        self._B: NDArray[Any] = np.ones(n, dtype)
        self._s_squares, self._y_squares = self._sums = np.zeros((2, n), dtype)
        self._steps = 0
        self._advantage = 0.0

    def times(self, a: NDArray[Any]) -> NDArray[Any]:
        return a * self._H if self._advantage > CLEAR_ADVANTAGE else a

    def update(self, s: NDArray[Any], y: NDArray[Any], sy: float, ss: float, yy: float) -> None:
        """Take in a pair of vectors of at most unit length, with their inner products."""
        self._steps += 1
        # Where a diagonal has shown no promise, every fourth pair is enough to keep watch.
        if self._advantage < 1 and self._steps > 8 and self._steps % 4:
            return
        s, y = s * s, y * y
        sBs, yHy = dot(s, self._B), dot(y, self._H)
        if not (sBs > 0 and yHy > 0):
            return
        # The log of how much better y aligns with Bs than with s, over about ten steps.
        self._advantage = 0.9 * self._advantage + math.log(ss / sBs * yy / yHy)
        self._sums *= MEMORY
        self._s_squares += s * (1 / sy)
        self._y_squares += y * (1 / sy)
        # A variable that has hardly moved keeps its last estimate.
        prior, balance = 1e-3 / s.size, math.sqrt(sBs / yHy)
        H = self._H * (prior * balance)
        H += self._s_squares
        self._B *= prior / balance
        self._B += self._y_squares
        H /= self._B
        np.sqrt(H, out=H)
        H *= yy / max(dot(y, H), 1e-30)
        self._H = H.clip(1e-12, 1e12, out=H)
        np.reciprocal(H, out=self._B)
