"""Ends that need a unit to be found, a second start, or a curved function to be followed."""

import time

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning, minimize, minimize_scalar, rosen
from support import Recorded

from scipy_accel import NegativeLogLikelihood, SumOfSquares, gkr_practical, profile, standard_errors

T = np.linspace(0, 1, 30)
Y = 3 * np.exp(-2 * T) + 1 + np.random.default_rng(0).normal(0, 0.1, 30)


def residuals(p):
    return p[0] * np.exp(-p[1] * T) + p[2] - Y


def intervals(fun, x0, bounds=None, **given):
    return profile(
        fun, minimize(fun, x0, bounds=bounds, method=gkr_practical), bounds=bounds, **given
    )


@pytest.mark.parametrize("floor", [0, 1e-12, 1e-6])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("of", [0, lambda p: p[0]])
def test_an_estimate_on_a_small_bound_has_a_finite_end_in_any_unit(floor, unit, of):
    def nll(p):
        return p[0] / unit + (p[1] - p[0] / unit) ** 2

    found = intervals(nll, [unit, 1], [(floor * unit, None), (None, None)], of=of)
    assert found.upper[0] / unit == pytest.approx(0.5, rel=1e-2)


def test_a_rise_that_is_slight_but_gathers_pace_is_not_level():
    def nll(p):
        return p[0] ** 2 / 2e10 + (p[1] - p[0]) ** 2

    found = intervals(nll, [0, 0], [(0, None), (None, None)], of=0)
    assert found.upper[0] == pytest.approx(1e5, rel=1e-2)


@pytest.mark.parametrize("wall", [1e6, 1e9])
def test_a_fit_that_a_stiff_wall_has_stopped_is_overruled(wall):
    def nll(x):
        return (x[0] + 0.1 - x[1]) ** 2 + x[1] ** 2 + wall * min(x[0], 0) ** 2

    found = intervals(nll, [0.3, 0.3], of=1)
    assert found.upper[0] == pytest.approx((0.5 + 0.005) ** 0.5, rel=1e-2)


def test_a_fit_that_is_stuck_where_a_correlation_stops_mattering_is_overruled():
    def nll(p):
        a, spread, rho = p
        return a * a / 2 + spread**2 / 2 + spread * rho * (2 * a * a - 0.2) / 2

    def rise(a):
        return a * a / 2 - (2 * a * a - 0.2) ** 2 / 8 + 0.005 - 0.1

    found = intervals(nll, [0, 1, 0.5], [(-1, 1), (0, None), (-1, 1)], of=0, errordef=0.1)
    assert rise(found.upper[0]) == pytest.approx(0, abs=1e-3)


def test_a_valley_is_followed_through_infinity():
    t = np.linspace(0.2, 12, 80)
    y = 4 * np.exp(-t / 1.8) - 6 * np.exp(-t / 8) + 0.5 * np.random.default_rng(1).normal(size=80)

    def chi2(p):
        with np.errstate(all="ignore"):
            return ((p[0] * np.exp(-t / p[2]) + p[1] * np.exp(-t / p[3]) - y) ** 2).sum() / 0.25

    def jac(p):
        return np.array([chi2(p + 1e-30j * e).imag * 1e30 for e in np.eye(4)])

    result = minimize(chi2, [5, -5, 2, 6], jac=jac, method=gkr_practical)
    end = profile(chi2, result, of=3, jac=jac, errordef=1, level=0.95).lower[0]

    def least(other):
        return np.linalg.lstsq(np.exp(-t[:, None] / [end, other]), y, None)[1][0] / 0.25

    assert minimize_scalar(least, bounds=(4, 99)).fun - result.fun == pytest.approx(3.84, rel=0.03)


def test_an_end_that_another_variables_bound_sets_says_so():
    def nll(p):
        return (p[0] - p[1]) ** 2 * 50 + p[1] ** 2 / 50

    found = intervals(nll, [0, 0], [(None, None), (None, 1)], of="v", names=["v", "k"])
    assert found.notes == [("", "with k on a bound")]


