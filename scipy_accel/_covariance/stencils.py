"""Central differences along given steps, from the gradient if there is one and from values if not.

Steps are the rows of S. Results are in their coordinates, where the steps are unit vectors.
"""

import math

import numpy as np

from .._arrays import Matrix, Vector
from .lagrangian import ActiveLagrangian

#: The check takes steps this many times longer than the measurement did.
CHECK_LENGTH = 2.5
#: Other steps are not combined with one whose second difference is this many times off.
FAR_OFF = 1e2


class GradientStencil:
    #: The check tests every entry, so the steps need not have been conjugate.
    checks_any_matrix = True

    def __init__(self, function: ActiveLagrangian) -> None:
        self._function = function

    def measure(self, x: Vector, S: Matrix, aim: float) -> tuple[Matrix, Vector]:
        """The Hessian and the gradient. Each step should have a second difference near `aim`."""
        x = self._function.centre(x, abs(S).max(axis=0))
        ahead, behind = self._function.gradients(x + S), self._function.gradients(x - S)
        H = (ahead - behind) @ S.T / 2
        return (H + H.T) / 2, S @ self._function.gradient(x)

    def error(self, x: Vector, S: Matrix, aim: float) -> float:
        """How far longer steps are from showing `aim` times the identity, relative to that."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(S))
        weights = CHECK_LENGTH * signs / math.sqrt(len(S))
        s = weights @ S
        x = self._function.centre(x, abs(s))
        ahead, behind = self._function.gradients(np.array([x + s, x - s]))
        return float(abs(S @ (ahead - behind) / (2 * aim * weights) - 1).max())


class ValueStencil(GradientStencil):
    checks_any_matrix = False

    def measure(self, x: Vector, S: Matrix, aim: float) -> tuple[Matrix, Vector]:
        x = self._function.centre(x, 2 * abs(S).max(axis=0))
        f = self._function.values(x[None])[0]
        diagonal, g = self._differences(x, f, S)
        H = np.diag(diagonal)
        if (abs(diagonal) < FAR_OFF * aim).all():  # or else the steps are shortened first
            for i in range(1, len(S)):
                both = self._differences(x, f, S[i] + S[:i])[0]
                H[i, :i] = H[:i, i] = (both - diagonal[i] - diagonal[:i]) / 2
        return H, g

    def error(self, x: Vector, S: Matrix, aim: float) -> float:
        x = self._function.centre(x, CHECK_LENGTH * abs(S).max(axis=0))
        diagonal = self._differences(x, self._function.values(x[None])[0], CHECK_LENGTH * S)[0]
        return float(abs(diagonal / (CHECK_LENGTH**2 * aim) - 1).max())

    def _differences(self, x: Vector, f: float, S: Matrix) -> tuple[Vector, Vector]:
        ahead, behind = np.split(self._function.values(np.vstack([x + S, x - S])) - f, 2)
        return ahead + behind, (ahead - behind) / 2
