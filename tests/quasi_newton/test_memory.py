"""The curvature models against the textbook BFGS formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LbfgsInvHessProduct, minimize
from support import quadratic, random_hessian

from scipy_accel import gkr_practical
from scipy_accel._arrays import dot
from scipy_accel._quasi_newton.capacity import Capacity
from scipy_accel._quasi_newton.limited_memory import LimitedMemory
from scipy_accel._steps.step import Pair


def two_loop(S, Y, g):
    scale = S[-1] @ Y[-1] / (Y[-1] @ Y[-1])
    return -scale * LbfgsInvHessProduct(S, scale * Y).matvec(g)


@pytest.mark.parametrize(("n", "rtol"), [(200, 1e-10), (10_000, 1e-4)])
@pytest.mark.parametrize("count", [2, 5, 12])
def test_direction_is_lbfgs_on_the_free_variables(n, rtol, count):
    rng, memory = np.random.default_rng(0), LimitedMemory(n, Capacity(5))
    S, g = rng.standard_normal((count, n)), rng.standard_normal(n)
    Y = 3 * S + rng.standard_normal(S.shape)
    for s, y in zip(S, Y, strict=True):
        free = rng.uniform(size=n) > 0.03
        if memory.step:
            memory.newton_point(0 * g, g, free)
        memory.add(Pair(s, y))
    expected = np.zeros(n)
    expected[free] = two_loop(S[-5:, free], Y[-5:, free], g[free])
    assert_allclose(memory.newton_point(0 * g, g, free), expected, atol=rtol)
    released = LbfgsInvHessProduct(*memory.release().pairs)
    assert_allclose(released @ g, LbfgsInvHessProduct(S[-5:], Y[-5:]) @ g, atol=rtol)


def test_hess_inv_of_a_small_problem_is_near_the_inverse_hessian():
    H = random_hessian(5, 100)
    result = minimize(
        quadratic(H, np.ones(5)), np.zeros(5), jac=True, method=gkr_practical, tol=1e-12
    )
    assert_allclose(result.hess_inv.todense(), np.linalg.inv(H), atol=0.05)


@pytest.mark.parametrize("maxcor", [1, 4, 30])
def test_maxcor_limits_the_pairs(maxcor):
    fun = quadratic(random_hessian(12, 1e3), np.ones(12))
    result = minimize(fun, np.zeros(12), jac=True, method=gkr_practical, options={"maxcor": maxcor})
    assert result.hess_inv.sk.shape == (min(maxcor, 12), 12)


@pytest.mark.parametrize("n", [10_000, 10_001, 30_000, 34_567])
def test_product_in_blocks(n):
    assert dot(np.arange(float(n)), np.ones(n)) == n * (n - 1) / 2


@pytest.mark.parametrize("seed", range(5))
def test_from_zero_an_underdetermined_fit_has_the_least_norm(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((8, 15)) * np.geomspace(1, 10, 15), rng.standard_normal(8)
    fun = quadratic(A.T @ A, least := np.linalg.lstsq(A, b, rcond=None)[0])
    assert_allclose(minimize(fun, np.zeros(15), jac=True, method=gkr_practical).x, least, atol=1e-5)
