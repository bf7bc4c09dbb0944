"""Fits by their terms, beside `least_squares`, lmfit, iminuit and the plain sum.

    python examples/benchmarks/terms.py [--seed N] [--draws N] [--quick]

Each tool has its default options and no derivatives, but `least_squares` gets `x_scale="jac"`.
Every second draw puts each parameter in a random unit. A fit is right if the tool reports success
within 0.01 in log-likelihood of the best that any tool found. The table has the median calls of the
user's function, and in brackets how many fits were not right.
"""

import argparse
import warnings
from importlib.util import find_spec

import numpy as np
from scipy.optimize import least_squares, minimize
from scipy.special import gammaln
from threadpoolctl import threadpool_limits

from scipy_accel import NegativeLogLikelihood, SumOfSquares, gkr_practical

T = np.linspace(0, 1, 200)


def curve(rng, model, truth, scatter, miss):
    y = model(truth) + rng.normal(0, scatter, T.size)
    return lambda p: model(p) - y, truth * np.exp(miss * rng.normal(size=truth.size))


def two_decays(rng):
    truth = np.r_[3, 1, 12, 1.5]
    return curve(rng, lambda p: p[:2] @ np.exp(-np.outer(p[2:], T)), truth, 0.02, 0.4)


def dose_response(rng):
    def model(p):
        return p[0] + p[1] / (1 + np.exp((p[2] - T) * p[3]))

    return curve(rng, model, np.r_[1, 4, 0.4, 12], 0.2, 0.3)


def ten_peaks(rng):
    def model(p):
        return p[0] + p[1::3] @ (1 / (1 + ((T - p[2::3, None]) / p[3::3, None]) ** 2))

    peaks = np.c_[rng.uniform(1, 3, 10), np.linspace(0.1, 0.9, 10), rng.uniform(0.01, 0.03, 10)]
    return curve(rng, model, np.r_[1, peaks.ravel()], 0.05, np.r_[0.3, [0.3, 0.005, 0.3] * 10])


def large_residuals(rng):
    """Brown and Dennis's function."""
    t = np.arange(1, 21) / 5

    def residuals(p):
        return (p[0] + t * p[1] - np.exp(t)) ** 2 + (p[2] + p[3] * np.sin(t) - np.cos(t)) ** 2

    return residuals, np.r_[25, 5, -5, -1] * rng.uniform(0.8, 1.2, 4)


def predictors(rng, n):
    X = np.c_[np.ones(800), rng.normal(size=(800, n - 1)) + rng.normal(size=(800, 1))]
    return X, X @ rng.normal(0, 0.6 / n**0.5, n)


def logit(rng):
    X, eta = predictors(rng, 20)
    y = rng.logistic(eta) > 0
    return lambda b: y * (X @ b) - np.logaddexp(0, X @ b), np.zeros(20)


def student_regression(rng):
    X, eta = predictors(rng, 6)
    y = eta + rng.standard_t(4, eta.size)
    return lambda p: -p[0] - 2.5 * np.log1p(((y - X @ p[1:]) / np.exp(p[0])) ** 2 / 4), np.zeros(7)


def gamma_sample(rng):
    y = rng.gamma(3, 2, 300)

    def terms(p):
        return np.exp(p[0]) * (np.log(y) - p[1]) - y / np.exp(p[1]) - gammaln(np.exp(p[0]))

    return terms, np.zeros(2)


def wrong_model(rng):
    """A Poisson regression on counts that scatter far more."""
    X, eta = predictors(rng, 6)
    y = rng.poisson(rng.gamma(0.5, np.exp(2 + eta)))
    return lambda b: y * (X @ b) - np.exp(X @ b), np.zeros(6)


MODELS = {
    SumOfSquares: [two_decays, dose_response, ten_peaks, large_residuals],
    NegativeLogLikelihood: [logit, student_regression, gamma_sample, wrong_model],
}


def by_terms(objective, x0):
    result = minimize(objective, x0, method=gkr_practical)
    return result.x, result.success


def by_the_sum(objective, x0):
    return by_terms(lambda x: objective(x), x0)


def by_least_squares(objective, x0):
    result = least_squares(objective.residuals, x0, x_scale="jac")
    return result.x, result.success


def by_lmfit(objective, x0):
    import lmfit

    start = lmfit.create_params(**{f"p{i}": value for i, value in enumerate(x0)})
    result = lmfit.minimize(
        lambda p: objective.residuals(np.array(p)), start, nan_policy="propagate"
    )
    return np.array(result.params), result.success


def by_iminuit(objective, x0):
    from iminuit import Minuit

    minuit = Minuit(objective, x0).migrad()
    return np.array(minuit.values), minuit.valid


TOOLS = {"terms": by_terms, "the sum": by_the_sum, "least_squares": by_least_squares}
TOOLS |= {name: f for name, f in [("lmfit", by_lmfit), ("iminuit", by_iminuit)] if find_spec(name)}


def race(kind, make, rng, has_units):
    """For each tool that can fit it, the calls and whether it was right."""
    terms, x0 = make(rng)
    units, found = 10 ** (rng.uniform(-4, 4, x0.size) * has_units), {}
    for name, tool in TOOLS.items():
        if kind is SumOfSquares or tool not in (by_least_squares, by_lmfit):
            calls = []
            x, success = tool(kind(lambda x, c=calls: c.append(1) or terms(x / units)), x0 * units)
            f = kind(terms)(x / units)
            f = terms(x0).size / 2 * np.log(f) if kind is SumOfSquares else f
            found[name] = len(calls), success, f
    least = np.nanmin([f for _, _, f in found.values()])
    return {name: (calls, ok and f < least + 0.01) for name, (calls, ok, f) in found.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--quick", action="store_true")
    args = parser.parse_args()
    draws = 1 if args.quick else args.draws
    print("| model | n |", " | ".join(TOOLS), "|\n" + "|---" * (len(TOOLS) + 2) + "|")
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for kind, makers in MODELS.items():
            for make in makers[: 1 if args.quick else None]:
                rngs = [np.random.default_rng([args.seed, k]) for k in range(draws)]
                runs = [race(kind, make, rng, k % 2) for k, rng in enumerate(rngs)]
                cells = [make.__name__.replace("_", " "), str(make(rngs[0])[1].size)]
                for name in TOOLS:
                    calls, right = np.transpose([run.get(name, (0, 1)) for run in runs])
                    wrong = f" ({draws - right.sum()})" if right.sum() < draws else ""
                    cells.append(f"{np.median(calls):.0f}{wrong}" if calls.any() else "")
                print("|", " | ".join(cells), "|")
