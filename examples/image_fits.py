"""Fit a decay in each pixel of a lifetime image, and save maps of the lifetime and its error."""

import matplotlib.pyplot as plt
import numpy as np

from scipy_accel import minimize_batch

row, column = np.mgrid[-1:1:128j, -1:1:128j]
lifetime = np.where(np.hypot(row + 0.2, column) < 0.4, 3.5, 2 + 0.5 * column)  # in ns
brightness = 30 + 400 * np.exp(-2 * (row**2 + column**2))
t = np.linspace(0, 12, 32)
expected = brightness[..., None] * np.exp(-t / lifetime[..., None]) + 20
counts = np.random.default_rng(0).poisson(expected).reshape(-1, t.size)


def nll(X, pixels):
    mean = X[:, :1] * np.exp(-t / X[:, 1:2]) + X[:, 2:]
    return (mean - counts[pixels] * np.log(mean)).sum(axis=1)


x0s = np.c_[counts[:, 0], np.full((len(counts), 2), [2.0, 10.0])]
fits = minimize_batch(nll, x0s, jac=None, bounds=[(0.01, None)], with_indices=True, lockstep=True)
print(fits)
estimate, error = (each[:, 1].reshape(row.shape) for each in (fits.x, fits.standard_errors))
print(f"{np.mean(abs(estimate - lifetime) < error):.0%} lie within one error of the truth")

figure, axes = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
for ax, image, title in zip(axes, (estimate, error), ("lifetime", "its error"), strict=True):
    low, high = np.nanpercentile(image, [0.5, 99.5])
    figure.colorbar(ax.imshow(image, vmin=low, vmax=high), label="ns")
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig("image_fits.png", dpi=90)
