"""Least squares with non-negative coefficients, on scikit-learn's diabetes data."""

import numpy as np
from scipy.optimize import minimize
from sklearn.datasets import load_diabetes

from scipy_accel import gkr_practical

data = load_diabetes(scaled=False)
X, y = np.column_stack([data.data, np.ones(len(data.data))]), data.target


def loss(w):
    residual = X @ w - y
    return residual @ residual / (2 * len(y)), X.T @ residual / len(y)


bounds = [(0, None)] * 10 + [(None, None)]  # the intercept is free
result = minimize(
    loss, np.zeros(11), jac=True, bounds=bounds, method=gkr_practical, options={"iprint": 5}
)
for name, coefficient in zip([*data.feature_names, "intercept"], result.x, strict=True):
    print(f"{name:10}{coefficient:10.3f}")
