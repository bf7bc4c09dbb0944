"""Rescale x, f and each row, and mix in huge finite bounds: no claim may become false."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from support import quadratic, random_hessian

from scipy_accel import gkr_practical

cases = given(
    n=st.integers(2, 6),
    x_unit=st.integers(-6, 6),
    spread=st.sampled_from([0, 2]),
    f_unit=st.integers(-8, 8),
    huge=st.sampled_from([np.inf, 1e9, 1e20]),
    seed=st.integers(0, 999),
)


def scaled_problem(n, x_unit, spread, f_unit, huge, rng):
    """A convex quadratic with f* = 0 at `best`, where the rows A hold it with known forces."""
    units = 10 ** (x_unit + rng.uniform(-spread, spread, n))
    best, m = rng.uniform(-1, 1, n), rng.integers(1, n)
    A, forces = rng.standard_normal((m, n)), rng.uniform(0.5, 2, m)
    curved, tilt = quadratic(random_hessian(n, 10, n), best), -forces @ A

    def fun(z):
        f, g = curved(z / units)
        return 10.0**f_unit * (f + tilt @ (z / units - best)), 10.0**f_unit * (g + tilt) / units

    widths = np.where(rng.uniform(size=(2, n)) < 0.4, huge, 5 * units)
    return fun, units, best, A, Bounds(-widths[0], widths[1]), 10 ** rng.uniform(-6, 6, m)


@cases
def test_linear_rows(n, x_unit, spread, f_unit, huge, seed):
    rng = np.random.default_rng(seed)
    fun, units, best, A, bounds, scales = scaled_problem(n, x_unit, spread, f_unit, huge, rng)
    upper = scales * (A @ best)
    lower = np.where(rng.uniform(size=len(A)) < 0.5, upper, -np.inf)
    rows = LinearConstraint(scales[:, None] * A / units, lower, upper)
    for maxiter in (1, None):
        given = {"bounds": bounds, "constraints": rows, "options": {"maxiter": maxiter}}
        result = minimize(
            fun, rng.uniform(-2, 2, n) * units, jac=True, method=gkr_practical, **given
        )
        assert result.gap >= result.fun - 1e-12 * 10.0**f_unit
        assert (bounds.lb <= result.x).all()
        assert (result.x <= bounds.ub).all()
    assert result.success
    assert (np.min(rows.residual(result.x), axis=0) >= -1e-6 * scales).all()
    assert np.abs(result.x / units - best).max() < 1e-2


@cases
def test_curved_rows(n, x_unit, spread, f_unit, huge, seed):
    rng = np.random.default_rng(seed)
    fun, units, best, A, bounds, scales = scaled_problem(n, x_unit, spread, f_unit, huge, rng)

    def rows(z):
        offset = z / units - best
        return scales * (A @ offset + offset @ offset / 4)

    given = {"bounds": bounds, "constraints": NonlinearConstraint(rows, -np.inf, 0)}
    objective, jac = (fun, True) if seed % 2 else (lambda z: fun(z)[0], None)
    result = minimize(
        objective, rng.uniform(-2, 2, n) * units, jac=jac, method=gkr_practical, **given
    )
    assert result.success
    assert (rows(result.x) <= np.minimum(1e-6, 1e-4 * scales)).all()
    assert np.abs(result.x / units - best).max() < 1e-2
