"""`measure_hessian` against analytic information matrices."""

import copy
import pickle
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import (
    LbfgsInvHessProduct,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    minimize,
)
from scipy.special import expit
from support import CENTRE, START, Recorded, bowl, quadratic, random_hessian, value_of

import scipy_accel as sa

with_and_without = pytest.mark.parametrize("jac", [True, None])
BOWL_ERRORS = 1 / np.array([1.0, 2, 3])


def fit(fun, x0, jac, options=None, **keywords):
    options = {"measure_hessian": True, **(options or {})}
    objective = fun if jac else value_of(fun)
    return minimize(objective, x0, jac=jac, method=sa.gkr_practical, options=options, **keywords)


def logistic(units, rows=400):
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((rows, len(units))) + 1
    X, y = Z * units, rng.random(rows) < expit(Z[:, 0] - 1)

    def nll(b):
        return np.logaddexp(0, X @ b).sum() - y @ X @ b, (expit(X @ b) - y) @ X

    def information(b):
        return X.T * (expit(X @ b) * expit(-X @ b)) @ X

    return nll, information


def errors(information):
    sizes = np.sqrt(information.diagonal())
    return np.sqrt(np.linalg.inv(information / sizes / sizes[:, None]).diagonal()) / sizes


@with_and_without
@pytest.mark.parametrize("units", [np.ones(5), [1, 1e4, 1e-4, 50, 1e-2]])
def test_raw_and_rescaled_columns(jac, units):
    nll, information = logistic(np.array(units))
    result = fit(nll, np.zeros(5), jac)
    assert result.success
    assert_allclose(result.standard_errors, errors(information(result.x)), rtol=1e-3)
    assert_allclose(result.hess_inv.todense(), result.covariance, rtol=1e-6)
    assert isinstance(result.hess_inv, LbfgsInvHessProduct)


def test_every_method(run):
    assert_allclose(run(bowl, START, measure_hessian=True).standard_errors, BOWL_ERRORS, rtol=1e-3)


@with_and_without
def test_single_precision(jac):
    nll, information = logistic(np.ones(3))
    result = fit(lambda b: tuple(map(np.float32, nll(b))), np.zeros(3), jac)
    assert_allclose(result.standard_errors, errors(information(result.x)), rtol=1e-2)


def test_ode_fit():
    t = np.linspace(0, 4, 30)
    data = 3 * np.exp(-0.7 * t) + 0.05 * np.random.default_rng(0).standard_normal(30)

    def nll(p):
        y = solve_ivp(lambda _, y: -p[1] * y, (0, 4), p[:1], t_eval=t, rtol=1e-6).y[0]
        return ((y - data) ** 2).sum() / (2 * 0.05**2), None

    result = fit(nll, [2.0, 1.0], None)
    a, decay = result.x[0], np.exp(-result.x[1] * t)
    J, r = np.c_[decay, -a * t * decay], a * decay - data
    cross = -r @ (t * decay)
    H = J.T @ J + [[0, cross], [cross, r @ (a * t * t * decay)]]
    assert_allclose(result.standard_errors, errors(H / 0.05**2), rtol=1e-2)


@with_and_without
@pytest.mark.parametrize("bound", [(None, 0.5), (0.5, 0.5)])
def test_errors_are_conditional_on_a_variable_that_a_bound_holds(jac, bound):
    H = random_hessian(3, 30)
    result = fit(quadratic(H, np.ones(3)), np.zeros(3), jac, bounds=[bound, *[(None, None)] * 2])
    assert np.isnan(result.standard_errors[0])
    assert_allclose(result.covariance[1:, 1:], np.linalg.inv(H[1:, 1:]), rtol=1e-3)
    assert_allclose(result.hess_inv.todense()[1:, 1:], result.covariance[1:, 1:])


