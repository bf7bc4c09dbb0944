"""statsmodels' state-space fits on its US macroeconomic series, with and without replace_lbfgsb.

    python examples/benchmarks/state_space.py [--quick]

These likelihoods have several maxima, and variances that go to 0. A fit is better or worse if its
log-likelihood differs by more than 0.1.
"""

import argparse
import contextlib
import warnings

import numpy as np
import statsmodels.api as sm
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from scipy_accel import replace_lbfgsb

MODELS = {
    "local level + AR(2)": lambda y: sm.tsa.UnobservedComponents(y, "llevel", autoregressive=2),
    "ARIMA(2, 1, 1)": lambda y: sm.tsa.SARIMAX(y, order=(2, 1, 1)),
}


def fit(model, block):
    with block():
        result = model.fit(disp=False, cov_type="none")
    return result.llf, result.mle_retvals["fcalls"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one series")
    table = sm.datasets.macrodata.load_pandas().data.drop(columns=["year", "quarter"])
    names = ["unemp"] if parser.parse_args().quick else list(table)
    for title, make in MODELS.items():
        models = [make(table[name].to_numpy()) for name in names]
        ours, theirs = (
            np.array([fit(model, block) for model in models])
            for block in (replace_lbfgsb, contextlib.nullcontext)
        )
        lead = ours[:, 0] - theirs[:, 0]
        worse = [f"{name} {d:.1f}" for name, d in zip(names, lead, strict=True) if d < -0.1]
        print(
            f"{title}: {len(names)} series, calls {gmean(ours[:, 1] / theirs[:, 1]):.2f},",
            f"better on {(lead > 0.1).sum()}, worse on {len(worse)}:",
            ", ".join(worse),
        )


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
