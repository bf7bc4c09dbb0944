"""A long-only portfolio, written as for SLSQP, and solved by both.

    python examples/portfolio.py [--assets 1000]

The budget constraint and the bounds form a simplex, so they become a projection.
"""

import argparse

import numpy as np

from scipy_accel import compare, gkr_practical

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--assets", type=int, default=200)
n = parser.parse_args().assets

rng = np.random.default_rng(0)
loadings = 0.1 * rng.standard_normal((n, 10))
covariance = loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.1, n))
returns = rng.normal(0.05, 0.02, n)


def risk_less_return(w):
    pull = 10 * (covariance @ w)
    return w @ (pull / 2 - returns), pull - returns


result = compare(
    risk_less_return,
    np.full(n, 1 / n),
    jac=True,
    bounds=[(0, 1)] * n,
    constraints={"type": "eq", "fun": lambda w: w.sum() - 1, "jac": lambda w: np.ones(n)},
    tol=1e-9,
    methods=[gkr_practical, "SLSQP"],
)
print(result)
ours, slsqp = (record["time_inside"] + record["time_outside"] for record in result.records())
held = np.count_nonzero(result.solutions["gkr_practical"])
print(f"{held} of {n} assets are held. SLSQP took {slsqp / ours:.0f} times as long.")
