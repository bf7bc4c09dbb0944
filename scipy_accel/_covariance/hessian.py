"""The Hessian, measured along directions that make it nearly the identity.

In the variables' own axes a Hessian can have a condition of 1e12, and its inverse magnifies each
error of a difference by that. Along conjugate directions, scaled so that f rises equally on each,
errors stay as they are. Each pass gives better directions for the next.

Steps are as short as the noise allows. A matrix counts only once longer steps confirm it, taken
around its own Newton point. That exposes noise, a kink, and curvature that exists only because x is
not exactly at the minimum.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Mask, Matrix, Vector, dot
from .centre import Centre
from .directions import orthogonal_in, principal
from .lagrangian import ActiveLagrangian
from .stencils import CHECK_LENGTH, GradientStencil, ValueStencil
from .valley import Kind, Valley, along_floor, follow

# A constant that names no source is empirical, and is checked by examples/benchmarks/hessians.py
# and tests/covariance.

#: The first second difference is this many times the noise that is expected.
ABOVE_NOISE = 1e3
#: It is up to the first multiple, while that stays below the second fraction of the run's decrease.
AMPLE, LOCAL = 1e4, 1e-7
#: Factors on it that are tried in turn, for a noisier f or a less quadratic one.
RETRIES = 1.0, 1e2, 1e-1, 1e4, 1e-2, 1e6, 1e1, 1e8
#: Where the first steps already span this fraction of a variable, shorter ones come first.
LONG, SHORTER_FIRST = 0.1, (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e1, 1e2, 1e4)
#: The errors must be confirmed to the first fraction; if no length does that, to the second.
ACCURATE, ACCEPTABLE = 1e-2, 4e-2
#: Eigenvalues within this factor of 1 show that the directions were nearly conjugate.
NEAR_ONE = 30.0
#: A pass lengthens a step by at most this factor.
MAX_LENGTHENING = 1e3
#: Passes for one length of step.
MAX_PASSES = 6
#: A step shows no curvature if it has less than this fraction of the aim.
NO_CURVATURE = 1e-4
#: A change in f of this fraction of the aim may be noise.
UNSEEN = 1e-2
#: A direction may be undetermined if its curvature is below this fraction of its variables' own.
SOFT = 3e-2
#: Below this fraction, two lengths must give errors that are within the second of each other.
NARROW_VALLEY, SIMILAR = 1e-4, 0.3
#: Below this one, a measurement counts only if it was made at the minimum.
VERY_NARROW = 1e-6

NOISY = "f is too noisy there, or has a kink, for its curvature to be measured"


class Hessian(NamedTuple):
    #: Rows D with the covariance DᵀD, or None if no measurement could be confirmed.
    root: Matrix | None
    #: The directions that it leaves out.
    valleys: tuple[Valley, ...] = ()
    #: A point from which the run should go on.
    lower: Vector | None = None
    failure: str = NOISY


class _Attempt(NamedTuple):
    """The measurement at one length of step."""

    error: float
    D: Matrix
    aim: float
    left_out: Matrix

    def contradicts(self, other: "_Attempt") -> bool:
        """Whether the deviations differ by far more than the two errors explain."""
        if len(other.D) != len(self.D) or len(self.left_out):
            return False
        ours, theirs = np.linalg.norm(self.D, axis=0), np.linalg.norm(other.D, axis=0)
        allowed = 3 * (self.error + other.error) + ACCEPTABLE
        return bool((abs(ours - theirs) > allowed * np.maximum(ours, theirs)).any())


class Measurement:
    def __init__(
        self, function: ActiveLagrangian, start: Vector, fall: float, tolerance: float | None
    ) -> None:
        """The run began at `start`, and lowered f by `fall`. `tolerance` is the `Centre`'s."""
        self._function, self._centre, x = function, Centre(function, tolerance), function.point.x
        self._stencil = (ValueStencil if function.oracle.differenced else GradientStencil)(function)
        self._start, self._sizes = start, np.maximum(abs(x), abs(start))
        self._sizes[self._sizes == 0] = 1.0
        self._fall = fall
        #: A second difference beyond this is not local.
        self._largest_aim = NEAR_ONE * (abs(function.point.f) + fall)
        self._left_out = np.empty((0, x.size))
        #: The second difference of each step.
        self._aim = 0.0
        self._tried: list[_Attempt] = []

    def run(self, guess: Matrix | None) -> Hessian:
        """`guess` holds the directions of the run's own inverse Hessian."""
        function, centre = self._function, self._centre
        if guess is not None:
            self._D = function.tangent(guess)
        if guess is None or (ABOVE_NOISE * self._rounding()) ** 2 > self._largest_aim:
            guess = np.diag(self._sizes / math.sqrt(self._largest_aim or 1.0))[function.free]
            self._D = function.tangent(guess)
        is_given = self._is_confirmed_by_gradients()
        while not is_given and (not (is_confirmed := self._confirmed()) or len(self._tried) > 1):
            if centre.lower is not None:
                break
            # A late length can confirm such a direction by chance.
            if self._drop_one_sided([self._best] if is_confirmed else self._tried):
                continue
            if is_confirmed:
                break
            if not self._drop_softest():
                return Hessian(None)
        D, aim, stencil = self._D, self._aim, self._stencil
        if centre.lower is not None:
            return Hessian(D, lower=centre.lower)
        if factor := stencil.disagreement(centre.x, math.sqrt(aim) * D, aim):
            cause = f"the values of `fun` show {factor:.3g} times the curvature that `jac` does"
            return Hessian(None, failure=f"{cause}. Check that `jac` is the gradient of `fun`")
        # Steps that are not local cannot show that f is flat along those directions.
        if len(self._left_out) and self._is_long():
            return Hessian(None)
        valleys = tuple(follow(stencil, centre, self._start, D, u, aim) for u in self._left_out)
        noise = function.oracle.noise
        # As in the run's tolerance, a start high above the minimum must not loosen this test.
        f_range = min(self._fall, max(abs(centre.f), 1.0))
        is_coarse = noise.exceeds_rounding(centre.f) and aim > LOCAL * f_range
        # Noise, and the rounding of single precision, can hide the rise along any valley.
        if is_coarse or noise.precision > EPS:
            valleys = tuple(each.in_noise() for each in valleys)
        elif [each.kind for each in valleys] == [Kind.UNRESOLVED]:
            row = along_floor(stencil, centre.x, D, self._left_out[0], aim)
            return Hessian(D, valleys) if row is None else Hessian(np.vstack([row, D]))
        return Hessian(D, valleys)

    def _is_confirmed_by_gradients(self) -> bool:
        """Whether the directions are those of the user's Hessian, and two gradients confirm it."""
        function, D = self._function, self._D
        if function.oracle.hessian is None or not (self._stencil.checks_any_matrix and len(D)):
            return False
        g = D @ function.gradient(self._centre.x)
        return self._set_aim(1.0) and self._newton_step(g) and self._error(1.0) < ACCURATE / 10

    def _confirmed(self) -> bool:
        """Try one length after another, and keep the directions of the best."""
        tried = self._tried = []
        for k in range(len(RETRIES)):
            if k == 1:
                retries = SHORTER_FIRST if self._is_long() else RETRIES
            if self._set_aim(factor := retries[k] if k else 1.0):
                D, left_out = self._D, self._left_out
                self._centre.undo_rise(self._unseen())
                error = self._passes(factor)
                if tried and len(self._D) < len(D):
                    if error < ACCEPTABLE and len(self._D):
                        return self._confirmed()  # Without the flat ones, shorter steps may do.
                    if error >= ACCEPTABLE:  # Steps that are far too long prove nothing flat.
                        self._D, self._left_out = D, left_out
                        continue
                tried.append(_Attempt(error, self._D, self._aim, self._left_out))
                is_settled = error < ACCURATE and self._is_backed(tried[-1])
                if is_settled or self._centre.lower is not None:
                    break
        best = min(tried, key=lambda attempt: attempt.error, default=None)
        if best is None or best.error >= ACCEPTABLE or not self._is_backed(best):
            return False
        # One length among many can pass by chance, so two that agree outweigh it.
        votes = [best.contradicts(each) for each in tried if each.error <= 4 * ACCEPTABLE]
        if 2 * sum(votes) >= len(votes):
            return False
        _, self._D, self._aim, self._left_out = self._best = best
        self._centre.undo_rise(self._unseen())
        return True

    def _is_long(self) -> bool:
        """Whether rounding in f has forced steps that are not local."""
        spans = math.sqrt(self._aim) * abs(self._D) / np.maximum(self._sizes, 1.0)
        is_rounding = not self._function.oracle.noise.exceeds_rounding(self._centre.f)
        # The rounding must be that of f, and not that of x.
        is_rounding &= self._function.noise > self._aim / ABOVE_NOISE**2
        return is_rounding and bool(np.count_nonzero(spans > LONG))

    def _is_backed(self, attempt: _Attempt) -> bool:
        """Among many lengths, one can pass by chance along a redundant parameter's valley. So there
        a second length must give about the same."""
        is_first = len(self._tried) == 1
        if is_first or not len(attempt.D) or principal(attempt.D)[1][0] > NARROW_VALLEY:
            return True
        sizes = np.linalg.norm(attempt.D, axis=0)
        # A length that failed may only have kept the directions that it was given.
        others = (each for each in self._tried if each is not attempt and each.error < SIMILAR)
        return any(
            np.allclose(np.linalg.norm(each.D, axis=0), sizes, SIMILAR, 0) for each in others
        )

    def _rounding(self) -> float:
        """ε√q, where q = Σ Hᵢᵢxᵢ². Rounding x changes a sum of squares f by about ε√(f·q) + ε²q."""
        root_of_q = np.linalg.norm(np.linalg.pinv(self._D / self._sizes, 0))
        return self._function.oracle.noise.precision * float(root_of_q)

    def _set_aim(self, factor: float) -> bool:
        """Choose the second difference from the noise and the curvature. False if too large."""
        function, rounding = self._function, self._rounding()
        epsilon = function.oracle.noise.precision
        noise = function.noise + rounding * math.sqrt(abs(function.point.f)) / 10
        least = (ABOVE_NOISE * rounding) ** 2
        ample = min(AMPLE * noise, LOCAL * self._fall)
        self._aim = factor * (max(ABOVE_NOISE * noise, ample) + least)
        return self._aim <= max(self._largest_aim, least / epsilon) or not len(self._D)

    def _passes(self, factor: float) -> float:
        """Improve the directions at one length. Return the error that is left."""
        centre, error = self._centre, math.inf
        for k in range(MAX_PASSES):
            if not len(self._D):
                return 0.0
            if k and not self._set_aim(factor):
                break
            aim, root_of_aim = self._aim, math.sqrt(self._aim)
            S = root_of_aim * self._D
            S *= self._function.room(CHECK_LENGTH * S)[:, None]
            H, g = self._stencil.measure(centre.x, S, aim)
            if not (np.isfinite(H).all() and np.isfinite(g).all()):
                self._D = self._D / NEAR_ONE
                continue
            curvatures, vectors = np.linalg.eigh(H / aim)
            S, g = vectors.T @ S, g @ vectors
            if curvatures[0] < -1 / MAX_LENGTHENING and centre.descends(S[0], -S[0]):
                return math.inf
            if not self._rescale(S, abs(curvatures), root_of_aim):
                continue
            is_near = curvatures[0] > 1 / NEAR_ONE and curvatures[-1] < NEAR_ONE
            if not (is_near or (curvatures[0] > 0 and self._stencil.checks_any_matrix)):
                continue
            U, softest = principal(self._D)
            self._D, g = U @ self._D, U @ (g / np.sqrt(aim * curvatures))
            has_moved = dot(g, g) > aim and not centre.is_pinned
            # Off the floor of a narrow, curved valley, its wall's slope looks like curvature.
            is_off_floor = has_moved and softest[0] < VERY_NARROW
            error = self._error(factor) if self._newton_step(g) and not is_off_floor else math.inf
            if error < ACCURATE or centre.lower is not None or (is_near and not has_moved):
                break
        return error

    def _rescale(self, S: Matrix, curvatures: Vector, root_of_aim: float) -> bool:
        """Give each step a curvature of 1. False if some could not be given that."""
        # A step with no curvature grows only until it spans its variables, or the bounds.
        spans = (abs(S) / np.maximum(abs(self._centre.x), 1.0)).max(axis=1)
        is_cramped = self._function.room(2 * CHECK_LENGTH * S) < 1
        is_slight = curvatures < NO_CURVATURE
        is_flat = is_slight & ((spans >= 1 / 2) | (is_cramped & (curvatures < NO_CURVATURE**2)))
        wanted = 1 / np.sqrt(curvatures)
        longest = np.clip(1 / spans, 1, MAX_LENGTHENING)
        factors = np.where(is_slight, np.minimum(wanted, longest), wanted)
        D = S * factors[:, None] / root_of_aim
        # f is flat along these, so remove them from the other directions.
        if self._leave_out(D, is_flat):
            flat, relative = D[is_flat] / self._sizes, self._D / self._sizes
            self._D -= relative @ np.linalg.pinv(flat) @ D[is_flat]
        return bool((factors == wanted).all() and not is_flat.any())

    def _newton_step(self, g: Vector) -> bool:
        """Move the centre by the slopes along the directions. True if it reached their minimum."""
        centre, D = self._centre, self._D
        if centre.is_pinned:
            return True
        target = centre.newton_point(g, D)
        if dot(g, g) / 2 > centre.tolerance and centre.descends(target - centre.x):
            return False
        if centre.move(target, noise := self._unseen()):
            return True
        # In a curved valley the softest direction leaves the floor, which the others can reach.
        if centre.lower is None and len(D) > 1:
            centre.move(centre.x - g[1:] @ D[1:], noise)
        # A minimum just beyond a bound is as good as one on it.
        return centre.lower is None and dot(g, g) < self._aim

    def _unseen(self) -> float:
        """The change in f that does not show at this length of step."""
        return max(UNSEEN * self._aim, self._function.oracle.noise(self._centre.f))

    def _error(self, factor: float) -> float:
        """The relative error of the standard deviations, as longer steps show it."""
        x, stencil, S = self._centre.x, self._stencil, math.sqrt(self._aim) * self._D
        room = float(self._function.room(CHECK_LENGTH * max(math.sqrt(len(S)), 2) * S).min())
        S, aim = room * S, room * room * self._aim
        error = stencil.error(x, S, aim)
        is_plain = factor == 1 and not self._function.oracle.noise.exceeds_rounding(self._centre.f)
        if error < 4 * ACCEPTABLE and not (is_plain and error < ACCURATE):
            # Among many attempts, a check of a few entries can pass by chance.
            aim *= CHECK_LENGTH**2
            H = stencil.measure(x, CHECK_LENGTH * S, aim)[0] / aim - np.eye(len(S))
            error = float(np.linalg.norm(H, 2)) / 2 if np.isfinite(H).all() else math.inf
        return error if math.isfinite(error) else math.inf

    def _drop_one_sided(self, attempts: list[_Attempt]) -> bool:
        """Along an estimate that runs off to infinity, f rises on one side only."""
        centre = self._centre
        for _, D, aim, _ in (each for each in attempts if len(each.D) == len(self._D) > 0):
            D = orthogonal_in(D, 1 / self._sizes)[0] @ D
            steps = np.outer([3, 10, -3, -10], math.sqrt(aim) * D[0])
            rises = self._function.values(centre.x + steps).reshape(2, 2) - centre.f
            if (rises < 2 * aim).all(axis=1).any():
                return self._leave_out(D, np.arange(len(D)) == 0)
        return False

    def _drop_softest(self) -> bool:
        """Curvature that is slight and cannot be confirmed may belong to a redundant parameter."""
        found = [(D, *principal(D)) for _, D, _, _ in self._tried if len(D) == len(self._D) > 0]
        if not found:
            return False
        D, U, curvatures = min(found, key=lambda each: each[2][0])
        return self._leave_out(U @ D, curvatures < min(SOFT, NEAR_ONE * curvatures[0]))

    def _leave_out(self, D: Matrix, rows: Mask) -> bool:
        self._D, self._left_out = D[~rows], np.vstack([self._left_out, D[rows]])
        return bool(rows.any())
