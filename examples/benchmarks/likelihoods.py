"""Everyday statistical models with exact answers, in awkward forms. Other benchmarks import this.

A model draws its data and returns a negative log-likelihood of well-scaled parameters z, for which
z = 0 is a fair start. It takes complex z, and a row for each point, which gives exact derivatives.
"""

import zlib
from functools import cache

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize
from scipy.special import loggamma

FORMS = {
    "plain": "well scaled",
    "units": "each parameter in its own unit, within five decades of 1",
    "years": "three parameters as for the columns 1, year and year²",
    "collinear": "two parameters as for columns that agree to between two and five digits",
    "constant": "a constant of 1e6 to 1e10 in f",
    "small": "f times 1e-14 to 1e-4",
    "noise": "noise of 1e-6 to 1e-3 in f, and no gradient",
    "inactive": "units, and a constraint that is never active",
    "inactive, noise": "noise, and such a constraint",
}
CLOSE, MOST_CALLS = 0.01, 20_000


def design(rng, rows, n):
    """A design matrix with an intercept, and a linear predictor for its rows."""
    X = np.c_[np.ones(rows), rng.standard_normal((rows, n - 1))]
    return X, X @ rng.standard_normal(n) / n**0.5


def linear(rng):
    X, eta = design(rng, 150, 4)
    y = eta + rng.standard_normal(150)
    return 4, lambda z: ((z @ X.T - y) ** 2).sum(-1) / 2


def logistic(rng):
    X, eta = design(rng, 250, 7)
    signs = np.sign(rng.logistic(eta))
    return 7, lambda z: np.log(1 + np.exp(-signs * (z @ X.T))).sum(-1)


def poisson(rng):
    X, eta = design(rng, 250, 12)
    counts = rng.poisson(3 * np.exp(eta))
    return 12, lambda z: (np.exp(z @ X.T) - counts * (z @ X.T)).sum(-1)


def gamma(rng):
    """The log of the shape comes first."""
    X, eta = design(rng, 200, 3)
    y = rng.gamma(2.5, np.exp(eta) / 2.5)

    def nll(z):
        shape, ratio = np.exp(z[..., :1]), np.log(y) - z[..., 1:] @ X.T
        return (loggamma(shape) + shape * (np.exp(ratio) - ratio - z[..., :1])).sum(-1)

    return 4, nll


def student(rng):
    """A robust regression with four degrees of freedom. The log of the scale comes first."""
    X, eta = design(rng, 200, 4)
    y = eta + 0.6 * rng.standard_t(4, 200)

    def nll(z):
        residuals = (y - z[..., 1:] @ X.T) * np.exp(-z[..., :1])
        return (z[..., :1] + 2.5 * np.log(1 + residuals**2 / 4)).sum(-1)

    return 5, nll


def variance_components(rng):
    """Groups of five: their mean, and the logs of the deviations within and between them."""
    y = rng.normal(rng.normal(0.5, 1.4, (25, 1)), 0.8, (25, 5))
    means = y.mean(1)
    within = ((y - means[:, None]) ** 2).sum()

    def nll(z):
        inner = np.exp(2 * z[..., 1])
        total, between = inner + 5 * np.exp(2 * z[..., 2]), ((means - z[..., :1]) ** 2).sum(-1)
        return 100 * z[..., 1] + (within / inner + 5 * between / total + 25 * np.log(total)) / 2

    return 3, nll


def curve(shape, n, sd):
    t = np.linspace(0, 1, 50)

    def model(rng):
        y = shape(t, *rng.uniform(-0.4, 0.4, n)) + sd * rng.standard_normal(t.size)
        return (
            n,
            lambda z: (
                ((shape(t, *np.moveaxis(z, -1, 0)[..., None]) - y) ** 2).sum(-1) / (2 * sd**2)
            ),
        )

    return model


def decay(t, background, height, rate):
    return background + (2 + height) * np.exp(-4 * np.exp(rate) * t)


def resonance(t, background, height, place, width):
    return background + (1.5 + height) / (1 + ((t - 0.5 - place / 10) * 8 / np.exp(width)) ** 2)


