"""Steepest descent, Barzilai-Borwein and conjugate gradients."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import cg
from support import (
    TO_THE_END,
    iterates,
    quadratic,
    random_hessian,
    solve,
)

import scipy_accel as sa
from scipy_accel.problems import Problem

FORMULAS = pytest.mark.parametrize("formula", ["hager-zhang", "fletcher-reeves"])
C, N = 50.0, 12
H, MINIMUM = random_hessian(N, C), np.arange(1.0, N + 1)
QUADRATIC = Problem("quadratic", quadratic(H, MINIMUM), np.zeros(N), L=C)


@pytest.mark.parametrize("p", [sa.problems.ridge(n=20), sa.problems.worst_function()], ids=repr)
def test_yes_theorems_1_and_2(p):
    x = iterates(p, sa.projected_gradient, 200, step="short", L=p.L)
    assert_allclose(x[0], p.x0 - p.gradient(p.x0) / p.L)
    k, scale = np.arange(1, 201), p.L**2 * np.sum((p.x0 - p.x_opt) ** 2)
    squares = np.array([p.gradient(row) @ p.gradient(row) for row in x])
    assert (squares <= scale / (k + 1)).all()
    assert (squares <= 2 * scale / ((k + 1) * (k + 2))).all()


@pytest.mark.parametrize(("step", "divisor"), [("cauchy", 4), ("short", 2)])
@pytest.mark.parametrize("epsilon", [1e-2, 1e-8])
def test_iterations_to_a_relative_error(step, divisor, epsilon):
    count = np.ceil(C / divisor * np.log(1 / epsilon))
    result = solve(QUADRATIC, sa.projected_gradient, step=step, L=C, maxiter=count, **TO_THE_END)
    assert result.fun <= epsilon * QUADRATIC.value(QUADRATIC.x0)


def test_cauchy_steps_attain_the_sharp_rate():
    p = Problem("sharp", quadratic(np.diag([1, C]), np.zeros(2)), np.array([C, 1]))
    values = [p.value(x) for x in [p.x0, *iterates(p, sa.projected_gradient, 30, step="cauchy")]]
    assert_allclose(np.divide(values[1:], values[:-1]), ((C - 1) / (C + 1)) ** 2, rtol=1e-9)


@pytest.mark.parametrize("step", ["long", "short"])
def test_bare_barzilai_borwein_is_the_published_iteration(step):
    x, length, expected = QUADRATIC.x0, 1 / C, []
    for _ in range(15):
        s = -length * QUADRATIC.gradient(x)
        x, y = x + s, H @ s
        length = s @ s / (s @ y) if step == "long" else s @ y / (y @ y)
        expected.append(x)
    found = iterates(QUADRATIC, sa.barzilai_borwein, 15, step=step, line_search=False, L=C)
    assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("step", ["long", "short", "adaptive"])
def test_barzilai_borwein_converges_with_a_nonmonotone_search(step):
    p = sa.problems.rosenbrock(4)
    result = solve(p, sa.barzilai_borwein, step=step, history=True, ftol=0)
    assert result.success
    f = result.history["fun"]
    assert (np.diff(f) > 0).any()
    assert all(f[k] <= f[k - 10 : k].max() for k in range(10, len(f)))


@FORMULAS
def test_conjugate_gradients_match_the_linear_method(formula):
    expected = []
    cg(H, H @ MINIMUM, atol=0, maxiter=8, callback=lambda x: expected.append(x.copy()))
    assert_allclose(
        iterates(QUADRATIC, sa.conjugate_gradient, 8, formula=formula), expected, rtol=1e-7
    )


@FORMULAS
def test_conjugate_gradients_end_in_n_steps(formula):
    p = Problem("small", quadratic(random_hessian(6, 10), np.ones(6)), np.zeros(6))
    assert_allclose(iterates(p, sa.conjugate_gradient, 6, formula=formula)[-1], 1, rtol=1e-9)


@FORMULAS
def test_krylov_bound(formula):
    p = sa.problems.worst_function(100)
    values = [p.value(x) for x in iterates(p, sa.conjugate_gradient, 90, formula=formula)]
    bound = p.L * np.sum(p.x_opt**2) / (2 * (2 * np.arange(1, 91) + 1) ** 2)
    assert (np.array(values) - p.f_opt <= bound).all()


@FORMULAS
def test_conjugate_gradients_find_the_face(formula):
    p = sa.problems.box_quadratic(300, 1e4)
    result = solve(p, sa.conjugate_gradient, formula=formula, ftol=0)
    assert_allclose(result.x, p.x_opt, atol=1e-6)
    assert result.nit < 100
