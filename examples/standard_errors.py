"""Standard errors of a logistic regression, beside statsmodels' analytic ones. Saves a plot."""

import matplotlib.pyplot as plt
import numpy as np
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import chi2

from scipy_accel import gkr_practical

rng = np.random.default_rng(0)
dose = rng.uniform(0, 500, 300)  # in mg, left unscaled
X, responded = np.c_[np.ones(300), dose], rng.random(300) < expit(0.01 * dose - 2)


def nll(beta):
    z = X @ beta
    return np.logaddexp(0, z).sum(axis=0) - responded @ z


result = minimize(nll, [0, 0], method=gkr_practical, options={"measure_hessian": True})
analytic = sm.Logit(responded, X).fit(disp=False)
print(f"{'':10}{'estimate':>12}{'error':>12}{'statsmodels':>14}{'its error':>12}")
columns = result.x, result.standard_errors, analytic.params, analytic.bse
for name, ours, error, theirs, their_error in zip(("intercept", "dose"), *columns, strict=True):
    print(f"{name:10}{ours:12.5g}{error:12.5g}{theirs:14.5g}{their_error:12.5g}")

grid = np.meshgrid(*(result.x + np.outer(np.linspace(-4, 4, 150), result.standard_errors)).T)
rise = nll(np.reshape(grid, (2, -1))).reshape(150, 150) - result.fun
levels, angles = chi2.ppf([0.68, 0.95], 2) / 2, np.linspace(0, 2 * np.pi, 200)
circle = np.linalg.cholesky(result.covariance) @ [np.cos(angles), np.sin(angles)]
figure, ax = plt.subplots(figsize=(6, 4.2), layout="constrained")
ax.contour(*grid, rise, levels, colors="0.6", linewidths=4)
ax.plot([], [], color="0.6", linewidth=4, label="likelihood contours")
for level in levels:
    [line] = ax.plot(*(result.x[:, None] + np.sqrt(2 * level) * circle), "C3--")
line.set_label("ellipses from result.covariance")
ax.plot(*result.x, "k+", label="estimate")
ax.set(xlabel="intercept", ylabel="slope (per mg)", title="68% and 95% confidence regions")
ax.legend()
figure.savefig("standard_errors.png", dpi=110)
