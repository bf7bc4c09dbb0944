"""Objectives whose values are rounded, noisy or rough, with no gradient and default options."""

import time
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares, minimize, rosen
from support import CENTRE, START, Recorded, bowl, random_hessian, value_of

from scipy_accel import METHODS, gkr_practical, problems, replace_lbfgsb
from scipy_accel._oracle.noise import SINGLE, Noise

T = np.linspace(0, 5, 50)
Y = 3 * np.exp(-T / 1.3) + 0.5 + 0.05 * np.random.default_rng(0).standard_normal(50)
X0 = [1.0, 1.0, 0.0]


def residuals(p):
    return p[0] * np.exp(-T.astype(p.dtype) / p[1]) + p[2] - Y.astype(p.dtype)


def decay(p):
    return np.sum(residuals(p) ** 2)


def jitter(p):
    """In [-1, 1], and unrelated between any two points."""
    return zlib.crc32(p.tobytes()) / 2**31 - 1


BEST = 2 * least_squares(residuals, X0, xtol=1e-14).cost


@pytest.mark.parametrize(
    ("spoilt", "error"),
    [
        (lambda p: decay(p.astype(np.float32)), 1e-6),
        (lambda p: float(decay(p.astype(np.float32))), 1e-6),
        (lambda p: float(decay(p.astype(np.float32))) / 3, 1e-5),
        (lambda p: (decay(p) + 1e9) - 1e9, 1e-5),
        (lambda p: round(decay(p), 8), 1e-6),
        (lambda p: round(decay(p), 3), 1e-2),
        (lambda p: decay(p) + 1e-10 * jitter(p), 1e-8),
        (lambda p: decay(p) + 1e-7 * jitter(p), 1e-5),
        (lambda p: decay(p) * (1 + 1e-4 * jitter(p)), 1e-3),
    ],
)
def test_fit_ends_near_the_level_of_the_noise(spoilt, error):
    result = minimize(spoilt, X0, method=gkr_practical)
    assert result.success
    assert decay(result.x) - BEST <= error
    assert result.nfev < 400


@pytest.mark.parametrize(
    ("printed", "error"),
    [
        (lambda f: float(f"{f:.4g}"), 0.3),
        (lambda f: float(f"{f:.6g}"), 3e-3),
    ],
)
def test_chi_squared_read_back_from_text(printed, error):
    """Six digits make whole numbers of it at these starts, and not at the minimum."""
    for x0 in np.random.default_rng(0).uniform([5, 1, 1], [9, 3, 2], (25, 3)):
        bounds = [(None, None), (0.1, None), (None, None)]
        result = minimize(
            lambda p: printed(400 * decay(p)), x0, bounds=bounds, method=gkr_practical
        )
        assert result.success
        assert 400 * (decay(result.x) - BEST) <= error


def test_adaptive_ode_solver():
    times = np.linspace(0, 10, 25)

    def orbit(p, rtol=1e-6):
        def field(t, z):
            return [p[0] * z[0] - p[1] * z[0] * z[1], p[3] * z[0] * z[1] - p[2] * z[1]]

        return solve_ivp(field, (0, 10), [10, 5], t_eval=times, rtol=rtol, atol=1e-9).y

    truth = [1, 0.1, 1.5, 0.075]
    data = orbit(truth, 1e-10)
    result = minimize(
        lambda p: np.sum((orbit(p) - data) ** 2),
        [0.9, 0.11, 1.4, 0.08],
        bounds=[(0.01, 5)],
        method=gkr_practical,
    )
    assert result.success
    assert_allclose(result.x, truth, rtol=1e-4)


def test_terms_that_cancel():
    Q, best = random_hessian(8, 30), np.linspace(1, 2, 8)
    c = Q @ best
    result = minimize(lambda x: x @ Q @ x / 2 - c @ x + best @ c / 2, 0 * c, method=gkr_practical)
    assert result.success
    assert_allclose(result.x, best, atol=1e-4)
    assert result.nfev < 160


def test_digits_show_single_precision_and_cancellation():
    values = np.random.default_rng(0).uniform(1, 2, 6)
    plain, single, cancelled = Noise(), Noise(), Noise()
    plain.see_digits(values)
    single.see_digits(values.astype(np.float32).astype(float))
    cancelled.see_digits(values + 2.0**20 - 2.0**20)
    assert plain(1.0) < 1e-13
    assert single.precision == SINGLE
    assert 2.0**-32 <= cancelled(1.0) <= 2.0**-28


def test_a_kink_is_not_taken_for_noise():
    result = minimize(lambda p: np.abs(residuals(p)).sum(), X0, method=gkr_practical)
    assert "noise" not in result.message
    assert result.fun < np.abs(residuals(least_squares(residuals, X0).x)).sum()


def test_narrow_peak_far_from_the_origin():
    day = 2_460_000.0
    t = day + np.linspace(-0.1, 0.1, 41)

    def peak(p):
        return p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2) / 2)

    y = peak([1, day + 0.006, 0.02])
    result = minimize(lambda p: np.sum((peak(p) - y) ** 2), [0.8, day, 0.026], method=gkr_practical)
    assert result.success
    assert_allclose(result.x - [0, day, 0], [1, 0.006, 0.02], atol=1e-5)


def test_ill_conditioned_polynomial_fit():
    t = np.linspace(0, 2, 30)
    A, y = np.vander(t, 7), np.cos(3 * t)
    result = minimize(lambda c: np.sum((A @ c - y) ** 2), np.ones(7), method=gkr_practical)
    assert result.success
    assert result.fun - np.linalg.lstsq(A, y, rcond=None)[1].item() < 1e-6


