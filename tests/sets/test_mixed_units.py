"""Sets and terms over which the model is minimised exactly, in units eight decades apart."""

import numpy as np
import pytest
from scipy.optimize import minimize
from support import random_hessian

from scipy_accel import gkr_practical, sets
from scipy_accel.regularizers import GroupL2

N = 6


def ball(rng, units):
    best, normal = rng.normal(size=N) * units, rng.normal(size=N)
    normal, radius = normal / np.linalg.norm(normal), 3 * units.max()
    region = sets.Ball(radius, best - radius * normal)
    return best, -0.1 * normal / units.max(), {"projection": region}


def simplex(rng, units):
    is_zero = np.arange(N) % 3 == 1
    best = rng.uniform(0.5, 2, N) * units * ~is_zero
    return best, 0.1 * (is_zero / units + 1 / units.max()), {"projection": sets.Simplex(best.sum())}


def groups(rng, units):
    labels = np.arange(N) // 2
    best = rng.normal(size=N) * units * (labels > 0)
    sizes, norms = (np.sqrt(np.bincount(labels, v * v)) for v in (units, best))
    slope = np.where(labels > 0, best / np.r_[1, norms[1:]][labels], 0.3) * (0.1 / sizes)[labels]
    return best, -slope, {"regularizer": GroupL2(labels, 0.1 / sizes)}


@pytest.mark.parametrize(
    ("make", "has_gradient"), [(ball, True), (simplex, True), (groups, True), (simplex, False)]
)
def test_the_known_minimum_is_found(make, has_gradient):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        units, H = 10 ** rng.uniform(-4, 4, N), random_hessian(N, 100, seed)
        best, slope, options = make(rng, units)

        def fun(x, units=units, H=H, best=best, slope=slope):
            z = (x - best) / units
            return z @ H @ z / 2 + slope @ (x - best), H @ z / units + slope

        x0 = best + units * rng.normal(size=N)
        objective = fun if has_gradient else lambda x, fun=fun: fun(x)[0]
        result = minimize(objective, x0, jac=has_gradient, method=gkr_practical, options=options)
        assert result.success, seed
        assert abs((result.x - best) / units).max() < 1e-2, seed
        assert result.nfev < 400, seed
