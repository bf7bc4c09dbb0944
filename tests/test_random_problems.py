"""Random mixtures of features, on problems that are built around a known minimum."""

import zlib

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from scipy_accel import gkr_newton, gkr_practical, sets
from scipy_accel.regularizers import L1, GroupL2

#: Convex functions with their minimum at 0, and their two derivatives.
SHAPES = [
    (lambda t: t * t, lambda t: 2 * t, lambda t: np.full(t.size, 2.0)),
    (lambda t: np.logaddexp(t, -t) - np.log(2), np.tanh, lambda t: 1 - np.tanh(t) ** 2),
    (lambda t: np.exp(t) - 1 - t, np.expm1, np.exp),
]


class Mixture:
    """In the variables z = (x − best)/units, f is a sum of one shape, plus `tilt`·z.

    Each feature adds to the tilt what its optimality conditions need, so z = 0 stays the minimum.
    """

    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        n = self.n = int(rng.choice([1, 2, 3, 5, 9, 61], p=[0.1, 0.2, 0.25, 0.25, 0.15, 0.05]))
        self.units = 10 ** (rng.uniform(-3, 3, n) * (n < 60 and self.maybe(0.4)))
        self.best, self.tilt = rng.uniform(0.5, 2, n) * self.units, np.zeros(n)
        self.scale = 10 ** (rng.uniform(-6, 6) * self.maybe(0.4))
        self.constant, self.noise = 1e4 * self.maybe(0.3), 1e-8 * self.maybe(0.1)
        self.shape, self.weights = SHAPES[rng.integers(3)], 10 ** rng.uniform(0, 2, n)
        self.rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
        self.given, self.options, self.penalty = {"constraints": []}, {}, lambda x: 0.0
        limit = [self.no_set, self.box, self.box, self.lasso, self.groups, self.ball, self.simplex]
        limit[rng.integers(len(limit))]()
        for add in (self.plane, self.sphere):
            if self.maybe(0.2):
                add()

    def maybe(self, chance):
        return self.rng.random() < chance

    def no_set(self):
        pass

    def box(self):
        is_held = self.rng.random(self.n) < 0.4
        self.tilt += 0.1 * is_held
        self.given["bounds"] = Bounds(self.best - 5 * self.units * ~is_held, np.inf)

    def lasso(self):
        self.tilt -= 0.2
        self.options["regularizer"] = self.penalty = L1(0.2 * self.scale / self.units)

    def groups(self):
        labels = np.arange(self.n) // 2
        norms = np.sqrt(np.bincount(labels, self.best**2))
        self.tilt -= 0.1 * self.units * self.best / norms[labels] ** 2
        self.options["regularizer"] = self.penalty = GroupL2(labels, 0.1 * self.scale / norms)

    def ball(self):
        radius = np.linalg.norm(self.best)
        self.tilt -= 0.1 * self.units * self.best / radius**2
        self.options["projection"] = sets.Ball(radius)

    def simplex(self):
        self.tilt += 0.1 * self.units / self.units.max()
        self.options["projection"] = sets.Simplex(self.best.sum())

    def plane(self):
        row, slack = self.rng.normal(size=self.n), self.rng.choice([0, 3])
        self.tilt -= 0.05 * row * (slack == 0)
        row = row / self.units
        self.given["constraints"].append(LinearConstraint(row, -np.inf, row @ self.best + slack))

    def sphere(self):
        centre, slack = self.rng.normal(size=self.n), self.rng.choice([0, 30])
        self.tilt += 0.05 * centre * (slack == 0)
        limit = centre @ centre + slack
        inside = NonlinearConstraint(lambda x: ((self.z(x) - centre) ** 2).sum(), -np.inf, limit)
        self.given["constraints"].append(inside)

    def z(self, x):
        return (x - self.best) / self.units

    def exact(self, x):
        return self.weights @ self.shape[0](self.rotation @ self.z(x)) + self.tilt @ self.z(x)

    def fun(self, x):
        noise = self.noise * (zlib.crc32(x.tobytes()) / 2**31 - 1)
        return self.scale * (self.exact(x) + self.constant + noise)

    def jac(self, x):
        slopes = self.weights * self.shape[1](self.rotation @ self.z(x))
        return self.scale * (slopes @ self.rotation + self.tilt) / self.units

    def hess(self, x):
        A = self.rotation / self.units
        return self.scale * A.T * (self.weights * self.shape[2](self.rotation @ self.z(x))) @ A

    def solve(self):
        """The result, and how far it is above the minimum in units of `scale`."""
        given = self.given | {"method": gkr_practical}
        if self.n > 60 or self.maybe(0.6):
            given["jac"] = self.jac
        if not self.options and self.maybe(0.4):
            given |= {"method": gkr_newton, "hess": self.hess}
        x0 = self.best + self.units * self.rng.normal(size=self.n)
        with np.errstate(over="ignore", invalid="ignore"):
            result = minimize(self.fun, x0, options=self.options, **given)
        penalties = self.penalty(result.x) - self.penalty(self.best)
        return result, self.exact(result.x) + penalties / self.scale


@pytest.mark.parametrize("first", range(0, 300, 50))
def test_every_run_succeeds_at_the_known_minimum(first):
    for seed in range(first, first + 50):
        result, gap = Mixture(seed).solve()
        assert result.success, (seed, result.message)
        assert gap < 1e-3, (seed, gap)
        assert result.get("maxcv", 0) <= 1e-6, seed


@pytest.mark.parametrize("seed", [17, 5191, 7827])
def test_the_rounding_of_a_steep_start_on_a_simplex_is_not_the_noise_of_its_end(seed):
    result, gap = Mixture(seed).solve()
    assert result.success and gap < 1e-3


@pytest.mark.parametrize("seed", range(10))
def test_differences_stay_accurate_on_a_sphere_where_f_is_0_but_its_slope_is_not(seed):
    rng = np.random.default_rng(seed)
    best, weights = rng.uniform(0.5, 2, 3), 10 ** rng.uniform(0, 2, 3)
    result = minimize(
        lambda x: weights @ (np.exp(x - best) - 1 - (x - best)) - best @ (x - best),
        rng.normal(size=3),
        method=gkr_practical,
        options={"projection": sets.Ball(np.linalg.norm(best))},
    )
    assert result.success
    assert np.allclose(result.jac, weights * np.expm1(result.x - best) - best, rtol=0, atol=1e-5)
