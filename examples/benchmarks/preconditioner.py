"""Calls and times against the mesh, with algebraic multigrid as the preconditioner.

    python examples/benchmarks/preconditioner.py [--quick]

The problem is −Δu + u³ = load on the unit square, free or above an obstacle. A counter outside each
solver ends it once the projected gradient is 1e-6 of the first. Times include the multigrid set-up.
"""

import argparse
import time
from contextlib import suppress

import numpy as np
import pyamg
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits

from scipy_accel import conjugate_gradient, gkr_practical

TO_THE_END = {"gtol": 0, "ftol": 0, "maxiter": 10**5, "maxfun": 10**5}
SOLVERS = {
    "gkr_practical, M": (gkr_practical, True),
    "conjugate_gradient, M": (conjugate_gradient, True),
    "gkr_practical": (gkr_practical, False),
    "L-BFGS-B": ("L-BFGS-B", False),
}


class Solved(Exception):
    pass


class Membrane:
    def __init__(self, side, obstacle):
        self.K, self.area = pyamg.gallery.poisson((side, side), format="csr"), (side + 1) ** -2
        a, b = (grid.ravel() for grid in np.mgrid[1 : side + 1, 1 : side + 1] / (side + 1))
        self.load = 200 * np.sin(5 * a * b) - 150 * a
        self.floor = np.full(side * side, -np.inf)
        if obstacle:  # about a third of the membrane comes to rest on it
            self.floor, self.load = 0.1 * np.sin(7 * a) * np.sin(5 * b) - 0.2, -15 * (1 + a)
        self.start = np.maximum(self.floor, 0)

    def __call__(self, u):
        force, cube = self.K @ u, u * u * u
        energy = u @ force / 2 + self.area * u @ (cube / 4 - self.load)
        return energy, force + self.area * (cube - self.load)


def race(problem, method, preconditioned):
    residuals, started = [], time.perf_counter()

    def counted(u):
        f, g = problem(u)
        residuals.append(np.abs(np.minimum(g, u - problem.floor)).max())
        if residuals[-1] <= 1e-6 * residuals[0]:
            raise Solved
        return f, g

    options = dict(TO_THE_END)
    if preconditioned:
        options["preconditioner"] = pyamg.ruge_stuben_solver(problem.K).aspreconditioner()
    bounds = Bounds(problem.floor) if np.isfinite(problem.floor).any() else None
    with suppress(Solved):
        minimize(counted, problem.start, jac=True, bounds=bounds, method=method, options=options)
    mark = " " if residuals[-1] <= 1e-6 * residuals[0] else "*"
    return len(residuals), mark, time.perf_counter() - started


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    sides = [16] if parser.parse_args().quick else [64, 128, 256, 512]
    threadpool_limits(1)
    print("Calls, and time over L-BFGS-B's. A run marked * ended before the target.")
    for obstacle in (False, True):
        print(f"{'obstacle' if obstacle else 'free':9}", *(f"{name:>22}" for name in SOLVERS))
        for side in sides:
            rows = [race(Membrane(side, obstacle), *solver) for solver in SOLVERS.values()]
            cells = (f"{n:14}{mark}{seconds / rows[-1][2]:7.3f}" for n, mark, seconds in rows)
            print(f"{side:4}²    ", *cells, flush=True)
