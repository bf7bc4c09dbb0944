"""What holds for every method, and what changes nothing about a convex problem's ending."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der
from support import Recorded, every_method, value_of

from scipy_accel import METHODS, gkr_practical

seeds, methods = st.integers(0, 9999), st.sampled_from(list(METHODS.values()))
FAR = {
    "nothing": lambda n: {},
    "bounds": lambda n: {"bounds": [(-50, 50)] * n},
    "plane": lambda n: {"constraints": LinearConstraint(np.ones(n), ub=500)},
    "planes": lambda n: {"constraints": LinearConstraint(np.tri(n), -500, 500)},
    "ball": lambda n: {"constraints": NonlinearConstraint(lambda x: x @ x, -np.inf, 1e4)},
}


def convex(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 6)
    A, b = rng.standard_normal((4 * n, n)), rng.standard_normal(4 * n)

    def fun(x):
        size = np.hypot(1, r := A @ x - b)
        return size.sum() + x @ x / 2, (r / size) @ A + x

    x0 = rng.standard_normal(n)
    return fun, x0, minimize(fun, x0, jac=True, method="BFGS", tol=1e-9).fun


@settings(max_examples=150)
@given(methods, seeds, st.booleans(), st.sampled_from(list(FAR)), st.sampled_from([0, -1e3, 1e7]))
def test_convex_ending_is_the_same_in_any_form(method, seed, has_gradient, far, constant):
    fun, x0, least = convex(seed)
    order = np.random.default_rng(seed).permutation(x0.size)

    def changed(z):
        f, g = fun(z[np.argsort(order)])
        return (f + constant, g[order]) if has_gradient else f + constant

    result = minimize(
        changed, x0[order], jac=has_gradient or None, method=method, **FAR[far](x0.size)
    )
    assert result.status == 0
    assert fun(result.x[np.argsort(order)])[0] <= least + 2e-5


@settings(max_examples=250)
@given(
    methods,
    seeds,
    st.booleans(),
    st.sampled_from(list(FAR)),
    st.sampled_from(["maxiter", "maxfun", "gtol"]),
    st.integers(1, 40),
)
def test_postconditions(method, seed, has_gradient, far, option, size):
    def fun(x):
        return rosen(x), rosen_der(x)

    x0, values = np.random.default_rng(seed).uniform(-2, 2, 3), []
    counted = Recorded(fun if has_gradient else value_of(fun))
    result = minimize(
        counted,
        x0,
        jac=has_gradient or None,
        method=method,
        callback=lambda intermediate_result: values.append(intermediate_result.fun),
        options={"maxiter": 60, option: size},
        **FAR[far](3),
    )
    assert result.fun <= min([rosen(x0), *values]) * (1 + 1e-12)
    assert (result.fun, result.nfev) == (rosen(result.x), len(counted.points))
    assert not has_gradient or np.array_equal(result.jac, rosen_der(result.x))
    assert option != "maxfun" or result.nfev <= size
    assert result.status in (0, 1)
    assert result.success <= (result.optimality <= (size if option == "gtol" else 1e-2))


@every_method
@pytest.mark.parametrize("maxiter", [2, 7, 20])
def test_feasible_iterate_comes_before_a_lower_one(method, maxiter):
    seen = []
    result = minimize(
        lambda x: (x.sum(), np.ones(2)),
        [0.1, 0.2],
        jac=True,
        method=method,
        constraints=NonlinearConstraint(lambda x: x @ x, -np.inf, 1),
        callback=lambda intermediate_result: seen.append(intermediate_result),
        options={"maxiter": maxiter},
    )
    assert result.maxcv <= 1e-6
    assert result.fun <= min([0.3, *(each.fun for each in seen if not each.maxcv)]) + 1e-12


def test_constraint_with_no_rows_is_ignored():
    empty = {"type": "ineq", "fun": lambda x: x[:0]}
    result = minimize(rosen, np.zeros(3), method=gkr_practical, constraints=empty)
    assert result.fun == minimize(rosen, np.zeros(3), method=gkr_practical).fun
    assert (result.success, result.maxcv, result.multipliers.size) == (True, 0, 0)
