"""The matrix from which limited-memory BFGS starts."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import dot, scaled

#: The weight that a pair keeps from one step to the next.
MEMORY = 0.98
#: The diagonal must fit about twice as well, step after step, before it is used. Without it the
#: steps stay in the span of the gradients, so a flat direction keeps its start, as in L-BFGS-B.
CLEAR_ADVANTAGE = 8.0
#: The advantage counts about ten steps.
FADING = 0.9
#: If the first steps show less advantage than this, a sample of the pairs is enough to keep watch.
PROMISING, FIRST_STEPS, SAMPLED = 3.0, 4, 4
#: The last estimate weighs this share of an average variable's new evidence.
PRIOR = 1e-3
#: Entries stay within this factor of 1, so that their products fit single precision.
SPAN = 1e12


class InitialMatrix:
    """H₀ over the spectral step: the identity, or a diagonal while that fits the pairs better.

    The diagonal H = √(Σs²/Σy²) minimises Σ(y·Hy + s·H⁻¹s). It undoes a scaling of the variables
    in a few steps, however many they are.
    """

    def __init__(self, n: int, dtype: type[np.floating[Any]]) -> None:
        self._H, self._B = np.ones(n, dtype), np.ones(n, dtype)
        self._sums = np.zeros((2, n), dtype)
        self._s_squares, self._y_squares = self._sums[0], self._sums[1]
        self._steps = 0
        self._advantage = 0.0

    def times(self, a: NDArray[Any]) -> NDArray[Any]:
        return a * self._H if self._advantage > CLEAR_ADVANTAGE else a

    def update(self, s: NDArray[Any], y: NDArray[Any], sy: float, ss: float, yy: float) -> None:
        """Take in a pair of vectors of at most unit length, with their inner products."""
        self._steps += 1
        if self._advantage < PROMISING and self._steps > FIRST_STEPS and self._steps % SAMPLED:
            return
        s, y = s * s, y * y
        sBs, yHy = dot(s, self._B), dot(y, self._H)
        if not (sBs > 0 and yHy > 0):
            return
        # The log of how much better y aligns with Bs than with s.
        self._advantage = FADING * self._advantage + math.log(ss / sBs * yy / yHy)
        self._sums *= MEMORY
        self._s_squares += scaled(s, 1 / sy)
        self._y_squares += scaled(y, 1 / sy)
        # A variable that has hardly moved keeps its last estimate.
        prior, balance = PRIOR / s.size, math.sqrt(sBs / yHy)
        H = scaled(self._H, prior * balance)
        H += self._s_squares
        self._B = scaled(self._B, prior / balance)
        self._B += self._y_squares
        H /= self._B
        np.sqrt(H, out=H)
        H = scaled(H, yy / max(dot(y, H), 1 / SPAN**2))
        self._H, self._B = H, np.reciprocal(H)
        if not dot(H, H) + dot(self._B, self._B) < SPAN**2:
            self._B = np.reciprocal(H.clip(1 / SPAN, SPAN, out=H))
