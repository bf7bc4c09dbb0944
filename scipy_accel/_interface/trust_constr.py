"""The fields that users of SciPy's trust-constr read, for the results of `gkr_newton`."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.call import Call
from .._arrays import Vector

FIELDS = "grad", "niter", "constr_violation", "v"


def add_fields(result: OptimizeResult, call: Call, sizes: Sequence[int], slopes: Vector) -> None:
    """`sizes` has each constraint's rows. `slopes` is the Lagrangian's gradient, without bounds."""
    multipliers = result.get("multipliers", np.empty(0))
    v = np.split(multipliers.copy(), np.cumsum(sizes[:-1], dtype=int)) if sizes else []
    if call.has_bounds:
        lower, upper = call.box.hull(result.x.size)
        v.append(np.where(result.x == np.where(slopes > 0, lower, upper), -slopes, 0.0))
    result.update(grad=result.jac, niter=result.nit, constr_violation=result.get("maxcv", 0.0), v=v)
