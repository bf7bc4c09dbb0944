"""Endings that are easy to get wrong: wide fits, edges, rounding, and functions with no minimum."""

import numpy as np
from scipy.optimize import rosen, rosen_der

from scipy_accel import fmin_l_bfgs_b


def test_fmin_leaves_as_little_as_minimize_beside_a_large_constant():
    def fun(x):
        return 1e10 + 1e6 * (x[0] - 20) ** 2 + rosen(x[1:]), np.r_[
            2e6 * (x[0] - 20), rosen_der(x[1:])
        ]

    assert fmin_l_bfgs_b(fun, [0, -1.2, 1])[1] - 1e10 < 1e-2
