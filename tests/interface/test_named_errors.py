"""Errors of the helpers name the argument that caused them."""

import numpy as np
import pytest

from scipy_accel import profile, read_checkpoint


def square(x):
    return (x - 1) @ (x - 1)


def test_a_level_that_is_lost_in_rounding():
    with pytest.raises(ValueError, match="`level`"):
        profile(square, {"x": np.ones(2)}, level=1e-300)


def test_a_result_needs_only_its_x():
    ends = profile(square, {"x": np.ones(2), "covariance": np.eye(2)}, errordef=1, of=0)
    assert ends.upper[0] == pytest.approx(2, rel=0.02)


def test_a_path_that_is_none():
    with pytest.raises(TypeError, match="`path`"):
        read_checkpoint(None)
