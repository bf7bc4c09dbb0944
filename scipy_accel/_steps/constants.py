"""What a run believes about L and μ, and how the iterates correct it."""

import math

from .._arrays import EPS, LEAST, dot, norm
from .._domain.domain import Domain
from .._oracle.halt import Cause, Halt, NoStep
from .._oracle.point import Point
from .step import Pair

# A constant that names no source is empirical, and is checked by examples/benchmarks/calls.py and
# tests/methods.

#: A guess at L is given up if it is this many times too small, or this many times above all
#: the curvature met in the first steps.
OVERSIZE = 1e3
FIRST_STEPS = 5
#: Steps that disprove a trusted L without getting shorter, before the run counts as diverged.
MAX_DISPROOFS = 20
#: Units in the last place that a gradient's sums may lose.
LOST_DIGITS = 1e2
#: An L that the run estimated itself falls by this factor an iteration, to follow the curvature.
DECAY = 0.9
#: Gonzaga and Karas: μ starts at L over the first, and falls by the second once γ is this near.
FIRST_CONDITION, MU_CUT, NEAR_MU = 100, 10, 1.02
#: A μ that is right to this fraction counts as true: users compute it from rounded eigenvalues.
MU_SLACK = 1e-6
#: A step disproves L if it shows L too small by the first factor, unless it is shorter than the
#: last by the second, or than the first step by the third: a run that converges is not diverging.
DISPROVING, SHRINKING, VANISHED = 1.01, 0.999, 1e-3
#: The first probe for L goes this fraction of x, which counts as at least the second number.
PROBE_FRACTION, LEAST_SIZE = 1e-2, 1e-9
#: It is repeated at the third factor until g changes by a fraction between these: above rounding,
#: and still local.
LEAST_CHANGE, MAX_CHANGE, PROBE_LEAP = 1e-5, 1e2, 1e3


def representable(positive: float) -> float:
    """Keep a curvature or a step length where both it and its inverse are finite."""
    return min(max(positive, LEAST), 1 / LEAST)


