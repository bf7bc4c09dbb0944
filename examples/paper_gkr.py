"""The experiment of Gonzaga, Karas and Rossetto (2011), section 4.

    python examples/paper_gkr.py [--full] [--output gkr.png]

Random quadratics on a box, with μ = 1 known and L unknown. The full size is the paper's: 120
problems with n from 5 to 6,000 and L/μ from 100 to 10,000. The paper gives no tolerance; a run
ends here at a projected gradient of 1e-5. Nor does it say how the eigenvalues are spread, so this
tries two spectra.
"""

import argparse

import numpy as np
from matplotlib import pyplot

import scipy_accel as sa

AS_PUBLISHED = {
    "Basic": (sa.gkr_basic, {"mu": 1}),
    "Enhanced": (sa.gkr_enhanced, {"mu": 1, "alpha_search": "routine1"}),
    "Practical": (sa.gkr_practical, {"mu": 1, "maxcor": 0, "safeguard": False}),
    "Nesterov 2007": sa.nesterov_2007,
}


def run(instances):
    # Values and gradients are separate functions, so that each is counted on its own.
    chosen = [
        {"fun": p.value, "jac": p.gradient, "x0": p.x0, "bounds": p.bounds} for p in instances
    ]
    return sa.compare(chosen, methods=AS_PUBLISHED, gtol=1e-5, max_calls=200_000)


def summarise(study):
    iterations, work = study.ratios("iterations"), study.ratios("work")
    print(f"{'':14}{'solved':>7}{'fewest its':>12}{'worst ratio':>13}{'work <= 2x':>12}", end="")
    print(f"{'gradients/it':>14}{'values/it':>11}")
    for label in study.labels:
        records = [r for r in study.records() if r["method"] == label and r["success"]]
        njev, nfev = (
            np.mean([r[key] / r["nit_to_target"] for r in records]) for key in ("njev", "nfev")
        )
        best, cheap = np.mean(iterations[label] == 1), np.mean(work[label] <= 2)
        print(
            f"{label:14}{len(records):7}{best:12.0%}{iterations[label].max():13.1f}{cheap:12.0%}",
            end="",
        )
        print(f"{njev:14.1f}{nfev:11.1f}")
    costs = study.costs("iterations")
    ratio = np.exp(np.log(costs["Enhanced"] / costs["Basic"]).mean())
    print(f"The enhanced algorithm takes {ratio:.2f} times the iterations of the basic one.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--output", default="gkr.png")
    arguments = parser.parse_args()
    count, largest, shown, top_L = (120, 6000, 5000, 1e4) if arguments.full else (3, 50, 50, 1e3)
    conditions = np.random.default_rng(0).permutation(np.geomspace(1e2, top_L, count))
    sizes = np.geomspace(5, largest, count).round().astype(int)
    studies = {}
    for spectrum in ("uniform", "geometric"):
        print(f"\nOn a {spectrum} spectrum")
        studies[spectrum] = run(
            sa.problems.box_quadratic(n, L, seed=seed, spectrum=spectrum)
            for seed, (n, L) in enumerate(zip(sizes, conditions, strict=True))
        )
        summarise(studies[spectrum])

    figure, rows = pyplot.subplots(2, 3, figsize=(13, 7), layout="constrained")
    for (left, *others), (spectrum, study) in zip(rows, studies.items(), strict=True):
        [one] = run([sa.problems.box_quadratic(shown, top_L, spectrum=spectrum)]).comparisons
        one.plot("iterations", ax=left).set_title(f"{spectrum}: n = {shown}, L = {top_L:,.0f}")
        for ax, by in zip(others, ("iterations", "work"), strict=True):
            study.plot(by, ax=ax).set_title(f"{spectrum}: {count} problems")
    figure.savefig(arguments.output, dpi=90)


if __name__ == "__main__":
    main()
