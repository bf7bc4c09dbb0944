"""Nesterov's optimal gradient method, with the gradient mapping."""

import math
from collections.abc import Iterator

from .._steps.gradient_step import lengthened
from .._steps.momentum import Momentum, RestartRule, Stride, constant_step, restart_is_due
from .._steps.problem import Iterate, Problem


def nesterov(
    problem: Problem,
    *,
    line_search: bool = False,
    gamma0: float | None = None,
    restart: RestartRule = None,
    keep_feasible: bool = True,
    L_decay: float | None = None,
    maxls: int = 20,
) -> Iterator[Iterate]:
    """Nesterov's optimal gradient method, with optional restarts.

    Minimises a convex f with an L-Lipschitz gradient over a set with projection P. The
    constant step scheme is::

        x₊ = P(y − ∇f(y)/L)
        α₊² = (1 − α₊)α² + α₊μ/L
        y₊ = x₊ + α(1 − α)/(α² + α₊) (x₊ − x)

    ``line_search=True`` gives the general scheme, which doubles the step while f falls and
    updates the centre v of the estimate function by the gradient mapping. For both::

        f(x_k) − f* ≤ λ_k (f(x₀) − f* + γ₀‖x₀ − x*‖²/2)
        λ_k ≤ min((1 − √(μ/L))^k, 4L/(2√L + k√γ₀)²)

    Notes
    -----
    y can leave the set. By default it is projected, so that f is only called inside. The proof
    is for the published iteration, ``keep_feasible=False``; without constraints they are one.

    The published method knows L. Here L rises when a step disproves it, and one that was not
    given may fall again; the bound then holds with the largest L. ``backtracking=False`` keeps
    L fixed. Wrong hints are treated as in `gkr_basic`.

    A restart drops the momentum, sets α to 1 and starts the bound anew. It comes when the
    momentum opposes the gradient ("gradient"), when f rises ("function"), after √(8L/μ)
    iterations, or max(n, √L) if μ = 0 ("fixed"), or after a given number of iterations.

    References
    ----------
    Yu. Nesterov, "Introductory Lectures on Convex Optimization", Kluwer, 2004, section 2.2.
    The restarts are as in R. O. Alli-Oke and W. P. Heath, "A secant-based Nesterov method for
    convex functions", Optimization Letters, 2016, sections 5.2 and 6.
    """
    constants = problem.constants
    constants.prepare(problem.start, problem.domain)
    state, age = Momentum(problem.start, gamma0 or constants.L), 0
    while True:
        stride = constant_step(problem, state, True, keep_feasible)
        state = _general_step(problem, stride, maxls) if line_search else stride.after
        age += 1
        if constants.observe(stride.y) or restart_is_due(problem, restart, stride, state.x, age):
            state, age = Momentum(state.x, math.inf), 0  # The next α is 1.
        yield stride.iterate(state)
        constants.adapt_mu(state.gamma)
        constants.lower_L(L_decay)


def _general_step(problem: Problem, stride: Stride, maxls: int) -> Momentum:
    L, mu = problem.constants.L, problem.constants.mu
    before, after, y, alpha, _ = stride
    mapping = L * (y.x - after.x.x)
    v = before.v + alpha / after.gamma * (mu * (y.x - before.v) - mapping)
    x = lengthened(problem, y, after.x, 1 / L, maxls - 1)
    return after._replace(x=x, lead=v - x.x)
