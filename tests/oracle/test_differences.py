import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der
from support import (
    CENTRE,
    START,
    Recorded,
    bowl,
    value_of,
)

from scipy_accel import gkr_practical, sets

value = value_of(bowl)


def first_gradient(fun, x0, bounds=None, **options):
    return minimize(
        fun, x0, bounds=bounds, method=gkr_practical, options={"maxiter": 0, **options}
    ).jac


@pytest.mark.parametrize(("scheme", "rtol"), [("2-point", 1e-6), ("3-point", 1e-8), ("cs", 1e-14)])
@pytest.mark.parametrize("bounds", [None, [(0.3, 1), (-1, 0.2), (0, 1)]])
def test_accuracy(scheme, rtol, bounds):
    assert_allclose(
        first_gradient(rosen, START, bounds, finite_diff=scheme), rosen_der(START), rtol
    )


def test_steps_follow_the_options():
    fun = Recorded(value)
    first_gradient(fun, [4.0, 4.0, 4.0], eps=np.array([0.5, 0.25, 0.125]))
    assert_allclose(np.array(fun.points[1:4]) - 4, np.diag([0.5, 0.25, 0.125]))
    fun = Recorded(value)
    first_gradient(fun, [4.0, 4.0, 4.0], finite_diff_rel_step=0.25)
    assert_allclose(np.array(fun.points[1:4]) - 4, np.eye(3))


def test_workers():
    batches = []

    def mapping(function, points):
        batches.append(list(points))
        return map(function, batches[-1])

    expected = first_gradient(rosen, START)
    assert_allclose(first_gradient(rosen, START, workers=mapping), expected)
    assert [len(batch) for batch in batches] == [6]  # the first gradient is a survey
    assert_allclose(first_gradient(rosen, START, workers=2), expected)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_steps_suit_the_scale_of_x(unit):
    found = first_gradient(lambda x: value(x / unit), START * unit)
    assert_allclose(found * unit, bowl(START)[1], rtol=1e-3)


def test_tiny_start_is_not_taken_for_the_scale():
    assert_allclose(first_gradient(value, np.full(3, 1e-20)), bowl(np.zeros(3))[1], rtol=1e-5)


def test_large_constant_does_not_hide_the_gradient():
    result = minimize(lambda x: value(x) + 1e10, START, method=gkr_practical)
    assert_allclose(result.x, CENTRE, atol=1e-2)


def test_probe_turns_back_at_the_edge_of_the_functions_domain():
    found = first_gradient(lambda x: value(x) if x[0] <= START[0] else np.nan, START)
    assert_allclose(found, bowl(START)[1], rtol=1e-5)


@pytest.mark.parametrize("region", [sets.Simplex(), sets.Ball(), sets.L1Ball(2)], ids=repr)
def test_probes_stay_in_a_projected_set(region):
    fun, options = Recorded(value), {"projection": region}
    result = minimize(fun, START, method=gkr_practical, options=options)
    exact = minimize(bowl, START, jac=True, method=gkr_practical, options=options)
    assert result.success
    assert_allclose(result.x, exact.x, atol=1e-4)
    assert_allclose([region(x) for x in fun.points], fun.points, atol=1e-14)


@pytest.mark.parametrize("scale", [1e8, 1e12])
def test_an_exact_fit_in_large_units_keeps_its_curvature(scale):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        centre, weights = rng.normal(size=10), scale * 10 ** rng.uniform(0, 2, 10)

        def fun(x, centre=centre, weights=weights):
            with np.errstate(over="ignore"):
                return weights @ (np.expm1(x - centre) - (x - centre))

        result = minimize(fun, centre + rng.normal(size=10), method=gkr_practical)
        assert result.success
        assert abs(np.log10(result.hess_inv.todense().diagonal() * weights)).max() < 3


def test_a_slope_at_the_edge_of_a_nan_region_is_not_lost_in_single_precision():
    for seed in range(10):
        centre = np.random.default_rng(seed).normal(size=3)

        def fun(x, centre=centre):
            return np.float32(np.sum((x - centre) ** 2) if x[0] >= centre[0] + 0.3 else np.nan)

        result = minimize(fun, centre + 1.3, method=gkr_practical)
        assert_allclose(result.jac[0], 0.6, rtol=0.2)


def test_differences_in_a_ball_outlast_an_svd_that_does_not_converge(monkeypatch):
    def fail(*args, **keywords):
        raise np.linalg.LinAlgError("SVD did not converge in Linear Least Squares")

    monkeypatch.setattr(np.linalg, "lstsq", fail)
    options = {"projection": sets.Ball(1.0)}
    result = minimize(lambda x: x @ [3, 4], [0.0, 0.0], method=gkr_practical, options=options)
    assert_allclose(result.x, [-0.6, -0.8], atol=1e-3)
