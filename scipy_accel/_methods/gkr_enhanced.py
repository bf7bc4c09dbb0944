"""Algorithm 2 of Gonzaga, Karas and Rossetto."""

from collections.abc import Iterator
from typing import Literal

from .._oracle.point import Point
from .._steps.estimate import Estimate, nesterov_parameters
from .._steps.gradient_step import (
    first_estimate,
    is_lower,
    lengthened,
    recentred,
    short_step,
    usable,
)
from .._steps.problem import Iterate, Problem


def gkr_enhanced(
    problem: Problem, *, L_decay: float = 1.0, maxls: int = 20, alpha_search: Literal["bracket", "routine1"] = "bracket"
) -> Iterator[Iterate]:
    """The enhanced optimal method: Algorithm 2 of Gonzaga, Karas and Rossetto.

    The iteration of `gkr_basic` with three searches. y moves on from θ_N towards v while f
    falls; the step from y grows from 1/L while f falls; and α grows from α_N until the minimum
    of the estimate φ meets f(x₊). Each keeps φ* ≥ f(x), so the bounds of `gkr_basic` hold.

    Notes
    -----
    The printed algorithm moves y twice; this one takes y = x + θ(v − x), as the paper's
    discussion does. The step is found by doubling from 1/L, the first of the paper's two
    suggestions. Routine 1 tries α + 0.2(1 − α), which rarely gains once α_N is small, so by
    default α is bracketed; ``alpha_search="routine1"`` gives the published routine. Wrong
    hints are treated as in `gkr_basic`.

    References
    ----------
    C. C. Gonzaga, E. W. Karas and D. R. Rossetto, "An optimal algorithm for constrained
    differentiable convex optimization", 2011.
    """
    constants, domain, x = problem.constants, problem.domain, problem.start
    constants.prepare(x, domain)
    phi = Estimate(x.x, constants.L, x.f)
    while True:
        alpha, theta_N = nesterov_parameters(constants.L, constants.mu, phi.gamma)
        y = _search_theta(problem, x, phi, theta_N)
        if not usable(problem, y):
            phi = recentred(problem, x, y)
            continue
        x_N = short_step(problem, y)
        if x_N is None:
            continue
        x = lengthened(problem, y, x_N, 1 / constants.L, maxls)
        if alpha_search == "routine1":
            phi = _routine_1(problem, phi, alpha, y, x.f)
        else:
            phi = phi.flattest(alpha, y, x.f, constants.mu, domain)
        if constants.observe(y):
            phi = first_estimate(problem, x)
        yield Iterate(x, y, phi)
        constants.adapt_mu(phi.gamma)
        constants.lower_L(L_decay)


def _search_theta(problem: Problem, x: Point, phi: Estimate, theta: float) -> Point:
    """y = x + θ(v − x) with θ = θ_N, or with a larger θ at which f(y) ≤ f(x)."""
    y = problem.between(x, phi.v, theta)
    if not is_lower(y, x):
        return y
    while theta < 1:
        theta = min(2 * theta, 1.0)
        trial = problem.between(x, phi.v, theta)
        if not is_lower(trial, y):
            break
        y = trial
    return y


def _routine_1(problem: Problem, phi: Estimate, alpha: float, y: Point, target: float) -> Estimate:
    mu, domain = problem.constants.mu, problem.domain
    best = phi.mixed(alpha, y, mu, domain)
    while alpha < 0.999:
        alpha += 0.2 * (1 - alpha)
        trial = phi.mixed(alpha, y, mu, domain)
        if not trial.value >= target:
            break
        best = trial
    return best
