"""replace_lbfgsb, fmin_l_bfgs_b, the global optimisers, and real models."""

import inspect
import threading
from functools import partial

import numpy as np
import pytest
import scipy
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import _lbfgsb_py, _minimize, fmin_l_bfgs_b, minimize
from sklearn import datasets, linear_model
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.preprocessing import scale
from support import BOX, CORNER, START, Recorded, bowl, gradient_of, valley, value_of

import scipy_accel as sa
from scipy_accel import replace_lbfgsb

value, gradient = value_of(bowl), gradient_of(bowl)
# SciPy 1.17 deprecates options that some versions of these libraries still pass to L-BFGS-B.
pytestmark = pytest.mark.filterwarnings("ignore:scipy.optimize. The `disp`:DeprecationWarning")


def lbfgsb(**keywords):
    return minimize(bowl, START, jac=True, method="L-BFGS-B", bounds=BOX, **keywords)


def test_both_entry_points_are_taken_and_restored():
    original = _minimize._minimize_lbfgsb
    with pytest.raises(LookupError), replace_lbfgsb() as calls:
        result = lbfgsb()
        x, _, _ = fmin_l_bfgs_b(bowl, START, bounds=BOX)
        minimize(value, START, bounds=BOX)  # L-BFGS-B is the default with bounds
        minimize(value, START, method="BFGS")
        raise LookupError
    assert len(calls) == 3
    assert calls[0].optimality == result.optimality
    assert_allclose(x, CORNER, atol=1e-5)
    assert _minimize._minimize_lbfgsb is _lbfgsb_py._minimize_lbfgsb is original
    assert "optimality" not in lbfgsb()


def test_blocks_nest_and_add_options():
    with replace_lbfgsb() as outer:
        with replace_lbfgsb(method=sa.fista, options={"maxiter": 2}) as inner:
            stopped = lbfgsb(options={"maxiter": 100})
        assert lbfgsb().success
    assert (len(outer), len(inner), stopped.nit) == (1, 1, 2)
    assert stopped.message == "STOP: TOTAL NO. OF ITERATIONS REACHED LIMIT"


def test_other_threads_are_left_alone():
    results = []
    with replace_lbfgsb() as calls:
        thread = threading.Thread(target=lambda: results.append(lbfgsb()))
        thread.start()
        thread.join()
    assert not calls
    assert "optimality" not in results[0]


def test_callbacks_under_replacement():
    def stop(x):
        raise StopIteration

    seen = []
    with replace_lbfgsb():
        result = lbfgsb(callback=lambda intermediate_result: seen.append(intermediate_result.fun))
        assert lbfgsb(callback=stop).status == 99
        assert fmin_l_bfgs_b(bowl, START, callback=stop)[2]["warnflag"] == 2
    assert (len(seen), seen[-1]) == (result.nit, result.fun)


def test_named_difference_schemes_arrive():
    fun = Recorded(value)
    with replace_lbfgsb():
        minimize(fun, START, method="L-BFGS-B", jac="cs")
    assert np.iscomplexobj(fun.points[1])


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr(_minimize, "_minimize_lbfgsb"),
        lambda patch: patch.setattr(_lbfgsb_py, "_minimize_lbfgsb", lambda problem: None),
        lambda patch: patch.setattr(
            "scipy_accel._replace.diversion.minimize", lambda *a, **k: None
        ),
    ],
)
def test_unknown_internals_raise_on_entry(monkeypatch, change):
    change(monkeypatch)
    with pytest.raises(RuntimeError, match="internals of SciPy"), replace_lbfgsb():
        pytest.fail("entered")


def test_fmin_has_scipys_signature_and_triple():
    ours, theirs = (
        list(inspect.signature(f).parameters) for f in (sa.fmin_l_bfgs_b, fmin_l_bfgs_b)
    )
    gone = () if "disp" in theirs else ("disp", "iprint")  # from SciPy 1.18
    assert [name for name in ours if name not in gone] == theirs
    for arguments in (
        {"func": bowl},
        {"func": value, "fprime": gradient},
        {"func": value, "approx_grad": True},
    ):
        x, f, details = sa.fmin_l_bfgs_b(x0=START, bounds=BOX, **arguments)
        assert_allclose(x, CORNER, atol=1e-5)
        assert f == value(x)
        assert details.keys() == fmin_l_bfgs_b(bowl, START)[2].keys()
        assert details["warnflag"] == 0
    assert sa.fmin_l_bfgs_b(valley, [-1, 2], maxiter=1)[2]["warnflag"] == 1


@pytest.mark.parametrize("driver", ["basinhopping", "dual_annealing", "shgo", "polish"])
def test_global_optimisers_pass_bounds_and_gradients(driver):
    fun, jac = Recorded(value), Recorded(gradient)
    local = {"method": sa.gkr_practical, "jac": jac, "bounds": BOX}
    if driver == "basinhopping":
        result = optimize.basinhopping(fun, START, niter=3, minimizer_kwargs=local, seed=0)
    elif driver == "dual_annealing":
        result = optimize.dual_annealing(fun, BOX, maxiter=5, minimizer_kwargs=local, seed=0)
    elif driver == "shgo":
        result = optimize.shgo(fun, BOX, minimizer_kwargs={"method": sa.gkr_practical, "jac": jac})
    elif np.lib.NumpyVersion(scipy.__version__) >= "1.17.0":
        polish = partial(minimize, method=sa.gkr_practical, jac=jac)
        result = optimize.differential_evolution(fun, BOX, maxiter=3, polish=polish, seed=0)
    else:
        with replace_lbfgsb() as calls:
            result = optimize.differential_evolution(fun, BOX, maxiter=3, seed=0)
        jac.points = calls
    assert jac.points
    assert_allclose(result.x, CORNER, atol=1e-5)
    assert np.max(fun.points) <= 2


