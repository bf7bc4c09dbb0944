"""A saturation curve through six points, whose likelihood is skewed. Saves a plot.

The symmetric interval of the half-saturation constant misses its long upper tail.
"""

import numpy as np
from scipy.optimize import minimize

from scipy_accel import gkr_practical, profile

concentration = np.array([0.5, 1, 2, 4, 6, 10])  # in mM
rate, error = np.array([1.1, 1.3, 3.2, 4.1, 5.9, 6.8]), 0.6  # made-up data, in µM/s


def nll(p):
    return np.sum((p[0] * concentration / (p[1] + concentration) - rate) ** 2) / (2 * error**2)


def efficiency(p):
    return p[0] / p[1]


bounds = [(0, None)] * 2
result = minimize(nll, [5, 1], bounds=bounds, method=gkr_practical)
names = "top rate", "half-saturation"
intervals = profile(nll, result, of=[0, 1, efficiency], names=names, level=0.95, bounds=bounds)
print(intervals)
print("Symmetric intervals, from the standard errors:")
for name, x, half in zip(intervals.names, intervals.estimate, intervals.half_widths, strict=True):
    print(f"{name:16}{x - half:8.3f}{x + half:8.3f}")
intervals.plot()[0].figure.savefig("profile_intervals.png", dpi=90)
