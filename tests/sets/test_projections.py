"""Each projection is feasible, idempotent and nearest, at ties and at extreme scales."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog

from scipy_accel import sets

N, INF = 9, np.inf
A = np.array([2.0, -1, 0, 1, 1, 0.5, -3, 1, 1])
ROWS = np.array([A, np.ones(N), A + 1, np.arange(N)])  # the third depends on the first two
LEVELS = ROWS @ np.linspace(-1, 1, N)
LOWER, UPPER = np.array([0, -1, 0, 0, -INF, 1, 0, 0, 0]), np.array([1, 1, INF, 0, 2, INF, 1, 1, 1])


def outside_box(z, lower, upper):
    return max(np.max(lower - z), np.max(z - upper))


def outside_psd(z):
    matrix = z.reshape(3, 3)
    return max(np.abs(matrix - matrix.T).max(), -np.linalg.eigvalsh(matrix)[0])


#: For each set in units of u: how to make it, and by how much a point z/u violates it.
KINDS = {
    "box": (lambda u: sets.Box(LOWER * u, UPPER * u), lambda z: outside_box(z, LOWER, UPPER)),
    "ball": (lambda u: sets.Ball(2 * u, A * u), lambda z: np.linalg.norm(z - A) - 2),
    "1-ball": (lambda u: sets.L1Ball(2 * u, A * u), lambda z: np.abs(z - A).sum() - 2),
    "simplex": (lambda u: sets.Simplex(3 * u), lambda z: max(-z.min(), abs(z.sum() - 3))),
    "halfspace": (lambda u: sets.Halfspace(A, u), lambda z: A @ z - 1),
    "affine": (lambda u: sets.Affine(ROWS, LEVELS * u), lambda z: np.abs(ROWS @ z - LEVELS).max()),
    "sparse affine": (
        lambda u: sets.Affine(sparse.csr_matrix(ROWS), LEVELS * u),
        lambda z: np.abs(ROWS @ z - LEVELS).max(),
    ),
    "box and plane": (
        lambda u: sets.BoxHyperplane(LOWER * u, UPPER * u, A, u),
        lambda z: max(outside_box(z, LOWER, UPPER), abs(A @ z - 1)),
    ),
    "box and slab": (
        lambda u: sets.BoxHyperplane(0, u, A, (u, 2 * u)),
        lambda z: max(outside_box(z, 0, 1), outside_box(A @ z, 1, 2)),
    ),
    "cone": (lambda u: sets.SecondOrderCone(), lambda z: np.linalg.norm(z[1:]) - z[0]),
    "psd": (lambda u: sets.PSDCone(), outside_psd),
    "product": (
        lambda u: sets.Product((sets.Simplex(u), 4), sets.Ball(u, np.zeros(5))),
        lambda z: max(-z[:4].min(), abs(z[:4].sum() - 1), np.linalg.norm(z[4:]) - 1),
    ),
}
entries = st.one_of(st.integers(-2, 2).map(float), st.floats(-10, 10).map(lambda v: round(v, 12)))
points = st.lists(entries, min_size=N, max_size=N).map(np.array)


@pytest.mark.parametrize("kind", KINDS)
@given(
    x=points,
    other=points,
    unit=st.sampled_from([1e-200, 1e-9, 1, 1e12, 1e200]),
    far=st.sampled_from([1, 1, 1e8, 1e30]),
)
def test_projection(kind, x, other, unit, far):
    make, violation = KINDS[kind]
    region, given_point = make(unit), x * far * unit
    z = region(given_point) / unit
    assert_allclose(given_point, x * far * unit, rtol=0)
    size = max(np.abs(z).max(), 1)
    assert violation(z) <= 1e-13 * size
    assert_allclose(region(z * unit) / unit, z, atol=1e-13 * size)
    w = region(other * unit) / unit
    assert (x * far - z) @ (w - z) <= 1e-11 * 10 * far * max(size, 10)


@pytest.mark.parametrize("kind", KINDS)
def test_sets_survive_pickling(kind):
    region = KINDS[kind][0](1.0)
    assert_allclose(pickle.loads(pickle.dumps(region))(3 * A), region(3 * A))


@given(g=points, b=st.sampled_from([(1, 1), (-1, 2), (-INF, 0)]))
def test_linear_minimum_over_a_cut_box(g, b):
    region = sets.BoxHyperplane(-1, 1, A, b)
    x = region(np.zeros(N))
    least = linprog(g, [A, -A], [b[1], min(-b[0], 99)], bounds=(-1, 1)).fun
    assert region._descent(x, g) == pytest.approx(g @ x - least, abs=1e-5)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sets.Box([0, 2], [1, 1]), "lower bound"),
        (lambda: sets.Box([0, 0], [1, 1, 1]), "lengths differ"),
        (lambda: sets.Box(np.nan, 1), "NaN"),
        (lambda: sets.Ball(-1), "radius.*empty"),
        (lambda: sets.Ball([0, 0], 1), "radius.*one number"),
        (lambda: sets.L1Ball(1, [np.inf]), "center"),
        (lambda: sets.Simplex(-1), "total.*empty"),
        (lambda: sets.Halfspace([0, 0], -1), "empty"),
        (lambda: sets.Affine([[1, 1], [2, 2]], [1, 3]), "empty"),
        (lambda: sets.Affine(sparse.csr_matrix([[1, 1], [2, 2]]), [1, 3]), "empty"),
        (lambda: sets.Affine([[1, 1]], [1, 3]), "`b`"),
        (lambda: sets.BoxHyperplane(0, 1, [1, 1], 3), "empty"),
        (lambda: sets.BoxHyperplane(0, 1, [1, 1], (1, 0)), "`b`"),
        (lambda: sets.PSDCone(0), "order"),
        (lambda: sets.PSDCone()(np.ones(3)), "square"),
        (lambda: sets.Product(sets.Simplex()), "size"),
        (lambda: sets.Product((np.abs, 2)), "made of sets"),
    ],
)
def test_empty_and_malformed_sets_are_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()
