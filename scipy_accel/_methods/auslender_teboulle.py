"""The method of Auslender and Teboulle, with a Euclidean projection."""

from collections.abc import Iterator

from .._steps.estimate import nesterov_parameters
from .._steps.gradient_step import first_estimate, recentred, upper_model_holds, usable
from .._steps.problem import Iterate, Problem


def auslender_teboulle(problem: Problem, *, L_decay: float | None = None) -> Iterator[Iterate]:
    """The method of Auslender and Teboulle, which projects once an iteration.

    Minimises a convex f with an L-Lipschitz gradient over a set whose projection P is dear.
    With α, γ₊, y and v₊ as in `gkr_basic`, the next iterate needs no projection of its own::

        v₊ = P(v − α/γ₊ (∇f(y) + μ(v − y)))
        x₊ = x + α(v₊ − x)

    It has the bounds of `gkr_basic`. Its iterates approach an active bound without reaching it.

    Notes
    -----
    This is the point z in the proof of Theorem 2.4 of Gonzaga, Karas and Rossetto, taken as the
    iterate. That form knows L; here L is found by backtracking as in `nesterov`, unless
    ``backtracking=False``. Except on a box, the stopping test takes one more projection.

    References
    ----------
    C. C. Gonzaga, E. W. Karas and D. R. Rossetto, "An optimal algorithm for constrained
    differentiable convex optimization", 2011, section 2.1, after A. Auslender and M. Teboulle,
    SIAM Journal on Optimization 16(3), 2006.
    """
    constants, x = problem.constants, problem.start
    constants.prepare(x, problem.domain)
    phi = first_estimate(problem, x)
    while True:
        alpha, theta = nesterov_parameters(constants.L, constants.mu, phi.gamma)
        y = problem.between(x, phi.v, theta)
        if not usable(problem, y):
            phi = recentred(problem, x, y)
            continue
        phi_new = phi.mixed(alpha, y, constants.mu, problem.domain)
        z = problem.between(x, phi_new.v, alpha)
        if not upper_model_holds(problem, y, z):
            continue
        x, phi = z, first_estimate(problem, z) if constants.observe(y) else phi_new
        yield Iterate(x, y, phi)
        constants.adapt_mu(phi.gamma)
        constants.lower_L(L_decay)
