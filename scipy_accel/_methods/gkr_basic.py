"""Algorithm 1 of Gonzaga, Karas and Rossetto."""

from collections.abc import Iterator

from .._steps.gradient_step import basic_step, first_estimate
from .._steps.problem import Iterate, Problem


def gkr_basic(
    problem: Problem, *, gamma0: float | None = None, L_decay: float = 1.0
) -> Iterator[Iterate]:
    """Nesterov's optimal method on a simple set: Algorithm 1 of Gonzaga, Karas and Rossetto.

    Minimises a convex f with an L-Lipschitz gradient over a set with projection P.
    With α the largest root of Lα² = αμ + (1 − α)γ and γ₊ = Lα², an iteration is::

        y  = x + αγ/(γ + αμ) (v − x)
        x₊ = P(y − ∇f(y)/L)             if f(x₊) > u(x₊), double L and start over
        v₊ = P(v − α/γ₊ (∇f(y) + μ(v − y)))

    It costs one gradient and two values, and no values with ``backtracking=False``. With γ₀ ≥ μ
    (`gamma0`, or the first L) and E = f(x₀) − f* + γ₀‖x₀ − x*‖²/2 (Theorem 2.6, Corollary 2.7)::

        f(x_k) − f* ≤ min(4L/((γ₀ − μ)k²), (1 − √(μ/L))^k) E

    Notes
    -----
    The paper never revises a hint downwards. Here the sequence starts anew when the iterates
    disprove `mu`, when `L` is 1000 times all the curvature met in five steps, or when f is not
    finite at y. A true `L` and `mu` with ``backtracking=False`` give the published iterates.

    References
    ----------
    C. C. Gonzaga, E. W. Karas and D. R. Rossetto, "An optimal algorithm for constrained
    differentiable convex optimization", 2011.
    """
    constants, x = problem.constants, problem.start
    constants.prepare(x, problem.domain)
    phi = first_estimate(problem, x, gamma0)
    while True:
        x, y, alpha, phi = basic_step(problem, x, phi)
        phi = phi.mixed(alpha, y, constants.mu, problem.domain)
        if constants.observe(y):
            phi = first_estimate(problem, x)
        yield Iterate(x, y, phi)
        constants.adapt_mu(phi.gamma)
        constants.lower_L(L_decay)
