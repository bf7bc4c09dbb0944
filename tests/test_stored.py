"""What each release pickled, with NumPy 1.24.4 and SciPy 1.11.1, still loads and works."""

import pickle
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import pytest
import scipy
from numpy.lib import NumpyVersion
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der

import scipy_accel as sa

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")  # of old module names


class Loader(pickle.Unpickler):
    """The manual's way to read an operator that an older SciPy pickled."""

    def find_class(self, module, name):
        is_operator = name == "LbfgsInvHessProduct"
        return SimpleNamespace if is_operator else super().find_class(module, name)


LOADERS = [Loader] + [pickle.Unpickler] * (NumpyVersion(scipy.__version__) < "1.18.0")

PLAIN = [("0_3_0", pickle.Unpickler), ("0_4_0", pickle.Unpickler)]


def load(release, loader=Loader):
    with open(Path(__file__).parent / "stored" / f"release_{release}.pickle", "rb") as file:
        return loader(file).load()


@pytest.fixture(params=[*product(["0_1_0", "0_2_0"], LOADERS), *PLAIN])
def stored(request):
    return load(*request.param)


def test_sets(stored):
    x = stored["x"]
    for region, image in zip(stored["sets"], stored["images"], strict=True):
        assert_allclose(region(x), image, atol=1e-12)
        assert_allclose(pickle.loads(pickle.dumps(region))(x), image, atol=1e-12)
        result = minimize(
            lambda z: ((z - x) @ (z - x), 2 * (z - x)),
            0 * x,
            jac=True,
            method=sa.gkr_practical,
            options={"projection": region},
        )
        assert_allclose(result.x, image, atol=1e-5)


@pytest.mark.parametrize("release", [("0_2_0", Loader), *PLAIN])
def test_regularizers(release):
    stored = load(*release)
    x = stored["x"]
    assert len(stored["regularizers"]) == 4
    for h, value, image in stored["regularizers"]:
        assert h(x) == pytest.approx(value)
        assert_allclose(h.prox(x, 1.0), image, atol=1e-12)
        result = minimize(
            lambda z: ((z - x) @ (z - x) / 2, z - x),
            0 * x,
            jac=True,
            method=sa.gkr_practical,
            options={"regularizer": h},
        )
        assert_allclose(result.x, image, atol=1e-5)


def test_methods(stored):
    assert len(stored["methods"]) == 13 + ("profile" in stored)  # `gkr_newton` came with `profile`.
    assert all(method is sa.METHODS[name] for name, method in stored["methods"].items())


def test_result_serves_as_a_warm_start(stored):
    result = stored["result"]
    options = {"warm_start": result}
    resumed = minimize(rosen, result.x, jac=rosen_der, method=sa.gkr_practical, options=options)
    assert result.fun == pytest.approx(rosen(result.x))
    assert_allclose(resumed.x, 1, atol=1e-4)


def test_a_measured_result_serves_for_intervals():
    result = load("0_3_0", pickle.Unpickler)["measured"]
    assert_allclose(result.hess_inv.todense(), result.covariance)
    found = sa.profile(rosen, result, errordef=1e-6)
    assert_allclose((found.upper - found.lower) / 2, result.standard_errors * 2e-6**0.5, rtol=1e-2)


def test_a_profile_and_a_batch():
    stored = load("0_4_0", pickle.Unpickler)
    old, new = stored["profile"], sa.profile(rosen, stored["measured"], errordef=1e-2)
    assert_allclose([old.lower, old.upper], [new.lower, new.upper], rtol=1e-3)
    assert str(old).splitlines()[2].startswith("a ")
    assert len(old.plot()) == 2
    assert_allclose([result.x for result in stored["batch"]], 1)


def test_hess_inv_is_stored_by_its_constructor(monkeypatch):
    result = minimize(rosen, [0.0, 0.0], jac=rosen_der, method=sa.gkr_practical)
    data = pickle.dumps(result)
    monkeypatch.setattr(type(result.hess_inv), "__setstate__", pytest.fail, raising=False)
    assert_allclose(pickle.loads(data).hess_inv.todense(), result.hess_inv.todense())
