"""Fit a decay to each of 500 noisy curves, with one vectorised call for all of them."""

import numpy as np

from scipy_accel import minimize_batch

rng = np.random.default_rng(0)
seconds = np.linspace(0, 600, 50)
truth = rng.uniform([500, 50], [2000, 300], (500, 2))  # counts at the start, and lifetimes
curves = rng.poisson(truth[:, :1] * np.exp(-seconds / truth[:, 1:]))
sizes = []


def deviance(X, indices):
    sizes.append(len(X))
    logs = np.log(X[:, :1]) - seconds / X[:, 1:]
    return (np.exp(logs) - curves[indices] * logs).sum(axis=1)


x0s = np.tile([1000.0, 100.0], (500, 1))
results = minimize_batch(deviance, x0s, jac=None, bounds=[(1, None)], with_indices=True)
errors = np.array([result.x for result in results]) / truth - 1
print(f"{sum(result.success for result in results)} of 500 fits converged")
print(f"{len(sizes)} calls for {sum(sizes)} points; typical error {errors.std():.1%}")
