"""Where Newton's own step, or the Hessian that it was given, would mislead."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import BFGS, SR1, LinearConstraint, NonlinearConstraint, minimize
from support import Recorded, random_hessian

from scipy_accel import gkr_newton


def test_the_first_step_does_not_end_where_an_amplitude_is_0():
    t = np.linspace(0.1, 10, 40)
    y = 8 * (np.exp(-0.25 * t) - np.exp(-1.5 * t))

    def fun(p):
        return ((p[0] * (np.exp(-p[1] * t) - np.exp(-p[2] * t)) - y) ** 2).sum()

    def jac(p):
        return np.array([fun(p + 1e-30j * e).imag * 1e30 for e in np.eye(3)])

    for x0 in [12, 0.14, 3.9], [22, 0.1, 2], [20, 0.1, 4]:
        result = minimize(fun, x0, jac=jac, bounds=[(0, 160), (0, 5), (0, 30)], method=gkr_newton)
        assert result.fun < 1e-6, x0


@pytest.mark.parametrize("form", ["hess", "hessp"])
@pytest.mark.parametrize("start", [-200.0, -50.0, 100.0])
def test_a_hessian_that_is_nearly_0_gives_no_vast_step(form, start):
    fun = Recorded(lambda x: (np.logaddexp(x, -x).sum(), np.tanh(x)))
    hessian = {
        "hess": lambda x: np.diag(np.cosh(x) ** -2.0),
        "hessp": lambda x, p: np.cosh(x) ** -2.0 * p,
    }[form]
    with np.errstate(over="ignore"):
        result = minimize(fun, [start, 1], jac=True, method=gkr_newton, **{form: hessian})
    assert_allclose(result.x, 0, atol=1e-3)
    assert np.abs(fun.points).max() < 1e6


@pytest.mark.parametrize("strategy", [BFGS, SR1])
@pytest.mark.parametrize("noise", [0, 1e-4])
def test_an_updated_hessian_in_mixed_units(strategy, noise):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        units = 10 ** rng.uniform(-4, 4, 5)
        A = np.linalg.cholesky(random_hessian(5, 100, seed)).T / units

        def fun(x, A=A, rng=rng):
            t = A @ x
            return np.log1p(t * t).sum() + noise * rng.normal(), 2 * t / (1 + t * t) @ A

        x0 = units * rng.normal(size=5)
        result = minimize(fun, x0, jac=True, hess=strategy(), method=gkr_newton)
        assert result.success
        assert result.fun < 1e-6 + 100 * noise, seed
        assert result.nfev < 200, seed


def test_errors_name_an_update_that_cannot_work():
    given = {"jac": True, "method": gkr_newton}
    with pytest.raises(ValueError, match=r"`hess` must be an object.*BFGS\(\)"):
        minimize(lambda x: (x @ x, 2 * x), np.ones(2), hess=BFGS, **given)
    with pytest.raises(MemoryError, match="`hess`"):
        minimize(lambda x: (x @ x, 2 * x), np.ones(10**6), hess=BFGS(), **given)


def ridge(n):
    """(z₀² − 1)² plus a bowl in the other rotated variables, with a saddle of height 1."""
    rng = np.random.default_rng(n)
    Q, weights = np.linalg.qr(rng.normal(size=(n, n)))[0], np.r_[0, np.geomspace(1, 30, n - 1)]
    first = np.eye(n)[0]

    def fun(x):
        z = Q @ x
        slopes = 4 * z[0] * (z[0] ** 2 - 1) * first + 2 * weights * (z - 1)
        return (z[0] ** 2 - 1) ** 2 + weights @ (z - 1) ** 2, slopes @ Q

    return fun, lambda x: Q.T * ((12 * (Q[0] @ x) ** 2 - 4) * first + 2 * weights) @ Q, Q


@pytest.mark.parametrize("n", [3, 80])
def test_products_show_a_saddle(n):
    fun, hess, _ = ridge(n)
    given = {"jac": True, "hessp": lambda x, p: hess(x) @ p, "method": gkr_newton}
    assert minimize(fun, np.zeros(n), **given).fun < 1e-6


@pytest.mark.parametrize("n", [4, 70])
def test_a_saddle_along_active_constraints_is_left(n):
    fun, hess, Q = ridge(n)
    planes = LinearConstraint(Q[1:3], [2, 1], [np.inf, 1])
    result = minimize(fun, np.zeros(n), jac=True, hess=hess, constraints=planes, method=gkr_newton)
    assert result.fun == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("excess", [1e5, 1e8])
def test_a_hessian_that_is_far_too_large_is_given_up_beside_constraints(excess):
    result = minimize(
        lambda x: (np.hypot(1, x - 1).sum(), (x - 1) / np.hypot(1, x - 1)),
        np.zeros(3),
        jac=True,
        hess=lambda x: np.diag(np.hypot(1, x - 1) ** -3 + np.array([excess, 0, 0])),
        constraints=LinearConstraint([[0, 1, 1], [1, 1, 0]], [0, -9], [0, 9]),
        method=gkr_newton,
        options={"maxiter": 100},
    )
    assert result.success
    assert_allclose(result.x, [1, 0, 0], atol=1e-3)


def test_a_sparse_hessian_that_would_fill_in_is_not_factorised(monkeypatch):
    monkeypatch.setattr("scipy_accel._newton.faces.splu", None)
    n, rng = 3000, np.random.default_rng(0)
    edges = sparse.coo_array((np.ones(3 * n), tuple(rng.integers(n, size=(2, 3 * n)))), (n, n))
    edges, c = (edges + edges.T).tocsr(), rng.normal(size=n)
    A = sparse.csr_array(sparse.diags(edges @ np.ones(n) + 0.01) - edges)
    result = minimize(
        lambda x: (x @ (A @ x) / 2 + (x**4).sum() / 4 - c @ x, A @ x + x**3 - c),
        np.zeros(n),
        jac=True,
        hess=lambda x: A + sparse.diags(3 * x * x),
        method=gkr_newton,
    )
    assert result.success
    assert result.optimality < 1e-3


@pytest.mark.parametrize("x0", [[1, 2], [-1.4, -2.5], [0.8, 2.1], [0, 0]])
def test_a_saddle_of_the_violation_is_no_proof_of_infeasibility(x0):
    branches = NonlinearConstraint(
        lambda x: x[0] ** 2 - x[1] ** 2,
        1,
        np.inf,
        lambda x: [[2 * x[0], -2 * x[1]]],
        lambda x, v: v[0] * np.diag([2.0, -2.0]),
    )
    given = {"jac": True, "hess": lambda x: 2 * np.eye(2), "constraints": branches}
    result = minimize(lambda x: (x @ x, 2 * x), x0, method=gkr_newton, **given)
    assert result.success
    assert_allclose(abs(result.x), [1, 0], atol=1e-3)
    assert result.nfev < 40


@pytest.mark.parametrize("seed", range(8))
def test_xtol_gives_every_digit_beside_a_constraint(seed):
    rng = np.random.default_rng(seed)
    c = rng.uniform(1, 3, 4)
    best = -c / np.linalg.norm(c)
    ball = NonlinearConstraint(
        lambda x: x @ x, -np.inf, 1, lambda x: 2 * x, lambda x, v: 2 * v[0] * np.eye(4)
    )
    result = minimize(
        lambda x: (c @ x, c),
        best * rng.uniform(0.8, 1.2, 4),
        jac=True,
        hess=lambda x: np.zeros((4, 4)),
        constraints=ball,
        method=gkr_newton,
        options={"gtol": 1e-14, "xtol": 1e-14},
    )
    assert_allclose(result.x, best, rtol=0, atol=1e-12)


def test_a_differenced_hessian_that_is_not_finite_gives_way_to_quasi_newton_steps():
    def fun(x):
        return ((x - 3) @ (x - 3), 2 * (x - 3)) if x[0] >= 1 >= x[1] - 9 else (np.nan, x * np.nan)

    assert_allclose(minimize(fun, [1, 10], jac=True, method=gkr_newton).x, 3, atol=1e-4)


@pytest.mark.parametrize("n", [15, 40])
def test_a_singular_hessian_is_multiplied_by_finite_vectors_only(n):
    weights, largest = np.geomspace(1, 100, n) * (np.arange(n) > 1), []

    def product(x, p):
        largest.append(abs(p).max())
        return weights * p

    given = {"jac": lambda x: weights * x, "hessp": product, "method": gkr_newton}
    assert minimize(lambda x: weights @ x**2 / 2, np.ones(n), **given).success
    assert np.max(largest) < 1e30
