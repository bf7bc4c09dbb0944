"""Projections and `gap` with huge bounds, far centres and ill-conditioned rows."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize

from scipy_accel import gkr_practical, sets


def distance_to(centre):
    return lambda x: ((x - centre) @ (x - centre) / 2, x - centre)


@given(
    unit=st.integers(-8, 8),
    row=st.integers(-8, 8),
    huge=st.sampled_from([1e10, 1e17, 1e20, 1e300, np.inf]),
    maxiter=st.sampled_from([0, 1, 50]),
    seed=st.integers(0, 9999),
)
def test_cut_box(unit, row, huge, maxiter, seed):
    rng, n, unit = np.random.default_rng(seed), 5, 10.0**unit
    lower, upper = np.where(
        rng.uniform(size=(2, n)) < 0.3, huge, unit * rng.uniform(1, 5, (2, n))
    ) * [[-1], [1]]
    a = 10.0**row * rng.choice([-3, -1, 0.1, 1, 2], n)
    # Any point that a normal of the set takes off `nearest` projects on it.
    nearest = np.clip(4 * unit * rng.standard_normal(n), lower, upper)
    outwards = unit * rng.uniform(0, 3, n) * ((nearest == upper) - 1.0 * (nearest == lower))
    centre = nearest + outwards + rng.standard_normal() * unit * a / 10.0**row
    region = sets.BoxHyperplane(lower, upper, a, a @ nearest)
    assert_allclose(region(centre), nearest, atol=1e-11 * unit)
    fun, options = distance_to(centre), {"projection": region, "maxiter": maxiter}
    result = minimize(
        fun, unit * rng.standard_normal(n), jac=True, method=gkr_practical, options=options
    )
    assert result.gap >= result.fun - fun(nearest)[0] - 1e-12 * unit**2


def test_bounds_are_not_lost_beside_a_huge_one():
    region = sets.BoxHyperplane([-1e20, -5, -5], [1e20, 5, 5], [1, 1, 1], 0)
    given = {"bounds": [(-3, 3), (-5, 5), (-5, 5)], "options": {"projection": region}}
    result = minimize(
        distance_to(np.array([6, -3, -3])), np.zeros(3), jac=True, method=gkr_practical, **given
    )
    assert_allclose(result.x, [3, -1.5, -1.5])


@pytest.mark.parametrize("ball", [sets.Ball, sets.L1Ball])
@pytest.mark.parametrize("radius", [1e3, 1e12, 1e15])
@pytest.mark.parametrize("mu", [0, 1e-9])
def test_gap_allows_for_a_far_centre(ball, radius, mu):
    def fun(x):
        return x[0] + mu * (x @ x) / 2, [1, 0] + mu * x

    options = {"projection": ball(radius, [radius, 0]), "mu": mu, "maxiter": 20}
    result = minimize(fun, [3e-5, 0], jac=True, method=gkr_practical, options=options)
    assert result.gap >= result.fun


@pytest.mark.parametrize("seed", range(5))
def test_rounding_disproves_neither_convexity_nor_mu(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((60, 30))
    y = X @ rng.uniform(0, 1, 30)
    Q, c = X.T @ X, X.T @ y
    options = {"gap_tol": 1e-7, "mu": np.linalg.eigvalsh(Q)[0] * (seed % 2)}
    result = minimize(
        lambda x: (x @ Q @ x / 2 - c @ x + y @ y / 2, Q @ x - c),
        np.zeros(30),
        jac=True,
        bounds=[(0, 1)],
        method=gkr_practical,
        options=options,
    )
    assert result.success
    assert result.gap <= 1e-7


@pytest.mark.parametrize("copies", [1, 200])
@pytest.mark.parametrize("small", [1e-3, 1e-7, 1e-10])
def test_sparse_rows_that_are_nearly_dependent(copies, small):
    A = sparse.block_diag([sparse.coo_array([[1, small, 0], [1, 0, small]])] * copies)
    assert_allclose(sets.Affine(A, 0)(np.tile([0, 5, -5], copies)), 0, atol=1e-15 / small * 50)


def test_large_ones_are_refused():
    A = sparse.block_diag([sparse.coo_array([[1, 1e-9, 0], [1, 0, 1e-9]])] * 3000)
    with pytest.raises(ValueError, match="nearly dependent"):
        sets.Affine(A, 0)


@pytest.mark.parametrize("kind", ["groups", "shared variable", "repeated rows", "chain"])
def test_sparse_rows_take_linear_memory(kind):
    n, x = 50_000, np.random.default_rng(0).standard_normal(50_000)
    groups = sparse.csr_array((np.ones(n), (np.arange(n) % 5000, np.arange(n))))
    A = {
        "groups": groups,
        "shared variable": sparse.hstack([groups[:, 1:], np.ones((5000, 1))]),
        "repeated rows": sparse.vstack([groups, groups[:50]]),
        "chain": sparse.eye(n - 1, n) - sparse.eye(n - 1, n, 1),
    }[kind]
    tracemalloc.start()
    z = sets.Affine(A, 0)(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 8 * n
    assert np.abs(A @ z).max() < 1e-12
    assert abs((x - z) @ z) < 1e-9 * (x @ x)
