import os

import pytest
from hypothesis import settings
from scipy.optimize import minimize
from support import VARIANTS
from threadpoolctl import threadpool_limits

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
