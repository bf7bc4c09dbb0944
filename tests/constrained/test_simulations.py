"""What a constrained run costs in distinct points, at any size and in any units; its endings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize
from support import quadratic, random_hessian

from scipy_accel import augmented_lagrangian, gkr_practical

LOAD = np.array([1.0, 7, 19, 37, 61]) / 125
LIGHTEST = (LOAD**0.25).sum() ** (4 / 3)


def cantilever(method, margin_simulates):
    """The result, and the simulations that a cache of the last point needed."""
    last, count = {}, []

    def simulate(x):
        if x.tobytes() not in last:
            last.clear()
            last[x.tobytes()] = x.sum(), 1 - LOAD @ x**-3
            count.append(1)
        return last[x.tobytes()]

    def margin(x):
        return (simulate(x) if margin_simulates or not last else next(iter(last.values())))[1]

    rows, bounds = {"type": "ineq", "fun": margin}, [(0.01, 10)] * 5
    weight = lambda x: simulate(x)[0]  # noqa: E731
    return minimize(weight, np.full(5, 2.0), method=method, bounds=bounds, constraints=rows), len(
        count
    )


def test_f_and_the_rows_share_each_simulation():
    result, simulations = cantilever(gkr_practical, True)
    assert result.fun == pytest.approx(LIGHTEST, rel=1e-6)
    assert simulations <= 1.5 * result.nfev  # the rest look for kinks
    assert simulations <= cantilever("SLSQP", True)[1]


def test_rows_that_read_a_cache_which_only_f_fills():
    result, _ = cantilever(gkr_practical, False)
    assert result.maxcv == pytest.approx(max(LOAD @ result.x**-3 - 1, 0), abs=1e-12)
    assert result.success
    assert result.fun == pytest.approx(LIGHTEST, rel=1e-5)


@pytest.mark.parametrize(("n", "m"), [(150, 60), (10, 3000)])
def test_calls_have_no_cliff(n, m):
    rng = np.random.default_rng(0)
    fun, A = quadratic(random_hessian(n, 10), rng.standard_normal(n)), rng.standard_normal((m, n))
    ours, theirs = (
        minimize(fun, np.zeros(n), jac=True, method=method, constraints=LinearConstraint(A, ub=1))
        for method in (gkr_practical, "SLSQP")
    )
    assert ours.success
    assert ours.fun <= theirs.fun + 1e-6
    assert ours.nfev <= 1.5 * theirs.nfev + 5


@pytest.mark.parametrize("decades", [1, 4])
def test_each_variable_in_its_own_unit(decades):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        natural = quadratic(random_hessian(3, 10, seed), 3 * rng.standard_normal(3))
        A, x0 = rng.standard_normal((3, 3)), rng.standard_normal(3) * (rng.random(3) < 0.7)
        best = minimize(natural, x0, jac=True, constraints=LinearConstraint(A, ub=1), tol=1e-12).fun
        units, size = 10 ** rng.uniform(-decades, decades, 3), 10 ** rng.uniform(-6, 0)

        def fun(z, natural=natural, units=units, size=size):
            f, g = natural(z / units)
            return size * f, size * g / units

        rows = LinearConstraint(A / units, ub=1)
        result = minimize(fun, x0 * units, jac=True, method=gkr_practical, constraints=rows)
        assert result.success, seed
        assert result.fun / size <= best + 1e-3, seed
        assert decades > 1 or result.nfev < 60, seed


@pytest.mark.parametrize("method", [gkr_practical, augmented_lagrangian])
def test_disjoint_discs_end_at_the_least_violation(method):
    centres = np.array([[0.0, 0], [0, 5]])
    discs = NonlinearConstraint(
        lambda x: ((x - centres) ** 2).sum(axis=1), 0, 1, jac=lambda x: 2 * (x - centres)
    )
    fun = quadratic(np.eye(2), np.array([3.0, 1]))
    result = minimize(fun, [0.3, 0.1], jac=True, method=method, constraints=discs)
    assert "infeasible" in result.message
    assert_allclose(result.x, [0, 2.5], atol=1e-3)


@pytest.mark.parametrize("method", [gkr_practical, augmented_lagrangian])
def test_a_large_multiplier_tightens_the_violation(method):
    disc = NonlinearConstraint(lambda x: x @ x, 0, 1, jac=lambda x: 2 * x)
    result = minimize(
        lambda x: (1e4 * (1 - x[0]), np.array([-1e4, 0])),
        [2.0, 0],
        jac=True,
        method=method,
        constraints=disc,
        options={"ctol": 1e-2, "gtol": 1e3},
    )
    assert result.success
    assert abs(result.multipliers[0] * (result.x @ result.x - 1)) <= 1e-2


def test_a_run_that_was_feasible_never_says_infeasible():
    def wells(x):  # feasible only near 0, with another minimum of the violation at 8
        return 1 - np.exp(-(x**2)) - np.exp(-((x - 8) ** 2)) / 2

    def slope(x):
        return 2 * x * np.exp(-(x**2)) + (x - 8) * np.exp(-((x - 8) ** 2))

    result = minimize(
        quadratic(np.eye(1), np.array([8.0])),
        [0.1],
        jac=True,
        method=augmented_lagrangian,
        constraints=NonlinearConstraint(wells, -np.inf, 0.1, jac=slope),
        options={"penalty": 1e-6, "adaptive_penalty": False, "scale_constraints": False},
    )
    assert not result.success
    assert "infeasible" not in result.message


def test_a_fall_outside_the_constraints_is_not_unbounded():
    result = minimize(
        lambda x: (-(x[0] ** 4), -4 * x**3),
        [3.0],
        jac=True,
        method=augmented_lagrangian,
        constraints=LinearConstraint([[1]], -1, 1),
        options={"penalty": 1e-3, "adaptive_penalty": False},
    )
    assert "unbounded" not in result.message
