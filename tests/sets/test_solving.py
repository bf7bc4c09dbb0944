"""Minimising over the sets, and the certificate."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning, minimize
from support import (
    BOX,
    CORNER,
    START,
    Recorded,
    bowl,
    quadratic,
    random_hessian,
    solve,
    value_of,
)

import scipy_accel as sa
from scipy_accel import sets

N = 36
RNG = np.random.default_rng(0)
BOUNDED = [
    sets.Box(0, 1),
    sets.Ball(2),
    sets.L1Ball(3),
    sets.Simplex(3),
    sets.BoxHyperplane(0, np.inf, RNG.uniform(1, 2, N), 4),
    sets.Product((sets.Simplex(), 6), (sets.Ball(), N - 6)),
]
UNBOUNDED = [
    sets.Halfspace(np.ones(N), -9),
    sets.Affine(RNG.standard_normal((5, N)), 1),
    sets.SecondOrderCone(),
    sets.PSDCone(),
]


def with_known_optimum(region, seed, condition=100):
    """A quadratic with μ = 1 whose gradient at x* is minus a normal of the set, and f* = 0."""
    outside = np.random.default_rng(seed).standard_normal(N)
    optimum = region(outside)
    curved, tilt = quadratic(random_hessian(N, condition, seed), optimum), optimum - outside

    def fun(x):
        f, g = curved(x)
        return f + tilt @ (x - optimum), g + tilt

    return fun, optimum


@pytest.mark.parametrize("region", BOUNDED + UNBOUNDED, ids=repr)
def test_curvature_pays_on_every_set_with_every_call_inside(region):
    function, optimum = with_known_optimum(region, 1, condition=1e4)
    fun, options = Recorded(function), {"projection": region, "gtol": 1e-7, "ftol": 0}
    ours = minimize(fun, np.ones(N), jac=True, method=sa.gkr_practical, options=options)
    assert ours.success
    assert_allclose(ours.x, optimum, atol=1e-6)
    assert_allclose([region(x) for x in fun.points], fun.points, atol=1e-13)
    options["restart"] = "gradient"
    assert (
        ours.nfev
        <= minimize(function, np.ones(N), jac=True, method=sa.fista, options=options).nfev / 2
    )


@pytest.mark.parametrize(
    ("region", "expected"),
    [
        (sets.Simplex(3), [1, 0, 2]),
        (sets.Halfspace([1, 0, 0], 0.5), [0.5, -1, 2]),
        (sets.Affine([[1, 1, 0]], 1), [2, -1, 2]),
        (sets.Box(0, 5), [1, 0, 2]),
    ],
    ids=repr,
)
def test_bounds_and_projection_meet_exactly(region, expected):
    options = {"projection": region}
    result = minimize(bowl, START, jac=True, bounds=BOX, method=sa.gkr_practical, options=options)
    assert_allclose(result.x, expected, atol=1e-5)


@given(
    region=st.sampled_from(BOUNDED + UNBOUNDED),
    name=st.sampled_from(sorted(set(sa.METHODS) - {"conjugate_gradient"})),
    seed=st.integers(0, 99),
    maxiter=st.sampled_from([0, 1, 4, 20, 300]),
    mu=st.sampled_from([0, 1, "auto"]),
)
def test_gap_is_never_below_the_error(region, name, seed, maxiter, mu):
    fun, _ = with_known_optimum(region, seed)
    options = {"projection": region, "maxiter": maxiter, "mu": mu, "tol": 0}
    result = minimize(fun, np.ones(N), jac=True, method=sa.METHODS[name], options=options)
    assert result.gap >= result.fun - 1e-14
    assert (result.gap < np.inf) == (region in BOUNDED or mu == 1)


def test_gap_tol_stops_every_method(run):
    for hints in ({"bounds": BOX}, {"bounds": [(-1, None), (-1, None), (None, 2)], "mu": 1}):
        result = run(bowl, START, gap_tol=1e-4, **hints)
        assert result.success
        assert result.fun - bowl(CORNER)[0] <= result.gap <= 1e-4


def test_gap_is_infinite_where_nothing_proves_it(run):
    hill = run(lambda x: (np.cos(x).sum(), -np.sin(x)), [0.01, 0.02], bounds=[(0, 5)], L=1)
    assert hill.gap == np.inf
    assert run(value_of(bowl), START, jac=None, bounds=BOX).gap == np.inf


def test_gap_does_not_rest_on_a_disproved_mu():
    with pytest.warns(OptimizeWarning, match="mu"):
        assert solve(sa.problems.ridge(), mu=500).gap == np.inf
