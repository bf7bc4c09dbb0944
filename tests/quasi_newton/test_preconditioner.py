"""A preconditioner saves calls if it is good, and costs nothing else if it is not."""

import numpy as np
import pyamg
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, minimize
from scipy.sparse.linalg import aslinearoperator
from support import TO_THE_END, Recorded, quadratic, random_hessian, value_of

import scipy_accel as sa
from scipy_accel import conjugate_gradient, gkr_practical, problems, sets
from scipy_accel.regularizers import L1, GroupL2

both = pytest.mark.parametrize("method", [gkr_practical, conjugate_gradient], ids=repr)
sizes = pytest.mark.parametrize("n", [12, 40])


def solve(fun, n, M, method=gkr_practical, jac=True, bounds=None, constraints=(), **options):
    given = {"jac": jac, "bounds": bounds, "constraints": constraints}
    options["preconditioner"] = M
    return minimize(fun, np.zeros(n), method=method, **given, options=options)


def stiff(n, condition=1e5):
    hessian, centre = random_hessian(n, condition), np.cos(np.arange(n))
    return quadratic(hessian, centre), np.linalg.inv(hessian), centre


@both
@sizes
@pytest.mark.parametrize("size", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize(
    "form",
    [np.ndarray.tolist, sparse.csr_array, aslinearoperator, lambda M: lambda v: (M @ v)[:, None]],
)
def test_the_exact_inverse_in_any_form_and_size_needs_one_line(method, n, form, size):
    fun, inverse, centre = stiff(n)
    result = solve(fun, n, form(size * inverse), method)
    assert result.success
    assert result.nfev <= 9
    assert_allclose(result.x, centre, atol=1e-6)


@both
@sizes
@pytest.mark.parametrize("form", [np.array, np.diag])
def test_a_diagonal_states_the_scales(method, n, form):
    units, inner = np.geomspace(1e-4, 1e4, n), stiff(n, 10)[0]

    def fun(x):
        f, g = inner(x / units)
        return f, g / units

    bounds = Bounds(-0.5 * units, 0.7 * units)
    result = solve(fun, n, form(units**2), method, bounds=bounds)
    best = solve(inner, n, None, method, bounds=Bounds(-0.5, 0.7))
    assert result.success
    assert result.fun == pytest.approx(best.fun, rel=1e-7)
    assert result.nfev <= 2 * best.nfev


@sizes
def test_with_differences(n):
    fun, inverse, centre = stiff(n)
    result = solve(value_of(fun), n, inverse, jac=None)
    assert result.nfev < 20 * n
    assert_allclose(result.x, centre, atol=1e-4)


@both
def test_calls_do_not_grow_with_the_mesh_and_each_iteration_takes_one_product(method):
    calls = []
    for side in (16, 110):
        K = pyamg.gallery.poisson((side, side), format="csr")
        M, area = Recorded(pyamg.ruge_stuben_solver(K).aspreconditioner()), side**-2

        def fun(u, K=K, area=area):
            return u @ (K @ u / 2 + area * (u**3 / 4 - 50)), K @ u + area * (u**3 - 50)

        result = solve(fun, side * side, M, method, gtol=1e-5 * area, ftol=0)
        assert result.success
        assert abs(result.jac).max() <= 1e-5 * area
        assert len(M.points) <= result.nit + 3
        calls.append(result.nfev)
    assert calls[1] <= 1.5 * calls[0] <= 45


def test_above_an_obstacle():
    p, K = problems.obstacle(64), pyamg.gallery.poisson((64, 64), format="csr")
    M, options = pyamg.ruge_stuben_solver(K).aspreconditioner(), {"gtol": 1e-7, "ftol": 0}
    counted = Recorded(p.fun)
    ours = solve(counted, 64 * 64, M, bounds=p.bounds, **options)
    theirs = minimize(p.fun, p.x0, jac=True, bounds=p.bounds, method="L-BFGS-B", options=options)
    assert ours.fun == pytest.approx(theirs.fun, rel=1e-9)
    assert ours.nfev <= 0.3 * theirs.nfev
    assert (counted.points >= p.bounds.lb).all()


@both
@given(seed=st.integers(1, 999), n=st.sampled_from([2, 6, 25]), bounded=st.booleans())
def test_a_poor_one_costs_only_calls(method, seed, n, bounded):
    fun, bounds = stiff(n, 10)[0], Bounds(-0.5, 0.7) if bounded else None
    result = solve(fun, n, random_hessian(n, 1e4, seed), method, bounds=bounds)
    best = minimize(fun, np.zeros(n), jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-13)
    assert result.success
    assert result.fun == pytest.approx(best.fun, rel=1e-6, abs=1e-6)


def test_conjugate_gradient_keeps_a_good_one_while_bounds_change():
    p = problems.obstacle(96)
    M = pyamg.ruge_stuben_solver(pyamg.gallery.poisson((96, 96), format="csr")).aspreconditioner()
    applied, seen = Recorded(M.matvec), []
    options = {"preconditioner": applied, "gtol": 1e-7, "ftol": 0}
    given = {"jac": True, "bounds": p.bounds, "callback": seen.append, "options": options}
    assert minimize(p.fun, p.x0, method=conjugate_gradient, **given).success
    assert len(applied.points) >= len(seen) > 20


def test_the_rate_holds_with_a_poor_one():
    fun, _, centre = stiff(40, 100)
    M = random_hessian(40, 1e9, 5)
    history = solve(fun, 40, M, L=100, maxiter=400, history=True, **TO_THE_END).history
    start = fun(np.zeros(40))[0] + 50 * centre @ centre
    assert (history["fun"] <= 64 * start / history["nit"] ** 2).all()


@sizes
@pytest.mark.parametrize("kind", ["ball", "L1", "groups", "rows", "penalty", "warm"])
def test_with_other_features(n, kind):
    fun, inverse, _ = stiff(n, 100)
    rows = LinearConstraint(np.eye(n)[:2] + 1, -np.inf, -1)
    more = {
        "ball": {"projection": sets.Ball(1)},
        "L1": {"regularizer": L1(5)},
        "groups": {"regularizer": GroupL2(np.arange(n) // 2, 5)},
        "rows": {"constraints": rows},
        "penalty": {"constraints": rows, "penalty": 1},
        "warm": {"warm_start": solve(fun, n, None, maxiter=3)},
    }[kind]
    result = solve(fun, n, inverse, **more)
    assert result.success
    assert result.fun == pytest.approx(solve(fun, n, None, **more).fun, rel=1e-5, abs=1e-8)


@both
@pytest.mark.parametrize("n", [3, 30])
@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda n: np.eye(n + 1), "has shape"),
        (lambda n: np.ones(n + 1), "has shape"),
        (lambda n: aslinearoperator(np.eye(2)), "has shape"),
        (lambda n: lambda v: v[1:], "must return"),
        (lambda n: np.full((n, n), np.nan), "must be finite"),
        (lambda n: lambda v: v * np.nan, "returned NaN"),
        (lambda n: np.arange(n), "must be positive definite"),
        (lambda n: lambda v: -v, "must be positive definite"),
        (lambda n: 2 * np.eye(n) - 1.5, "must be positive definite"),
        (lambda n: "jacobi", "must hold real numbers"),
    ],
)
def test_bad_ones_are_named(method, n, make, text):
    with pytest.raises(ValueError, match=f"`preconditioner` {text}"):
        solve(quadratic(np.eye(n), np.ones(n)), n, make(n), method)


@pytest.mark.parametrize("name", sorted(set(sa.METHODS) - {"conjugate_gradient", "gkr_newton"}))
def test_other_methods_refuse_one(name):
    with pytest.raises(ValueError, match="takes no `preconditioner`"):
        solve(stiff(3)[0], 3, np.ones(3), sa.METHODS[name], maxcor=0 if "pract" in name else None)


def test_conjugate_gradient_does_not_jam_beside_a_bound():
    for seed in range(40):
        fun = quadratic(random_hessian(12, 10, seed), np.cos(np.arange(12) + seed))
        result = solve(fun, 12, None, sa.conjugate_gradient, bounds=Bounds(-0.5, 0.7))
        assert result.success
        assert result.nfev < 100


def test_conjugate_gradient_drops_a_very_poor_preconditioner():
    p = sa.problems.log_cosh(n=20, L=100.0)
    options = {"preconditioner": np.geomspace(1, 1e-12, 20), "maxiter": 500}
    result = minimize(p.fun, p.x0, jac=True, method=sa.conjugate_gradient, options=options)
    assert result.success
    assert result.fun <= minimize(p.fun, p.x0, jac=True, method="L-BFGS-B").fun + 1e-5
