"""The secant-based Nesterov method of Alli-Oke and Heath."""

import math
from collections.abc import Iterator

from .._arrays import LEAST, dot, norm
from .._steps.momentum import Momentum, constant_step
from .._steps.problem import Iterate, Problem

# A constant that names no source is empirical, and is checked by examples/benchmarks/calls.py and
# tests/methods.

#: The paper's factor 1/L² depends on the scale of f. Between these it cuts γ, short of underflow.
LEAST_CUT, MAX_CUT = 1e-40, 1e-6


def secant_nesterov(
    problem: Problem,
    *,
    gamma0: float | None = None,
    keep_feasible: bool = True,
    L_decay: float | None = None,
) -> Iterator[Iterate]:
    """The secant-based Nesterov method: Algorithm 2b of Alli-Oke and Heath.

    Minimises a convex f with an L-Lipschitz gradient. After each step of Nesterov's constant
    step scheme, whose parameter is β and whose next curvature would be γᶠ = β²L, a secant
    equation at y gives the curvature γ̂ = ∇f(y)·(y − v₊)/‖y − v₊‖². The method goes on with::

        γ₊ = β²μ, or γᶠ min(1/L², 1e-6) if μ = 0     if γ̂ < 0 (the reset)
             γᶠγ̂/(γ̂ + γᶠ)                            if γᶠ > μ
             min(γ̂, γᶠ)                              if γᶠ < μ and γ̂ has grown
             γᶠ                                      otherwise

    γ₀ is μ, or L if μ = 0. The guarantee is the paper's (47), which gives no rate::

        f(x_k) − f* ≤ Π(1 − β_i) (f(x₀) − f* + γ₀‖x₀ − x*‖²/2)

    Notes
    -----
    The paper has no constraints and a known L. On a set, the gradient mapping L(y − x₊) takes
    the place of ∇f(y). By default y is projected, so that f is only called inside; the proof is
    for ``keep_feasible=False``. L is found by backtracking as in `nesterov`. With no bounds
    and ``backtracking=False`` this is the published method, except that γ is rescaled, with no
    effect on the iterates, before repeated resets make it underflow.

    References
    ----------
    R. O. Alli-Oke and W. P. Heath, "A secant-based Nesterov method for convex functions",
    Optimization Letters, 2016. doi:10.1007/s11590-015-0991-3
    """
    constants = problem.constants
    constants.prepare(problem.start, problem.domain)
    state = Momentum(problem.start, gamma0 or constants.mu or constants.L)
    last_secant = math.inf
    while True:
        stride = constant_step(problem, state, True, keep_feasible)
        state, y, beta, L, mu = stride.after, stride.y, stride.alpha, constants.L, constants.mu
        step = y.x - state.x.x
        y_v = step if state.lead is None else step - state.lead
        length = norm(y_v)
        secant = L * dot(step, y_v / length) / length if length else math.inf
        gamma = state.gamma
        if secant < 0:
            gamma = beta * beta * mu if mu else gamma * min(max(1 / L / L, LEAST_CUT), MAX_CUT)
        elif gamma > mu and secant > 0:
            gamma /= 1 + gamma / secant
        elif gamma < mu and secant > max(last_secant, 0):
            gamma = min(secant, gamma)
        state, last_secant = _above_underflow(state._replace(gamma=gamma), L, mu), secant
        if constants.observe(y):
            state = Momentum(state.x, gamma0 or constants.mu or constants.L)
        yield stride.iterate(state)
        constants.lower_L(L_decay)


def _above_underflow(state: Momentum, L: float, mu: float) -> Momentum:
    """Once β is far below rounding, the iterates depend on γ and v − x only through √γ(v − x)."""
    floor = max(LEAST_CUT**2 * L, LEAST)
    if state.gamma >= floor:
        return state
    if state.lead is None or mu:
        return state._replace(gamma=floor)
    return state._replace(gamma=floor, lead=state.lead * math.sqrt(state.gamma / floor))
