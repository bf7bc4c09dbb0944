"""The Hessian, measured along directions that make it nearly the identity.

In the variables' own axes a Hessian can have a condition of 1e12, and its inverse magnifies each
error of a difference by that. Along conjugate directions, scaled so that f rises equally on each,
errors stay as they are. Each pass gives better directions for the next.

A matrix counts only once longer steps confirm it, taken around its own Newton point. That exposes
noise, a kink, and curvature that exists only because x is not exactly at the minimum.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Matrix, Vector, dot
from .._steps.step import is_spurious
from .lagrangian import ActiveLagrangian
from .stencils import CHECK_LENGTH, GradientStencil, ValueStencil

#: The first second difference is this fraction of f's size, or this many times its noise.
AIM, ABOVE_NOISE = 1e-8, 1e3
#: Factors on it that are tried in turn, for a noisier f or a less quadratic one.
RETRIES = 1.0, 1e2, 1e-2, 1e4, 1e-4, 1e6
#: The check must agree to the first fraction; if no length does, to the second.
ACCURATE, ACCEPTABLE = 1e-2, 4e-2
#: Eigenvalues within this factor of 1 show that the directions were nearly conjugate.
NEAR_ONE = 30.0
#: A pass lengthens a step by at most this factor.
LEAP = 1e3
#: Passes for one length of step.
MAX_PASSES = 6
#: A step shows no curvature if it has less than this fraction of the aim.
SLIGHT = 1e-4
#: A direction may be undetermined if its curvature is below this fraction of its variables' own.
SOFT = 3e-2
#: A direction of descent is followed in this many steps of a factor of 4.
MAX_TRIALS = 16


class Hessian(NamedTuple):
    #: Rows D with the covariance DᵀD, or None if no measurement could be confirmed.
    root: Matrix | None
    #: Directions along which f has no curvature to speak of, each about a standard deviation long.
    undetermined: Matrix
    #: A point from which the run should go on.
    lower: Vector | None = None


class Measurement:
    def __init__(self, function: ActiveLagrangian, decrease: float, tolerance: float) -> None:
        """`decrease` is the run's. One above `tolerance` that is left makes the run go on."""
        self._function, self._tolerance, point = function, tolerance, function.point
        self._stencil = (ValueStencil if point.oracle.differenced else GradientStencil)(function)
        self._x, self._undetermined = point.x, np.empty((0, point.x.size))
        size = abs(point.f) + SLIGHT * min(decrease, 1.0) or 1.0
        self._first_aim = max(AIM * size, ABOVE_NOISE * point.oracle.noise(point.f))
        self._largest_aim = NEAR_ONE * (size + decrease)  # beyond that, it is not local
        self._lower: Vector | None = None
        self._f: float | None = None

    def run(self, guess: Matrix | None) -> Hessian:
        """`guess` is a root of the run's own inverse Hessian on the free variables."""
        if guess is None:
            sizes = np.where(self._x, abs(self._x), 1.0) / LEAP / math.sqrt(self._first_aim)
            guess = np.diag(sizes)[self._function.free]
        self._D = self._function.tangent(guess)
        if self._first_aim > self._largest_aim:
            return Hessian(None, self._undetermined)
        while len(self._D):
            best, least, tried = None, ACCEPTABLE, []
            for aim in (factor * self._first_aim for factor in RETRIES):
                if aim <= self._largest_aim and (error := self._passes(aim)) < least:
                    best, least = Hessian(self._D, self._undetermined), error
                tried.append(self._D)
                if least < ACCURATE or self._lower is not None:
                    break
            if self._lower is not None:
                return Hessian(self._D, self._undetermined, self._lower)
            if best is not None or not self._drop_softest(tried):
                return best or Hessian(None, self._undetermined)
        return Hessian(self._D, self._undetermined)

    def _passes(self, aim: float) -> float:
        """Improve the directions at this second difference. Return the error that is left."""
        root_of_aim = math.sqrt(aim)
        for _ in range(MAX_PASSES):
            if not len(self._D):
                return 0.0
            S = root_of_aim * self._D
            S *= self._function.room(CHECK_LENGTH * S)[:, None]
            H, g = self._stencil.measure(self._x, S, aim)
            if not (np.isfinite(H).all() and np.isfinite(g).all()):
                self._D = self._D / NEAR_ONE
                continue
            curvatures, vectors = np.linalg.eigh(H / aim)
            S, g = vectors.T @ S, g @ vectors
            if curvatures[0] < -1 / LEAP and self._descends(S[0], -S[0]):
                return math.inf
            if not self._rescale(S, abs(curvatures), root_of_aim):
                continue
            is_near = curvatures[0] > 1 / NEAR_ONE and curvatures[-1] < NEAR_ONE
            if not (is_near or (curvatures[0] > 0 and self._stencil.checks_any_matrix)):
                continue
            newton = -(g / (aim * curvatures)) @ S
            error = self._confirm(newton, dot(g, g / curvatures) / aim / 2, aim)
            if is_near or error < ACCURATE or self._lower is not None:
                return error
        return math.inf

    def _rescale(self, S: Matrix, curvatures: Vector, root_of_aim: float) -> bool:
        """Give each step a curvature of 1. False if some could not be given that."""
        # A step with no curvature grows only until it spans its variables, or the bounds.
        spans = (abs(S) / np.maximum(abs(self._x), 1.0)).max(axis=1)
        is_cramped = self._function.room(2 * CHECK_LENGTH * S) < 1
        is_slight = curvatures < SLIGHT
        is_flat = is_slight & ((spans >= 1 / 2) | (is_cramped & (curvatures < SLIGHT**2)))
        wanted = 1 / np.sqrt(curvatures)
        factors = np.where(is_slight, np.minimum(wanted, np.clip(1 / spans, 1, LEAP)), wanted)
        D = S * factors[:, None] / root_of_aim
        self._D, self._undetermined = D[~is_flat], np.vstack([self._undetermined, D[is_flat]])
        return bool((factors == wanted).all())

    def _confirm(self, newton: Vector, decrease: float, aim: float) -> float:
        function, x = self._function, self._function.box.project(self._x + newton)
        meets_a_bound = np.count_nonzero(function.free & ~function.box.interior(x))
        if meets_a_bound and function.values(x[None])[0] <= self._start_value():
            self._lower = x
        if self._lower is not None or (decrease > self._tolerance and self._descends(newton)):
            return math.inf
        if decrease <= max(self._tolerance, aim) and not meets_a_bound:
            self._x = x
        self._D = _principal(self._D)[0]
        S = math.sqrt(aim) * self._D
        room = float(function.room(CHECK_LENGTH * math.sqrt(len(S)) * S).min())
        error = self._stencil.error(self._x, room * S, room * room * aim)
        return error if math.isfinite(error) else math.inf

    def _descends(self, *directions: Vector) -> bool:
        """Look for a point along these that is lower by more than the tolerance."""
        function, f = self._function, self._start_value()
        noise = function.oracle.noise(f)
        for d in directions:
            lowest, t, factor = f, 1.0, 4.0
            for trial in range(MAX_TRIALS):
                x = function.box.project(self._x + t * d)
                value = function.values(x[None])[0]
                if value < lowest and is_spurious(
                    function.oracle.at(self._x), function.oracle.at(x), 0
                ):
                    value = math.inf
                if -math.inf < value < lowest + (noise if factor > 1 else 0):
                    lowest = value
                    self._lower = x if f - value > self._tolerance else None
                elif trial and (lowest < f or factor > 1 or t < SLIGHT**0.5):
                    break
                else:
                    factor = 1 / 4
                t *= factor
            if self._lower is not None:
                return True
        return False

    def _start_value(self) -> float:
        if self._f is None:
            self._f = float(self._function.values(self._function.point.x[None])[0])
        return self._f

    def _drop_softest(self, tried: list[Matrix]) -> bool:
        """Curvature that is slight and cannot be confirmed belongs to a redundant parameter."""
        same_rank = (_principal(D) for D in tried if len(D) == len(self._D))
        D, curvatures = min(same_rank, key=lambda each: each[1].min())
        is_soft = curvatures < min(SOFT, NEAR_ONE * curvatures.min())
        self._D, self._undetermined = D[~is_soft], np.vstack([self._undetermined, D[is_soft]])
        return bool(is_soft.any())


def dual_basis(D: Matrix) -> Matrix:
    """Rows Y with D·Yᵀ = I. The Hessian is YᵀY."""
    sizes = np.linalg.norm(D, axis=0)
    sizes[sizes == 0] = 1.0
    Y: Matrix = np.linalg.pinv(D / sizes).T / sizes
    return Y


def _principal(D: Matrix) -> tuple[Matrix, Vector]:
    """The conjugate rows that are also orthogonal once the Hessian has a unit diagonal, with their
    curvatures in those variables."""
    U, lengths, _ = np.linalg.svd(D * np.linalg.norm(dual_basis(D), axis=0), full_matrices=False)
    return U.T @ D, 1 / lengths**2
