"""Where Newton's own step, or the Hessian that it was given, would mislead."""

import numpy as np
from scipy.optimize import minimize

from scipy_accel import gkr_newton


def test_the_first_step_does_not_end_where_an_amplitude_is_0():
    t = np.linspace(0.1, 10, 40)
    y = 8 * (np.exp(-0.25 * t) - np.exp(-1.5 * t))

    def fun(p):
        return ((p[0] * (np.exp(-p[1] * t) - np.exp(-p[2] * t)) - y) ** 2).sum()

    def jac(p):
        return np.array([fun(p + 1e-30j * e).imag * 1e30 for e in np.eye(3)])

    for x0 in [12, 0.14, 3.9], [22, 0.1, 2], [20, 0.1, 4]:
        result = minimize(fun, x0, jac=jac, bounds=[(0, 160), (0, 5), (0, 30)], method=gkr_newton)
        assert result.fun < 1e-6, x0
