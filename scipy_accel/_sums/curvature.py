"""A matrix near the Hessian, from the Jacobian of the terms and the last steps.

For residuals it is the Gauss-Newton matrix 2JᵀJ. For log-densities it is the outer product of the
scores, after Berndt, Hall, Hall and Hausman (1974). BFGS updates by the last steps add what these
leave out.
"""

import math
from collections import deque

import numpy as np
from scipy.linalg.lapack import dgesdd, dpotrf, dtrtri

from .._arrays import EPS, Vector, dot, is_finite, norm
from .._oracle.jacobian import PRECISE, USABLE
from .._oracle.terms import Terms
from .._quasi_newton.dense_memory import DAMPED
from .._threads import unthreaded

# A constant that names no source is empirical, and is checked by examples/benchmarks/terms.py.

#: A singular value is resolved if it is this many times the error of a column.
RESOLVED = 3.0
#: The matrix is corrected by at most this many steps.
MAX_PAIRS = 8
#: A step counts as flat or concave below this fraction of the matrix's curvature.
FLAT = 1e-2


class TermCurvature:
    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        #: The point of the matrix, which is RᵀR and has the inverse rootᵀ·root.
        self.x: Vector | None = None
        self.R = self.root = np.empty((0, 0))
        #: The roots of its diagonal, before any correction.
        self.lengths = np.empty(0)
        #: No direction in which x can move is lost in the errors of the Jacobian.
        self.is_resolved = False
        #: One is lost, and a better Jacobian might well show a curvature there.
        self.is_too_rough = False
        #: Steps s with their y; for residuals, with only the part of y that 2JᵀJ leaves out.
        self.pairs: deque[tuple[Vector, Vector]] = deque(maxlen=MAX_PAIRS)

    def move_to(self, x: Vector) -> bool:
        """False if there is no usable Jacobian at x."""
        terms = self._terms
        if (factor := terms.factor_at(x)) is None or not (factor.R.any() and factor.error < USABLE):
            return False
        R, error = factor.R * math.sqrt(1 + terms.are_residuals), max(factor.error, x.size * EPS)
        lengths = np.sqrt((R * R).sum(axis=0))
        lengths = np.where(lengths > 0, lengths, self._guessed(x, lengths))
        with unthreaded(x.size):
            _, sizes, V, failed = dgesdd(R / lengths)
            if failed:
                return False
            is_lost = sizes < RESOLVED * error
            self.is_resolved = x.size - int(np.count_nonzero(is_lost)) >= terms.movable
            self.is_too_rough = error > PRECISE and not self.is_resolved
            # Residuals are flat there, and need only so much curvature that their errors predict
            # no decrease. A likelihood of few observations is not flat where its scores are.
            sizes[is_lost] = min(RESOLVED * math.sqrt(error), 1.0) if terms.are_residuals else 1.0
            self.x, self.lengths = x, lengths
            self.R, self.root = V * sizes[:, None] * lengths, V / sizes[:, None] / lengths
            if self.pairs:
                self._correct()
        return True

    def _guessed(self, x: Vector, lengths: Vector) -> Vector:
        """For a variable that moves no term: its last length, or the others' over its own size."""
        if self.lengths.size:
            return self.lengths
        return (norm(lengths * x) or norm(lengths)) / np.where(x, abs(x), 1.0)

    def _correct(self) -> None:
        """In variables that make the plain matrix the identity, so that no digits are lost."""
        S, Y = (np.array(side) for side in zip(*self.pairs, strict=True))
        S, Y, B = S @ self.R.T, Y @ self.root.T, np.eye(len(self.R))
        if self._terms.are_residuals:
            Y += S
        elif (sy := dot(S[-1], Y[-1])) > 0:  # A wrong model's scores have the wrong size.
            B *= sy / dot(S[-1], S[-1])
        for s, y in zip(S, Y, strict=True):
            sBs, sy = dot(s, Bs := B @ s), dot(s, y)
            if not sBs > 0 or (sy < FLAT * sBs and not self._terms.are_residuals):
                continue
            if sy < FLAT * sBs:
                theta = (1 - DAMPED) * sBs / (sBs - sy)
                y, sy = theta * y + (1 - theta) * Bs, DAMPED * sBs
            B += np.outer(y, y / sy) - np.outer(Bs, Bs / sBs)
        U, failed = dpotrf(B)
        if not failed and is_finite(U.ravel()):
            self.R, self.root = U @ self.R, dtrtri(U)[0].T @ self.root
