"""Algorithm 2 of Gonzaga, Karas and Rossetto."""

from collections.abc import Iterator
from typing import Literal

from .._oracle.point import Point
from .._steps.estimate import MAX_ALPHA, Estimate, nesterov_parameters
from .._steps.gradient_step import (
    first_estimate,
    is_lower,
    lengthened,
    recentred,
    short_step,
    usable,
)
from .._steps.problem import Iterate, Problem

# A constant that names no source is empirical, and is checked by examples/benchmarks/calls.py and
# tests/methods.

#: Routine 1 ends after this many trials, however small δ is.
MAX_TRIALS = 10_000


def gkr_enhanced(
    problem: Problem,
    *,
    gamma0: float | None = None,
    L_decay: float = 1.0,
    maxls: int = 20,
    alpha_search: Literal["half", "largest", "routine1"] = "half",
    delta: float = 0.2,
) -> Iterator[Iterate]:
    """The enhanced optimal method: Algorithm 2 of Gonzaga, Karas and Rossetto.

    The iteration of `gkr_basic` with three searches. If f(v) ≤ f(x), x moves to v, and otherwise y
    moves on from θ_N towards v while f falls. The step from y grows from 1/L while f falls. And α
    grows from α_N while the minimum of the estimate φ stays above f(x₊). Each keeps φ* ≥ f(x), so
    the bounds of `gkr_basic` hold.

    Notes
    -----
    The printed algorithm moves y twice; this one takes y = x + θ(v − x), as the paper's
    discussion does. The step is found by doubling from 1/L, the first of the paper's two
    suggestions.

    The paper aims at φ*₊ = f(x₊). ``alpha_search="largest"`` brackets the α that gives it. That
    leaves the momentum undamped, and with μ = 0 the method then attains its worst-case rate even
    on easy problems. So the default takes half that α, if it is above α_N, and lowers φ*₊ to
    f(x₊), which keeps the bounds. "routine1" is the published routine, whose first trial
    α + δ(1 − α) rarely helps once α_N is far below `delta`. Wrong hints are treated as in
    `gkr_basic`.

    References
    ----------
    C. C. Gonzaga, E. W. Karas and D. R. Rossetto, "An optimal algorithm for constrained
    differentiable convex optimization", 2011.
    """
    constants, domain, x = problem.constants, problem.domain, problem.start
    constants.prepare(x, domain)
    phi = first_estimate(problem, x, gamma0)._replace(value=x.f)
    while True:
        alpha, theta_N = nesterov_parameters(constants.L, constants.mu, phi.gamma)
        x, y = _search_theta(problem, x, phi, theta_N)
        if not usable(problem, y):
            phi = recentred(problem, x, y)
            continue
        x_N = short_step(problem, y)
        if x_N is None:
            continue
        x = lengthened(problem, y, x_N, 1 / constants.L, maxls)
        phi = _search_alpha(problem, phi, alpha, y, x.f, alpha_search, delta)
        if constants.observe(y):
            phi = first_estimate(problem, x)
        yield Iterate(x, y, phi)
        constants.adapt_mu(phi.gamma)
        constants.lower_L(L_decay)


def _search_theta(problem: Problem, x: Point, phi: Estimate, theta: float) -> tuple[Point, Point]:
    """x, and y = x + θ(v − x) with θ = θ_N, or with a larger θ at which f(y) ≤ f(x)."""
    y = problem.between(x, phi.v, theta)
    if not is_lower(y, x):
        return x, y
    v = problem.between(x, phi.v, 1.0)
    if is_lower(v, x):
        return v, v
    while (theta := 2 * theta) < 1 and is_lower(trial := problem.between(x, phi.v, theta), y):
        y = trial
    return x, y


def _search_alpha(
    problem: Problem, phi: Estimate, alpha: float, y: Point, target: float, rule: str, delta: float
) -> Estimate:
    mu, domain = problem.constants.mu, problem.domain
    if rule != "routine1":
        best = phi.flattest(alpha, y, target, mu, domain)
        if rule == "largest" or not phi.weight:
            return best
        half = max(alpha, (1 - best.weight / phi.weight) / 2)
        return phi.mixed(half, y, mu, domain)._replace(value=target)
    best = phi.mixed(alpha, y, mu, domain)
    for _ in range(MAX_TRIALS):
        alpha += delta * (1 - alpha)
        trial = phi.mixed(alpha, y, mu, domain)
        if not (trial.value >= target and alpha < MAX_ALPHA):
            break
        best = trial
    return best
