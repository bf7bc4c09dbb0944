"""What the tests share."""

import numpy as np
import pytest
from scipy.optimize import minimize

from scipy_accel import METHODS, gkr_practical

#: Every method, and the variants that run other code.
VARIANTS = {name: (method, {}) for name, method in METHODS.items()} | {
    "algorithm_3": (gkr_practical, {"maxcor": 0, "safeguard": False}),
    "algorithm_3_safeguarded": (gkr_practical, {"maxcor": 0}),
    "limited_memory": (gkr_practical, {"maxcor": 1}),
    "general_scheme": (METHODS["nesterov"], {"line_search": True, "restart": "function"}),
    "cauchy": (METHODS["projected_gradient"], {"step": "cauchy"}),
    "short_steps": (METHODS["projected_gradient"], {"step": "short"}),
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
TO_THE_END = {"gtol": 0, "ftol": 0}


class Recorded:
    """A function that keeps a copy of every point it is called at."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x, *args):
        self.points.append(np.array(x))
        return self.function(x, *args)


def solve(problem, method=gkr_practical, callback=None, **options):
    return minimize(
        problem.fun,
        problem.x0,
        jac=True,
        bounds=problem.bounds,
        method=method,
        callback=callback,
        options=options,
    )


def iterates(problem, method, count, **options):
    """x₁ to x_count, as rows."""
    seen = []
    solve(problem, method, seen.append, maxiter=count, **TO_THE_END, **options)
    return np.array(seen)


def quadratic(hessian, centre):
    def fun(x):
        g = hessian @ (x - centre)
        return (x - centre) @ g / 2, g

    return fun


def random_hessian(n, condition, seed=0):
    basis = np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n)))[0]
    return basis * np.geomspace(1, condition, n) @ basis.T


#: A bowl whose minimum (1, -2, 3) lies outside BOX, where the minimum is (1, -1, 2).
bowl = quadratic(np.diag([1.0, 4.0, 9.0]), np.array([1.0, -2.0, 3.0]))
CENTRE, START = np.array([1.0, -2.0, 3.0]), np.array([0.3, 0.2, 0.1])
BOX, CORNER = [(-1, 2)] * 3, np.array([1.0, -1.0, 2.0])


def value_of(fun):
    return lambda x, *args: fun(x, *args)[0]


def gradient_of(fun):
    return lambda x, *args: fun(x, *args)[1]


def valley(x):
    """Not convex, with the minimum 0 at (1, 1)."""
    across = x[1] - x[0] ** 2
    return (x[0] - 1) ** 2 + 5 * across**2, np.array(
        [2 * (x[0] - 1) - 20 * x[0] * across, 10 * across]
    )
