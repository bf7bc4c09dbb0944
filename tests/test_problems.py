import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import solve

from scipy_accel import problems

NAMES = sorted(set(problems.__all__) - {"Problem"})
WITHOUT_L = ["nmf", "rosenbrock"]
ON_DATA = ["ridge", "logistic", "log_cosh", "nnls", "svm_dual", "softmax", "poisson"]


@pytest.mark.parametrize("name", NAMES)
def test_gradient_constants_and_seed(name):
    p, rng = getattr(problems, name)(), np.random.default_rng(0)
    lower, upper = (p.bounds.lb, p.bounds.ub) if p.bounds else (-np.inf, np.inf)
    assert_array_equal(np.clip(p.x0, lower, upper), p.x0)
    a, b = np.clip(p.x0 + 0.1 * rng.standard_normal((2, p.x0.size)), lower, upper)
    s, middle = b - a, (a + b) / 2
    slope = (p.value(middle + 1e-5 * s) - p.value(middle - 1e-5 * s)) / 2e-5
    assert p.gradient(middle) @ s == pytest.approx(slope, rel=1e-5)
    y = p.gradient(b) - p.gradient(a)
    assert not p.convex or y @ s >= (p.mu or 0) * (s @ s)
    assert getattr(problems, name)().value(a) == p.value(a)


@pytest.mark.parametrize("name", NAMES)
def test_L_bounds_the_steepest_direction_or_there_is_no_such_bound(name):
    p = getattr(problems, name)()
    assert (p.L is None) == (name in WITHOUT_L)
    if p.L is not None:
        x = p.bounds.lb + 1e-4 if name == "poisson" else p.x0  # where it is most curved
        v = np.random.default_rng(0).standard_normal(x.size)
        for _ in range(60):  # the power method, on differences of the gradient
            v = (p.gradient(x + 1e-4 * v / np.linalg.norm(v)) - p.gradient(x)) / 1e-4
        assert p.L / 20 <= np.linalg.norm(v) <= p.L * (1 + 1e-6)


@pytest.mark.parametrize(("spectrum", "median"), [("uniform", 5e3), ("geometric", 1e2)])
@pytest.mark.parametrize("make", [problems.box_quadratic, problems.ridge])
def test_spectra(make, spectrum, median):
    p = make(n=200, L=1e4, spectrum=spectrum)
    eigenvalues = np.linalg.eigvalsh([p.gradient(v) - p.gradient(0 * v) for v in np.eye(200)])
    assert eigenvalues[-1] == pytest.approx(p.L)
    assert median / 2 < np.median(eigenvalues) < 2 * median


@pytest.mark.parametrize("name", ["box_quadratic", "worst_function", "ridge", "rosenbrock"])
def test_stated_optimum_is_lbfgsbs(name):
    p = getattr(problems, name)()
    result = solve(p, "L-BFGS-B", ftol=0, gtol=1e-9)
    assert_allclose(result.x, p.x_opt, atol=1e-4)
    assert p.value(p.x_opt) == pytest.approx(p.f_opt, abs=1e-14)


@pytest.mark.parametrize("name", ON_DATA)
def test_users_data_dense_or_sparse(name):
    X, y, make = (
        np.random.default_rng(0).uniform(size=(20, 4)),
        np.arange(20) % 2,
        getattr(problems, name),
    )
    dense, thin = make(X, y), make(sparse.csr_matrix(X), list(y))
    x = dense.x0 + 0.5
    assert_allclose(dense.gradient(x), thin.gradient(x))
    with pytest.raises(ValueError, match="one target a row"):
        make(X, y[1:])