class Constants:
    """The Lipschitz constant `L` of the gradient and the strong-convexity constant `mu`."""

    def __init__(
        self,
        L: float | None = None,
        mu: float | str = 0.0,
        backtracking: bool = True,
        backtrack_factor: float = 2.0,
    ) -> None:
        self.L = math.nan if L is None else L
        self.L_is_given = L is not None
        self.trusted = not backtracking
        self.factor = backtrack_factor
        self.mu_is_auto = isinstance(mu, str)
        self.mu_hint = 0.0 if isinstance(mu, str) else mu
        self.mu = self.mu_hint
        #: No two points have shown f not to be convex.
        self.convex = True
        #: The largest ‖Δg‖/‖Δx‖ and the least Δg·Δx/‖Δx‖² met so far.
        self.steepest = 0.0
        self.flattest = math.inf
        self._previous: Point | None = None
        self._first_L = math.inf
        self._steps = 0
        self._disproofs = 0
        self._first_length = self._last_length = 0.0

    @property
    def proven_mu(self) -> float:
        """The user's μ while nothing has disproved it, else 0: never an estimate."""
        return self.mu_hint if self.mu == self.mu_hint else 0.0

    @property
    def reported_mu(self) -> float:
        """μ as last used; for a method that used no estimate, the least curvature it met."""
        unused = self.mu_is_auto and self.mu == 0 and self.convex and self.flattest < math.inf
        return self.flattest if unused else self.mu

    def prepare(self, start: Point, domain: Domain, uses_mu: bool = True) -> None:
        """Fill in what the user did not give."""
        if math.isnan(self.L):
            self.L = representable(self._probe(start, domain))
        if self.mu_is_auto and self.mu == 0 and uses_mu:
            self.mu = self.L / FIRST_CONDITION
        self.L = self._first_L = max(self.L, self.mu)

    def inherit(self, L: float) -> None:
        """Start from the L of an earlier solve, if it found one."""
        if not math.isnan(L):
            self.L = L

    def follow_descent(self, a: Point, b: Point, pair: Pair | None) -> bool:
        """As `compare`, for a method that never tests L itself: L follows the curvature met.

        True if this step disproved convexity or the given μ.
        """
        was_convex, self.convex = self.convex, True
        disproved = self.compare(a, b, pair) or not self.convex
        self.convex &= was_convex
        if math.isnan(self.L):
            # If g has not changed, all that is known of the curvature is that rounding hid it.
            hidden = LOST_DIGITS * EPS * norm(b.g) / (norm(b.x - a.x) or 1.0)
            self.L = self.steepest or hidden or 1.0
        if (self.steepest > self.L or self.mu > self.L) and not self.trusted:
            self.L = max(self.steepest, self.mu)
        return disproved

    def allow_for(self, curvature: float) -> None:
        """Raise L to a curvature that f is known to reach."""
        if curvature > self.L and not self.trusted:
            self.L = representable(curvature)

    def disprove_convexity(self) -> None:
        self.convex = False

    def raise_L(self, factor: float | None = None) -> None:
        self.L *= factor or self.factor
        if math.inf == self.L:
            raise NoStep()

    def forgive(self) -> None:
        """Take back the rises of L that noise or a non-finite value caused."""
        if not self.trusted and self.steepest:
            self.L = min(self.L, representable(max(self.factor * self.steepest, self.mu)))

    def lower_L(self, decay: float | None) -> None:
        """Let L fall; with `decay` None, only an L that the run estimated itself."""
        if decay is None:
            decay = 1.0 if self.L_is_given else DECAY
        if not self.trusted:
            self.L = representable(max(decay * self.L, self.mu))

    def adapt_mu(self, gamma: float) -> None:
        """The rule of Gonzaga and Karas: an estimated μ stays clear below γ."""
        if self.mu_is_auto and gamma < NEAR_MU * self.mu:
            self.mu = gamma / MU_CUT

    def observe(self, point: Point) -> bool:
        """Compare `point` with the last one observed. True if a hint had to be given up."""
        previous, self._previous = self._previous, point
        if previous is None or previous is point:
            return False
        revised = self.compare(previous, point)
        if self.trusted:
            self._watch_divergence(norm(point.x - previous.x), norm(point.g - previous.g))
            return revised
        self._steps += 1
        if OVERSIZE * self._first_L < self.L:  # Every bound grows with L/γ₀.
            self._first_L = self.L
            return True
        if self._steps == FIRST_STEPS and OVERSIZE * self.steepest < self.L:
            self.L = representable(max(self.steepest, self.L / OVERSIZE**2, self.mu))
            self._steps, self._first_L = 0, self.L
            return True
        return revised

    def compare(self, a: Point, b: Point, pair: Pair | None = None) -> bool:
        """Take in the curvature between two points. True if it disproved the given μ."""
        pair = pair or Pair(b.x - a.x, b.g - a.g)
        length, sy = pair.s_norm, pair.sy
        if length == 0:
            return False
        if pair.y_norm > self.steepest * length:
            self.steepest = pair.y_norm / length
        curvature = sy / length / length
        if 0 < curvature < self.flattest:
            self.flattest = curvature
        # The same curvature by the values at either end, where rounding cannot explain it.
        a, b = a.smooth, b.smooth
        if a.known_f is not None and b.known_f is not None:
            excess = b.known_f - a.known_f - dot(a.g, pair.s)
            if not self.mu and 0 <= excess <= sy:
                return False
            margin = 4 * a.oracle.noise(max(abs(a.known_f), abs(b.known_f)))
            by_values = 2 * (min(excess, sy - excess) + margin) / length / length
        else:
            by_values = math.inf
        if min(curvature, by_values) >= self.mu:
            return False
        # Gradients carry the rounding of terms as large as L‖x‖, and values of ones like L‖x‖².
        oracle, size = a.oracle, norm(a.x)
        precision = oracle.noise.precision
        by_values += 2 * oracle.noise(self.steepest * size * size) / length / length
        rounding = math.sqrt(precision) if oracle.differenced else precision
        error = LOST_DIGITS * rounding * (self.steepest * size + norm(a.g)) / length
        error += math.sqrt(a.x.size) * oracle.run.scheme.error / length
        bound = min(curvature, by_values) + error
        if bound >= self.mu * (1 - MU_SLACK):
            return False
        self.convex &= bound >= 0
        if self.mu_is_auto:
            self.mu = max(bound, 0.0) / MU_CUT or self.mu / MU_CUT
            return False
        if self.mu == 0:
            return False
        if self.mu == self.L and not self.trusted:
            self.L = self.steepest or self.L  # L was that large only to stay above μ.
        self.mu = min(max(bound, 0.0), self.L) / 2
        return True

    def _watch_divergence(self, length: float, y_norm: float) -> None:
        self._first_length = self._first_length or length
        lasting = length > max(SHRINKING * self._last_length, VANISHED * self._first_length)
        self._disproofs += lasting and y_norm > DISPROVING * self.L * length
        self._last_length = length
        if self._disproofs >= MAX_DISPROOFS:
            raise Halt(Cause.DIVERGED)

    def _probe(self, start: Point, domain: Domain) -> float:
        """Measure ‖Δg‖/‖Δx‖ over a feasible step of a length that f itself suggests."""
        size = norm(start.g)
        extent = max(norm(start.x), LEAST_SIZE) if start.x.any() else 1.0
        step = representable(PROBE_FRACTION * extent / (size or 1.0))
        estimate, last_length = 1 / step, 0.0
        for _ in range(8):
            step = representable(step)
            point = start.oracle.at(domain.prox(start.x - step * start.g, step))
            length = norm(point.x - start.x)
            if length > 0 and not point.finite:
                step, estimate = step / PROBE_LEAP, estimate * PROBE_LEAP
                continue
            change = norm(point.g - start.g)
            if change > LEAST_CHANGE * size:
                self.compare(start, point)
                if change <= MAX_CHANGE * size:
                    return change / length
                step, estimate = step / PROBE_LEAP, change / length
            elif 0 < length <= last_length * 2:
                break  # f is linear all the way to the boundary.
            else:
                step, estimate, last_length = step * PROBE_LEAP, 1 / step, length
        return estimate
