"""The matrix from which the BFGS updates start."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import TINY_SQUARE, Vector, add_to, dot, norm, scaled
from .._steps.preconditioner import Preconditioner

# A constant that names no source is empirical, and is checked by the scoreboard's `gradient`
# tracks.

#: The weight that a pair keeps from one step to the next.
MEMORY = 0.98
#: The diagonal must fit about twice as well, step after step, before it is used. Without it the
#: steps stay in the span of the gradients, so a flat direction keeps its start, as in L-BFGS-B.
CLEAR_ADVANTAGE = 8.0
#: A full matrix can do without it for longer.
OVERWHELMING_ADVANTAGE = 24.0
#: Where that is of no concern, a slight advantage is enough.
SLIGHT_ADVANTAGE = 1.0
#: The advantage counts about ten steps.
FORGETTING = 0.9
#: If the first steps show less advantage than this, a sample of the pairs is enough to keep watch.
SOME_ADVANTAGE, FIRST_FITS, FIT_INTERVAL = 3.0, 4, 4
#: At each step, the last estimate adds this fraction of an average variable's new evidence.
PRIOR = 5e-5
#: Entries stay within this factor of 1, so that their products fit single precision.
SPAN = 1e12
#: Two vectors whose angle has a smaller squared sine span no plane that can be trusted.
PARALLEL = 1e-10
#: Units that are typically within this factor of their geometric mean count as equal.
SIMILAR_UNITS = 3.0
#: H₀ grows between these numbers of pairs.
FEW_PAIRS, MANY_PAIRS = 10, 60


def enlargement(cosine: float, pairs: int) -> float:
    """The factor on the spectral step s·y/y·y, from the angle of s and y. At most it gives ‖s‖/‖y‖.

    Many pairs hold the stiff directions, so what is left to H₀ is soft, and BFGS is slow to
    lengthen a step that is too short.
    """
    covered = (pairs - FEW_PAIRS) / (MANY_PAIRS - FEW_PAIRS)
    return math.pow(cosine, -min(covered, 1.0)) if covered > 0 and cosine > 0 else 1.0


class InitialMatrix:
    """H₀ over the spectral step: the identity, or a diagonal while that fits the pairs better.

    The diagonal H = √(Σs²/Σy²) minimises Σ(y·Hy + s·H⁻¹s). It undoes a scaling of the variables
    in a few steps, however many they are.
    """

    def __init__(self, n: int, dtype: type[np.floating[Any]], enough: float) -> None:
        """The diagonal is used while its advantage is above `enough`."""
        self._enough = enough
        self._H = np.ones(n, dtype)
        self._B = self._H.copy()
        self._sums = np.zeros((2, n), dtype)
        self._s_squares, self._y_squares = self._sums[0], self._sums[1]
        self._steps, self._prior, self._sized = 0, PRIOR / n, self._H
        self._advantage, self._is_used = 0.0, False

    def diagonal_times(self, a: NDArray[Any]) -> NDArray[Any]:
        return a * self._sized if self._is_used else a

    def times(self, a: NDArray[Any], mask: NDArray[Any] | None) -> NDArray[Any]:
        """The product among the free variables, for an `a` that is 0 on the others."""
        return self.diagonal_times(a)

    def fitted(self, s: Vector, y: Vector, sy: float, s_norm: float, y_norm: float) -> Any:
        """Take in a pair, and return the diagonal H₀ of the size at which s·H₀⁻¹s = y·H₀y."""
        ss, yy = s_norm * s_norm, y_norm * y_norm
        if self._is_due() and self._refit(s2 := s * s, y2 := y * y, sy, ss, yy) and self._is_used:
            return scaled(self._H, math.sqrt(dot(s2, self._B)) / math.sqrt(dot(y2, self._H)))
        return s_norm / y_norm

    def update(self, s: NDArray[Any], y: NDArray[Any], sy: float, ss: float, yy: float) -> None:
        """Take in a pair with its inner products, and size H₀ so that y·H₀y = y·y."""
        if self._is_due() and self._refit(s * s, y2 := y * y, sy, ss, yy):
            self._sized = scaled(self._H, yy / max(dot(y2, self._H), 1 / SPAN**2))

    def cosine(self, s: NDArray[Any], y: NDArray[Any], sy: float, ss: float, yy: float) -> float:
        """The cosine of s and y, in the variables that make H₀ a multiple of the identity."""
        if self._is_used:
            ss, yy = dot(s * s, self._B), dot(y * y, self._H)
        return sy / (math.sqrt(ss * yy) or 1.0)

    def _is_due(self) -> bool:
        steps = self._steps = self._steps + 1
        may_pay = self._is_used or self._advantage > SOME_ADVANTAGE
        return may_pay or steps <= FIRST_FITS or not steps % FIT_INTERVAL

    def _refit(self, s2: NDArray[Any], y2: NDArray[Any], sy: float, ss: float, yy: float) -> bool:
        """From the squares of a pair's entries. False if they have overflowed or vanished."""
        H, B, S, Y = self._H, self._B, self._s_squares, self._y_squares
        if not (TINY_SQUARE < ss < math.inf and TINY_SQUARE < yy < math.inf):
            return False
        sBs, yHy = dot(s2, B) / ss, dot(y2, H) / yy
        if not 0 < (misfit := sBs * yHy) < math.inf:
            return False
        # The log of how much better y aligns with Bs than with s.
        self._advantage = FORGETTING * self._advantage - math.log(misfit)
        self._is_used = self._advantage > self._enough
        weight, balance = math.sqrt(ss) / sy * math.sqrt(yy), math.sqrt(sBs / yHy)
        self._sums *= MEMORY
        add_to(S, weight / ss, s2)
        add_to(Y, weight / yy, y2)
        # A variable that has hardly moved keeps its last estimate.
        add_to(S, self._prior * balance, H)
        add_to(Y, self._prior / balance, B)
        np.sqrt(np.divide(S, Y, H), H)
        np.reciprocal(H, B)
        if not dot(H, H) + dot(B, B) < SPAN**2:
            np.reciprocal(H.clip(1 / SPAN, SPAN, out=H), B)
        return True


