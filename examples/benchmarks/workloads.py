"""Ill-conditioned problems of middle size, which take thousands of calls."""

from itertools import pairwise

import numpy as np
from scipy.optimize import Bounds, rosen, rosen_der
from scipy.special import logsumexp, softmax
from sklearn.datasets import load_digits


def _network(rng, inputs, targets, widths):
    """Least squares with layers of tanh, by backpropagation."""
    sizes = [inputs.shape[1], *widths, 1]
    shapes = [(rows + 1, columns) for rows, columns in pairwise(sizes)]
    ends = np.cumsum([rows * columns for rows, columns in shapes])[:-1]

    def fun(x):
        layers = [w.reshape(shape) for w, shape in zip(np.split(x, ends), shapes, strict=True)]
        values = [inputs]
        for W in layers[:-1]:
            values.append(np.tanh(values[-1] @ W[:-1] + W[-1]))
        r = values[-1] @ layers[-1][:-1] + layers[-1][-1] - targets[:, None]
        back, gradients = 2 * r / r.size, []
        for W, z in zip(layers[::-1], values[::-1], strict=True):
            gradients.append(np.vstack([z.T @ back, back.sum(0)]).ravel())
            back = back @ W[:-1].T * (1 - z * z)
        return np.mean(r * r), np.concatenate(gradients[::-1])

    start = [rng.standard_normal(rows * columns) / np.sqrt(rows) for rows, columns in shapes]
    return fun, np.concatenate(start), None


def small_network(rng):
    t = np.linspace(-1, 1, 200)
    return _network(rng, t[:, None], np.sin(8 * t) * np.exp(t), [16, 16])


def wide_network(rng):
    z = rng.uniform(-1, 1, (400, 2))
    return _network(rng, z, np.sin(4 * z[:, 0]) * np.cos(3 * z.sum(1)), [40, 40])


def digit_classifier(rng):
    """Softmax regression on raw pixels, with a weak ridge."""
    pixels, labels = load_digits(return_X_y=True)
    rows = rng.permutation(len(labels))[:1200]
    X, chosen = pixels[rows], np.eye(10)[labels[rows]]

    def fun(x):
        scores = X @ x.reshape(-1, 10)
        f = logsumexp(scores, 1).sum() - (scores * chosen).sum() + x @ x / 2
        return f, (X.T @ (softmax(scores, 1) - chosen)).ravel() + x

    return fun, np.zeros(640), None


def relaxation_times(rng):
    """The density of decay rates behind a signal: an inverse Laplace transform, kept positive."""
    logs = np.linspace(-2, 2, 250)
    K = np.exp(-np.outer(np.geomspace(1e-2, 1e2, 150), 10**logs))
    truth = np.exp(-(((logs + 0.7) / 0.2) ** 2)) + 0.5 * np.exp(-(((logs - 0.8) / 0.1) ** 2))
    signal = K @ truth + 1e-2 * rng.standard_normal(len(K))

    def fun(x):
        r = K @ x - signal
        return r @ r + 1e-4 * x @ x, 2 * (r @ K + 1e-4 * x)

    return fun, np.full(logs.size, 0.1), Bounds(0, np.inf)


def limited_thrust(rng):
    """A mass follows a path. Its position is the double integral of a bounded force."""
    t = np.linspace(0, 1, 500)
    path = sum(rng.standard_normal() * (1 - np.cos(3 * k * t)) / k**2 for k in range(1, 9))

    def fun(force):
        r = force.cumsum().cumsum() / t.size**2 - path
        back = r[::-1].cumsum().cumsum()[::-1] / t.size**2
        return r @ r + 1e-9 * force @ force, 2 * (back + 1e-9 * force)

    return fun, np.zeros(t.size), Bounds(-15, 15)


def membrane(rng):
    """A mesh above an obstacle. Every step meets new directions, so more pairs do not help."""
    load = np.full((40, 40), 1e-2)

    def fun(x):
        u = np.pad(x.reshape(load.shape), 1)
        pull = 4 * u[1:-1, 1:-1] - u[2:, 1:-1] - u[:-2, 1:-1] - u[1:-1, 2:] - u[1:-1, :-2]
        return x @ (pull / 2 + load).ravel(), (pull + load).ravel()

    return fun, np.zeros(load.size), Bounds(-rng.uniform(0.8, 1.2, load.size), np.inf)


def curved_valley(rng):
    """Rosenbrock's chain, whose curvature changes too fast for old pairs to hold."""
    return lambda x: (1 + rosen(x), rosen_der(x)), rng.uniform(-1.2, -1, 200), None


ALL = (
    small_network,
    wide_network,
    digit_classifier,
    relaxation_times,
    limited_thrust,
    membrane,
    curved_valley,
)
