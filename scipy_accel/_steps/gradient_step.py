"""The projected gradient step, with the backtracking of L, and searches along it."""

import math

from .._arrays import Vector, dot, norm
from .._oracle.halt import Cause, Halt, NoStep
from .._oracle.point import Point
from .constants import representable
from .estimate import Estimate, nesterov_parameters
from .problem import Problem
from .step import change, disagrees, slope_from, slope_to
from .wolfe import SUFFICIENT_DECREASE

# A constant that names no source is empirical, and is checked by examples/benchmarks/calls.py and
# tests/methods.

#: Once L is this many times the curvature met, a rejected step is checked against its gradient.
SUSPECT_L = 8.0
#: Likewise after this many halvings of a step.
SUSPECT_HALVINGS = 4
#: Rounding in a projection can keep a step from ever vanishing, so a search needs an end.
MAX_SHRINKINGS = 60
#: Past `maxls` halvings, a step shrinks by this factor instead.
FAST_SHRINKING = 16
#: An exact L meets its test with equality, which rounding may break by this fraction.
EQUAL = 1e-9
#: Halving alone can end just below 2/L, where a weaker test passes steps with no decrease.
STRONG_DECREASE = 0.25


def usable(problem: Problem, y: Point) -> bool:
    """Whether an extrapolated point has a finite gradient. With a trusted L it must."""
    y = y.smooth
    if problem.constants.trusted:
        if not y.finite:
            raise Halt(Cause.DIVERGED)
        return True
    if not (math.isfinite(y.f) and y.finite):
        return False
    # A penalty that guards the function's domain comes with no slope at all.
    return y.f <= problem.start.smooth.f or bool(y.g.any())


def upper_model_holds(problem: Problem, y: Point, x: Point) -> bool:
    """Test f(x) ≤ u(x) = f(y) + g·(x − y) + L‖x − y‖²/2, and raise L if it fails."""
    constants = problem.constants
    if constants.trusted:
        return True
    s = x.x - y.x
    length = norm(s)
    if length == 0:
        return True
    slope, allowed = dot(y.g, s), constants.L * length * length / 2
    excess = x.smooth.f - y.smooth.f - slope
    if abs(excess - allowed) <= problem.oracle.noise(y.smooth.f):
        excess = (dot(x.g, s) - slope) / 2  # Rounding hides the answer from the values.
    if -math.inf < excess <= allowed * (1 + EQUAL) and (x.known_g is None or x.finite):
        return True
    if SUSPECT_L * constants.steepest < constants.L:
        give_up_if_disputed(y, x, s)
    constants.raise_L()
    return False


def give_up_if_disputed(y: Point, x: Point, s: Vector) -> None:
    """Shorter steps are no cure for noise, or for a wrong gradient."""
    rise = x.f - y.f
    is_visible = y.oracle.noise(y.f) < rise < math.inf
    if is_visible and disagrees(rise, slope_to(y, x.x, s), slope_from(y.x, x, s)):
        raise NoStep()


def short_step(problem: Problem, y: Point) -> Point | None:
    """x_N = P(y − g/L), or None if it disproves L, which has then been raised."""
    x = problem.stepped(y, 1 / problem.constants.L)
    return x if upper_model_holds(problem, y, x) else None


def basic_step(problem: Problem, x: Point, phi: Estimate) -> tuple[Point, Point, float, Estimate]:
    """The first half of an iteration of GKR's Algorithm 1: x_N, y_N, α_N, and the φ they suit."""
    constants = problem.constants
    while True:
        alpha, theta = nesterov_parameters(constants.L, constants.mu, phi.gamma)
        y = problem.between(x, phi.v, theta)
        if not usable(problem, y):
            phi = recentred(problem, x, y)
        elif (x_new := short_step(problem, y)) is not None:
            return x_new, y, alpha, phi


def recentred(problem: Problem, x: Point, y: Point) -> Estimate:
    """Start the sequence anew at x, because it led to a y where f is not defined."""
    if y is x:
        raise Halt(Cause.BLOCKED)
    return first_estimate(problem, x)


def first_estimate(problem: Problem, x: Point, gamma0: float | None = None) -> Estimate:
    """φ₀, with v₀ = x, γ₀ = L by default, and φ₀* = f(x) if that value is known."""
    gamma = max(gamma0 or problem.constants.L, problem.constants.mu)
    return Estimate(x.x, gamma, math.nan if x.known_f is None else x.known_f)


def armijo_search(
    problem: Problem, y: Point, step: float, maxls: int, allowance: float | None = None
) -> tuple[Point, float]:
    """Halve `step` until P(y − step·g) is sufficiently lower than f(y), plus any `allowance`."""
    fraction = STRONG_DECREASE if allowance is None else SUFFICIENT_DECREASE
    first = step = representable(step)
    for trial in range(1, maxls + MAX_SHRINKINGS):
        x = problem.stepped(y, step)
        s = x.x - y.x
        slope = slope_to(y, x.x, s)
        if not slope < 0 and math.isfinite(slope):
            break
        enough = (allowance or 0.0) + fraction * slope
        if change(y, x, s, slope) <= enough and (x.known_g is None or x.finite):
            return x, step
        if trial > SUSPECT_HALVINGS:
            give_up_if_disputed(y, x, s)
        step /= 2 if trial < maxls else FAST_SHRINKING
    return y, first / 2  # Callers double the step before they try again.


def lengthened(problem: Problem, y: Point, x: Point, step: float, maxls: int) -> Point:
    """From x = P(y − step·g), double the step for as long as f falls."""
    for _ in range(maxls):
        step *= 2
        trial = problem.stepped(y, step)
        if not is_lower(trial, x):
            break
        x = trial
    return x


def is_lower(trial: Point, base: Point) -> bool:
    """Whether f(trial) < f(base), asking the gradients only where the values cannot tell."""
    difference = trial.f - base.f
    if not math.isfinite(difference) or (trial.known_g is not None and not trial.finite):
        return False
    if abs(difference) > base.oracle.noise(base.f):
        return difference < 0
    s = trial.x - base.x
    return bool(s.any()) and dot(base.g + trial.g, s) < 2 * base.oracle.h_change(trial.x, base.x)
