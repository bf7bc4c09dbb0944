"""Quick runs that between them use every mechanism. Each gives the arguments of `minimize`."""

import zlib
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, rosen, rosen_der, rosen_hess
from scipy.special import gammaln

UNITS = np.array([1e-6, 1e-3, 1.0, 1e-4])


def valley(n=4, **more):
    return {"fun": rosen, "x0": np.resize([-1.2, 1.0], n), "jac": rosen_der} | more


def in_units(**more):
    return valley(
        fun=lambda x: rosen(x / UNITS),
        jac=lambda x: rosen_der(x / UNITS) / UNITS,
        x0=valley()["x0"] * UNITS,
        **more,
    )


def quadratic(n, condition, **more):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    H = basis * np.geomspace(1 / condition, 1, n) @ basis.T
    return {"fun": lambda x: (x @ H @ x / 2, H @ x), "x0": np.ones(n), "jac": True} | more


def noisy(x):
    return rosen(x) + 1e-4 * zlib.crc32(x.tobytes()) / 2**32


def counts(log_size):
    """A negative binomial likelihood, which is rounding noise where its size is huge."""
    y = np.random.default_rng(0).poisson(3.0, 50)

    def nll(p):
        size, total = np.exp(p[0]), np.logaddexp(*p)
        return -np.sum(
            gammaln(y + size) - gammaln(size) + size * (p[0] - total) + y * (p[1] - total)
        )

    return {"fun": nll, "x0": [log_size, 0.0]}


def string(n=2000):
    K, t = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n)).tocsr() * n, np.linspace(0, 1, n)
    floor = 0.2 - 8 * (t - 0.5) ** 2
    given = {"fun": lambda x: (x @ (K @ x) / 2, K @ x), "jac": True, "hess": lambda x: K}
    return given | {"x0": floor.clip(0), "bounds": Bounds(floor)}


def on_curves(seed):
    """A valley under two random quadratic equations."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(2, 3, 3))
    equations = NonlinearConstraint(lambda x: A @ x @ x, 1, 1, jac=lambda x: A @ x + x @ A)
    x0 = rng.normal(size=3) * 10 ** rng.uniform(-2, 2, 3)
    return valley(x0=x0, constraints=equations, options={"maxiter": 150})


def on_kinks(seed):
    """An equation with kinks, round which the steps can cycle."""
    rng = np.random.default_rng(seed)
    centre, x0 = rng.normal(size=(2, 3))
    norm = NonlinearConstraint(lambda x: abs(x).sum(), 0.5, 0.5, jac=lambda x: np.sign(x)[None])
    given = {"fun": lambda x: ((x - centre) @ (x - centre), 2 * (x - centre)), "jac": True}
    return given | {"x0": x0, "constraints": norm, "options": {"maxiter": 100}}


def beam(n=400):
    def fun(x):
        r = np.convolve(x, [-1, 2, -1], "same") - 2 / n**2
        return r @ r, 2 * np.convolve(r, [-1, 2, -1], "same")

    return {"fun": fun, "x0": np.zeros(n), "jac": True, "options": {"maxiter": 200}}


def box_volume():
    volume = NonlinearConstraint(np.prod, 1, np.inf)
    return {"fun": np.sum, "x0": [3.0, 9.0, 2.0], "bounds": Bounds(0), "constraints": volume}


RUNS = {
    "valley": valley,
    "values": lambda: valley(jac=None),
    "units": in_units,
    "bounds": lambda: valley(bounds=Bounds(-1.5, 0.8)),
    "quadratic": lambda: quadratic(12, 1e4),
    "saddle": lambda: {"fun": lambda x: (x[0] - 1) ** 2 + (x[1] ** 2 - 1) ** 2, "x0": [0.0, 0.0]},
    "inflection": lambda: {"fun": lambda x: -np.exp(-x @ x / 2), "x0": [0.999, 0.1]},
    "counts": lambda: counts(3.0),
    "counts from afar": lambda: counts(10.0),
    "noise with a gradient": lambda: valley(fun=noisy),
    "noise": lambda: valley(fun=noisy, jac=None),
    "Newton": lambda: valley(hess=rosen_hess),
    "diamond": lambda: valley(
        constraints=NonlinearConstraint(lambda x: abs(x - 0.3).sum(), 0, 0.3)
    ),
    "volume": box_volume,
    "units on a sphere": lambda: in_units(constraints=NonlinearConstraint(lambda x: x @ x, 0, 0.5)),
    "beam": beam,
    "string": string,
}
RUNS |= {f"curves {seed}": partial(on_curves, seed) for seed in range(8)}
RUNS |= {f"kinks {seed}": partial(on_kinks, seed) for seed in (13, 14, 38)}
