"""Algorithm 3 of Gonzaga, Karas and Rossetto, with Newton steps."""

import math
from collections.abc import Iterator

from .._newton.descent import Limits, NewtonDescent
from .._quasi_newton.descent import Settings
from .._steps.preconditioner import Preconditioner
from .._steps.problem import Iterate, Problem
from .gkr_practical import guarded_descent


def gkr_newton(
    problem: Problem,
    *,
    preconditioner: Preconditioner | None = None,
    initial_trust_radius: float | None = None,
    max_trust_radius: float | None = None,
    xtol: float | None = None,
    maxls: int = 20,
    safeguard: bool = True,
    gamma0: float | None = None,
) -> Iterator[Iterate]:
    """The method to use when you have the Hessian, or a good approximation of it.

    It takes the place of Newton-CG, trust-exact, trust-ncg, trust-krylov and trust-constr, and
    also keeps to bounds::

        result = minimize(fun, x0, jac=jac, hess=hess, bounds=bounds, method=gkr_newton)

    `hess` may return an array, a sparse array or a LinearOperator. It may also be "2-point",
    "3-point", "cs" or a HessianUpdateStrategy; or give `hessp`. The result has `nhev`, and its
    `hess_inv` is the inverse Hessian at x on the variables that no bound holds.

    Notes
    -----
    This is `gkr_practical` with another descent step, and has the same proved rate on convex f.
    The step minimises the quadratic model within the bounds and a trust region, in variables that
    give the Hessian a unit diagonal. A line search follows it. Neither is in the paper, whose
    iteration `gkr_practical` gives with ``maxcor=0``.

    A matrix is factorised. Products, and sparse matrices that are large or come with a
    `preconditioner`, take truncated conjugate gradients. With no Hessian, it differences the
    gradient. With no gradient either, or on a set other than a box, it takes the quasi-Newton steps
    of `gkr_practical`. It also turns to those if the gradients keep contradicting the Hessian.

    References
    ----------
    C. C. Gonzaga, E. W. Karas and D. R. Rossetto, "An optimal algorithm for constrained
    differentiable convex optimization", 2011.
    J. Nocedal and S. J. Wright, "Numerical Optimization", 2006, chapters 4 and 7.
    """
    settings = Settings(None, maxls, preconditioner, gamma0)
    source = problem.start.smooth.oracle.hessian
    earlier = problem.state
    is_new = not (isinstance(earlier, NewtonDescent) and earlier.problem is problem)
    if is_new and source is not None and not source.is_given_up and problem.domain.has_boxes:
        given = initial_trust_radius, max_trust_radius, xtol
        lengths = (math.inf if length is None else length for length in given)
        problem.state = NewtonDescent(problem, settings, Limits(*lengths))
    return guarded_descent(problem, settings, safeguard)
