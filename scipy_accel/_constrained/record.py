"""What all stages of a constrained run share: the count, the best state, and the final test."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import max_norm
from .._domain.domain import Domain
from .._driver.request import Request
from .sample import PrimalDual, Residuals, Sample

#: The rounding floor of a violation, as a fraction of the row's terms, when all digits are asked
#: for.
FINEST = 1e-13


class Tolerances(NamedTuple):
    """The user's, beside the request's own."""

    ctol: float
    ctol_is_given: bool
    #: An `ftol` below the default, which is how SLSQP's users ask for accuracy; else inf.
    accuracy: float


class Record:
    def __init__(
        self, request: Request, tolerances: Tolerances, domain: Domain, start: Sample, nit: int
    ) -> None:
        self.request, self.tolerances, self.domain = request, tolerances, domain
        self.rules, self.nit, self.outer = request.rules, nit, 0
        self.best = PrimalDual(start, np.zeros(start.constraints.lower.size))
        self._least_error, self._first_size = math.inf, max_norm(start.point.x)
        #: Some point has met the constraints, so they are not infeasible.
        self.saw_feasible = False

    def count(self, state: PrimalDual) -> None:
        self.nit += 1
        self.show(state)

    def show(self, state: PrimalDual) -> None:
        if (watcher := self.request.watcher) is None:
            return
        point = self.domain.lifted(state.sample.point)
        optimality = state.residuals(self.domain).stationarity
        fields = {"optimality": optimality, "maxcv": state.sample.maxcv, "outer": self.outer}
        if watcher.wants_rows:
            watcher.row(self.nit, point, **fields)
        watcher.call_back(self.nit, point, multipliers=state.multipliers.copy(), **fields)

    def offer(self, state: PrimalDual) -> Residuals:
        """Keep `state` if it is the nearest to optimal so far."""
        residuals, point = state.residuals(self.domain), state.sample.point
        self.saw_feasible |= residuals.violation <= self.tolerances.ctol
        error = max(
            residuals.infeasibility(point.f), residuals.stationarity / max(max_norm(point.g), 1.0)
        )
        if not error > self._least_error:
            self.best, self._least_error = state, error
        return residuals

    def accept(self, state: PrimalDual) -> None:
        self.best, self._least_error = state, -math.inf

    def is_feasible(self, state: PrimalDual, residuals: Residuals) -> bool:
        return residuals.infeasibility(state.sample.point.f) <= self.tolerances.ctol

    def is_as_feasible_as_wanted(self, sample: Sample) -> bool:
        """The default `ctol` is also a fraction of each row's terms, so that a tiny row counts."""
        ctol, is_given, accuracy = self.tolerances
        if is_given:
            return True
        fraction = min(ctol, max(accuracy, FINEST))
        moved = sample.jacobian.row_norms * max(max_norm(sample.point.x), self._first_size)
        return not np.count_nonzero(sample.violation > fraction * np.maximum(sample.terms, moved))

    def is_acceptable(self, state: PrimalDual, residuals: Residuals) -> bool:
        """The test for a run that rounding has stopped: stationarity is relative to ∇f."""
        slope = max(max_norm(state.sample.point.g), 1.0) if self.rules.ftol > 0 else 1.0
        return (
            self.is_feasible(state, residuals)
            and residuals.stationarity <= self.request.gtol * slope
        )
