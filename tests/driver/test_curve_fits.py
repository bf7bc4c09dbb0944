"""Fits of a few parameters in their own units, with default options, beside `least_squares`."""

import numpy as np
import pytest
from scipy.optimize import least_squares, minimize, minimize_scalar

from scipy_accel import gkr_practical

pytestmark = pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning")  # of the models


def misses(model, truth, starts, with_gradient, warm=False, **given):
    """The starts whose fit fails, or ends over a standard error from the least squares."""
    truth = np.array(truth)
    sd = 0.03 * model(truth).std()
    data = model(truth) + sd * np.random.default_rng(0).normal(size=model(truth).size)
    least = 2 * least_squares(lambda z: (model(z * truth) - data) / sd, truth / truth).cost

    def fun(p):
        return ((model(p) - data) ** 2).sum()

    def by_complex_steps(p):
        return np.array([fun(p + 1j * h).imag / h.sum() for h in np.diag(1e-20 * truth)])

    jac = by_complex_steps if with_gradient else None
    if warm:
        given["options"] = {"warm_start": minimize(fun, truth, jac=jac, method=gkr_practical)}
    results = [minimize(fun, x0, jac=jac, method=gkr_practical, **given) for x0 in starts]
    return [
        x0
        for x0, result in zip(starts, results, strict=True)
        if not (result.success and result.fun / sd**2 < least + 1)
    ]


@pytest.mark.parametrize("with_gradient", [True, False])
def test_a_valley_that_the_first_steps_only_crossed(with_gradient):
    kelvin, truth = np.linspace(280, 360, 60), [6e4, 4e4]
    starts = [[a, energy] for a in (4e4, 6e4, 8e4) for energy in np.linspace(3.3e4, 3.9e4, 7)]

    def arrhenius(p):
        return p[0] * np.exp(-p[1] / 8.314 / kelvin)

    assert not misses(arrhenius, truth, starts, with_gradient, bounds=[(0, None)] * 2)


def test_a_start_at_an_inflection_does_not_throw_the_peak_out_of_the_data():
    t = np.linspace(150, 7500, 60)
    starts = [[0.24, centre, 1360, 0.06] for centre in np.linspace(4900, 5400, 21)]

    def peak(p):
        return p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2) / 2) + p[3]

    assert not misses(peak, [0.19, 3730, 930, 0.037], starts, with_gradient=False)


@pytest.mark.parametrize("end", [1e1, 1e2, 1e3])
@pytest.mark.parametrize("factor", [1e-5, 1e-3])
def test_the_first_step_keeps_to_the_sizes_of_x0(end, factor):
    t = np.linspace(0.02, 1, 60) * end
    starts = [[1.2 * factor, power] for power in (1.6, 1.8, 2.0)]
    assert not misses(lambda p: p[0] * t ** p[1], [factor, 1.5], starts, with_gradient=True)


@pytest.mark.parametrize("with_gradient", [True, False])
def test_a_warm_start_far_from_where_it_was_made(with_gradient):
    t, starts = np.linspace(100, 5000, 60), [[1e-4, power] for power in (1.7, 1.8, 1.9)]
    assert not misses(lambda p: p[0] * t ** p[1], [7e-5, 1.5], starts, with_gradient, warm=True)


@pytest.mark.parametrize("power", np.linspace(2.1, 2.4, 7))
def test_a_constrained_fit_from_far_above_without_a_gradient(power):
    t, rng = np.linspace(60, 3000, 60), np.random.default_rng(0)
    data = 6.2e-3 * t**1.5 + rng.normal(0, 10, 60)

    def chi_squared(p):
        return (((p[0] * t ** p[1] - data) / 10) ** 2).sum()

    product = {"type": "eq", "fun": lambda p: p[0] * p[1] - 9e-3}
    result = minimize(chi_squared, [5e-3, power], method=gkr_practical, constraints=product)
    along = minimize_scalar(lambda k: chi_squared([9e-3 / k, k]), (1.45, 1.5, 1.55), tol=1e-12)
    assert result.success
    assert result.fun < along.fun + 1e-3
