"""Each kind of run that a checkpoint must survive, with every call of the user's code counted."""

import os
import signal
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse
from scipy.optimize import SR1, NonlinearConstraint, minimize, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator
from threadpoolctl import threadpool_limits

import scipy_accel as sa

X0 = np.array([0.4, -0.3, 0.2, 0.6])


class Calls:
    """Counts by function. `at_limit` runs inside the call whose number is `limit`."""

    def __init__(self, limit=None, at_limit=None):
        self.names, self._limit, self._at_limit = [], limit, at_limit

    def of(self, function, name="other"):
        def counted(*arguments):
            self.names.append(name)
            if len(self.names) == self._limit:
                self._at_limit()
            return function(*arguments)

        return counted


def pair(x):
    return rosen(x), rosen_der(x)


class Shrink:
    def __init__(self, c):
        self._h, self.prox = c(lambda x: abs(x).sum()), c(lambda x, t: x - np.clip(x, -t, t))

    def __call__(self, x):
        return self._h(x)


def ball(c, *names):
    derivatives = {
        "jac": c(lambda x: sparse.csr_array(2 * x[None])),
        "hess": c(lambda x, v: 2 * v[0] * np.eye(4)),
    }
    return NonlinearConstraint(c(lambda x: x @ x), -np.inf, 1, **{k: derivatives[k] for k in names})


def noisy(x):
    return rosen(x) + 1e-6 * zlib.crc32(x.tobytes()) / 2**32


VALUES = {"fun": rosen, "jac": None}
NEWTON = {"method": sa.gkr_newton}
KINDS = {
    "plain": lambda c: {},
    "separate": lambda c: {"fun": rosen, "jac": c(rosen_der)},
    "values": lambda c: VALUES | {"bounds": [(-1, 0.8)] * 4},
    "complex": lambda c: VALUES | {"options": {"finite_diff": "cs"}},
    "single": lambda c: {"fun": lambda x: (np.float32(rosen(x)), rosen_der(x).astype(np.float32))},
    "noisy": lambda c: VALUES | {"fun": noisy},
    "rows": lambda c: {"constraints": ball(c, "jac")},
    "rows by values": lambda c: VALUES | {"constraints": ball(c)},
    "multipliers": lambda c: {"constraints": ball(c), "method": sa.augmented_lagrangian},
    "set": lambda c: {"options": {"projection": sa.sets.Simplex()}},
    "projection": lambda c: {"options": {"projection": c(lambda x: x / max(np.linalg.norm(x), 1))}},
    "lasso": lambda c: {"options": {"regularizer": sa.regularizers.L1(0.5)}},
    "prox": lambda c: {"options": {"regularizer": Shrink(c)}},
    "preconditioner": lambda c: {"options": {"preconditioner": c(lambda v: v * [1, 2, 3, 4])}},
    "hess": lambda c: NEWTON | {"hess": c(lambda x: sparse.csc_array(rosen_hess(x)))},
    "hessp": lambda c: NEWTON | {"hessp": c(lambda x, p: rosen_hess(x) @ p)},
    "operator": lambda c: NEWTON | {"hess": c(lambda x: aslinearoperator(rosen_hess(x)))},
    "strategy": lambda c: NEWTON | {"hess": SR1()},
    "hess and rows": lambda c: (
        NEWTON | {"hess": c(rosen_hess), "constraints": ball(c, "jac", "hess")}
    ),
    "errors": lambda c: VALUES | {"options": {"measure_hessian": True}},
    "workers": lambda c: VALUES | {"options": {"workers": ThreadPoolExecutor(1).map}},
    "trusted": lambda c: {
        "fun": rosen,
        "jac": c(rosen_der),
        "method": sa.fista,
        "options": {"L": 2e3, "backtracking": False, "maxiter": 40},
    },
} | {
    name: lambda c, method=method: {"method": method, "options": {"maxiter": 30}}
    for name, method in sa.METHODS.items()
}


def run(kind, calls=None, callback=None, **options):
    calls = calls or Calls()
    given = {"fun": pair, "jac": True, "method": sa.gkr_practical} | KINDS[kind](calls.of)
    given |= {"fun": calls.of(given["fun"], "fun"), "options": given.get("options", {}) | options}
    return minimize(x0=X0, callback=callback, **given)


def run_until_killed(kind, limit, path):
    threadpool_limits(1)  # as in the tests' own process, since threads change the rounding
    run(kind, Calls(limit, lambda: os.kill(os.getpid(), signal.SIGKILL)), checkpoint=path)


def run_for_long(path, ready):
    threadpool_limits(1)
    options = {"checkpoint": path, "maxiter": 10**9, "gtol": 0, "ftol": 0}
    minimize(
        pair,
        X0,
        jac=True,
        method=sa.projected_gradient,
        callback=lambda x: ready.set(),
        options=options,
    )
