"""Algorithm 3 of Gonzaga, Karas and Rossetto, and its quasi-Newton form."""

from collections.abc import Iterator

from .._arrays import dot
from .._oracle.point import Point
from .._quasi_newton.capacity import check_memory
from .._quasi_newton.continuation import falling_weights
from .._quasi_newton.descent import QuasiNewton, Settings, descent_for
from .._steps.estimate import Estimate, nesterov_parameters
from .._steps.gradient_step import armijo_search, basic_step, first_estimate, is_lower
from .._steps.preconditioner import Preconditioner
from .._steps.problem import Iterate, Problem
from .._steps.step import slope_to
from .._sums.descent import TermDescent, usable_terms

#: Below this weight the estimate starts anew, before its γ underflows.
LEAST_WEIGHT = 1e-100


def gkr_practical(
    problem: Problem,
    *,
    maxcor: int | None = None,
    maxls: int = 20,
    preconditioner: Preconditioner | None = None,
    safeguard: bool = True,
    gamma0: float | None = None,
) -> Iterator[Iterate]:
    """The method to use in place of L-BFGS-B.

    It minimises a smooth function, convex or not, with or without a gradient, within bounds or
    constraints. Change only the `method` of your call::

        result = minimize(fun, x0, jac=True, bounds=bounds, method=gkr_practical,
                          options={"maxiter": 500})

    Leave `jac` out if `fun` returns no gradient. The options that people set are:

    - `gtol`: stop when the gradient is this small.
    - `ftol`: stop when f can decrease by only this fraction. 0 turns that off.
    - `maxiter` and `maxfun`: limits on the iterations, and on the calls of `fun`.
    - `disp`: print the progress.
    - `measure_hessian`: give standard errors.

    Notes
    -----
    This is Algorithm 3 of Gonzaga, Karas and Rossetto with quasi-Newton steps. Their theory allows
    any next iterate x₊, once α keeps the minimum of the estimate φ at or above f(x₊). Here x₊ is a
    projected quasi-Newton step, at about one call an iteration. When φ falls 16 times behind
    Nesterov's schedule, the iteration also takes a step of `gkr_basic`. So for convex f, with
    γ₀ ≥ μ (`gamma0`, or the first L) and E = f(x₀) − f* + γ₀‖x₀ − x*‖²/2::

        f(x_k) − f* ≤ 16 min(4L/(γ₀k²), (1 − √(μ/L))^k) E

    The same holds for f + h with a `regularizer`. If f proves not to be convex, the run goes on
    as a descent method. With quasi-Newton steps, ``mu="auto"`` only reports the least curvature.
    With a tiny weight in one of our regularisers, the first steps take larger ones.

    The quasi-Newton step and the schedule are not in the paper. ``maxcor=0`` gives the paper's
    iteration: y near the minimum of f between x and v, a projected Armijo search from y, and
    the largest α. Its safeguard is then the paper's: where α < α_N, also compute an iteration
    of Algorithm 1, and keep the better. ``maxcor=0, safeguard=False`` is Algorithm 3 itself,
    which has no proved rate. There the Armijo search asks for the usual sufficient decrease and
    starts from twice the last step, since the printed λ ≤ 1 depends on the scale of f.

    References
    ----------
    C. C. Gonzaga, E. W. Karas and D. R. Rossetto, "An optimal algorithm for constrained
    differentiable convex optimization", 2011.
    """
    if maxcor == 0:
        if preconditioner is not None:
            raise ValueError("maxcor=0 is the paper's iteration, which takes no `preconditioner`.")
        return _algorithm_3(problem, maxls, safeguard, gamma0)
    check_memory(problem.start.x.size, maxcor, preconditioner)
    settings = Settings(maxcor, maxls, preconditioner, gamma0)
    # Even a run of no iterations must hand the inherited pairs on.
    # The terms of a sum give a model even at x0, where the stopping tests may ask for one.
    if problem.inherited is not None or problem.oracle.run.terms is not None:
        _descent(problem, settings)
    return guarded_descent(problem, settings, safeguard)


def _descent(problem: Problem, settings: Settings) -> QuasiNewton:
    if problem.state is None and (terms := usable_terms(problem, settings)) is not None:
        problem.state = TermDescent(problem, settings, terms)
    return descent_for(problem, settings)


def guarded_descent(problem: Problem, settings: Settings, safeguard: bool) -> Iterator[Iterate]:
    """The steps of the problem's descent, or of a new quasi-Newton one, at Nesterov's rate."""
    is_new = problem.state is None and problem.domain.term is not None
    descent = _descent(problem, settings)
    is_new &= not isinstance(descent, TermDescent)
    guard = descent.guard
    for point, step in falling_weights(descent, settings) if is_new else ():
        descent.move_to(guard.follow(point, step, safeguard))
        yield Iterate(descent.x, None, guard.phi)
    while True:
        x = guard.follow(descent.step(), descent.last, safeguard)
        if x is not descent.x:
            descent.move_to(x)
        yield Iterate(x, None, guard.phi)


def _algorithm_3(
    problem: Problem, maxls: int, safeguard: bool, gamma0: float | None
) -> Iterator[Iterate]:
    constants, domain, x = problem.constants, problem.domain, problem.start
    constants.prepare(x, domain)
    phi, step = first_estimate(problem, x, gamma0)._replace(value=x.f), 1 / constants.L
    while True:
        alpha_N, theta_N = nesterov_parameters(constants.L, constants.mu, phi.gamma)
        y = _line_minimum(problem, x, phi, theta_N)
        x_new, step = armijo_search(problem, y, 2 * step, maxls)
        phi_new = phi.flattest(0.0, y, x_new.f, constants.mu, domain)
        s = x_new.x - y.x
        upper = y.f + slope_to(y, x_new.x, s) + constants.L / 2 * dot(s, s)
        if x_new.f > upper + problem.oracle.noise(y.f) and not constants.trusted:
            constants.raise_L(10)
        if safeguard and phi_new.weight > (1 - alpha_N) * phi.weight:
            x_N, y_N, alpha_N, phi = basic_step(problem, x, phi)
            x_new = x_N if is_lower(x_N, x_new) else x_new
            phi = phi.flattest(alpha_N, y_N, x_new.f, constants.mu, domain)
            phi_new = min(phi, phi_new, key=lambda estimate: estimate.weight)
        x, phi = x_new, phi_new
        if constants.observe(y) or phi.weight < LEAST_WEIGHT:
            phi = first_estimate(problem, x)
        yield Iterate(x, y, phi)
        constants.adapt_mu(phi.gamma)


def _line_minimum(problem: Problem, x: Point, phi: Estimate, theta: float) -> Point:
    """An approximate minimiser of f between x and v: bracket it, then fit a parabola."""
    if phi.v is x.x:
        return x
    y = problem.between(x, phi.v, theta)
    beyond = None
    for _ in range(3):
        if is_lower(y, x):
            break
        beyond, theta = (theta, y), theta / 4
        y = problem.between(x, phi.v, theta)
    else:
        return x
    while beyond is None and theta < 1:
        further = min(2 * theta, 1.0)
        trial = problem.between(x, phi.v, further)
        if is_lower(trial, y):
            theta, y = further, trial
        else:
            beyond = further, trial
    if beyond is not None:
        far, near_slope = beyond[0], (y.f - x.f) / theta
        curvature = ((beyond[1].f - x.f) / far - near_slope) / (far - theta)
        if curvature > 0 and 0 < (vertex := (theta - near_slope / curvature) / 2) < far:
            trial = problem.between(x, phi.v, vertex)
            return trial if is_lower(trial, y) else y
    return y
