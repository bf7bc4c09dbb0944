"""A memory that grows, and the exact model on the faces of a box."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LbfgsInvHessProduct, lsq_linear, minimize

from scipy_accel import gkr_practical
from scipy_accel._quasi_newton.capacity import capacity
from scipy_accel._quasi_newton.compact_memory import CompactMemory
from scipy_accel._steps.step import Pair
from scipy_accel.regularizers import L1


def ill_posed(n, seed=0, smoothing=1e-3):
    """A smooth kernel with a small ridge: a few stiff directions, and many soft ones."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, n)
    K = np.exp(-(((t[:: max(n // 100, 1), None] - t) / 0.05) ** 2))
    b = K @ np.maximum(np.sin(12 * t), 0) + rng.standard_normal(len(K)) * 1e-2

    def fun(x):
        r = K @ x - b
        return (r @ r + smoothing**2 * x @ x) / 2, r @ K + smoothing**2 * x

    return fun, K, b


def solve(fun, x0, bounds=None, **options):
    return minimize(fun, x0, jac=True, bounds=bounds, method=gkr_practical, options=options)


@pytest.mark.parametrize("seed", range(20))
def test_the_step_minimises_the_bfgs_model_on_its_face(seed):
    rng, n, m = np.random.default_rng(seed), 14, 5
    scale, count = 10 ** rng.uniform(-3, 3, n), rng.integers(1, 13)
    S = rng.standard_normal((count, n))
    Y = S * rng.uniform(1, 9, S.shape)
    memory, g = CompactMemory(m, scale, np.ones(n, bool)), rng.standard_normal(n)
    kept = []
    for k, (s, y) in enumerate(zip(S, Y, strict=True)):
        if len(kept) == m:
            kept.remove(min(kept[:-1], key=lambda i: Y[i] @ Y[i] / (S[i] @ Y[i])))
        kept.append(k)
        memory.add(Pair(s * scale, y / scale))
        free = rng.uniform(size=n) > 0.4
        step = memory.newton_point(np.zeros(n), g / scale, free) / scale
    gamma = memory.step
    B = np.linalg.inv(gamma * LbfgsInvHessProduct(S[kept], gamma * Y[kept]).todense())
    assert_allclose(step[free], -np.linalg.solve(B[np.ix_(free, free)], g[free]), atol=1e-10)
    assert not step[~free].any()
    assert_allclose(memory.release().times(np.diag(1 / scale)) / scale[:, None], np.linalg.inv(B))


def test_repeated_steps_leave_the_model_positive_definite():
    memory, s = CompactMemory(6, np.ones(3), np.ones(3, bool)), np.array([1.0, 2.0, 3.0])
    for k in range(20):
        memory.add(Pair(s, s * [1e-12, 1, 1e12][k % 3] + [0, 0, 1e-30]))
        assert memory.newton_point(np.zeros(3), s, np.array([True, k % 2, True], bool)) @ s < 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_among_bounds_a_fifth_of_the_calls_gets_lower_than_lbfgsb(seed, unit):
    fun, *_ = ill_posed(n := 200, seed)

    def in_units(x):
        assert x.min() >= 0
        f, g = fun(x / unit)
        return f, g / unit

    given = np.full(n, unit), Bounds(0, np.inf)
    ours = solve(in_units, *given, gtol=0, ftol=0, maxfun=500)
    options = {"gtol": 0, "ftol": 0, "maxfun": 2500}
    theirs = minimize(fun, np.ones(n), jac=True, bounds=given[1], options=options)
    assert ours.fun < theirs.fun
    assert_array_equal(solve(in_units, *given, gtol=0, ftol=0, maxfun=500).x, ours.x)


@pytest.mark.parametrize("seed", range(3))
def test_a_long_run_among_bounds_ends_at_the_exact_minimum(seed):
    fun, K, b = ill_posed(n := 200, seed, smoothing=1e-2)
    stacked = np.vstack([K, 1e-2 * np.eye(n)]), np.concatenate([b, np.zeros(n)])
    exact = lsq_linear(*stacked, bounds=(0, np.inf), method="bvls", tol=1e-14)
    result = solve(fun, np.ones(n), Bounds(0, np.inf), gtol=1e-9, ftol=0)
    assert result.success
    assert_allclose(result.x, exact.x, atol=1e-4)


def network(n_hidden=100):
    rng, t = np.random.default_rng(0), np.linspace(-1, 1, 60)

    def fun(x):
        a, w, b = x.reshape(3, -1)
        z = np.tanh(np.outer(t, w) + b)
        r = z @ a - np.sin(9 * t)
        back = r[:, None] * (1 - z * z) * a
        return r @ r / 2, np.concatenate([r @ z, t @ back, back.sum(0)])

    return fun, rng.standard_normal(3 * n_hidden)


def test_the_pairs_grow_only_in_a_long_run_and_never_past_maxcor():
    def pairs(steps, **options):
        return len(solve(*network(), maxiter=steps, gtol=0, ftol=0, **options).hess_inv.sk)

    assert 200 < pairs(250) <= 250
    assert pairs(400) == 300
    assert pairs(250, maxcor=40) == 40


def test_more_pairs_are_better():
    options = {"maxfun": 400, "gtol": 0, "ftol": 0}
    few, many = (solve(*network(), maxcor=m, **options).fun for m in (10, 300))
    assert max(many, solve(*network(), **options).fun) < few / 100


@pytest.mark.parametrize("bounds", [None, Bounds(-2, 2)])
def test_a_warm_start_takes_up_a_grown_memory(bounds):
    fun, x0 = network()
    first = solve(fun, np.clip(x0, -2, 2), bounds, maxiter=200, gtol=0, ftol=0)
    warm, cold = (
        solve(fun, first.x, bounds, maxfun=60, gtol=0, ftol=0, warm_start=start)
        for start in (first, None)
    )
    assert warm.fun < cold.fun < first.fun


@pytest.mark.parametrize("weight", [1e-2, 1e-4])
def test_a_long_lasso_meets_its_conditions_of_optimality(weight):
    fun, *_ = ill_posed(200, smoothing=1e-2)
    result = solve(fun, np.zeros(200), regularizer=L1(weight), gtol=1e-7, ftol=0)
    g, used = fun(result.x)[1], result.x != 0
    assert result.success
    assert_allclose(g[used], -weight * np.sign(result.x[used]), atol=2e-7)
    assert (abs(g[~used]) <= weight + 2e-7).all()


@pytest.mark.parametrize("n", [100, 3000, 9999, 10_000, 200_000, 1_000_000])
def test_the_pairs_keep_to_their_budget(n):
    first, later, on_faces, _ = capacity(n, None, None)
    assert later <= first or 2 * later * n * (8 if n < 10_000 else 4) <= 25e6
    assert 16 * on_faces * n <= 10e6


def test_a_short_run_allocates_no_room_for_a_long_one():
    fun, x0 = network(4000)
    tracemalloc.start()
    fun(x0)
    own = tracemalloc.get_traced_memory()[1]
    solve(fun, x0, maxiter=50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - own < 45 * x0.nbytes
