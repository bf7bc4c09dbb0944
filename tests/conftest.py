import os

import numpy as np
import pytest
from hypothesis import settings
from scipy.optimize import NonlinearConstraint, minimize
from support import VARIANTS
from threadpoolctl import threadpool_limits

from scipy_accel import gkr_practical

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
threadpool_limits(1)  # the tests run in several processes


@pytest.fixture(params=VARIANTS)
def run(request):
    """`minimize` with each variant in turn. Keywords that are not its own are options."""
    method, preset = VARIANTS[request.param]

    def run(fun, x0, jac=True, args=(), bounds=None, callback=None, tol=None, **options):
        arguments = {"jac": jac, "bounds": bounds, "callback": callback, "tol": tol}
        return minimize(fun, x0, args, method, **arguments, options=preset | options)

    run.name = request.param
    return run


#: The tests in these folders run a second time, beside a constraint that no x can violate.
BESIDE_A_CONSTRAINT = "driver", "oracle"
NEVER_ACTIVE = NonlinearConstraint(
    lambda x: np.arctan(x[:1]),
    -np.inf,
    1e30,
    jac=lambda x: np.eye(1, x.size) * np.cos(np.arctan(x[0])) ** 2,
)


def pytest_generate_tests(metafunc):
    if metafunc.definition.path.parent.name in BESIDE_A_CONSTRAINT:
        metafunc.parametrize("beside", ["alone", "constrained"], indirect=True)


@pytest.fixture(autouse=True)
def beside(request, monkeypatch):
    if getattr(request, "param", "alone") == "alone":
        return
    solve = type(gkr_practical).__call__

    def constrained(method, *arguments, **given):
        # `gap_tol` is refused beside a general constraint.
        if not given.get("constraints") and "gap_tol" not in given:
            given["constraints"] = NEVER_ACTIVE
        return solve(method, *arguments, **given)

    monkeypatch.setattr(type(gkr_practical), "__call__", constrained)
