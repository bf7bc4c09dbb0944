"""`profile` against intervals that are known exactly."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning, brentq, minimize
from scipy.special import expit, xlogy
from scipy.stats import chi2
from support import quadratic, random_hessian, value_of

from scipy_accel import gkr_practical, profile

with_and_without = pytest.mark.parametrize("jac", [True, None])
RISE = chi2.ppf(0.95, 1) / 2
Z = (2 * RISE) ** 0.5


def intervals(fun, x0, jac, of=None, level=0.95, **problem):
    objective = fun if jac else value_of(fun)
    result = minimize(objective, x0, jac=jac, method=gkr_practical, **problem)
    return profile(objective, result, of=of, level=level, jac=jac, **problem)


def crossings(curve, low, best, high, rise=RISE):
    return [brentq(lambda t: curve(t) - curve(best) - rise, best, end) for end in (low, high)]


def assert_ends(found, exact, i=0):
    """To a thousandth of each end's distance."""
    ends = np.array([found.lower[i], found.upper[i]])
    assert_allclose(ends - found.estimate[i], exact - found.estimate[i], rtol=1e-3, atol=0)


@with_and_without
@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
@pytest.mark.parametrize("count", [1, 4, 1000])
def test_a_poisson_rate(jac, unit, count):
    def nll(p):
        return p[0] / unit - count * np.log(p[0] / unit), 1 / unit - count / p

    found = intervals(nll, [2 * unit], jac, bounds=[(1e-12 * unit, None)])
    exact = crossings(lambda t: t - count * np.log(t), 1e-9, count, 1e4)
    assert_ends(found, unit * np.array(exact))
    assert found.notes == [("", "")]


@with_and_without
@pytest.mark.parametrize("level", [0.6827, 0.95, 0.9999])
def test_a_mean_and_a_variance(jac, level):
    y, rise = np.array([4.1, 5.9, 3.2, 7.7, 5.0, 6.4]), chi2.ppf(level, 1) / 2

    def nll(p):
        squares = ((y - p[0]) ** 2).sum()
        slopes = (p[0] - y).sum() / p[1], 3 / p[1] - squares / (2 * p[1] ** 2)
        return 3 * np.log(p[1]) + squares / (2 * p[1]), np.array(slopes)

    found = intervals(nll, [0, 1], jac, level=level, bounds=[(None, None), (1e-9, None)])
    assert_ends(found, y.mean() + np.array([-1, 1]) * (y.var() * np.expm1(rise / 3)) ** 0.5)
    curve = lambda v: 3 * np.log(v) + 3 * y.var() / v  # noqa: E731
    assert_ends(found, np.array(crossings(curve, 1e-3, y.var(), 1e4, rise)), 1)


@with_and_without
@pytest.mark.parametrize("centre", [-3.0, -0.2, 0.0, 0.5])
def test_a_parameter_at_or_near_its_bound(jac, centre):
    H = np.linalg.inv([[1, 0.8], [0.8, 1]])
    calls = []

    def nll(x):
        calls.append(x[0])
        return quadratic(H, np.array([centre, 2]))(x)

    found = intervals(nll, [1, 1], jac, of=0, bounds=[(0, None), (None, None)])
    assert found.lower[0] == 0 <= min(calls)
    assert found.upper[0] == pytest.approx(centre + np.hypot(min(centre, 0), Z), rel=1e-3)
    assert found.notes == [("at a bound", "")]


@with_and_without
@pytest.mark.parametrize(
    "total",
    [
        LinearConstraint(np.ones(3), 1, 1),
        LinearConstraint(np.ones(3), 1, 1, keep_feasible=True),
        {"type": "eq", "fun": lambda p: p.sum() - 1},
        NonlinearConstraint(lambda p: p.sum() ** 2, -np.inf, 1),
    ],
)
def test_proportions_on_a_simplex(jac, total):
    counts = np.array([2.0, 11, 27])
    problem = {"bounds": [(1e-9, 1)] * 3, "constraints": total}
    found = intervals(lambda p: (-counts @ np.log(p), -counts / p), [0.3, 0.3, 0.4], jac, **problem)
    for i, k in enumerate(counts):
        curve = lambda p, k=k: -xlogy(k, p) - xlogy(40 - k, 1 - p)  # noqa: E731
        assert_ends(found, np.array(crossings(curve, 1e-9, k / 40, 1 - 1e-9)), i)


