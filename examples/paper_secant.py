"""The experiments of Alli-Oke and Heath (2016), section 6.

    python examples/paper_secant.py [--full] [--maros-meszaros FOLDER] [--output secant.png]
                                    [--spectrum geometric]

Examples 1 to 3 are ridge, logistic and log-cosh regression, over sizes and conditions. Example 4
minimises the regularised objectives of the .mat files in FOLDER, without their constraints. All
methods know L. The tolerances are the paper's, in the max-norm where it has the 2-norm. At
full size a run gets 200,000 calls, and 50,000 in Example 4.
"""

import argparse
from pathlib import Path

import numpy as np
from benchmarks.maros_meszaros import load
from matplotlib import pyplot
from scipy.sparse.linalg import eigsh

import scipy_accel as sa


def hints(extra_mu=0.0, **options):
    def of(problem):
        mu = problem.mu + extra_mu
        known = {"L": problem.L, "backtracking": False, "mu": mu, "gamma0": mu or problem.L}
        return known | options

    return of


METHODS = {
    "Classical": (sa.nesterov, hints()),
    "Adaptive restart": (sa.nesterov, hints(restart="gradient")),
    "Fixed restart": (sa.nesterov, hints(restart="fixed")),
    "Secant": (sa.secant_nesterov, hints()),
}
#: In Example 1 the data add 1 to the convexity that the methods are told of.
WITH_TRUE_MU = METHODS | {"Classical, true mu": (sa.nesterov, hints(extra_mu=1.0))}


def regression(make, arguments):
    full, spectrum = arguments.full, arguments.spectrum
    shapes = [(20, 1e2), (30, 3e2)]
    if full:
        shapes = [(n, 1e3) for n in (50, 100, 200, 400)] + [(100, L) for L in (1e2, 3e2, 1e4, 1e5)]
    seeds = (1234, 5678) if full else (1234,)
    return [make(n=n, L=L, seed=seed, spectrum=spectrum) for seed in seeds for n, L in shapes]


def regularised(path):
    fun, _, _, P = load(path)

    def objective(x):
        f, g = fun(x)
        return f + 1e-9 * x @ x, g + 2e-9 * x

    x0 = np.random.default_rng(1234).uniform(size=P.shape[0])
    L = 2e-9 + eigsh(P, k=1, v0=x0, which="LA", return_eigenvectors=False)[0]
    return sa.problems.Problem(path.stem, objective, x0, L=L, mu=0.0)


def summarise(title, study):
    print(f"\n{title}, {len(study.comparisons)} problems")
    print(f"{'':20}{'solved':>7}{'fastest':>9}{'fewest calls':>14}{'time <= 1.3x':>14}")
    calls = study.ratios("calls")
    for label, time in study.ratios("time").items():
        shares = np.mean(time == 1), np.mean(calls[label] == 1), np.mean(time <= 1.3)
        print(
            f"{label:20}{np.isfinite(time).sum():7}{shares[0]:9.0%}{shares[1]:14.0%}{shares[2]:14.0%}",
            flush=True,
        )
    adaptive, secant = (study.costs("time")[label] for label in ("Adaptive restart", "Secant"))
    either = np.isfinite(np.minimum(adaptive, secant))
    print(f"Secant beats adaptive restart on {(secant < adaptive).sum()} of {either.sum()}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--maros-meszaros", type=Path, metavar="FOLDER")
    parser.add_argument("--output", default="secant.png")
    parser.add_argument("--spectrum", choices=["uniform", "geometric"], default="uniform")
    arguments = parser.parse_args()
    full = arguments.full
    examples = {
        "Example 1, ridge": (regression(sa.problems.ridge, arguments), WITH_TRUE_MU, 1e-9),
        "Example 2, logistic": (regression(sa.problems.logistic, arguments), METHODS, 1e-6),
        "Example 3, log-cosh": (regression(sa.problems.log_cosh, arguments), METHODS, 1e-9),
    }
    if arguments.maros_meszaros:
        files = sorted(arguments.maros_meszaros.glob("*.mat"))
        if not files:
            parser.error(f"{arguments.maros_meszaros} holds no .mat files")
        examples["Example 4, Maros-Mészáros"] = [regularised(path) for path in files], METHODS, 1e-6
    rows = (len(examples) + 1) // 2
    figure = pyplot.figure(figsize=(10, 3.75 * rows), layout="constrained")
    for index, (title, (problems, methods, gtol)) in enumerate(examples.items()):
        budget = (200_000 if full else 15_000) // (4 if index == 3 else 1)
        study = sa.compare(problems, methods=methods, gtol=gtol, max_calls=budget)
        summarise(title, study)
        study.plot("time", ax=figure.add_subplot(rows, 2, index + 1)).set_title(title)
    figure.savefig(arguments.output, dpi=90)


if __name__ == "__main__":
    main()
