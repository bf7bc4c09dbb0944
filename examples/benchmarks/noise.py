"""Noisy objectives with no gradient: gkr_practical beside SciPy's derivative-free methods.

    python examples/benchmarks/noise.py [--seed N] [--quick]

The problems, the noise and the judging are those of the scoreboard's `values-noise` track. Every
solver has its default options, and at most 5,000 calls.
"""

import argparse

import numpy as np
import scipy
import scoreboard

from scipy_accel import gkr_practical


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="two small problems, no CUTEst")
    arguments = parser.parse_args()
    entries = scoreboard.BUILT_IN if arguments.quick else scoreboard.listed()
    methods = {"gkr_practical": gkr_practical, "L-BFGS-B": "L-BFGS-B", "Nelder-Mead": "Nelder-Mead"}
    if np.lib.NumpyVersion(scipy.__version__) >= "1.14.0":
        methods["COBYQA"] = "COBYQA"
    print(f"{'':14}{'solved':>7}{'of':>5}{'wrong status':>14}{'median calls':>14}")
    for label, method in methods.items():
        runs = scoreboard.runs(method, entries, "values-noise", arguments.seed).values()
        wrong = sum(r.false_success + r.false_failure for r in runs)
        solved, calls = sum(r.solved for r in runs), np.median([r.calls for r in runs])
        print(f"{label:14}{solved:7}{len(runs):5}{wrong:14}{calls:14.0f}", flush=True)


if __name__ == "__main__":
    main()
