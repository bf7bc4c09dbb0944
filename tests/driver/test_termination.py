"""How runs end: in any units, with no false success and no calls far past the answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, approx_fprime, minimize, rosen, rosen_der
from support import CENTRE, START, Recorded, bowl, quadratic, random_hessian, valley, value_of

from scipy_accel import METHODS, gkr_practical, problems


def fit(kind, n, rng):
    """A problem with one minimum, in natural units."""
    A, b = rng.standard_normal((3 * n, n)), rng.standard_normal(3 * n)
    counts = rng.poisson(3, 3 * n)

    def fun(x):
        z = A @ x
        with np.errstate(all="ignore"):
            loss, slope = {
                "squares": ((z - b) ** 2 / 2, z - b),
                "robust": (np.hypot(1, z - b), (z - b) / np.hypot(1, z - b)),
                "poisson": (np.exp(z / 2) - counts * z / 2, (np.exp(z / 2) - counts) / 2),
            }[kind]
            return loss.sum(), slope @ A

    return fun


@pytest.mark.parametrize("jac", [True, None])
@given(
    kind=st.sampled_from(["squares", "robust", "poisson"]),
    n=st.sampled_from([1, 2, 3, 6, 25]),
    bounded=st.booleans(),
    f_unit=st.integers(-12, 12),
    x_shift=st.sampled_from([0, 1, 1e3]),
    f_shift=st.sampled_from([0, -1, 1e4]),
    seed=st.integers(0, 999),
)
def test_units_and_origins_change_nothing(jac, kind, n, bounded, f_unit, x_shift, f_shift, seed):
    rng = np.random.default_rng(seed)
    natural, x0 = fit(kind, n, rng), rng.standard_normal(n)
    limits = x0 + rng.uniform(0.1, 2, (2, n)) * [[-1], [1]] * (1 if bounded else np.inf)
    tight = {"ftol": 0, "gtol": 1e-10}
    expected = minimize(natural, x0, jac=True, bounds=Bounds(*limits), options=tight).x
    decades = 6 if n < 25 or jac is None else 2  # limited memory learns a scale slowly
    units, shift = 10 ** rng.uniform(-decades, decades, n), x_shift * rng.standard_normal(n)

    def fun(z):
        f, g = natural(z / units - shift)
        with np.errstate(all="ignore"):
            f, g = 10.0**f_unit * (f + f_shift), 10.0**f_unit * g / units
        return (f, g) if jac else f

    bounds = Bounds(*((limits + shift) * units))
    result = minimize(fun, (x0 + shift) * units, jac=jac, bounds=bounds, method=gkr_practical)
    assert result.status == 0
    assert_allclose(result.x / units - shift, expected, atol=3e-3)


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize(("f_unit", "x_unit"), [(1e-12, 1), (1, 1e8), (1e-20, 1e-3)])
def test_small_gradient_at_the_start_is_no_solution(run, jac, f_unit, x_unit):
    def fun(x):
        f, g = bowl(x / x_unit)
        return (f_unit * f, f_unit / x_unit * g) if jac else f_unit * f

    result = run(fun, START * x_unit, jac=jac)
    assert result.success
    assert_allclose(result.x / x_unit, CENTRE, atol=1e-2)
    for chosen in ({"gtol": 1e-5}, {"tol": 1e-5}):
        assert run(fun, START * x_unit, jac=jac, **chosen).nit == 0


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize(
    "p", [problems.rosenbrock(4), problems.nnls(n=15), problems.poisson(n=15)], ids=repr
)
def test_restart_at_a_solution_is_cheap(p, jac):
    fun = p.fun if jac else p.value
    first = minimize(fun, p.x0, jac=jac, bounds=p.bounds, method=gkr_practical)
    again = minimize(fun, first.x, jac=jac, bounds=p.bounds, method=gkr_practical)
    assert again.success
    assert again.nfev <= (10 if jac else 8 * (p.x0.size + 1))


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("stretch", [1e2, 1e4, 1e5])
def test_direction_that_the_model_never_tried(jac, stretch):
    B = np.array([[1, 1], [stretch, -stretch]])

    def quartic(x):
        return ((B @ x) ** 4).sum(), 4 * B.T @ (B @ x) ** 3

    fun = quartic if jac else value_of(quartic)
    for x0 in [(2, 1), *np.random.default_rng(0).uniform((2, 1), (2.2, 1.1), (40, 2))]:
        assert minimize(fun, x0, jac=jac, method=gkr_practical).fun < 1e-6


def test_slow_progress_is_no_stall(run):
    result = run(quadratic(np.diag([1e12, 1]), np.ones(2)), [0, 0], maxiter=300)
    assert result.status == (0 if result.fun < 1e-6 else 1)
    assert result.success or run.name not in ("gkr_practical", "conjugate_gradient")


@pytest.mark.parametrize("jac", [True, None])
def test_large_objective_ends_at_the_answer(jac):
    t = np.linspace(0, 4, 40)
    y = 900 * np.exp(-t) + 150 * np.cos(20 * t)

    def fun(p):
        r = p[0] * np.exp(-p[1] * t) - y
        return r @ r, 2 * r @ np.c_[np.exp(-p[1] * t), -t * p[0] * np.exp(-p[1] * t)]

    ours, theirs = (
        minimize(fun if jac else value_of(fun), [500, 0.5], jac=jac, method=method)
        for method in (gkr_practical, "L-BFGS-B")
    )
    assert ours.success
    assert ours.fun <= theirs.fun * (1 + 1e-8)
    assert ours.nfev <= theirs.nfev


def test_search_recovers_from_one_very_high_value():
    result = minimize(
        lambda x: (x[0] + 4 / x[0], 1 - 4 / x**2),
        [200],
        jac=True,
        bounds=[(1e-8, None)],
        method=gkr_practical,
    )
    assert_allclose(result.x, 2, rtol=1e-4)
    assert result.nfev < 40


@pytest.mark.parametrize("step", [1e-3, 1e-4, 1e-6])
def test_slightly_wrong_gradient_does_not_walk_uphill(step):
    fun = Recorded(lambda x: (rosen(x) + 1, approx_fprime(x, rosen, step)))
    result = minimize(fun, np.zeros(4), jac=True, method=gkr_practical, options={"history": True})
    assert result.nfev < 300
    assert result.fun <= result.history["fun"].min() + 1e-12


def test_noisy_run_returns_its_lowest_value():
    rng = np.random.default_rng(0)
    values = []

    def noisy(x):
        values.append(rosen(x) + 1 + 1e-5 * rng.standard_normal())
        return values[-1], rosen_der(x) + 1e-3 * rng.standard_normal(2)

    result = minimize(noisy, [-1.2, 1], jac=True, method=gkr_practical)
    assert result.success
    assert result.fun == min(values)
    assert rosen(result.x) < 1e-4


@pytest.mark.parametrize("name", ["gkr_practical", "fista", "conjugate_gradient"])
def test_unbounded_below_without_a_gradient(name):
    with np.errstate(all="ignore"):
        result = minimize(lambda x: x[0] ** 2 - x[1], [1.0, 1.0], method=METHODS[name])
    assert "unbounded" in result.message


def test_ftol_is_relative_to_a_large_f():
    fun = quadratic(random_hessian(60, 1e4), np.ones(60))
    small, large = (
        minimize(
            lambda x, k=k: (k * (fun(x)[0] + 1e3), k * fun(x)[1]),
            np.zeros(60),
            jac=True,
            method=gkr_practical,
            options={"gtol": 0, "ftol": 1e-6},
        )
        for k in (1.0, 2.0**40)
    )
    assert small.success
    assert large.success
    assert large.nfev == small.nfev


def test_loose_ftol_ends_sooner_and_keeps_its_promise():
    loose, tight = (
        minimize(valley, [-1.0, 2.0], jac=True, method=gkr_practical, options={"ftol": ftol})
        for ftol in (1e-3, 1e-12)
    )
    assert loose.nfev <= tight.nfev
    assert loose.fun < 1e-2


def arrhenius_fits(count):
    """A rate A·exp(−E/RT), with A near 2e9 and E near 6e4: a curved valley that lies askew."""
    rng, inverse = np.random.default_rng(1), 1 / (8.314 * np.linspace(300, 400, 25))
    for _ in range(count):
        rates = 2e9 * np.exp(-6e4 * inverse) + 0.15 * rng.standard_normal(25)

        def fun(p, rates=rates):
            model = p[0] * np.exp(-p[1] * inverse)
            weighted = 2 * (model - rates) * model
            return ((model - rates) ** 2).sum(), [weighted.sum() / p[0], -weighted @ inverse]

        yield fun, [2e9, 6e4] * np.exp(rng.uniform(-0.3, 0.3, 2))


@pytest.mark.parametrize("jac", [True, None])
def test_variables_of_different_scales_do_not_send_the_safeguard_astray(jac):
    for fun, x0 in arrhenius_fits(100):
        with np.errstate(all="ignore"):
            guarded, bare = (
                minimize(
                    fun if jac else value_of(fun), x0, jac=jac, method=gkr_practical, options=o
                )
                for o in ({}, {"safeguard": False})
            )
        assert guarded.success
        assert guarded.nfev == bare.nfev


def test_default_gtol_does_not_end_a_walk_along_a_valley():
    for fun, x0 in arrhenius_fits(100):
        with np.errstate(all="ignore"):
            result = minimize(value_of(fun), x0, method=gkr_practical)
        onward = minimize(value_of(fun), result.x, method="Nelder-Mead", options={"fatol": 1e-12})
        assert result.fun <= onward.fun * (1 + 1e-5)


def test_a_large_variable_does_not_size_the_first_step_of_a_small_one():
    for fun, x0 in arrhenius_fits(5):
        recorded = Recorded(fun)
        minimize(recorded, x0, jac=True, method=gkr_practical, options={"maxfun": 2})
        assert_allclose(recorded.points[1], x0, rtol=1e-2)


def test_a_parabola_through_calendar_years():
    rng, V = np.random.default_rng(0), np.vander(np.arange(1990.0, 2021), 3)
    truth = np.array([0.01, -39, 38100])
    y = V @ truth + 0.1 * rng.standard_normal(len(V))
    least = np.linalg.lstsq(V / V[0], y, rcond=None)[1].item()

    def fun(p):
        return (V @ p - y) @ (V @ p - y), 2 * (V @ p - y) @ V

    for x0 in truth * rng.uniform(0.5, 2, (50, 3)):
        result = minimize(fun, x0, jac=True, method=gkr_practical)
        assert result.success
        assert result.fun <= least * (1 + 1e-5)
