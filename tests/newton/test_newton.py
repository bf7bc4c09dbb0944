"""`gkr_newton` with every form of Hessian, right and wrong."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import (
    BFGS,
    SR1,
    Bounds,
    OptimizeWarning,
    least_squares,
    lsq_linear,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator
from support import Recorded, quadratic, random_hessian

from scipy_accel import gkr_newton, gkr_practical, problems, profile, regularizers, sets

EXACT = {
    "dense": {"hess": rosen_hess},
    "sparse": {"hess": lambda x: sparse.csr_matrix(rosen_hess(x))},
    "operator": {"hess": lambda x: aslinearoperator(rosen_hess(x))},
    "hessp": {"hessp": rosen_hess_prod},
}
FORMS = EXACT | {str(h): {"hess": h} for h in (None, "2-point", "3-point", "cs")}
FORMS |= {"BFGS": {"hess": BFGS()}, "SR1": {"hess": SR1()}}


def newton(fun, x0, jac=True, **given):
    return minimize(fun, x0, jac=jac, method=gkr_newton, **given)


def laplacian(side):
    T = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    return sparse.csr_array(sparse.kronsum(T, T))


@pytest.mark.parametrize("upper", [np.inf, 0.7])
@pytest.mark.parametrize("n", [2, 70])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_within_bounds(form, n, upper):
    fun, jac, x0, bounds = Recorded(rosen), Recorded(rosen_der), np.full(n, 0.5), Bounds(0, upper)
    given = {k: Recorded(v) if form in EXACT else v for k, v in FORMS[form].items()}
    result = newton(fun, x0, jac, bounds=bounds, **given)
    best = minimize(rosen, x0, jac=rosen_der, bounds=bounds, method=gkr_practical, tol=1e-10)
    assert result.success
    assert "hess" not in result.message
    assert_allclose(result.x, best.x, atol=1e-4)
    assert (result.nfev, result.njev) == (len(fun.points), len(jac.points))
    assert result.nhev == (len(next(iter(given.values())).points) if form in EXACT else 0)
    points = np.real(fun.points + jac.points)
    assert 0 <= points.min() <= points.max() <= upper


@pytest.mark.parametrize("n", [4, 70, 510])
@pytest.mark.parametrize("form", EXACT)
def test_hess_inv_is_the_inverse_on_the_free_variables(form, n):
    bounds = [(None, None)] * (n - 1) + [(1.1, 2)]
    result = newton(rosen, np.full(n, 1.2), rosen_der, bounds=bounds, **EXACT[form])
    v = np.cos(np.arange(n))
    exact = np.r_[np.linalg.solve(rosen_hess(result.x)[:-1, :-1], v[:-1]), 0]
    stored = pickle.loads(pickle.dumps(result)).hess_inv
    assert (stored is None) == (n > 500 and form in ("operator", "hessp"))
    for inverse in filter(None, (result.hess_inv, copy.deepcopy(result).hess_inv, stored)):
        assert_allclose(inverse @ v, exact, atol=1e-9)


def test_args_reach_the_hessian_and_a_strategy_is_not_changed():
    fun = lambda x, k: (k * rosen(x), k * rosen_der(x))  # noqa: E731
    for given in (
        {"hess": lambda x, k: k * rosen_hess(x)},
        {"hessp": lambda x, p, k: k * rosen_hess_prod(x, p)},
    ):
        assert_allclose(newton(fun, [0, 0], args=(1e-9,), **given).x, 1, atol=1e-3)
    strategy = SR1()
    before = dict(vars(strategy))
    newton(fun, [0, 0], args=(1,), hess=strategy)
    assert vars(strategy) == before


@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
@pytest.mark.parametrize("n", [6, 90])
def test_a_quadratic_in_any_units_takes_one_step_and_no_probe(n, convert):
    units = np.geomspace(1e-6, 1e6, n)
    H = random_hessian(n, 1e6) / units / units[:, None]
    result = newton(quadratic(H, units), 2 * units, hess=lambda x: convert(H))
    assert result.success
    assert_allclose(result.x, units, rtol=1e-8)
    assert result.nit <= 2
    assert result.nfev <= 4


@pytest.mark.parametrize("seed", range(5))
def test_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(40, 25)) @ random_hessian(25, 100, seed), 30 * rng.normal(size=40)
    result = newton(
        lambda x: (np.sum((A @ x - b) ** 2) / 2, (A @ x - b) @ A),
        np.zeros(25),
        hess=lambda x: A.T @ A,
        bounds=Bounds(-0.3, 0.3),
    )
    assert_allclose(result.x, lsq_linear(A, b, (-0.3, 0.3), "bvls").x, atol=1e-7)
    assert result.nfev <= 5


@pytest.mark.parametrize("tol", [None, 1e-8])
@pytest.mark.parametrize("n", [2, 80])
@pytest.mark.parametrize("x0", [0.0, 3.0])
def test_a_saddle_is_no_success(x0, n, tol):
    """On the line of equal variables the gradient never shows the way down."""
    v = np.r_[1.0, -1.0, np.zeros(n - 2)]

    def fun(x):
        return x @ x / 2 - (v @ x) ** 2 + (v @ x) ** 4, x + (4 * (v @ x) ** 3 - 2 * v @ x) * v

    def hess(x):
        return sparse.csr_array(np.eye(n) + (12 * (v @ x) ** 2 - 2) * np.outer(v, v))

    result = newton(fun, np.full(n, x0), hess=hess, tol=tol)
    assert result.success
    assert result.fun == pytest.approx(-9 / 64)


def test_a_singular_hessian_and_none_at_all():
    ones = np.ones((3, 3))
    result = newton(quadratic(ones, np.ones(3)), [5.0, 0, 1], hess=lambda x: ones)
    assert result.success
    assert result.x.sum() == pytest.approx(3)
    c = np.array([1e-3, -50, 2])
    result = newton(
        lambda x: (c @ x, c), np.zeros(3), hess=lambda x: 0 * ones, bounds=Bounds(-1e3, 7)
    )
    assert result.x.tolist() == [-1e3, 7, -1e3]
    assert "unbounded" in newton(lambda x: (c @ x, c), np.zeros(3), hess=lambda x: 0 * ones).message


WRONG = {
    "too stiff": lambda H, v: 1e4 * H,
    "too soft": lambda H, v: 1e-4 * H,
    "negated": lambda H, v: -H,
    "identity": lambda H, v: np.eye(len(H)),
    "stiff in one direction": lambda H, v: H + 1e5 * np.linalg.norm(H) * np.outer(v, v),
}


@pytest.mark.parametrize("kind", WRONG)
def test_a_wrong_hessian_costs_only_calls(kind):
    told = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        H, v = 10 ** rng.uniform(-8, 2) * random_hessian(5, 1e3, seed), rng.normal(size=5)
        wrong = WRONG[kind](H, v)
        result = newton(quadratic(H, np.ones(5)), np.zeros(5), hess=lambda x, W=wrong: W)
        assert result.success
        assert_allclose(result.x, 1, atol=2e-2)
        assert result.nfev < 120
        told += "contradict `hess`" in result.message
    assert told >= (5 if kind == "stiff in one direction" else 10)


def test_gauss_newton_agrees_with_least_squares():
    t = np.linspace(0, 400, 30)
    y = 5e3 * np.exp(-0.01 * t) + 100 * np.cos(t)

    def residuals(p):
        return p[0] * np.exp(-p[1] * t) - y

    def J(p):
        return np.c_[np.exp(-p[1] * t), -p[0] * t * np.exp(-p[1] * t)]

    theirs = least_squares(residuals, [1e3, 0.05], J)
    ours = newton(
        lambda p: (np.sum(residuals(p) ** 2) / 2, residuals(p) @ J(p)),
        [1e3, 0.05],
        hess=lambda p: J(p).T @ J(p),
        options={"measure_hessian": True},
    )
    assert_allclose(ours.x, theirs.x, rtol=1e-5)
    assert "hess" not in ours.message
    exact = minimize(
        lambda p: np.sum(residuals(p) ** 2) / 2,
        ours.x,
        method=gkr_practical,
        options={"measure_hessian": True},
    )
    assert_allclose(ours.standard_errors, exact.standard_errors, rtol=5e-3)


def test_errors_and_intervals_use_the_hessian_after_a_check():
    x0, given = np.full(12, 0.8), {"jac": rosen_der, "hess": rosen_hess}
    plain, measured = (
        newton(rosen, x0, options={"measure_hessian": m}, **given) for m in (False, True)
    )
    assert measured.njev <= plain.njev + 4
    assert_allclose(measured.covariance, np.linalg.inv(rosen_hess(measured.x)), atol=1e-6)
    wrong = newton(
        rosen, x0, rosen_der, hess=lambda x: 1.1 * rosen_hess(x), options={"measure_hessian": True}
    )
    assert_allclose(wrong.standard_errors, measured.standard_errors, rtol=1e-2)
    of = [0, np.sum]
    with_it = profile(rosen, plain, of=of, errordef=0.01, **given)
    without = profile(rosen, plain, of=of, errordef=0.01, jac=rosen_der)
    assert_allclose([with_it.lower, with_it.upper], [without.lower, without.upper], rtol=1e-3)


@pytest.mark.parametrize(("side", "M"), [(25, None), (25, np.ones(625)), (110, None)])
def test_an_obstacle_problem_stays_sparse(side, M):
    p, K = problems.obstacle(side), laplacian(side)
    best = minimize(p.fun, p.x0, jac=True, bounds=p.bounds, method=gkr_practical, tol=1e-8)
    tracemalloc.start()
    result = newton(p.fun, p.x0, hess=lambda x: K, bounds=p.bounds, options={"preconditioner": M})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.fun == pytest.approx(best.fun, abs=1e-6)
    assert result.nfev < 12
    assert peak < 250 * 8 * side**2  # a dense matrix has at least 625 columns


def test_a_string_on_an_obstacle_with_a_fine_mesh():
    n = 20_000
    K, t = (
        sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n)).tocsr() * n,
        np.arange(1, n + 1) / (n + 1),
    )
    floor = 0.2 - 8 * (t - 0.5) ** 2
    result = newton(
        lambda x: (x @ (K @ x) / 2, K @ x), floor.clip(0), hess=lambda x: K, bounds=Bounds(floor)
    )
    touch = (0.25 - 0.2 / 8) ** 0.5  # where the tangent from the end meets the parabola
    assert result.success
    assert result.nfev < 10
    assert result.x[:100] / t[:100] == pytest.approx(16 * (0.5 - touch), rel=1e-3)


def test_the_preconditioner_saves_products():
    d = np.geomspace(1, 1e6, 200)
    fun, given = quadratic(np.diag(d), np.ones(200)), {"hessp": lambda x, p: d * p}
    plain, helped = (
        newton(fun, 0 * d, options={"preconditioner": M}, **given) for M in (None, 1 / d)
    )
    assert plain.success
    assert helped.nhev < 12 < plain.nhev / 10


def test_a_lasso():
    H = random_hessian(12, 1e3)
    fun, options = quadratic(H, np.cos(np.arange(12))), {"regularizer": regularizers.L1(20)}
    best = minimize(fun, np.zeros(12), jac=True, method=gkr_practical, tol=1e-10, options=options)
    result = newton(fun, np.ones(12), hess=lambda x: H, options=options)
    assert_allclose(result.x, best.x, atol=1e-6)
    assert (result.x == 0).tolist() == (best.x == 0).tolist()


def test_options_of_scipys_newton_methods(capsys):
    given = {"jac": rosen_der, "hess": rosen_hess}
    options = {"initial_trust_radius": 1e-3, "max_trust_radius": 0.1, "return_all": True}
    result = newton(rosen, [-1.2, 1], options=options | {"safeguard": False, "verbose": 1}, **given)
    steps = np.linalg.norm(np.diff(result.allvecs, axis=0), axis=1)
    assert (steps[0], steps.max()) == pytest.approx((1e-3, 0.1))
    assert "CONVERGENCE" in capsys.readouterr().out
    quartic = {"fun": lambda x: (1 + x[0] ** 4, 4 * x**3), "x0": [1.0], "hess": lambda x: 12 * x**2}
    assert abs(newton(**quartic, options={"xtol": 1e-3}).x[0]) < 3e-3 < abs(newton(**quartic).x[0])
    with pytest.warns(OptimizeWarning, match="barrier_tol"):
        newton(rosen, [0, 0], options={"barrier_tol": 1e-3}, **given)


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ({"hess": np.eye(3)}, "`hess` must be a function"),
        ({"hess": "4-point"}, "`hess` must be"),
        ({"hessp": 1}, "`hessp` must be"),
        ({"hess": "2-point", "jac": None}, "needs `jac`"),
        ({"hess": "cs", "jac": lambda x: rosen_der(x.real)}, "hess='cs'"),
        ({"hess": lambda x: np.eye(2)}, r"`hess`.*shape \(3, 3\)"),
        ({"hess": lambda x: sparse.eye(2)}, r"`hess`.*shape \(3, 3\)"),
        ({"hess": lambda x: None}, "`hess` returned None"),
        ({"hessp": lambda x, p: p[:2]}, "`hessp` must have 3"),
        ({"hess": lambda x: np.triu(rosen_hess(x))}, "`hess` must return a symmetric"),
        (
            {"hess": lambda x: sparse.csr_array(np.tril(rosen_hess(x)))},
            "`hess` must return a symmetric",
        ),
        ({"hess": rosen_hess, "options": {"projection": sets.Simplex()}}, "`projection`"),
    ],
)
def test_bad_input_is_named(given, text):
    with pytest.raises(ValueError, match=text):
        newton(rosen, [0.5, 0.2, 0.3], **{"jac": rosen_der} | given)


@pytest.mark.parametrize(
    "given", [{"hess": lambda x: np.full((2, 2), np.nan)}, {"hessp": lambda x, p: np.inf * p}]
)
def test_a_hessian_that_is_not_finite(given):
    with np.errstate(all="ignore"):
        result = newton(rosen, [0.5, 0.2], rosen_der, **given)
    assert result.status == 2
    assert "`hess`" in result.message


def test_infinite_curvature_on_a_bound():
    def hess(x):
        with np.errstate(divide="ignore"):
            return np.diag(0.75 / np.sqrt(x))

    c = np.array([1.5, -1])
    fun = lambda x: (np.sum(x**1.5 - c * x), 1.5 * np.sqrt(x) - c)  # noqa: E731
    result = newton(fun, [0.0, 1.0], hess=hess, bounds=Bounds(0))
    assert result.success
    assert_allclose(result.x, [1, 0], atol=1e-6)
