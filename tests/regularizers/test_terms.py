"""Each prox against the conditions that define it."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from scipy_accel.regularizers import L1, GroupL2, NuclearNorm

KINDS = {
    "L1": lambda w: L1(w * np.array([0, 1, 2, 3, 4, 5])),
    "groups": lambda w: GroupL2([7, -1, 7, 3, 3, 3], w * np.array([1, 0, 2])),
    "nuclear": lambda w: NuclearNorm((2, 3), w),
}


@pytest.mark.parametrize("kind", KINDS)
@given(seed=st.integers(0, 999), unit=st.integers(-170, 170), tau=st.floats(0.01, 2))
def test_prox_leaves_a_subgradient(kind, seed, unit, tau):
    rng, h, unit = np.random.default_rng(seed), KINDS[kind](0.5), 10.0**unit
    x = unit * rng.standard_normal(6)
    z = h.prox(x, tau * unit)
    slope = (x - z) / (tau * unit)
    # For a norm, that means slope·z = h(z), and slope·u <= h(u) for every u.
    assert slope @ z == pytest.approx(h(z), abs=1e-11 * unit, rel=0)
    assert all(slope @ u <= h(u) + 1e-11 for u in [slope, *rng.standard_normal((20, 6))])


def test_values():
    x = np.array([3.0, -1, 4, 0, 2, 0])
    assert KINDS["L1"](1)(x) == 17
    assert KINDS["groups"](1)(x) == pytest.approx(1 * 1 + 0 * 2 + 2 * 5)
    assert KINDS["nuclear"](2)(x) == pytest.approx(2 * np.linalg.norm(x.reshape(2, 3), "nuc"))


@pytest.mark.parametrize("kind", KINDS)
def test_keeps_shapes_and_survives_pickling(kind):
    h, x = KINDS[kind](0.3), np.arange(6.0).reshape(3, 2)
    assert b"regularizers._" not in pickle.dumps(h)
    assert_array_equal(pickle.loads(pickle.dumps(h)).prox(x, 1), h.prox(x.ravel(), 1).reshape(3, 2))
    assert_allclose(h.prox(x, 0), x, atol=1e-14)
    assert not h.prox(np.zeros(6), 1).any()
    assert repr(h).startswith(type(h).__name__)


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: L1(-1), "`weight` must not be negative"),
        (lambda: L1([1, np.nan]), "`weight` must be finite"),
        (lambda: L1([]), "`weight` is empty"),
        (lambda: L1([1, 2])([1, 2, 3]), "`weight` has length 2"),
        (lambda: L1(1).prox([1], -1), "`tau`"),
        (lambda: GroupL2([0, 1], -1), "`weight` must not be negative"),
        (lambda: GroupL2([0, 0, 1], [1, 1, 1]), "there are 2 groups"),
        (lambda: GroupL2([0.5, 1]), "`groups` must hold one integer"),
        (lambda: GroupL2([[0, 1], [2]]), "not lists of indices"),
        (lambda: GroupL2([[0, 1], [2, 3]]), "not lists of indices"),
        (lambda: GroupL2([0, 1])([1, 2, 3]), "`groups` has 2 labels"),
        (lambda: NuclearNorm(4), "`shape` must be two"),
        (lambda: NuclearNorm((2, 2), [1, 2]), "`weight` must be one number"),
        (lambda: NuclearNorm((2, 2))([1, 2, 3]), r"`shape` is \(2, 2\)"),
    ],
)
def test_bad_input(make, text):
    with pytest.raises(ValueError, match=text):
        make()