def ratio(x):
    return x[0] / x[1]


@with_and_without
@pytest.mark.parametrize("b", [2.5, 10.0])
def test_a_ratio_has_fiellers_interval(jac, b):
    found = intervals(quadratic(np.eye(2), np.array([3, b])), [1, 1], jac, of=ratio)
    assert_ends(found, np.sort(np.roots([b * b - Z * Z, -6 * b, 9 - Z * Z])))
    assert found.names == ["ratio"]


@with_and_without
def test_a_ratio_whose_denominator_may_be_0(jac):
    found = intervals(quadratic(np.eye(2), np.array([3, 1.5])), [1, 1], jac, of=[ratio])
    assert_ends(found, np.array([np.roots([2.25 - Z * Z, -9, 9 - Z * Z]).max(), np.inf]))


@with_and_without
@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_unidentified_parameters(jac, unit):
    A = np.array([[1 / unit, 1 / unit, 0], [0, 0, 2]])

    def nll(x):
        return ((A @ x - 3) ** 2).sum() / 2, (A @ x - 3) @ A

    found = intervals(nll, [unit, unit, 1], jac, of=[0, 2, lambda x: x[0] + x[1]])
    assert (found.lower[0], found.upper[0]) == (-np.inf, np.inf)
    assert found.notes[0] == ("never crosses",) * 2
    assert_ends(found, (3 + np.array([-Z, Z])) / 2, 1)
    assert_ends(found, unit * (3 + np.array([-Z, Z])), 2)
    found = intervals(
        nll, [unit, unit, 1], jac, of=0, bounds=[(0, 1e4 * unit), (None, None), (0, 9)]
    )
    assert (found.lower[0], found.upper[0]) == (0, 1e4 * unit)


@with_and_without
def test_a_separated_category_has_one_end(jac):
    def nll(b):  # five successes in five trials, beside another parameter
        return 5 * np.logaddexp(0, -b[0]) + b[1] ** 2, np.array([-5 * expit(-b[0]), 2 * b[1]])

    found = intervals(nll, [0, 1], jac, of=0)
    assert found.lower[0] == pytest.approx(-np.log(np.expm1(RISE / 5)), abs=0.02)
    assert found.upper[0] == np.inf


@with_and_without
def test_ends_that_the_constraints_set(jac):
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    of = [0, lambda x: x[0] + x[1]]
    found = intervals(quadratic(np.eye(2), np.full(2, 0.1)), [0, 0], jac, of, constraints=disc)
    assert_allclose([found.lower, found.upper], [[-1, -(2**0.5)], [1, 2**0.5]], rtol=1e-3)
    assert found.notes == [("at the limit of the constraints",) * 2] * 2


@with_and_without
def test_a_function_that_bounds_limit(jac):
    fun = quadratic(np.eye(2), np.full(2, 0.5))
    found = intervals(fun, [0.2, 0.2], jac, of=np.sum, bounds=[(0, 1), (0, 9)])
    assert found.lower[0] == pytest.approx(0, abs=1e-6)
    assert found.upper[0] == pytest.approx(1.5 + (Z * Z - 0.25) ** 0.5, rel=1e-3)


def test_an_end_where_f_stops_being_defined():
    found = intervals(lambda x: (x @ x / 2 if x[0] > -1 else np.nan, None), [1, 1], None, of=0)
    assert_ends(found, np.array([-1, Z]))
    assert "not finite" in found.notes[0][0]


@with_and_without
def test_a_curved_valley(jac):
    def banana(x):
        off = 30 * (x[1] - x[0] ** 2)
        return (x[0] ** 2 + off**2) / 2, np.array([x[0] - 60 * off * x[0], 30 * off])

    assert_ends(intervals(banana, [1, 2], jac, of=0), np.array([-Z, Z]))