def test_variable_that_moves_nothing(run):
    fun = Recorded(lambda x: bowl(x[:3])[0])
    result = run(fun, [*START, 0.0, 50.0], jac=None)
    assert result.success
    assert_allclose(result.x, [*CENTRE, 0, 50], atol=1e-3)
    assert not result.jac[3:].any()
    assert np.abs(np.array(fun.points)[:, 3:] - [0, 50]).max() <= 0.1 * 50 + 1e-12


def test_each_value_is_read_before_the_next_call():
    buffer = np.zeros(1)

    def fun(x):
        buffer[0] = bowl(x)[0]
        return buffer

    for workers in (None, map):
        result = minimize(fun, START, method=gkr_practical, options={"workers": workers})
        assert_allclose(result.x, CENTRE, atol=1e-5)


def test_maxtime_holds_between_probes():
    def slow(x):
        time.sleep(0.005)
        return rosen(x)

    result = minimize(slow, np.zeros(100), method=gkr_practical, options={"maxtime": 0.02})
    assert result.status == 1
    assert result.nfev <= 5


def test_the_block_honours_any_step_but_scipys_default():
    def fun(x):
        return value_of(bowl)(x * 1e6)

    for block, own in (({}, {"eps": 1e-8}), ({"eps": None}, {"eps": 1e-5})):
        with replace_lbfgsb(options=block):
            result = minimize(fun, START / 1e6, method="L-BFGS-B", options=own)
        assert_allclose(result.x * 1e6, CENTRE, atol=1e-4)
    for block, own in (({"eps": 0.5}, {"eps": 1e-5}), ({}, {"eps": 0.5})):
        recorded = Recorded(fun)
        with replace_lbfgsb(options=block | {"maxiter": 0}):
            minimize(recorded, np.zeros(3), method="L-BFGS-B", options=own)
        assert_allclose(recorded.points[1:], np.eye(3) / 2)


@pytest.mark.parametrize("seed", range(8))
def test_difference_steps_stay_within_a_period(seed):
    rng = np.random.default_rng(seed)
    fun = Recorded(lambda x: -np.cos(x).sum() + 0.02 * rng.standard_normal())
    result = minimize(fun, rng.uniform(1, 2, 4), method=gkr_practical)
    assert result.success
    assert 4 - np.cos(result.x).sum() < 0.2


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_inner_solver_that_keeps_its_state(tolerance):
    u = np.zeros(3)

    def fun(x):  # u should equal x, but is moved only when it is out by more than the tolerance
        while np.abs(u - x).max() > tolerance:
            u[:] += 0.9 * (x - u)
        return bowl(x)[0] + 10 * (u - x).sum()

    result = minimize(fun, START, method=gkr_practical)
    assert result.success
    assert bowl(result.x)[0] < 300 * tolerance


def test_noisy_gradient_does_not_wander_at_the_noise_floor():
    def calls(method, seed):
        rng = np.random.default_rng(seed)

        def fun(x):
            f, g = bowl(x)
            return f + 1e-4 * rng.standard_normal(), g + 1e-4 * rng.standard_normal(3)

        result = minimize(fun, START, jac=True, method=method)
        assert bowl(result.x)[0] < 3e-3
        return result.nfev

    assert max(calls(gkr_practical, seed) for seed in range(10)) < 45


def test_rounding_noise_with_a_parameter_that_drifts_to_infinity():
    for seed in range(10):

        def fun(p, seed=seed):
            root = p[0] / np.hypot(1, p[0])
            return (1 - root) ** 2 + (p[1] - 1) ** 2 + 1 + 1e-9 * jitter(p + seed)

        result = minimize(fun, [0.5, 0.0], method=gkr_practical, options={"eps": 1e-5})
        assert result.success
        assert result.fun < 1 + 1e-4


def test_limited_memory_starts_from_each_variables_scale():
    units = np.geomspace(1e-6, 1e6, 40)
    H = random_hessian(40, 10)
    result = minimize(
        lambda x: (x / units - 1) @ H @ (x / units - 1), 2 * units, method=gkr_practical
    )
    assert_allclose(result.x / units, 1, atol=1e-3)
    assert result.nit < 30


@pytest.mark.parametrize("L", [1e4, 1e5])
@pytest.mark.parametrize("name", ["nesterov", "secant_nesterov"])
def test_chance_rises_at_the_edge_of_the_noise_end_no_run(name, L):
    p = problems.log_cosh(n=100, L=L, seed=1234)  # its terms cancel against log 2
    options = {"L": p.L, "backtracking": False, "mu": p.mu, "gamma0": p.mu, "ftol": 0, "gtol": 1e-9}
    options |= {"restart": "gradient"} if name == "nesterov" else {}
    result = minimize(p.fun, p.x0, jac=True, method=METHODS[name], options=options)
    assert result.success
    assert np.abs(p.gradient(result.x)).max() <= 1e-9


@pytest.mark.parametrize("rows", [1, 7])
def test_likelihood_that_is_printed_with_two_decimals(rows):
    rng = np.random.default_rng(0)
    data = rng.normal(5, 1, 200)

    def nll(p):
        return data.size * np.log(p[1]) + ((data - p[0]) ** 2).sum() / (2 * p[1] ** 2)

    bounds, least = [(None, None), (1e-6, None)], nll([data.mean(), data.std()])
    for x0 in [5, 1] * rng.lognormal(0, 0.4, (40, 2)):
        result = minimize(
            lambda p: round(nll(p), 2) / rows, x0, bounds=bounds, method=gkr_practical
        )
        assert result.success
        assert nll(result.x) - least < 0.3
