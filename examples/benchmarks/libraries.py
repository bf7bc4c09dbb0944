"""Which libraries does `replace_lbfgsb` reach? One small fit in each, with the block and without.

    python examples/benchmarks/libraries.py [--quick]

A library that is not installed is left out. Each fit gives the value that it minimises. The script
fails if a library is not reached as the manual says, or if the block leaves its value higher.
"""

import argparse
import sys
import warnings
from importlib.metadata import PackageNotFoundError, version

import numpy as np
from scipy.optimize import rosen, rosen_der

from scipy_accel import replace_lbfgsb

X = np.random.default_rng(0).uniform(size=(30, 2))
Y = np.sin(5 * X[:, 0]) + X[:, 1] + np.random.default_rng(1).normal(0, 0.1, 30)


def scikit_learn():
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    model = GaussianProcessRegressor(kernels.RBF([1, 1]) + kernels.WhiteKernel(0.1)).fit(X, Y)
    return -model.log_marginal_likelihood_value_


def statsmodels():
    import statsmodels.api as sm

    flow = sm.datasets.nile.load_pandas().data["volume"].to_numpy()
    return -sm.tsa.ARIMA(flow, order=(1, 1, 1)).fit().llf


def pymc():
    import pymc as pm

    with pm.Model():
        pm.Normal("y", X @ pm.Normal("w", 0, 10, shape=2), pm.HalfNormal("sd"), observed=Y)
        return pm.find_MAP(progressbar=False, return_raw=True)[1].fun


def gpy():
    import GPy

    model = GPy.models.GPRegression(X, Y[:, None], GPy.kern.RBF(2, ARD=True))
    model.optimize()
    return model.objective_function()


def pypesto():
    import pypesto.optimize

    objective = pypesto.Objective(fun=rosen, grad=rosen_der)
    problem = pypesto.Problem(objective, lb=[-2] * 3, ub=[2] * 3, x_guesses=np.zeros((1, 3)))
    optimizer = pypesto.optimize.ScipyOptimizer()
    result = pypesto.optimize.minimize(problem, optimizer, n_starts=1, progress_bar=False)
    return result.optimize_result[0].fval


def pymc_extras():
    import pymc as pm
    from pymc_extras import find_MAP

    with pm.Model():
        pm.Normal("y", X @ pm.Normal("w", 0, 10, shape=2), pm.HalfNormal("sd"), observed=Y)
        found = find_MAP(method="L-BFGS-B", progressbar=False, random_seed=0)["optimizer_result"]
    assert all(
        values.dtype != object for values in found.data_vars.values()
    )  # or it cannot be saved
    return float(found["fun"])


def lmfit():
    import lmfit

    def residual(p):
        return p["a"] * np.sin(p["k"] * X[:, 0]) + p["b"] * X[:, 1] - Y

    return lmfit.minimize(residual, lmfit.create_params(a=0.5, k=4, b=0), method="lbfgsb").chisqr


def qiskit():
    from qiskit.circuit.library import real_amplitudes
    from qiskit.primitives import StatevectorEstimator
    from qiskit.quantum_info import SparsePauliOp
    from qiskit_algorithms import VQE
    from qiskit_algorithms.optimizers import L_BFGS_B

    start = np.linspace(0.1, 1, 4)
    solver = VQE(
        StatevectorEstimator(), real_amplitudes(2, reps=1), L_BFGS_B(), initial_point=start
    )
    energy = SparsePauliOp(["ZI", "IZ", "XX"], [0.4, -0.4, 0.2])
    return solver.compute_minimum_eigenvalue(energy).eigenvalue.real


def optuna():
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=0, n_startup_trials=5))
    study.optimize(lambda trial: (trial.suggest_float("x", -1, 1) - 0.3) ** 2, n_trials=12)
    return study.best_value


def _process(outputs):
    import torch
    from botorch.models import SingleTaskGP

    torch.manual_seed(0)
    return SingleTaskGP(torch.tensor(X), torch.tensor(np.column_stack([Y, Y**2][:outputs])))


def botorch_fit(outputs=1):
    from botorch.fit import fit_gpytorch_mll
    from gpytorch.mlls import ExactMarginalLogLikelihood

    model = _process(outputs)
    mll = fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model)).train()
    return -mll(model(*model.train_inputs), model.train_targets).sum().item()


def botorch_two_outputs():
    return botorch_fit(2)


def botorch_acquisition():
    import torch
    from botorch.acquisition import UpperConfidenceBound
    from botorch.optim import optimize_acqf

    box = torch.tensor([[0.0, 0.0], [1.0, 1.0]], dtype=torch.double)
    return -optimize_acqf(UpperConfidenceBound(_process(1), 4.0), box, 1, 8, 64)[1].item()


def arch():
    from arch import arch_model

    returns = np.random.default_rng(0).standard_t(5, 500)
    return -arch_model(returns).fit(disp="off").loglikelihood


#: The package, the call, its fit, and whether the manual says that the block reaches it.
FITS = [
    ("scikit-learn", "GaussianProcessRegressor", scikit_learn, True),
    ("statsmodels", "ARIMA", statsmodels, True),
    ("pymc", "find_MAP", pymc, True),
    ("GPy", "optimize", gpy, True),
    ("pypesto", "ScipyOptimizer", pypesto, True),
    ("pymc-extras", "find_MAP", pymc_extras, True),
    ("lmfit", "minimize with lbfgsb", lmfit, True),
    ("qiskit-algorithms", "VQE with L_BFGS_B", qiskit, True),
    ("optuna", "GPSampler", optuna, True),
    ("botorch", "fit with one output", botorch_fit, True),
    ("botorch", "fit with two outputs", botorch_two_outputs, False),
    ("botorch", "optimize_acqf", botorch_acquisition, False),
    ("arch", "GARCH fit", arch, False),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the first two libraries")
    surprises = []
    print(f"{'':50}{'replaced':>9}{'converged':>10}{'value with':>14}{'without':>14}")
    for package, call, fit, is_reached in FITS[: 2 if parser.parse_args().quick else None]:
        try:
            title = f"{package} {version(package)}, {call}"
        except PackageNotFoundError:
            continue
        with replace_lbfgsb() as calls:
            ours = fit()
        theirs, converged = fit(), sum(result.success for result in calls)
        print(f"{title:50}{len(calls):9}{converged:10}{ours:14.7g}{theirs:14.7g}", flush=True)
        if bool(calls) != is_reached or not ours <= theirs + 1e-4 * max(1, abs(theirs)):
            surprises.append(title)
    if surprises:
        sys.exit("Not as the manual says: " + "; ".join(surprises))


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
