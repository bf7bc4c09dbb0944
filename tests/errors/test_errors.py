"""`standard_errors` against statsmodels, `curve_fit` and formulas."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    curve_fit,
    minimize,
    rosen,
)
from support import Recorded

from scipy_accel import NegativeLogLikelihood, SumOfSquares, gkr_practical, standard_errors
from scipy_accel._errors.table import rounded

RNG = np.random.default_rng(0)
GROUPS = np.repeat(np.arange(40), 5)
X = np.c_[np.ones(200), RNG.normal(size=(200, 3))] * [1, 1e3, 1e-3, 1]
ETA = X @ [1, 3e-4, 200, 0] + RNG.normal(0, 0.4, 40)[GROUPS]
COUNTS, Y = RNG.poisson(np.exp(ETA)), ETA + RNG.normal(size=200) * (1 + X[:, 3] ** 2)
T = np.linspace(0, 1, 30)
DECAYED = 3 * np.exp(-2 * T) + RNG.normal(0, 0.1, 30)
MEASURED = {"measure_hessian": True}
KINDS = {
    "nonrobust": ({}, {}),
    "HC0": ({"robust": True}, {}),
    "cluster": ({"groups": GROUPS}, {"groups": GROUPS, "use_correction": False}),
}


def poisson(b):
    return COUNTS * (X @ b) - np.exp(X @ b)


def scores(b):
    return X * (COUNTS - np.exp(X @ b))[:, None]


def decay(t, height, rate):
    return height * np.exp(-rate * t)


COST = SumOfSquares(lambda p: decay(T, *p) - DECAYED)


def fit(fun, x0, **given):
    return minimize(fun, x0, method=gkr_practical, **given)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("source", ["vector", "result", "measured"])
@pytest.mark.parametrize("has_jac", [False, True])
@pytest.mark.parametrize("is_linear", [False, True])
def test_errors_match_statsmodels(kind, source, has_jac, is_linear):
    model = sm.OLS(Y, X) if is_linear else sm.GLM(COUNTS, X, sm.families.Poisson())
    theirs = model.fit(cov_type=kind, cov_kwds=KINDS[kind][1])
    seen = Recorded((lambda b: X @ b - Y) if is_linear else poisson)
    jac = ((lambda b: X) if is_linear else scores) if has_jac else None
    fun = (SumOfSquares if is_linear else NegativeLogLikelihood)(seen, jac)
    result = fit(fun, np.zeros(4), options=MEASURED if source == "measured" else {})
    seen.points.clear()
    found = standard_errors(fun, theirs.params if source == "vector" else result, **KINDS[kind][0])
    assert_allclose(found.errors, theirs.bse, rtol=2e-3)
    correlation = theirs.cov_params() / np.outer(theirs.bse, theirs.bse)
    assert_allclose(found.correlation, correlation, atol=2e-3)
    assert found.nfev == len(seen.points) <= (9 if source == "measured" else 60)
    assert found.nfev == 0 or source != "measured" or kind != "nonrobust"


@pytest.mark.parametrize("weight", [1e-9, 1e9])
def test_robust_errors_do_not_depend_on_the_scale_of_the_terms(weight):
    theirs = sm.GLM(COUNTS, X, sm.families.Poisson()).fit(cov_type="HC0")
    nll = NegativeLogLikelihood(lambda b: weight * poisson(b))
    with np.errstate(over="ignore"):
        found = standard_errors(nll, theirs.params, robust=True)
    assert_allclose(found.errors, theirs.bse, rtol=2e-3)


def test_groups_may_label_rows_and_a_complex_residual_is_one_observation():
    reference = standard_errors(
        cost := SumOfSquares(lambda b: X @ b - Y), x := fit(cost, X[0]).x, groups=GROUPS
    )
    by_rows = SumOfSquares(lambda b: (X @ b - Y).reshape(40, 5) * (0.6 + 0.8j))
    found = standard_errors(by_rows, x, groups=[f"site {i}" for i in range(40)])
    assert_allclose(found.errors, reference.errors, rtol=1e-4)


@pytest.mark.parametrize("method", ["L-BFGS-B", "Nelder-Mead", "trust-constr", gkr_practical])
@pytest.mark.parametrize("absolute_sigma", [False, True])
def test_errors_match_curve_fit_after_any_method(method, absolute_sigma):
    cost = SumOfSquares(COST.residuals, absolute_sigma=absolute_sigma)
    found = standard_errors(cost, result := minimize(cost, [1, 1], method=method))
    covariance = curve_fit(decay, T, DECAYED, absolute_sigma=absolute_sigma)[1]
    assert_allclose(found.covariance, covariance, rtol=2e-3)
    assert_array_equal(found.estimate, result.x)


def test_errordef_is_the_arguments_then_the_functions_then_a_half():
    def chi2(x):
        return (x[0] - 1) ** 2 / 9

    assert standard_errors(chi2, [1]).errors == pytest.approx(3 / 2**0.5, rel=1e-3)
    chi2.errordef = 1
    stored = OptimizeResult(x=np.ones(1), covariance=np.array([[4.5]]))
    for result in [1], stored, fit(chi2, [0], options=MEASURED):
        assert standard_errors(chi2, result).errors == pytest.approx(3, rel=1e-3)
        assert standard_errors(chi2, result, errordef=4).errors == pytest.approx(6, rel=1e-3)


def test_functions_names_and_a_band():
    def half_life(p):
        return np.log(2) / p[1]

    def curve(p):
        return decay(T, *p)

    result, names = fit(COST, [1, 1]), ["height", "rate"]
    found = standard_errors(COST, result, of=["rate", half_life, 0, curve], names=names)
    (height, rate), covariance = result.x, curve_fit(decay, T, DECAYED)[1]
    curves = np.exp(-rate * T)[:, None] * np.c_[np.ones(30), -height * T]
    G = np.r_[[[0, 1], [0, -np.log(2) / rate**2], [1, 0]], curves]
    assert_allclose(found.covariance, G @ covariance @ G.T, rtol=5e-3, atol=1e-7)
    assert_allclose(found.estimate, np.r_[rate, half_life(result.x), height, curve(result.x)])
    assert found.names[:5] == ["rate", "half_life", "height", "curve[0]", "curve[1]"]


def test_a_long_band_takes_memory_in_proportion():
    t = np.linspace(0, 1, 200_000)
    found = standard_errors(COST, fit(COST, [1, 1]), of=lambda p: decay(t, *p))
    assert found.errors.shape == t.shape and len(str(found).splitlines()) < 50


def test_the_table():
    def nll(p):
        return (p[0] + p[1] - 1234.5678) ** 2 + (p[0] - p[1]) ** 2 / 1e3 + p[2] + p[3] ** 2

    given = {"bounds": [(None, None)] * 2 + [(0, 1), (2, 2)], "names": ["a", "<b>", "c", "d"]}
    found = standard_errors(nll, [617.2839, 617.2839, 0, 2], **given)
    assert str(found).splitlines() == [
        "     estimate  error",
        "a         617     11",
        "<b>       617     11",
        "c           0      -  at a bound",
        "d           2      -  fixed",
        "",
        "Correlation of a and <b>: -0.998",
    ]
    assert "<b>" not in found._repr_html_() and "<td>&lt;b&gt;</td>" in found._repr_html_()
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((1.23456, 0.0996), ("1.23", "0.10")),
        ((98765.4, 2345), ("98800", "2300")),
        ((-0.0004, 0.3), ("0.00", "0.30")),
        ((6.62607e-34, 1.2e-37), ("6.6261e-34", "1.2e-37")),
        ((1e6, 3e8), ("0.0e+08", "3.0e+08")),
        ((2.5, np.inf), ("2.5", "inf")),
    ],
)
def test_rounding(numbers, text):
    assert rounded(*numbers) == text


def test_undetermined_variables_are_named_and_spoil_only_what_depends_on_them():
    def nll(p):
        return (p[0] - 1) ** 2 + (p[1] + p[2]) ** 2

    with pytest.warns(OptimizeWarning, match="errors of b, c are inf"):
        of = [0, 1, lambda p: 2 * p[0], lambda p: p[0] + p[1]]
        found = standard_errors(nll, [1, 1, -1], of=of, names=["a", "b", "c"])
    assert_allclose(found.errors, [0.5**0.5, np.inf, 2**0.5, np.inf], rtol=1e-3)
    assert found.notes == ["", "not determined", "", "not determined"]


@pytest.mark.parametrize(
    ("fun", "x", "given", "error"),
    [
        (lambda x: x @ x, [0.5, 0], {}, 0.5**0.5),
        (lambda x: np.cosh(x).sum(), [1, 0], {}, np.cosh(1) ** -0.5),
        (lambda x: x[0] ** 2 - x[1] ** 2, [0, 0], {}, None),
        (lambda x: (x - 1) @ (x - 1), [1, 0], {"bounds": [(0, 2)] * 2}, 0.5**0.5),
        (COST, [3, 1.5], {}, None),
    ],
)
def test_a_point_that_is_no_minimum_gets_a_warning_and_no_new_fit(fun, x, given, error):
    with pytest.warns(OptimizeWarning) as caught:
        found = standard_errors(fun, x, **given)
    assert "no minimum" in str(caught[0].message)
    assert_array_equal(found.estimate, x)
    assert error is None or found.errors[0] == pytest.approx(error, rel=1e-2)


def test_a_variable_just_short_of_a_bound_that_holds_is_on_it():
    seen = Recorded(lambda x: (x[0] + 1) ** 2 + (x[1] - x[0] - 1) ** 2)
    found = standard_errors(seen, [1e-8, 1], bounds=[(0, 9)] * 2)
    assert_allclose(found.errors, [np.nan, 0.5**0.5], rtol=1e-3)
    assert found.notes[0] == "at a bound" and np.min(seen.points) >= 0


@pytest.mark.parametrize("method", ["SLSQP", gkr_practical])
def test_constraints_bend_the_errors_whoever_found_the_multipliers(method):
    def nll(x):
        return (x[0] - 3) ** 2 + x[1] ** 2

    both = [NonlinearConstraint(lambda x: x @ x, -1, 1), LinearConstraint([1, 1], -9, 9)]
    result = minimize(nll, [0.1, 0.2], method=method, constraints=both)
    assert_allclose(standard_errors(nll, result, constraints=both).errors, [0, 6**-0.5], atol=2e-3)


def test_a_limit_on_the_calls_holds():
    with pytest.warns(OptimizeWarning, match="`maxfun`"):
        found = standard_errors(rosen, np.ones(5), options={"maxfun": 20})
    assert found.nfev <= 20 and np.isnan(found.errors).all()


@pytest.mark.parametrize(
    ("fun", "given", "words"),
    [
        (rosen, {"robust": True}, "`robust` needs each observation's term"),
        (rosen, {"groups": [1, 2]}, "`groups` needs each observation's term"),
        (COST, {"groups": [1, 2]}, r"`groups` must have a label for each term.*\(30,\)"),
        (COST, {"groups": np.ones(30)}, "at least two"),
        (COST, {"groups": [np.nan, 1.0] * 15}, "missing labels"),
        (rosen, {"of": "a"}, "must be in `names`"),
        (rosen, {"names": "abc"}, "`names` has 1 entries"),
        (rosen, {"errordef": 0}, "`errordef`"),
        (rosen, {"bounds": [(5, 6)] * 2}, "outside `bounds`"),
        (rosen, {"constraints": LinearConstraint([1, 1], 9, 9)}, "does not meet"),
        (lambda x: np.nan, {}, "not finite"),
    ],
)
def test_bad_input_is_named(fun, given, words):
    with pytest.raises(ValueError, match=words):
        standard_errors(fun, fit(COST, [1, 1]) if fun is COST else [1, 1], **given)
