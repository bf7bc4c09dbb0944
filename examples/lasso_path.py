"""The lasso path of a Cox model of survival times, a loss that scikit-learn lacks.

python examples/lasso_path.py [--output lasso_path.png]
"""

import argparse

import numpy as np
from matplotlib import pyplot
from scipy.optimize import minimize

from scipy_accel import gkr_practical
from scipy_accel.regularizers import L1

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", default="lasso_path.png")
arguments = parser.parse_args()

# 400 simulated patients, the longest survivor first. Five of 60 correlated features matter.
rng = np.random.default_rng(0)
X = rng.standard_normal((400, 60)) + rng.standard_normal((400, 1))
truth = np.r_[1.0, -0.8, 0.6, -0.5, 0.4, np.zeros(55)]
X = X[np.argsort(-rng.exponential(np.exp(-X @ truth)))]
died = rng.random(400) < 0.7


def cox(w):
    """Minus the mean log of the partial likelihood, and its gradient."""
    risk = X @ w
    at_risk = np.logaddexp.accumulate(risk)
    hazard = np.logaddexp.accumulate(np.where(died, -at_risk, -np.inf)[::-1])[::-1]
    return died @ (at_risk - risk) / 400, X.T @ (np.exp(risk + hazard) - died) / 400


def fit(weight, x0, earlier=None):
    options = {"regularizer": L1(weight), "warm_start": earlier}
    return minimize(cox, x0, jac=True, method=gkr_practical, options=options)


zero = np.zeros(60)
weights = np.abs(cox(zero)[1]).max() * np.geomspace(1, 0.01, 40)
path = [fit(weights[0], zero)]
for weight in weights[1:]:
    path.append(fit(weight, path[-1].x, path[-1]))
cold = sum(fit(weight, zero).nfev for weight in weights)
print(f"40 fits take {sum(r.nfev for r in path)} calls warm-started, and {cold} from zero.")

figure, ax = pyplot.subplots(figsize=(6, 3.6), layout="constrained")
coefficients = np.array([r.x for r in path])
ax.semilogx(weights, coefficients[:, 5:], color="0.75", linewidth=0.7)
ax.semilogx(weights, coefficients[:, :5], label=[f"true value {w:g}" for w in truth[:5]])
ax.set(xlabel="weight of the 1-norm", ylabel="coefficient", xlim=weights[[0, -1]])
ax.legend(fontsize="small")
figure.savefig(arguments.output, dpi=90)
