"""Nesterov's estimate sequence, projected as by Gonzaga, Karas and Rossetto."""

import math
from typing import NamedTuple

from .._arrays import LEAST, Vector, dot
from .._domain.domain import Domain
from .._oracle.point import Point

# A constant that names no source is empirical, and is checked by examples/benchmarks/calls.py and
# tests/methods.

#: Keeps γ positive, so that v stays finite.
MAX_ALPHA = 1 - 1e-3
#: A bracket on α this narrow leaves nothing worth another projection.
NARROW = 0.95


def nesterov_parameters(L: float, mu: float, gamma: float) -> tuple[float, float]:
    """α_N, the largest root of Lα² = αμ + (1 − α)γ, and θ_N = αγ/(γ + αμ)."""
    if gamma == math.inf:
        return 1.0, 1.0
    b, c = (gamma - mu) / L, gamma / L
    root = math.sqrt(b * b + 4 * c)
    alpha = min(2 * c / (b + root) if b > 0 else (root - b) / 2, 1.0)
    return alpha, alpha / (1 + alpha * mu / gamma)


class Estimate(NamedTuple):
    """The simple quadratic φ(x) = value + γ‖x − v‖²/2, with φ − f ≤ weight·(φ₀ − f) on the set.

    `value` is NaN in a method that evaluates no function values.
    """

    v: Vector
    gamma: float
    value: float = math.nan
    weight: float = 1.0

    def mixed(self, alpha: float, y: Point, mu: float, domain: Domain) -> "Estimate":
        """The next φ: αℓ + (1 − α)φ, for the lower model ℓ at y, re-centred at its minimum."""
        gamma = max(alpha * mu + (1 - alpha) * self.gamma, LEAST)
        slope = y.g + mu * (self.v - y.x) if mu else y.g
        v = domain.prox(self.v - alpha / gamma * slope, alpha / gamma)
        value = math.nan
        if (f := y.smooth.known_f) is not None and not math.isnan(self.value):
            to_y, to_v = v - y.x, v - self.v
            if domain.term is not None:
                f += domain.term(v)
            lower = f - self.value + dot(y.g, to_y) + mu / 2 * dot(to_y, to_y)
            value = self.value + alpha * lower + (1 - alpha) * self.gamma / 2 * dot(to_v, to_v)
        return Estimate(v, gamma, value, (1 - alpha) * self.weight)

    def flattest(
        self, least: float, y: Point, target: float, mu: float, domain: Domain, trials: int = 16
    ) -> "Estimate":
        """Search for the largest α ≥ `least` whose φ still has a minimum of at least `target`.

        That minimum is concave in α, so the α that qualify form an interval.
        """
        low = max(least, self._free_alpha(y, y.g, target, mu)[0] if domain.term is None else 0.0)
        best = self.mixed(low, y, mu, domain) if low > 0 else self
        if domain.whole_space or low >= MAX_ALPHA:
            return best
        high = math.inf
        for _ in range(trials):
            if high == math.inf:
                alpha = min(3 * low or math.sqrt(self.weight) / 4, (1 + low) / 2, MAX_ALPHA)
            else:
                alpha = math.sqrt(low * high) or high / 8
            trial = self.mixed(alpha, y, mu, domain)
            if trial.value >= target:
                low, best = alpha, trial
            else:
                high = alpha
            if low >= min(NARROW * high, MAX_ALPHA):
                break
        return best

    def absorbed(self, y: Point, g: Vector, target: float, mu: float, domain: Domain) -> "Estimate":
        """As `flattest` with no search, for any slope g that gives a lower model on the set."""
        alpha, value = self._free_alpha(y, g, target, mu)
        if not alpha > 0:
            return self
        gamma = max(alpha * mu + (1 - alpha) * self.gamma, LEAST)
        v = (g + mu * (self.v - y.x) if mu else g) * (-alpha / gamma)
        v += self.v
        return Estimate(domain.project(v), gamma, value, (1 - alpha) * self.weight)

    def _free_alpha(self, y: Point, g: Vector, target: float, mu: float) -> tuple[float, float]:
        """The largest α with min φ_α ≥ target over all of space, and that minimum.

        min φ_α = value + α(ℓ(v) − value) − α²‖∇ℓ(v)‖²/(2γ₊), so α solves a quadratic equation.
        """
        to_v = self.v - y.x
        rise = y.f - self.value + dot(g, to_v)
        if mu:
            rise += mu / 2 * dot(to_v, to_v)
            g = g + mu * to_v
        pull = dot(g, g) / (2 * self.gamma)
        slack, shrink = max(self.value - target, 0.0), 1 - mu / self.gamma
        # (slack + α·rise)(1 − α·shrink) − α²·pull ≥ 0, in units that cannot overflow.
        unit = max(slack, abs(rise), pull)
        if not 0 < unit < math.inf:
            return 0.0, self.value
        a, b, c = (pull + rise * shrink) / unit, (rise - slack * shrink) / unit, slack / unit
        root = math.sqrt(max(b * b + 4 * a * c, 0.0))
        if b > 0:
            alpha = (b + root) / (2 * a) if a > 0 else 1.0
        else:
            alpha = 2 * c / (root - b) if root > b else 0.0
        alpha = min(alpha, MAX_ALPHA)
        return alpha, self.value + alpha * rise - alpha * alpha * pull / (1 - alpha * shrink)
