"""`gkr_newton` with `constraints`, against known solutions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize
from support import Recorded, quadratic, random_hessian

from scipy_accel import augmented_lagrangian, gkr_newton, gkr_practical


@pytest.mark.parametrize("is_given", [True, False])
def test_the_least_eigenvalue_on_a_sphere(is_given):
    H = random_hessian(8, 100) - 5 * np.eye(8)
    hess = Recorded(lambda x, v: 2 * v[0] * np.eye(8))
    sphere = NonlinearConstraint(
        lambda x: x @ x, 1, 1, lambda x: 2 * x, **({"hess": hess} if is_given else {})
    )
    given = {
        "fun": quadratic(H, np.zeros(8)),
        "x0": np.arange(8) / 10,
        "jac": True,
        "constraints": sphere,
    }
    result = minimize(hess=lambda x: H, method=gkr_newton, **given)
    assert result.success
    assert result.fun == pytest.approx(-2)
    assert bool(hess.points) == is_given
    assert result.nfev < (1 if is_given else 1.5) * minimize(method=gkr_practical, **given).nfev


@pytest.mark.parametrize("n", [10, 600])
def test_linear_equations_with_a_stiff_objective(n):
    d, A = np.geomspace(1, 1e6, n), sparse.eye(n // 2, n) + sparse.eye(n // 2, n, n // 2)
    rows = LinearConstraint(A, 1, 1)
    result = minimize(
        lambda x: (d @ x**2 / 2, d * x),
        np.zeros(n),
        jac=True,
        hess=lambda x: sparse.diags(d),
        constraints=rows,
        method=gkr_newton,
    )
    assert result.success
    assert_allclose(result.x, np.roll(d, n // 2) / (d + np.roll(d, n // 2)), atol=1e-5)
    assert result.nfev < (6 if n == 10 else 80)


def test_hess_inv_is_the_covariance_along_the_constraints():
    counts = np.array([50.0, 120, 30, 200])
    result = minimize(
        lambda p: (-counts @ np.log(p), -counts / p),
        np.full(4, 0.25),
        jac=True,
        hess=lambda p: np.diag(counts / p**2),
        bounds=[(1e-9, 1)] * 4,
        constraints=LinearConstraint(np.ones(4), 1, 1),
        method=gkr_newton,
    )
    p = counts / 400
    assert_allclose(result.hess_inv.todense(), (np.diag(p) - np.outer(p, p)) / 400, rtol=1e-4)


@pytest.mark.parametrize("factor", [-1, 1e-3, 1e3])
def test_a_wrong_hessian_still_ends_at_the_solution(factor):
    H = random_hessian(6, 100)
    given = {"fun": quadratic(H, np.ones(6)), "x0": np.zeros(6), "jac": True}
    given["constraints"] = NonlinearConstraint(lambda x: x @ x, -np.inf, 2)
    result = minimize(hess=lambda x: factor * H, method=gkr_newton, **given)
    assert result.success
    assert result.fun == pytest.approx(minimize(method="SLSQP", tol=1e-12, **given).fun, rel=1e-6)


def test_a_hessian_that_is_not_finite():
    result = minimize(
        quadratic(np.eye(2), np.ones(2)),
        np.zeros(2),
        jac=True,
        hess=lambda x: np.full((2, 2), np.nan),
        constraints=NonlinearConstraint(lambda x: x @ x, -np.inf, 1),
        method=gkr_newton,
    )
    assert not result.success
    assert "`hess`" in result.message


def test_as_the_inner_method():
    d = np.geomspace(1, 1e6, 30)
    result = minimize(
        lambda x: (d @ x**2 / 2, d * x),
        np.zeros(30),
        jac=True,
        hessp=lambda x, p: d * p,
        constraints=LinearConstraint(np.ones(30), 1, 1),
        method=augmented_lagrangian,
        options={"inner": gkr_newton},
    )
    assert result.nhev
    assert_allclose(result.x, 1 / d / sum(1 / d), atol=1e-5)