@with_and_without
@pytest.mark.parametrize("distance", [1e-2, 1e-4])
def test_variable_near_a_bound(jac, distance):
    H = random_hessian(3, 30)
    fun = Recorded(lambda x: np.add(quadratic(H, np.ones(3))(x)[0], 100))
    both = lambda x: (fun(x), H @ (x - 1))  # noqa: E731
    result = fit(both, np.zeros(3), jac, bounds=[(None, 1 + distance)] * 3)
    assert_allclose(result.standard_errors, errors(H), rtol=1e-3)
    assert np.max(fun.points) <= 1 + distance


@with_and_without
@pytest.mark.parametrize(
    "total",
    [
        LinearConstraint(np.ones(4), 1, 1),
        LinearConstraint(np.ones(4), -np.inf, 1, keep_feasible=True),
        {"type": "eq", "fun": lambda p: p.sum() - 1},
        NonlinearConstraint(lambda p: p.sum() ** 2, 1, 1),
    ],
)
def test_proportions_on_a_simplex(jac, total):
    counts = np.array([50.0, 120, 30, 200])
    result = fit(
        lambda p: (-counts @ np.log(p), -counts / p),
        np.full(4, 0.25),
        jac,
        bounds=[(1e-9, 1)] * 4,
        constraints=total,
    )
    p = counts / 400
    assert_allclose(result.covariance, (np.diag(p) - np.outer(p, p)) / 400, rtol=1e-2)


@with_and_without
def test_a_constraints_own_curvature_counts(jac):
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = fit(lambda x: (-50 * x[0], np.array([-50.0, 0])), [0.5, 0.5], jac, constraints=circle)
    assert_allclose(result.standard_errors, [0, 50**-0.5], atol=1e-3)


@with_and_without
@pytest.mark.parametrize("kind", ["sum", "product", "unused"])
def test_redundant_parameter(jac, kind):
    nll, information = logistic(np.ones(2))
    slope, slopes, undetermined = {
        "sum": (lambda x: x[1] + x[2], lambda x: (1, 1), [1, 2]),
        "product": (lambda x: x[1] * x[2], lambda x: (x[2], x[1]), [1, 2]),
        "unused": (lambda x: x[1], lambda x: (1, 0), [2]),
    }[kind]

    def fun(x):
        f, g = nll(np.array([slope(x), x[0]]))
        return f, np.r_[g[1], g[0] * np.array(slopes(x))]

    with pytest.warns(OptimizeWarning, match=r"x\[2\] are inf") as caught:
        result = fit(fun, [0.1, 0.5, 1.5], jac)
    assert len(caught) == 1
    assert result.success
    assert np.isinf(result.standard_errors).nonzero()[0].tolist() == undetermined
    expected = errors(information(np.array([slope(result.x), result.x[0]])))[1]
    assert result.standard_errors[0] == pytest.approx(expected, rel=1e-2)


@with_and_without
def test_the_run_goes_on_from_a_saddle(jac):
    def fun(x):  # from the diagonal, the gradient never leaves it
        u, v = x[0] + x[1], x[0] - x[1]
        return (u - 2) ** 2 + (v * v - 1) ** 2, 2 * (u - 2) + 4 * v * (v * v - 1) * np.array(
            [1, -1]
        )

    result = fit(fun, [3.0, 3.0], jac, {"history": True, "gtol": 1e-5})
    assert result.success
    assert result.fun < 1e-7
    assert result.history["nit"].tolist() == list(range(1, result.nit + 1))
    assert_allclose(result.standard_errors, errors(np.array([[10.0, -6], [-6, 10]])), rtol=1e-2)


def test_a_loose_gtol_is_followed_by_newton_steps():
    nll, _ = logistic(np.ones(4))
    loose, tight = (fit(nll, np.zeros(4), True, {"gtol": gtol}) for gtol in (5.0, 1e-8))
    assert loose.fun == pytest.approx(tight.fun, abs=1e-6)