def test_a_monotone_function_has_the_image_of_the_interval_at_a_like_cost():
    def nll(p):
        return (
            (p[0] + p[1] - 0.98) ** 2 / 2 / 0.015**2 + (p[0] - 0.1) ** 2 * 500 + (p[2] - p[0]) ** 2
        )

    def half_life(s):
        return np.log(0.5) / np.log(s)

    plain = intervals(nll, [0, 0, 0], of=lambda p: p[0] + p[1])
    bent = intervals(nll, [0, 0, 0], of=lambda p: half_life(p[0] + p[1]))
    assert_allclose(np.r_[bent.lower, bent.upper], half_life(np.r_[0.965, 0.995]), rtol=5e-3)
    assert bent.nfev < 2.5 * plain.nfev


@pytest.mark.parametrize("workers", [None, map])
def test_maxfun_holds_for_the_whole_call(workers):
    result = minimize(rosen, np.zeros(3), method=gkr_practical)
    whole = profile(rosen, result, errordef=1e-3)
    for maxfun in 1, 2, 20, whole.nfev * 2 // 3:
        with pytest.warns(OptimizeWarning, match="maxfun"):
            options = {"maxfun": maxfun, "workers": workers}
            found = profile(seen := Recorded(rosen), result, errordef=1e-3, options=options)
        assert found.nfev == len(seen.points) <= maxfun
    assert workers or (found.lower[0] == whole.lower[0] and np.isnan(found.upper[-1]))


def test_maxtime_holds_for_the_whole_call(monkeypatch):
    result = minimize(rosen, np.zeros(3), method=gkr_practical, options={"measure_hessian": True})
    seen = Recorded(rosen)
    monkeypatch.setattr(time, "time", lambda: float(len(seen.points)))
    with pytest.warns(OptimizeWarning, match="`maxtime`"):
        found = profile(seen, result, errordef=1e-3, options={"maxtime": 90})
    assert found.nfev <= 91 and np.isfinite(found.lower[0])


def test_errordef_is_the_functions_own():
    def chi2(x):
        return x @ x

    chi2.errordef = 1.0
    assert intervals(chi2, [1.0]).upper[0] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("has_jac", [False, True])
@pytest.mark.parametrize("bounds", [None, [(0, 3.05), (0, None), (0, None)]])
def test_an_objectives_terms_and_scale_are_used(has_jac, bounds):
    def jac(p):
        return np.c_[np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones(30)]

    cost = SumOfSquares(seen := Recorded(residuals), jac if has_jac else None)
    result = minimize(cost, [1, 1, 1], bounds=bounds, method=gkr_practical)
    seen.points.clear()
    found = profile(cost, result, of=[1, lambda p: p[0] / p[1]], bounds=bounds)
    assert found.nfev == len(seen.points)
    given = {"of": [1, lambda p: p[0] / p[1]], "bounds": bounds, "errordef": result.fun / 27}
    reference = profile(lambda p: cost(p), result, **given)
    assert_allclose([found.lower, found.upper], [reference.lower, reference.upper], rtol=1e-3)
    assert found.nfev < reference.nfev


def test_a_likelihoods_interval_is_about_its_standard_error():
    nll = NegativeLogLikelihood(lambda p: -(residuals(p) ** 2) / 2e-4)
    found = intervals(nll, [1, 1, 1])
    errors = standard_errors(nll, found.estimate).errors
    assert_allclose((found.upper - found.lower) / 2, errors, rtol=1e-2)


def test_an_interval_of_several_decades_is_drawn_on_a_log_axis():
    def nll(p):
        return np.log(p[0]) ** 2 / 50 + (p[1] - 5) ** 2

    axes = intervals(nll, [2, 1], [(1e-9, None)] * 2).plot(Figure().subplots(2))
    assert [ax.get_xscale() for ax in axes] == ["log", "linear"]
