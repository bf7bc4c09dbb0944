"""Nesterov's method of 1983, projected."""

import math
from collections.abc import Iterator

from .._steps.momentum import Momentum, RestartRule, constant_step, restart_is_due
from .._steps.problem import Iterate, Problem


def fista(
    problem: Problem,
    *,
    restart: RestartRule = None,
    keep_feasible: bool = True,
    L_decay: float | None = None,
) -> Iterator[Iterate]:
    """Nesterov's accelerated method of 1983, projected; also known as FISTA.

    Minimises a convex f with an L-Lipschitz gradient over a set with projection P. From λ = 1::

        x₊ = P(y − ∇f(y)/L)
        λ₊ = (1 + √(1 + 4λ²))/2
        y₊ = x₊ + (λ − 1)/λ₊ (x₊ − x)

    Then f(x_k) − f* ≤ 2L‖x₀ − x*‖²/k². The iteration does not use μ; only the "fixed" restart
    and `gap` do.

    Notes
    -----
    y can leave the set. By default it is projected, so that f is only called inside. The proof
    is for the published iteration, ``keep_feasible=False``; without constraints they are one.

    When L changes, λ² is multiplied by L₊/L in its recurrence, which keeps the bound with the
    largest L. ``backtracking=False`` keeps L fixed. Restarts and hints are as in `nesterov`.

    References
    ----------
    Y. Ye, "First-Order Methods for Unconstrained Optimization", lecture notes, Stanford
    University, equations (11) and (12).
    """
    constants = problem.constants
    constants.prepare(problem.start, problem.domain, uses_mu=False)
    # This is the constant step scheme with μ = 0, α = 1/λ and γ = L/λ²; γ₀ = ∞ makes λ start at 1.
    state, age = Momentum(problem.start, math.inf), 0
    while True:
        stride = constant_step(problem, state, False, keep_feasible)
        state, age = stride.after, age + 1
        if constants.observe(stride.y) or restart_is_due(problem, restart, stride, state.x, age):
            state, age = Momentum(state.x, math.inf), 0
        yield stride.iterate(state)
        constants.lower_L(L_decay)