def test_a_lower_minimum_is_handed_back():
    def wells(x):
        return (x[0] ** 2 - 1) ** 2 + 0.4 * x[0] + (x[1] - x[0]) ** 2

    result = minimize(wells, [1, 1], method="Nelder-Mead")
    with pytest.warns(OptimizeWarning, match="not the minimum: f is lower by 0.79"):
        found = profile(wells, result, of=0, level=0.95)
    assert result.x[0] > 0 > found.lower_minimum.x[0] == found.estimate[0]
    curve = lambda t: wells([t, t])  # noqa: E731
    assert_ends(found, np.array(crossings(curve, -3, found.estimate[0], 3)))


def test_fits_that_fail_give_nan_and_the_cause():
    fun = quadratic(random_hessian(4, 100), np.ones(4))
    result = minimize(
        fun, np.zeros(4), jac=True, method=gkr_practical, options={"measure_hessian": True}
    )

    def stiffer(x):  # away from the minimum, a fit needs several iterations
        f, g = fun(x)
        wave = np.sin(20 * (x - 1))
        return f + (wave**4).sum(), g + 80 * wave**3 * np.cos(20 * (x - 1))

    result.fun = stiffer(result.x)[0]
    with pytest.warns(OptimizeWarning, match="could not find any end.*ITERATIONS"):
        found = profile(stiffer, result, of=0, jac=True, options={"maxiter": 0})
    assert np.isnan([found.lower, found.upper]).all()
    assert found.notes == [("not found",) * 2]


@pytest.mark.parametrize("seed", range(12))
def test_quadratics_in_any_units(seed):
    rng = np.random.default_rng(seed)
    units, size = 10 ** rng.uniform(-6, 6, 5), 10 ** rng.uniform(-9, 3)
    H, centre, weights = (
        random_hessian(5, 1e4, seed),
        rng.standard_normal(5),
        rng.standard_normal(5),
    )

    def chi_square(x, size):
        return size * (x / units - centre) @ H @ (x / units - centre)

    result = minimize(chi_square, units, args=(size,), method=gkr_practical)
    of = [1, lambda x: weights @ (x / units)]
    with warnings.catch_warnings(action="error"):
        found = profile(chi_square, result, of=of, level=0.95, errordef=size, args=(size,))
    C, sides = np.linalg.inv(H), np.array([-Z, Z])
    assert_ends(found, units[1] * (centre[1] + sides * C[1, 1] ** 0.5))
    assert_ends(found, weights @ centre + sides * (weights @ C @ weights) ** 0.5, 1)


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # by old releases of SLSQP
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 156])
def test_a_sum_among_bounds_in_any_units(seed):
    """An end is also the quantity's furthest value in the level set, which SLSQP finds."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 6)
    A, centre = rng.normal(size=(n + 2, n)), rng.normal(size=n)
    units, size = 10 ** rng.uniform(-4, 4, n), 10 ** rng.uniform(-6, 3)
    lower = np.where(rng.random(n) < 0.5, -rng.random(n), -np.inf)
    upper = np.where(rng.random(n) < 0.3, rng.random(n), np.inf)
    w, natural = rng.normal(size=n), value_of(quadratic(A.T @ A, centre))
    box = {"bounds": np.c_[lower, upper], "method": "SLSQP", "tol": 1e-12}
    best = minimize(natural, np.zeros(n), **box)
    within = NonlinearConstraint(natural, -np.inf, best.fun + RISE)
    ends = [
        minimize(lambda z, s=s: s * w @ z, best.x, constraints=within, **box).x for s in (1, -1)
    ]

    def fun(x):
        return size * natural(x / units)

    bounds = np.c_[lower * units, upper * units]
    result = minimize(fun, np.zeros(n), bounds=bounds, method=gkr_practical)
    of = lambda x: w @ (x / units)  # noqa: E731
    found = profile(fun, result, of=of, level=0.95, errordef=size / 2, bounds=bounds)
    assert_allclose([found.lower[0], found.upper[0]], np.array(ends) @ w, atol=2e-3)
