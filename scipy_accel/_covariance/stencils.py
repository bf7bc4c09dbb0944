"""Central differences along given steps, from the gradient if there is one and from values if not.

Steps are the rows of S. Results are in their coordinates, where the steps are unit vectors.
"""

import math

import numpy as np

from .._arrays import Matrix, Vector, same
from .lagrangian import ActiveLagrangian

# A constant that names no source is empirical, and is checked by examples/benchmarks/hessians.py
# and tests/covariance.

#: The check takes steps this many times longer than the measurement did.
CHECK_LENGTH = 2.5
#: Other steps are not combined with one whose second difference is this many times off.
FAR_OFF = 1e2
#: Second differences agree if their ratio is this near 1.
AGREED = 3e-2
#: Values are compared with the gradient at up to so many lengths, each 4 times the last.
COMPARED_LENGTHS = 10


class GradientStencil:
    #: The check tests every entry, so the steps need not have been conjugate.
    checks_any_matrix = True

    def __init__(self, function: ActiveLagrangian) -> None:
        self.function = function

    def measure(self, x: Vector, S: Matrix, aim: float) -> tuple[Matrix, Vector]:
        """The Hessian and the gradient. Each step should have a second difference near `aim`."""
        z = self.function.centre(x, abs(S).max(axis=0))
        ahead, behind = self.function.gradients(z + S), self.function.gradients(z - S)
        H = (ahead - behind) @ S.T / 2
        return (H + H.T) / 2, S @ self.function.gradient(x)

    def error(self, x: Vector, S: Matrix, aim: float) -> float:
        """How far longer steps are from showing `aim` times the identity, relative to that."""
        weights = _mixture(len(S))
        s = weights @ S
        x = self.function.centre(x, abs(s))
        ahead, behind = self.function.gradients(np.array([x + s, x - s]))
        return float(abs(S @ (ahead - behind) / (2 * aim * weights) - 1).max())

    def slopes(self, x: Vector, S: Matrix) -> Vector:
        return S @ self.function.gradient(x)

    def disagreement(self, x: Vector, S: Matrix, aim: float) -> float:
        """The curvature of the values over the gradient's, if three lengths show it is not 1.

        Otherwise 0. A ratio that changes with the length is only noise, or a higher derivative.
        """
        function, before, has_agreed = self.function, math.nan, False
        for length in 4.0 ** np.arange(COMPARED_LENGTHS if len(S) else 0):
            s = length * _mixture(len(S)) @ S
            if function.room(s[None])[0] < 1:
                break
            middle = function.centre(x, abs(s))
            ahead, behind = function.values(np.array([middle + s, middle - s]))
            f = function.value(middle)
            ratio = float(ahead - f + (behind - f)) / (aim * (length * CHECK_LENGTH) ** 2)
            if not abs(ratio - 1) > AGREED:
                break
            agrees = abs(ratio - before) < AGREED * min(abs(ratio), abs(ratio - 1) * 10)
            if agrees and has_agreed:
                return float(ratio)
            before, has_agreed = ratio, agrees
        return 0.0


class ValueStencil(GradientStencil):
    checks_any_matrix = False

    def measure(self, x: Vector, S: Matrix, aim: float) -> tuple[Matrix, Vector]:
        z = self.function.centre(x, 2 * (extent := abs(S).max(axis=0)))
        f = self.function.value(z)
        diagonal, g = self._differences(z, f, S)
        H = np.diag(diagonal)
        # Steps that are far too long are shortened before any pair is tried.
        if (abs(diagonal) < FAR_OFF * aim).all():
            for i in range(1, len(S)):
                both = self._differences(z, f, S[i] + S[:i])[0]
                H[i, :i] = H[:i, i] = (both - diagonal[i] - diagonal[:i]) / 2
        if not same(z, x) and np.isfinite(S).all():  # The slopes are wanted at x itself.
            extent[extent == 0] = 1.0
            g = g + H @ np.linalg.lstsq((S / extent).T, (x - z) / extent, None)[0]
        return H, g

    def error(self, x: Vector, S: Matrix, aim: float) -> float:
        x = self.function.centre(x, CHECK_LENGTH * abs(S).max(axis=0))
        diagonal = self._differences(x, self.function.value(x), CHECK_LENGTH * S)[0]
        return float(abs(diagonal / (CHECK_LENGTH**2 * aim) - 1).max())

    def slopes(self, x: Vector, S: Matrix) -> Vector:
        return self._differences(self.function.centre(x, abs(S).max(axis=0)), 0.0, S)[1]

    def disagreement(self, x: Vector, S: Matrix, aim: float) -> float:
        return 0.0

    def _differences(self, x: Vector, f: float, S: Matrix) -> tuple[Vector, Vector]:
        ahead, behind = np.split(self.function.values(np.vstack([x + S, x - S])) - f, 2)
        return ahead + behind, (ahead - behind) / 2


def _mixture(count: int) -> Vector:
    """Weights for one step of the check's length, which takes in every direction."""
    signs: Vector = np.random.default_rng(0).choice([-1.0, 1.0], count)
    return signs * (CHECK_LENGTH / math.sqrt(count))
