"""What `profile` takes, what it refuses, and what it shows."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeResult, OptimizeWarning, minimize, rosen, rosen_der

from scipy_accel import gkr_practical, profile

X0 = np.array([0.8, 0.9, 0.7])
RESULT = minimize(rosen, X0, method=gkr_practical)
SMALL = {"errordef": 0.01}
FOUND = profile(rosen, RESULT, **SMALL)


@pytest.mark.parametrize("method", ["L-BFGS-B", "BFGS", "Nelder-Mead", "trust-constr", "SLSQP"])
def test_any_result_will_do_and_is_not_changed(method):
    result = minimize(rosen, X0, method=method)
    x = copy.copy(result.x)
    found = profile(rosen, result, jac=rosen_der, **SMALL)
    assert_allclose([found.lower, found.upper], [FOUND.lower, FOUND.upper], atol=2e-4)
    assert_array_equal([result.x, found.estimate], [x, x])
    assert found.lower_minimum is None


@pytest.mark.parametrize("bounds", [None, [(0.99, 5)] * 3])
@pytest.mark.parametrize("jac", [None, rosen_der])
def test_nfev_is_the_count(jac, bounds):
    calls = []
    found = profile(
        lambda x: calls.append(0) or rosen(x),
        RESULT,
        of=[0, np.sum],
        jac=jac,
        bounds=bounds,
        **SMALL,
    )
    assert found.nfev == len(calls)


def test_a_measured_hessian_is_not_measured_again():
    measured = minimize(rosen, X0, method=gkr_practical, options={"measure_hessian": True})
    assert profile(rosen, measured, **SMALL).nfev < FOUND.nfev - 15


def test_workers_give_the_same_ends():
    with ThreadPoolExecutor(2) as pool:
        for workers in (2, pool.map):
            found = profile(rosen, RESULT, options={"workers": workers}, **SMALL)
            assert_array_equal([found.lower, found.upper], [FOUND.lower, FOUND.upper])
            assert found.nfev == FOUND.nfev


def test_the_table():
    bounds = [(0.999, 2), (None, None), (1, 1)]
    found = profile(rosen, OptimizeResult(x=np.ones(3)), bounds=bounds, names="abc", of=0, **SMALL)
    assert found.names == ["abc"]
    found = profile(rosen, OptimizeResult(x=np.ones(3)), bounds=bounds, names=list("abc"), **SMALL)
    title, header, first, second = str(pickle.loads(pickle.dumps(found))).splitlines()
    assert title.startswith("68.27%")
    assert header.split() == ["estimate", "lower", "upper"]
    assert first.split()[:3] == ["a", "1", "0.999"]
    assert first.endswith("lower: at a bound")
    assert float(second.split()[3]) == pytest.approx(found.upper[1], abs=1e-5)


def test_the_plot_crosses_the_threshold_at_the_ends():
    axes = FOUND.plot(Figure().subplots(1, 3))
    for ax, lower, upper in zip(axes, FOUND.lower, FOUND.upper, strict=True):
        lines = {line.get_label(): line.get_data() for line in ax.lines}
        assert_allclose(np.interp([lower, upper], *lines["profile"]), FOUND.threshold, rtol=0.02)
        assert "parabola" in lines


def test_an_unknown_option_warns_once():
    with pytest.warns(OptimizeWarning, match="maxitr") as caught:
        profile(rosen, RESULT, options={"maxitr": 5}, **SMALL)
    assert len(caught) == 1


def test_the_users_exception_passes():
    def fun(x):
        if x[0] > 1.01:
            raise KeyError("mine")
        return rosen(x)

    with pytest.raises(KeyError, match="mine"):
        profile(fun, RESULT)


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ({"result": "fit"}, "`result`"),
        ({"result": OptimizeResult(x=[np.nan])}, "result.x"),
        ({"of": [3]}, "`of` has the index 3"),
        ({"of": ["a"]}, "`of` has 'a'"),
        ({"of": [0.5]}, "`of` must"),
        ({"of": []}, "`of` is empty"),
        ({"of": [lambda x: x]}, r"`of\[0\]` must return one"),
        ({"level": 95}, "`level`"),
        ({"errordef": 0}, "`errordef`"),
        ({"names": ["a", "b"]}, "`names`"),
        ({"bounds": [(2, 3)] * 3}, "`bounds`"),
        ({"bounds": [(0, 3)] * 2}, "`bounds`"),
        ({"constraints": [1]}, "`constraints"),
        ({"options": {"gtol": -1}}, "`gtol`"),
        ({"options": {"projection": abs}}, "`projection`"),
        ({"options": {"workers": 2}}, "workers=2.*top level"),
    ],
)
def test_bad_input_is_named_before_any_call(given, text):
    with pytest.raises((TypeError, ValueError), match=text):
        profile(lambda x: pytest.fail("called"), **{"result": RESULT} | given)
