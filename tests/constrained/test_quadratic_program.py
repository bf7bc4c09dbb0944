import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from scipy_accel._constrained.sqp.quadratic_program import Polyhedron


@given(n=st.integers(1, 8), m=st.integers(1, 20), seed=st.integers(0, 9999))
def test_nearest_point_meets_its_optimality_conditions_or_there_is_none(n, m, seed):
    rng = np.random.default_rng(seed)
    A = rng.integers(-2, 3, (m, n)) + np.eye(m, n) / 2 + 0.25
    A /= np.linalg.norm(A, axis=1)[:, None]
    values = A @ rng.standard_normal(n) + (seed % 3 == 0) * rng.standard_normal(m)
    lower, upper = values + [[-1], [1]] * rng.choice([0, 0.5, np.inf], (2, m))
    h, guess = 3 * rng.standard_normal(n), [(row, 1.0) for row in range(seed % m)]
    found = Polyhedron(A, lower, upper, np.full(m, 1e-14)).nearest(h, guess)
    limits = np.minimum(np.r_[upper, -lower], 1e9)
    assert (found is not None) == linprog(0 * h, np.r_[A, -A], limits, bounds=(None, None)).success
    if found is not None:
        z, y, _ = found
        assert_allclose(z + h + y @ A, 0, atol=1e-8)
        assert_allclose(np.clip(A @ z + y, lower, upper), A @ z, atol=1e-8)
