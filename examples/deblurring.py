"""Restore a blurred, noisy picture: within bounds, and by total variation.

python examples/deblurring.py [--side 256] [--output deblurring.png]
"""

import argparse

import numpy as np
import pyproximal
from matplotlib import pyplot
from scipy.optimize import minimize

from scipy_accel import compare, gkr_practical, problems

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--side", type=int, default=256)
parser.add_argument("--output", default="deblurring.png")
arguments = parser.parse_args()

# Rings that narrow towards the edge, and a chequered corner.
u, v = np.meshgrid(*2 * [np.linspace(-1, 1, arguments.side)])
picture = np.where(np.sin(28 * (u * u + v * v)) > 0, 1.0, 0.0)
picture = np.where((u > 0) & (v > 0), 0.2 + 0.6 * ((u // 0.125 + v // 0.125) % 2), picture)

p = problems.deblurring(picture, blur=arguments.side / 100)
methods = [gkr_practical, "L-BFGS-B"]
result = compare(p.fun, p.x0, jac=True, bounds=p.bounds, methods=methods, gtol=1e-5)
print(result)

# The same data with no smooth prior. Total variation has a prox, which PyProximal iterates.
misfit = problems.deblurring(picture, blur=arguments.side / 100, weight=0).fun
options = {"regularizer": pyproximal.TV(picture.shape, 1e-3), "maxiter": 150}
by_variation = minimize(misfit, p.x0, jac=True, method=gkr_practical, options=options)

panels = {
    "original": picture,
    "observed": p.x0,
    "restored within bounds": result.solutions["gkr_practical"],
    "by total variation": by_variation.x,
}
figure, axes = pyplot.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
for ax, (title, pixels) in zip(axes, panels.items(), strict=True):
    ax.imshow(pixels.reshape(picture.shape), cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    print(f"{title}: mean error {np.abs(pixels.ravel() - picture.ravel()).mean():.4f}")
    ax.set_axis_off()
figure.savefig(arguments.output, dpi=90)
