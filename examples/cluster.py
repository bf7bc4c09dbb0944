"""Logistic regression on data that stays on the workers of a Dask cluster.

python examples/cluster.py [--rows 1000000]
"""

import argparse

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from scipy.optimize import minimize
from scipy.special import expit

from scipy_accel import gkr_practical
from scipy_accel.distributed import ShardedObjective


def loss_and_grad(w, shard, rows):
    X, y = shard
    margin = y * (X @ w)
    return np.logaddexp(0, -margin).sum() / rows, -X.T @ (y * expit(-margin)) / rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    truth, rng = np.linspace(-1, 1, 20), da.random.default_rng(0)
    X = rng.standard_normal((rows, 20), chunks=(rows // 8, 20))
    y = da.sign(X @ truth + rng.logistic(size=rows, chunks=rows // 8))
    workers = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **workers) as cluster, Client(cluster) as client:
        fun = ShardedObjective(client, loss_and_grad, (X, y))
        result = minimize(fun, np.zeros(20), args=(rows,), jac=True, method=gkr_practical)
    print(f"{result.message}, after {result.nfev} passes over the data.")
    print(f"The coefficients are within {np.abs(result.x - truth).max():.3f} of the true ones.")


if __name__ == "__main__":
    main()