def coefficients(model):
    if hasattr(model, "kernel_"):
        return model.kernel_.theta
    return np.r_[np.ravel(model.coef_), model.intercept_]


@pytest.mark.parametrize(
    ("model", "load"),
    [
        (linear_model.LogisticRegression(tol=1e-9, max_iter=999), datasets.load_breast_cancer),
        (linear_model.LogisticRegression(tol=1e-9, max_iter=999), datasets.load_wine),
        (linear_model.HuberRegressor(tol=1e-9, max_iter=999), datasets.load_diabetes),
        (linear_model.PoissonRegressor(tol=1e-9, max_iter=999), datasets.load_diabetes),
        (GaussianProcessRegressor(RBF() + WhiteKernel()), datasets.load_iris),
    ],
    ids=lambda value: getattr(value, "__name__", type(value).__name__),
)
def test_scikit_learn_models_agree(model, load):
    X, y = load(return_X_y=True)
    X = scale(X)
    expected = coefficients(model.fit(X, y))
    with replace_lbfgsb() as calls:
        found = coefficients(model.fit(X, y))
    assert calls[0].success
    assert_allclose(found, expected, atol=2e-3 * np.abs(expected).max())


def test_multinomial_intercepts_keep_their_zero_sum():
    X, y = datasets.load_digits(return_X_y=True)
    with replace_lbfgsb():
        model = linear_model.LogisticRegression(tol=1e-6, max_iter=999).fit(scale(X), y)
    assert abs(model.intercept_.sum()) < 1e-9


def test_single_precision_data():
    X, y = datasets.load_breast_cancer(return_X_y=True)
    X, model = scale(X), linear_model.LogisticRegression()
    with replace_lbfgsb():
        double, single = (model.fit(X.astype(kind), y).coef_ for kind in (float, np.float32))
    assert single.dtype == model.fit(X.astype(np.float32), y).coef_.dtype
    assert_allclose(single, double, atol=2e-2)


@pytest.mark.parametrize("family", [sm.Logit, sm.Probit, sm.Poisson])
def test_statsmodels_models_agree(family):
    data = sm.datasets.spector.load_pandas()
    model = family(data.endog, sm.add_constant(data.exog))
    with replace_lbfgsb() as calls:
        ours = model.fit(method="lbfgs", disp=False, maxiter=500)
    assert calls[0].success
    assert_allclose(
        ours.params, model.fit(method="lbfgs", disp=False, maxiter=500).params, rtol=2e-2
    )
    assert_allclose(ours.params, model.fit(method="newton", disp=False).params, rtol=1e-3)


def test_a_blocks_tol_overrules_the_callers():
    with replace_lbfgsb(options={"tol": 1e-10}):
        result = optimize.minimize(valley, [-1, 2], jac=True, method="L-BFGS-B", tol=0.1)
    assert result.optimality < 1e-5


def test_a_librarys_disp_prints_only_where_scipys_would(capsys):
    given = {"jac": True, "method": "L-BFGS-B", "options": {"disp": True}}
    with replace_lbfgsb():
        optimize.minimize(bowl, START, **given)
    assert bool(capsys.readouterr().out) == (np.lib.NumpyVersion(scipy.__version__) < "1.15.0")
    with replace_lbfgsb(options={"iprint": 0}):
        optimize.minimize(bowl, START, **given)
    assert len(capsys.readouterr().out.splitlines()) == 2


def test_options_and_warm_starts_count_the_variables_that_scipy_removes():
    bounds, seen = [(None, 5), (0.5, 0.5), (0, None)], []
    given = {"bounds": bounds, "method": "L-BFGS-B", "callback": seen.append}
    with replace_lbfgsb(options={"regularizer": sa.regularizers.L1([0.5, 0, 0])}) as calls:
        result = optimize.minimize(value, START, **given)
    assert_allclose([result.x, calls[0].x, seen[-1]], [[0.5, 0.5, 3]] * 3, atol=1e-5)
    with replace_lbfgsb(options={"warm_start": result}):
        assert_allclose(optimize.minimize(value, result.x, **given).x, [1, 0.5, 3], atol=1e-5)


def test_fmin_says_stop_after_a_callback():
    def stop(x):
        raise StopIteration

    with replace_lbfgsb():
        for fmin in (sa.fmin_l_bfgs_b, fmin_l_bfgs_b):
            details = fmin(valley, np.array([-1.0, 2]), callback=stop)[2]
            assert (details["task"], details["warnflag"]) == ("STOP: CALLBACK REQUESTED HALT", 2)


@pytest.mark.parametrize("kind", [tuple, list, np.array])
def test_fmin_unpacks_any_sequence_of_args(kind):
    x, _, _ = sa.fmin_l_bfgs_b(
        lambda x, a, b: b * ((x - a) ** 2).sum(), START, args=kind([1.0, 2.0]), approx_grad=True
    )
    assert_allclose(x, 1, atol=1e-5)


def test_the_list_of_calls_prints_a_summary():
    with replace_lbfgsb() as calls:
        assert str(calls).startswith("No call")
        result = lbfgsb()
    assert str(calls) == f"L-BFGS-B calls replaced: 1; converged: 1; evaluations: {result.nfev}."
