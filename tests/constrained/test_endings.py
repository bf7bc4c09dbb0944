"""How runs end beside constraints that are active."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog, minimize
from support import quadratic, random_hessian

from scipy_accel import augmented_lagrangian, gkr_practical, sets


def test_a_set_that_is_smaller_than_the_default_gtol():
    unit, centre = 1e-7, np.array([1.0, 2.0])
    result = minimize(
        lambda x: ((x / unit - centre) @ (x / unit - centre), 2 * (x / unit - centre) / unit),
        np.zeros(2),
        jac=True,
        constraints=LinearConstraint([1 / unit, -1 / unit], 0.5, 0.5),
        method=gkr_practical,
        options={"projection": sets.Ball(5 * unit)},
    )
    assert result.success
    assert_allclose(result.x / unit, [1.75, 1.25], atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_multipliers_stop_at_the_answer(seed):
    rng = np.random.default_rng(seed)
    fun, row = quadratic(random_hessian(4, 30, seed), rng.normal(size=4)), rng.normal(size=4)
    result = minimize(
        lambda x: fun(x)[0],
        np.zeros(4),
        constraints=LinearConstraint(row, 1, 1),
        method=augmented_lagrangian,
        options={"gtol": 0, "ftol": 0},
    )
    assert result.nfev < 300
    assert "not finite" not in result.message


def test_contradictory_constraints_take_memory_in_proportion_to_their_number():
    rows = LinearConstraint(np.random.default_rng(1).normal(size=(2000, 4)), 1, np.inf)
    given = {"jac": True, "constraints": rows, "options": {"maxiter": 1}}
    tracemalloc.start()
    result = minimize(quadratic(np.eye(4), 0), np.zeros(4), method=gkr_practical, **given)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * rows.A.nbytes
    assert result.nit == 1


@pytest.mark.filterwarnings("ignore:The standard errors")
@pytest.mark.parametrize("seed", range(5))
def test_measuring_the_hessian_at_a_limit_keeps_x_feasible(seed):
    rng = np.random.default_rng(seed)
    fun, rows = quadratic(1e-7 * random_hessian(4, 100, seed), np.ones(4)), rng.normal(size=(3, 4))
    limits = LinearConstraint(rows, -np.inf, rows.sum(axis=1) + np.array([-0.01, 0, 1]))
    given = {"jac": True, "constraints": limits, "method": gkr_practical}
    x0 = 1 - np.linalg.pinv(rows).sum(axis=1)
    for maxiter in range(2, 10):
        result = minimize(fun, x0, options={"maxiter": maxiter, "measure_hessian": True}, **given)
        assert result.maxcv <= 1e-6


@pytest.mark.parametrize("seed", [7, 17, 28, 29, 34, 46, 48, 51])
def test_a_tight_tol_on_a_linear_program_with_variables_that_cost_nothing(seed):
    rng, shape = np.random.default_rng(seed), (40, 130)
    A = sparse.csr_array(rng.normal(size=shape) * (rng.random(shape) < 0.04))
    b = A @ (rng.uniform(0, 10, 130) * (rng.random(130) < 0.5))
    c = rng.normal(size=130) * (rng.random(130) < 0.4)
    result = minimize(
        lambda x: (c @ x, c),
        np.zeros(130),
        jac=True,
        bounds=[(0, 20)],
        constraints=LinearConstraint(A, b, b),
        method=gkr_practical,
        tol=1e-9,
    )
    assert result.success
    assert_allclose(result.fun, linprog(c, A_eq=A, b_eq=b, bounds=(0, 20)).fun, rtol=1e-8)


def solve_sparse_program(seed, start, unit=1.0):
    """A degenerate one, with slack variables, whose least value is 100."""
    rng = np.random.default_rng(seed)
    n = rng.choice([4, 10, 30])
    shape = m, n = n // 2, n
    A = (
        rng.normal(size=shape)
        * (rng.random(shape) < max(0.2, 3 / n))
        * 10 ** rng.uniform(-1, 2, shape)
    )
    best = rng.uniform(0, 20, n) * (rng.random(n) < 0.5)
    is_equality, _, is_idle = rng.choice(3, m) == np.arange(3)[:, None]
    y = rng.exponential(size=m) * ~is_idle * (rng.random(m) < 0.7)
    w = rng.exponential(size=n) * (rng.random(n) < 0.3)
    c = rng.exponential(size=n) * (best == 0) - y @ A
    lower, upper = (
        np.where(is_equality, A @ best, -np.inf),
        A @ best + is_idle * rng.exponential(size=m),
    )

    def fun(x):
        d = x / unit - best
        return 100 + c @ d + w @ d**2 / 2, (c + w * d) / unit

    given = {"bounds": [(0, None)], "constraints": LinearConstraint(A / unit, lower, upper)}
    return minimize(fun, start * rng.random(n), jac=True, method=gkr_practical, **given)


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("seed", [18, 85])
def test_a_slack_variable_hides_no_decrease(seed, start):
    result = solve_sparse_program(seed, start)
    assert result.success and result.fun < 100 + 1e-4


@pytest.mark.parametrize("unit", [1, 1e6])
def test_weights_that_f_leaves_out_take_up_the_rest_without_a_gradient(unit):
    for seed in range(15):
        rng, n = np.random.default_rng(seed), 30
        best = np.r_[5, rng.uniform(0, 20, n - 1) * (rng.random(n - 1) < 0.5)]
        w = np.r_[0, 10 ** rng.uniform(-3, 1, n - 1) * (rng.random(n - 1) < 0.4)]
        c, total = 10 ** rng.uniform(-4, 0, n) * (best == 0), best.sum() * unit
        result = minimize(
            lambda x, c=c, w=w, best=best: 100 + c @ x / unit + w @ (x / unit - best) ** 2 / 2,
            np.full(n, total / n),
            bounds=[(0, None)],
            constraints=LinearConstraint(np.ones(n), total, total),
            method=gkr_practical,
        )
        assert result.success and result.fun < 100 + 1e-3


@pytest.mark.parametrize(("start", "unit"), [(1e-6, 1), (1, 1e6)])
def test_a_start_far_smaller_than_the_constraints_allow(start, unit):
    results = [solve_sparse_program(seed, start, unit) for seed in range(40)]
    assert max(result.fun for result in results) < 100.01
    assert np.median([result.nfev for result in results]) < 30