MODELS = {f.__name__: f for f in (linear, logistic, poisson, gamma, student, variance_components)}
MODELS |= {"decay": curve(decay, 3, 0.05), "resonance": curve(resonance, 4, 0.1)}


class Exact:
    """A model's data, with the derivatives of its likelihood and its minimum `z`."""

    def __init__(self, model, seed):
        self.n, self.f = MODELS[model](np.random.default_rng([*seed, zlib.crc32(model.encode())]))
        self.z = self.minimum(np.zeros(self.n), np.eye(self.n))

    def gradient(self, z):
        return self.f(z[..., None, :] + 1e-30j * np.eye(self.n)).imag * 1e30

    def hessian(self, z):
        steps = 1e-5 * np.eye(self.n)
        H = (self.gradient(z + steps) - self.gradient(z - steps)) / 2e-5
        return (H + H.T) / 2

    def minimum(self, z, basis):
        """Along the rows of `basis`."""
        along = minimize(
            lambda u: self.f(z + u @ basis),
            np.zeros(len(basis)),
            method="trust-exact",
            jac=lambda u: basis @ self.gradient(z + u @ basis),
            hess=lambda u: basis @ self.hessian(z + u @ basis) @ basis.T,
            tol=1e-8,
        )
        return z + along.x @ basis


exact = cache(Exact)


class TooManyCalls(Exception):
    pass


class Fit:
    """One model's data in one form: f(x) = factor·nll(Ax) + constant + noise."""

    def __init__(self, model, form, seed, has_gradient):
        self.label, self.calls = f"{model}, {form}, {seed}, gradient={has_gradient}", 0
        self.exact = exact(model, seed)
        rng, n = np.random.default_rng([*seed, zlib.crc32((model + form).encode())]), self.exact.n
        A, chosen = np.eye(n), rng.permutation(n)[:3]
        if form == "years":  # the year is 2000 + span·t
            span = rng.uniform(5, 40)
            A[np.ix_(chosen, chosen)] = [[1, 2e3, 4e6], [0, span, 4e3 * span], [0, 0, span**2]]
        if form == "collinear":
            A[chosen[:2], chosen[1]] = 1, 10 ** rng.uniform(-5, -2)
        decades = {"units": 5, "inactive": 5, "collinear": 2}.get(form, 0)
        self.A = A = A * 10 ** rng.uniform(-decades, decades, n)
        self.factor = 10 ** rng.uniform(-14, -4) if form == "small" else 1.0
        self.constant = 10 ** rng.uniform(6, 10) if form == "constant" else 0.0
        self.noise = 10 ** rng.uniform(-6, -3) if "noise" in form else 0.0
        self.x0 = np.linalg.solve(A, rng.choice([0, 0.1]) * rng.standard_normal(n))
        self.given, self.peer = {"jac": self.jac if has_gradient else None}, "L-BFGS-B"
        if "inactive" in form:
            ball = NonlinearConstraint(lambda x: (A @ x) @ (A @ x), -np.inf, 1e4)
            slab = LinearConstraint(A.sum(0), -1e3, 1e3)
            self.given["constraints"], self.peer = (ball, slab)[rng.integers(2)], "SLSQP"

    def fun(self, x):
        self.calls += 1
        if self.calls > MOST_CALLS:
            raise TooManyCalls
        noise = self.noise * (zlib.crc32(x.tobytes()) / 2**31 - 1)
        return self.factor * self.exact.f(self.A @ x) + self.constant + noise

    def jac(self, x):
        return self.factor * self.exact.gradient(self.A @ x) @ self.A

    def solve(self, method, **more):
        """The outcome, the calls of f, and the result."""
        self.calls = 0
        try:
            result = minimize(self.fun, self.x0, method=method, **self.given, **more)
        except TooManyCalls:
            return "failure", self.calls, None
        excess = self.exact.f(self.A @ result.x) - self.exact.f(self.exact.z)
        outcome = "right" if excess <= CLOSE + 30 * self.noise else "false success"
        return outcome if result.success else "failure", self.calls, result