class PreconditionedMatrix:
    """H₀ over the spectral step: the user's M, sized so that y·H₀y = y·y for the newest pair.

    y lies close to the plane of the last two vectors that M was applied to. So their images give
    y·My, and an iteration needs only one product.
    """

    def __init__(self, M: Preconditioner) -> None:
        self._M, self._size = M, 1.0
        self._last: tuple[Vector, Vector] | None = None
        self._y: Vector | None = None

    def times(self, a: NDArray[Any], mask: NDArray[Any] | None) -> NDArray[Any]:
        image, length = self._M(a), norm(a)
        if mask is not None:
            image *= mask
        if not 0 < length < math.inf:
            return image
        before, self._last = self._last, (a / length, image / length)
        if (y := self._y) is not None:
            yMy = math.nan if before is None else _in_plane(y, *before, *self._last)
            self._size, self._y = 1 / (yMy if yMy > 0 else dot(y, self._M(y))), None
        return scaled(image, self._size)

    def diagonal_times(self, a: Vector) -> Vector:
        return a

    def cosine(self, s: Vector, y: Vector, sy: float, ss: float, yy: float) -> float:
        return 1.0  # The true cosine would need M⁻¹.

    def update(self, s: Vector, y: Vector, sy: float, ss: float, yy: float) -> None:
        self._y = y / math.sqrt(yy)


def _in_plane(y: Vector, p: Vector, Mp: Vector, q: Vector, Mq: Vector) -> float:
    """y·My for the part of y in the plane of p and q; NaN if they are parallel."""
    pp, pq, qq, yp = dot(p, Mp), dot(q, Mp), dot(q, Mq), dot(y, Mp)
    across, y_across = qq - pq * (pq / pp), dot(y, Mq) - yp * (pq / pp)
    return yp * yp / pp + y_across * y_across / across if across > PARALLEL * qq else math.nan


def guess_scale(x: Vector, g: Vector) -> Vector | None:
    """Each variable's unit, up to a common factor, if x and g show that the units differ.

    A unit multiplies x and divides g. So the covariance of log|x| and −log|g| estimates the
    variance of the units' logarithms, and says how far the mean of the two can be believed.
    """
    sizes = abs(x)
    if not sizes[sizes.argmax()] > SIMILAR_UNITS * sizes[sizes.argmin()]:
        return None
    a, b = _centred_logs(sizes), _centred_logs(abs(g))
    excess = -dot(a, b) - x.size * math.log(SIMILAR_UNITS) ** 2
    if not excess > 0:
        return None
    mean = (a - b) / 2
    scale: Vector = np.exp(mean * (excess / dot(mean, mean)))
    return scale


def _centred_logs(sizes: Vector) -> Vector:
    """0 for a size of 0, which says nothing."""
    known = sizes > 0
    logs = np.log(sizes, out=np.zeros(sizes.size), where=known)
    centred: Vector = logs - known * (logs.sum() / max(np.count_nonzero(known), 1))
    return centred
