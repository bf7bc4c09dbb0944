"""The tolerances and limits of a run."""

import math
import time
from typing import NamedTuple

from .._oracle.halt import Reason


class Rules(NamedTuple):
    """When to stop, besides the problem's `gtol` and the objective's budget."""

    ftol: float = 0.0
    gap_tol: float | None = None
    maxiter: float = math.inf
    deadline: float = math.inf
    #: The user chose `gtol`, so it is honoured as it is.
    gtol_is_given: bool = True

    def limit(self, nit: int) -> Reason | None:
        if nit >= self.maxiter:
            return Reason.MAXITER
        if self.deadline < math.inf and time.perf_counter() > self.deadline:
            return Reason.MAXTIME
        return None