@pytest.mark.parametrize(
    ("fun", "options", "cause"),
    [
        (lambda x: bowl(x)[0] + 5 * abs(x[0] - 1.2), {}, "kink|converge"),
        (
            lambda x: np.tanh(bowl(x)[0] / 30) + zlib.crc32(x.tobytes()) / 2**36,
            {},
            "noisy|converge",
        ),
        (value_of(bowl), {"maxfun": 45}, "maxfun"),
        (lambda x: (abs(x - CENTRE) ** 3).sum(), {"maxiter": 1}, "converge"),
    ],
)
def test_what_cannot_be_measured_is_nan(fun, options, cause):
    with pytest.warns(
        OptimizeWarning, match=rf"x\[0\], x\[1\], x\[2\] are nan.*({cause})"
    ) as caught:
        result = fit(lambda x: (fun(x), None), START, None, options)
    assert len(caught) == 1
    assert np.isnan(result.covariance).all()
    assert result.fun == fun(result.x)
    assert result.nfev <= options.get("maxfun", np.inf)


def test_a_kink_with_a_gradient_gives_no_number():
    def fun(x):
        return bowl(x)[0] + abs(x[0] - 1), bowl(x)[1] + np.sign(x[0] - 1) * np.eye(3)[0]

    with pytest.warns(OptimizeWarning, match="are nan"):
        assert np.isnan(fit(fun, CENTRE, True).standard_errors).all()


def test_500_variables_take_at_most_3n_gradients():
    nll, information = logistic(np.geomspace(1, 30, 500), rows=4000)
    plain = minimize(nll, np.zeros(500), jac=True, method=sa.gkr_practical)
    result = fit(nll, np.zeros(500), True)
    assert result.njev - plain.njev <= 1500
    assert_allclose(result.standard_errors, errors(information(result.x)), rtol=1e-2)


def test_calls_are_counted_and_go_to_the_workers():
    fun, mapped = Recorded(bowl), []

    def workers(each, points):
        mapped.extend(points)
        return map(each, points)

    plain = minimize(value_of(bowl), START, method=sa.gkr_practical)
    result = fit(fun, START, None, {"workers": workers})
    assert result.nfev == len(fun.points) > plain.nfev
    assert result.nfev - len(mapped) <= plain.nfev


def test_in_a_batch_and_under_replacement():
    options = {"measure_hessian": True}
    batch = sa.minimize_batch(
        lambda X: [bowl(x)[0] for x in X], [START, -START], jac=None, options=options
    )
    with sa.replace_lbfgsb(options=options):
        replaced = minimize(bowl, START, jac=True, method="L-BFGS-B")
    for result in (*batch, replaced):
        assert_allclose(result.standard_errors, BOWL_ERRORS, rtol=1e-3)


@pytest.mark.parametrize(
    ("n", "options", "error", "text"),
    [
        (3, {"regularizer": sa.regularizers.L1()}, ValueError, "regularizer"),
        (3, {"projection": sa.sets.Ball()}, ValueError, "projection"),
        (10**6, {}, MemoryError, "measure_hessian"),
    ],
)
def test_refusals_come_before_any_call(n, options, error, text):
    with pytest.raises(error, match=text):
        fit(lambda x: pytest.fail("called"), np.zeros(n), True, options)


@pytest.mark.parametrize("n", [10, 30, 100])
def test_unmeasured_hess_inv_has_the_right_scale(n):
    nll, information = logistic(np.geomspace(1, 10, n), rows=2000)
    result = minimize(nll, np.zeros(n), jac=True, method=sa.gkr_practical)
    for each in (result, pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        H = each.hess_inv.todense()
        ratios = np.sqrt(H.diagonal()) / errors(information(result.x))
        assert 1 / 4 < ratios.min() <= ratios.max() < 4
        assert isinstance(each.hess_inv, LbfgsInvHessProduct)
        assert_allclose(each.hess_inv @ result.x, H @ result.x)
