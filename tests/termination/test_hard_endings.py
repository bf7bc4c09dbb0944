"""Endings that are easy to get wrong: wide fits, edges, rounding, and functions with no minimum."""

import numpy as np
import pytest
from scipy.optimize import (
    Bounds,
    minimize,
    rosen,
    rosen_der,
)
from support import random_hessian

from scipy_accel import fmin_l_bfgs_b, gkr_practical


def test_fmin_leaves_as_little_as_minimize_beside_a_large_constant():
    def fun(x):
        return 1e10 + 1e6 * (x[0] - 20) ** 2 + rosen(x[1:]), np.r_[
            2e6 * (x[0] - 20), rosen_der(x[1:])
        ]

    assert fmin_l_bfgs_b(fun, [0, -1.2, 1])[1] - 1e10 < 1e-2


@pytest.mark.parametrize("n", [1, 2, 5])
def test_a_logarithm_has_no_minimum(n):
    def fun(x):
        return (x[1:] - 1) @ (x[1:] - 1) - np.log(x[0]), np.r_[-1 / x[0], 2 * (x[1:] - 1)]

    with np.errstate(all="ignore"):
        assert not minimize(fun, np.full(n, 2.0), jac=True, method=gkr_practical).success


def test_variables_that_creep_up_to_their_bounds_do_not_jam_the_model():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        rotation, best = np.linalg.qr(rng.normal(size=(6, 6)))[0], rng.normal(size=6)
        weights = np.logspace(0, 5.3, 6)

        def fun(x, rotation=rotation, best=best, weights=weights):
            t = rotation @ (x - best)
            return weights @ (np.hypot(1, t) - 1), weights * t / np.hypot(1, t) @ rotation

        below, above = 10 ** rng.uniform(-1.5, 1, (2, 6))
        below[0] = above[1] = 0
        bounds, x0 = Bounds(best - below, best + above), best + 30 * rng.normal(size=6)
        result = minimize(fun, x0, jac=True, bounds=bounds, method=gkr_practical)
        assert result.success and result.nfev < 300, seed


@pytest.mark.parametrize("seed", range(6))
def test_a_steep_exact_fit_without_a_gradient_succeeds(seed):
    rng = np.random.default_rng(seed)
    best, root = rng.normal(size=10), np.linalg.cholesky(random_hessian(10, 1e6, seed))
    bounds, x0 = (
        Bounds(best - 10 ** rng.uniform(-1.5, 1, 10), np.inf),
        best + 30 * rng.normal(size=10),
    )
    result = minimize(
        lambda x: 1e4 * np.sum(((x - best) @ root) ** 2), x0, bounds=bounds, method=gkr_practical
    )
    assert result.success
    assert result.fun < 1e-9
