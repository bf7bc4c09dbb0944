"""min f + h, against other solvers and known optima."""

from types import SimpleNamespace

import numpy as np
import pyproximal
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.special import expit
from sklearn import datasets, linear_model, preprocessing
from support import TO_THE_END, Recorded, quadratic, random_hessian, value_of

import scipy_accel as sa
from scipy_accel import gkr_practical, sets
from scipy_accel._steps.estimate import Estimate
from scipy_accel.regularizers import L1, GroupL2, NuclearNorm


def solve(fun, x0, h, method=gkr_practical, jac=True, bounds=None, constraints=(), **options):
    options["regularizer"] = h
    given = {"jac": jac, "bounds": bounds, "constraints": constraints}
    return minimize(fun, x0, method=method, **given, options=options)


def planted(kind, n, condition, seed=0):
    """f and h with a chosen minimiser: its gradient there is minus a subgradient of h."""
    rng, hessian = np.random.default_rng(seed), random_hessian(n, condition, seed)
    h = {
        "L1": L1(np.r_[0, np.ones(n - 1)]),
        "groups": GroupL2(np.arange(n) // 2, 1.5),
        "nuclear": NuclearNorm((2, n // 2), 1.5),
    }[kind]
    best = h.prox(z := 1.3 * rng.standard_normal(n), 1.0)
    fun = quadratic(hessian, best + np.linalg.solve(hessian, z - best))
    return fun, h, best, fun(best)[0] + h(best)


def foreign(h):
    class Operator:
        __call__, prox = staticmethod(h), staticmethod(lambda x, tau: h.prox(x, tau)[:, None])

    return Operator()


every_kind = pytest.mark.parametrize("kind", ["L1", "groups", "nuclear"])


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("kind", ["L1", "groups", "nuclear", "foreign"])
def test_every_method(run, kind, jac):
    fun, h, best, lowest = planted(kind.replace("foreign", "L1"), 6, 5, seed=2)
    given = {"jac": jac, "regularizer": foreign(h) if kind == "foreign" else h}
    counted = Recorded(fun if jac else value_of(fun))
    if run.name == "conjugate_gradient":
        with pytest.raises(ValueError, match="`regularizer`"):
            run(counted, np.ones(6), **given)
        return
    result = run(counted, np.ones(6), **given)
    x, (f, g) = result.x, fun(result.x)
    assert result.success
    assert result.fun == pytest.approx(lowest, abs=1e-4)
    assert_array_equal(x == 0, best == 0)
    assert result.fun == pytest.approx(f + h(x), rel=1e-14)
    assert_allclose(result.jac, g, atol=0 if jac else 1e-5)
    assert result.optimality == pytest.approx(abs(x - h.prox(x - result.jac, 1)).max(), abs=1e-14)
    assert result.nfev == len(counted.points)


def squares(X, y, ridge=0.0):
    def fun(w):
        r = X @ w[1:] + w[0] - y
        value = r @ r / len(y) + ridge * w[1:] @ w[1:]
        return value / 2, np.r_[r.mean(), X.T @ r / len(y) + ridge * w[1:]]

    return fun


@pytest.mark.parametrize("ratio", [1, 0.9])
@pytest.mark.parametrize("alpha", [1, 0.1, 0.01])
def test_matches_lasso_and_elastic_net(alpha, ratio):
    X, y = datasets.load_diabetes(return_X_y=True)
    fit = linear_model.ElasticNet(alpha, l1_ratio=ratio, tol=1e-14, max_iter=10**5).fit(X, y)
    fun, h = squares(X, y, alpha * (1 - ratio)), L1(np.r_[0, np.full(10, alpha * ratio)])
    best, result = np.r_[fit.intercept_, fit.coef_], solve(fun, np.zeros(11), h)
    assert result.fun == pytest.approx(fun(best)[0] + h(best), rel=1e-8)
    assert_array_equal(result.x == 0, best == 0)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning")
@pytest.mark.parametrize("C", [0.02, 1])
def test_matches_logistic_regression(C):
    X, labels = datasets.load_breast_cancer(return_X_y=True)
    X, y = preprocessing.scale(X), 2.0 * labels - 1
    settings = {"solver": "liblinear", "fit_intercept": False, "tol": 1e-10, "random_state": 0}
    old = linear_model.LogisticRegression().get_params().get("penalty") == "l2"
    settings |= {"penalty": "l1"} if old else {"l1_ratio": 1}
    best = linear_model.LogisticRegression(C=C, **settings).fit(X, y).coef_[0]

    def fun(w):
        margins = y * (X @ w)
        return np.logaddexp(0, -margins).sum(), -X.T @ (y * expit(-margins))

    result = solve(fun, np.zeros(30), L1(1 / C))
    assert result.fun == pytest.approx(fun(best)[0] + L1(1 / C)(best), rel=1e-8)
    assert_array_equal(result.x == 0, best == 0)


@given(seed=st.integers(0, 999), n=st.sampled_from([3, 8, 30]), jac=st.booleans())
def test_l1_with_bounds_matches_doubled_variables(seed, n, jac):
    rng = np.random.default_rng(seed)
    fun, h, _, _ = planted("L1", n, 30, seed)
    lower, upper = np.sort(rng.choice([-2, -0.3, 0, 0.2, 1], (2, n)), axis=0)
    counted, w = Recorded(fun if jac else value_of(fun)), np.r_[0, np.ones(n - 1)]
    result = solve(counted, rng.standard_normal(n), h, jac=jac or None, bounds=Bounds(lower, upper))

    def doubled(uv):
        f, g = fun(uv[:n] - uv[n:])
        return f + np.r_[w, w] @ uv, np.r_[w + g, w - g]

    box = Bounds(np.r_[lower, -upper].clip(0), np.r_[upper, -lower].clip(0))
    best = minimize(doubled, box.lb, jac=True, bounds=box, method="L-BFGS-B", options=TO_THE_END)
    assert result.success
    assert result.fun == pytest.approx(best.fun, rel=1e-7, abs=1e-7)
    assert ((lower <= counted.points) & (counted.points <= upper)).all()
    early = solve(fun, np.zeros(n), h, bounds=Bounds(lower, upper), maxiter=2)
    assert early.fun - best.fun <= early.gap < np.inf


@every_kind
@given(x_unit=st.integers(-7, 7), f_unit=st.integers(-9, 9), jac=st.booleans())
def test_any_units(kind, x_unit, f_unit, jac):
    (fun, h, _, lowest), a, b = planted(kind, 6, 30), 10.0**x_unit, 10.0**f_unit
    scaled = {
        "L1": L1(np.r_[0, np.full(5, b / a)]),
        "groups": GroupL2(np.arange(6) // 2, 1.5 * b / a),
        "nuclear": NuclearNorm((2, 3), 1.5 * b / a),
    }[kind]

    def both(z):
        f, g = fun(z / a)
        return b * f, b / a * g

    result = solve(both if jac else value_of(both), np.zeros(6), scaled, jac=jac or None)
    assert result.success
    assert fun(result.x / a)[0] + h(result.x / a) == pytest.approx(lowest, rel=1e-4)


@every_kind
@pytest.mark.parametrize("spoilt", [False, True])
@pytest.mark.parametrize("mu", [0, 1])
def test_rate_and_gap_hold_at_every_iteration(kind, mu, spoilt, monkeypatch):
    if spoilt:  # steps of next to no use leave it all to the safeguard
        target = "scipy_accel._quasi_newton.descent.QuasiNewton._limited"
        monkeypatch.setattr(target, lambda self, z: z - 0.9999 * (z - self._base.x))
        monkeypatch.setattr("scipy_accel._quasi_newton.descent.QUADRATIC_STEPS", np.inf)
    fun, h, best, lowest = planted(kind, 30, 300)
    x0, options = np.full(30, 3.0), {"mu": mu, "maxls": 1 if spoilt else 20, **TO_THE_END}
    result = solve(fun, x0, h, L=300, maxiter=300, history=True, **options)
    k, history = np.arange(1, result.nit + 1), result.history
    start = fun(x0)[0] + h(x0) - lowest + 150 * (x0 - best) @ (x0 - best)
    schedule = 16 * np.minimum(4 * history["L"] / 300 / k**2, (1 - (mu / history["L"]) ** 0.5) ** k)
    assert result.nit > 30
    assert (history["weight"] <= schedule).all()
    assert (history["fun"] <= history["phi"] + 1e-9).all()
    assert (history["fun"] - lowest <= history["weight"] * start + 1e-9).all()
    for maxiter in (1, 10, 40):
        early = solve(fun, x0, h, maxiter=maxiter, **options)
        assert early.fun - lowest <= early.gap
        assert np.isfinite(early.gap) == bool(mu)


@every_kind
@pytest.mark.parametrize(
    "name",
    ["fista", "nesterov", "nesterov_2007", "auslender_teboulle", "gkr_basic", "gkr_enhanced"],
)
def test_accelerated_rates_carry_over(kind, name):
    fun, h, best, lowest = planted(kind, 30, 1e4)
    x0, options = np.full(30, 3.0), {"keep_feasible": False, "history": True, **TO_THE_END}
    values = solve(fun, x0, h, sa.METHODS[name], L=1e4, maxiter=400, **options).history["fun"]
    start = fun(x0)[0] + h(x0) - lowest + 1e4 / 2 * (x0 - best) @ (x0 - best)
    assert (values - lowest <= 4 * start / np.arange(1, 401) ** 2).all()


@every_kind
def test_start_at_the_minimum_of_f_alone(kind):
    _, h, _, _ = planted(kind, 6, 1)
    centre = np.arange(6.0) - 2
    result = solve(quadratic(np.eye(6), centre), centre, h)
    assert_allclose(result.x, h.prox(centre, 1), atol=1e-4)


@pytest.mark.parametrize("method", [gkr_practical, sa.fista])
@pytest.mark.parametrize("h", [L1(2), GroupL2([0, 0], 2)], ids=repr)
def test_linear_f_is_unbounded_only_if_it_outweighs_h(h, method):
    for slope, bounded in ((1.0, True), (3.0, False)):
        result = solve(lambda x, c=slope: (c * x.sum(), np.full(2, c)), [500, 900], h, method)
        assert (result.success, "unbounded" in result.message) == (bounded, not bounded)
        assert not bounded or not result.x.any()


@every_kind
def test_wrong_gradient_is_named(kind):
    fun, h, _, _ = planted(kind, 6, 30)
    result = solve(lambda x: (fun(x)[0], -fun(x)[1]), np.ones(6), h)
    assert "gradient contradicts" in result.message


def test_groups_with_signs():
    centre, h = np.array([3.0, -1, 4, -2, 0.1, 0.1]), GroupL2([0, 0, 0, 1, 1, 1], 1)
    result = solve(quadratic(np.eye(6), centre), np.ones(6), h, bounds=[(0, None)])
    assert_allclose(result.x, [2.4, 0, 3.2, 0, 0, 0], atol=1e-5)


@pytest.mark.parametrize("method", [gkr_practical, sa.fista, sa.admm])
@pytest.mark.parametrize("linear", [True, False])
def test_with_constraints(method, linear):
    centre, h, seen = np.array([3.0, -2, 0.2, 0.5]), L1(1), []
    if linear:
        rows, best = LinearConstraint(np.ones(4), 0.4, 0.4), [1.7, -1.3, 0, 0]
    else:
        rows, best = NonlinearConstraint(lambda x: x @ x, 0, 1.25), [1, -0.5, 0, 0]
    fun = quadratic(np.eye(4), centre)
    result = minimize(
        fun, np.ones(4), jac=True, method=method, constraints=rows, options={"regularizer": h},
        callback=lambda intermediate_result: seen.append(intermediate_result),
    )  # fmt: skip
    assert result.success
    assert_allclose(result.x, best, atol=1e-4)
    assert not result.x[2:].any()
    for state in (seen[0], result):
        assert state.fun == pytest.approx(fun(state.x)[0] + h(state.x))


def test_warm_start_compare_and_replace():
    fun, h, _, lowest = planted("L1", 30, 300)
    first, weaker = solve(fun, np.zeros(30), h), L1(np.r_[0, np.full(29, 0.9)])
    assert solve(fun, first.x, weaker, warm_start=first).nfev < solve(fun, first.x, weaker).nfev
    given = {"x0": np.zeros(30), "jac": True}
    methods = [gkr_practical, "fista", "L-BFGS-B"]
    *rows, theirs = sa.compare(fun, **given, options={"regularizer": h}, methods=methods).records()
    assert [row["fun"] for row in rows] == pytest.approx([lowest] * 2, rel=1e-6)
    assert rows[0]["calls_to_target"] > 5
    assert theirs["status"] == "unsuited"
    with sa.replace_lbfgsb(options={"regularizer": h}):
        assert minimize(fun, **given, method="L-BFGS-B").fun == first.fun


@pytest.mark.parametrize("method", [gkr_practical, sa.fista, sa.barzilai_borwein])
@pytest.mark.parametrize(
    "h",
    [
        pyproximal.Box(-0.5, 1),
        pyproximal.EuclideanBall(np.zeros(6), 1.0),
        pyproximal.Simplex(6, 1.0),
        pyproximal.L1(0.7, g=np.ones(6)),
        pyproximal.L21(2, 0.7),
        pyproximal.Nuclear((2, 3), 0.7),
        pyproximal.TV((6,), 0.3, niter=300, rtol=0),
        SimpleNamespace(prox=lambda x, tau: x.clip(-1, 1)),
    ],
    ids=lambda h: type(h).__name__,
)
def test_operators_of_other_libraries(h, method):
    centre = np.array([3.0, -2, 0.2, 0.5, 0.6, 1])
    result = solve(quadratic(np.eye(6), centre), np.full(6, 2.0), h, method)
    assert result.success
    assert_allclose(result.x, np.ravel(h.prox(centre.copy(), 1.0)), atol=2e-4)


def test_indicator_that_rounding_makes_infinite():
    class Ball:
        __call__ = staticmethod(lambda x: 0 if x @ x < 1 - 1e-15 else np.inf)
        prox = staticmethod(lambda x, tau: x / max(np.linalg.norm(x), 1))

    fun, _, _, _ = planted("L1", 6, 30)
    best = solve(fun, np.ones(6), None, projection=sets.Ball(1))
    assert solve(fun, np.ones(6), Ball()).fun == pytest.approx(best.fun, rel=1e-8)


@pytest.mark.parametrize("method", [gkr_practical, sa.fista])
def test_iterative_prox_ends_at_its_own_accuracy(method):
    rng = np.random.default_rng(0)
    signal = np.repeat([1.0, -1, 2], 8) + rng.standard_normal(24) / 3
    fun, steps = quadratic(random_hessian(24, 5), signal), np.diff(np.eye(24), axis=0)
    result = solve(fun, np.zeros(24), pyproximal.TV((24,), 0.5), method)
    to_x = np.linalg.inv(np.vstack([np.ones(24), steps]))

    def of_steps(z):
        f, g = fun(to_x @ z)
        return f, g @ to_x

    best = solve(of_steps, np.zeros(24), L1(np.r_[0, np.full(23, 0.5)]))
    assert result.success
    assert "error of the regularizer's `prox`" in result.message
    assert result.nfev < 500
    assert result.fun == pytest.approx(best.fun, rel=1e-2)


def test_prox_of_another_function_is_named():
    fun, h, _, _ = planted("L1", 6, 30)
    wrong = foreign(h)
    wrong.prox = L1(0.1).prox
    result = solve(fun, np.ones(6), wrong)
    assert not result.success
    assert "`prox`" in result.message


def test_value_that_jumps_where_the_prox_does_not_is_no_success():
    """A stack adds its indicator's True to the other values, so leaving the box lowers h."""
    h = pyproximal.VStack([pyproximal.L1(), pyproximal.Box(0, 0.1)], nn=[3, 3])
    fun, _, _, _ = planted("L1", 6, 30)
    bounds = Bounds([-9] * 3 + [0] * 3, [9] * 3 + [0.1] * 3)
    best = solve(fun, np.ones(6), L1([1, 1, 1, 0, 0, 0]), bounds=bounds)
    result = solve(fun, np.ones(6), h, sa.fista)
    assert "returns a point that is worse" in result.message or np.allclose(
        result.x, best.x, 0, 1e-3
    )


def broken(prox):
    h = foreign(L1(1))
    h.prox = prox
    return h


@pytest.mark.parametrize(
    ("h", "more", "text"),
    [
        (L1([1, 2]), {}, "`regularizer` does not fit x0: `weight` has length 2"),
        (GroupL2([0, 1]), {}, "`groups` has 2 labels"),
        (L1, {}, "not a class"),
        (abs, {}, "`regularizer` must be an object with"),
        (GroupL2([0, 0, 1]), {"bounds": [(0, 1)]}, "no exact prox"),
        (pyproximal.L1(), {"bounds": [(0, 1)]}, "no exact prox"),
        (L1(1), {"projection": sets.Ball(1)}, "no exact prox"),
        (foreign(L1(1)), {"gap_tol": 1e-6, "mu": 1}, "needs an exact prox"),
        (broken(lambda x, tau: x[:2]), {}, "`regularizer.prox` must return 3"),
        (broken(lambda x, tau: x * np.nan), {}, "`regularizer.prox` returned NaN"),
    ],
)
def test_bad_input(h, more, text):
    with pytest.raises(ValueError, match=text):
        solve(lambda x: (x @ x, 2 * x), np.ones(3), h, **more)


def test_a_weight_that_changes_with_each_prox_is_refused():
    class Falling:
        weight = 5.0

        def __call__(self, x):
            return self.weight * np.abs(x).sum()

        def prox(self, x, tau):
            self.weight *= 0.9
            return L1(self.weight).prox(x, tau)

    with pytest.raises(ValueError, match="changes when its `prox` is called"):
        solve(quadratic(np.eye(3), np.ones(3)), np.zeros(3), Falling())


def test_a_prox_that_switches_at_the_wrong_place_is_no_success():
    class Huber:
        def __call__(self, x):
            return np.where(abs(x) < 0.1, x * x / 0.2, abs(x) - 0.05).sum()

        def prox(self, x, tau):  # it should switch at 0.1 + tau
            return np.where(abs(x) <= 0.1, x * 0.1 / (0.1 + tau), x - tau * np.sign(x))

    for seed in range(5):
        rng, h = np.random.default_rng(seed), Huber()
        fun = quadratic(random_hessian(8, 3, seed), 2 * rng.standard_normal(8))
        least = minimize(lambda x, fun=fun, h=h: fun(x)[0] + h(x), np.zeros(8), method="BFGS").fun
        result = solve(fun, np.zeros(8), h)
        is_blamed = "returns a point that is worse" in result.message
        assert result.status == (2 if is_blamed else 0)
        assert is_blamed or result.fun < least + 1e-2


def test_gap_counts_the_way_to_a_kink():
    # From x = 3 the linear model is least at the kink, and no bound is any lower.
    result = solve(
        lambda x: (x[0] / 2, np.array([0.5])),
        np.array([3.0]),
        L1(1.0),
        bounds=[(-10, 10)],
        maxiter=0,
    )
    assert result.gap == pytest.approx(4.5)


def test_estimate_absorbs_only_slopes_that_stay_below_f_plus_h(monkeypatch):
    absorbed, models = Estimate.absorbed, []

    def recording(self, y, g, *others):
        models.append((y.x, y.f, g))
        return absorbed(self, y, g, *others)

    monkeypatch.setattr(Estimate, "absorbed", recording)
    monkeypatch.setattr("scipy_accel._quasi_newton.safeguard.MARGIN", np.inf)  # at every step
    fun, h, best, lowest = planted("L1", 30, 300)
    solve(fun, np.full(30, 3.0), h, L=300, mu=1, maxiter=200, **TO_THE_END)
    assert models
    for x, value, g in models:
        for z in (best, x + 1e-3 * g, x - 1e-3 * g):
            assert value + g @ (z - x) <= fun(z)[0] + h(z) + 1e-12 * abs(lowest)


def test_L_stays_within_its_bound_after_a_linear_first_step():
    def fun(x):
        beyond = np.maximum(x - 20, 0)
        return 1e3 * x.sum() + beyond @ beyond / 2, 1e3 + beyond

    assert solve(fun, np.array([1.0, 2]), L1(3e3)).L <= 2
