"""When a run of quadratic programs has converged. It has multipliers at no call, so it weighs the
forces on each variable where a run without constraints would probe."""

import math

import numpy as np

from .._arrays import max_norm
from .._oracle.halt import Reason
from .._termination.check import REDUCED
from .._termination.tolerance import DEFAULT_GTOL_DECREASE, Tolerance
from ..sets._view import BoxView
from .merit_search import MeritSearch
from .record import Record
from .sample import PrimalDual, Residuals, Sample

#: A point within this factor of the default aims will do, if the run can get no further.
NEARLY = 1e2
#: Forward differences are corrected by the curvature at x0. That is out of date, and no ending may
#: rest on them, once f has fallen by this many times its size.
OUTDATED = 1e4


class ConvergenceTest:
    def __init__(self, record: Record, box: BoxView, start: Sample) -> None:
        self._record, self._box, self._start = record, box, start
        self._negligible = Tolerance(start.point, record.domain, record.rules.ftol)
        self._default_fraction = min(DEFAULT_GTOL_DECREASE, record.tolerances.accuracy)
        #: Each variable's largest size so far, which the run keeps up to date.
        self.largest = abs(start.point.x)

    def stall_tolerance(self, sample: Sample) -> float:
        """The decrease that `ftol` calls negligible."""
        return self._tolerance(sample, self._record.rules.ftol)

    def fraction_left(self, state: PrimalDual, residuals: Residuals, search: MeritSearch) -> float:
        """inf until the tolerances hold. Then the decrease that is left, over the default aim."""
        record, gtol, sample = self._record, self._record.request.gtol, state.sample
        if not (residuals.stationarity <= gtol and record.is_feasible(state, residuals)):
            return math.inf
        if not record.is_as_feasible_as_wanted(sample):
            return NEARLY
        if record.rules.gtol_is_given:
            return 0.0 if sample.point.oracle.gradient_error <= gtol else NEARLY
        if not self._is_balanced(state, REDUCED, [sample, self._start]):
            return math.inf  # in the user's units `gtol` says nothing, nor does an untried model
        aim = self._tolerance(sample, self._default_fraction)
        return search.predicted / max(aim, search.noise, math.ulp(0))

    def holds_after_an_idle_step(
        self, state: PrimalDual, residuals: Residuals, search: MeritSearch
    ) -> bool:
        """After a step that `ftol` calls negligible: whether the model and the forces agree."""
        record, sample = self._record, state.sample
        return (
            0 < search.predicted + search.noise <= self.stall_tolerance(sample)
            and record.is_feasible(state, residuals)
            and record.is_as_feasible_as_wanted(sample)
            and self._is_balanced(state, REDUCED / 10, [sample])
            and not (record.rules.gtol_is_given or self._has_outdated_bias(sample))
        )

    def after_a_stall(self, state: PrimalDual, restart_was_idle: bool) -> Reason | None:
        """The ending, if any. Unless the forces cancel closely, a new model must be idle too."""
        record, sample = self._record, state.sample
        if self._has_outdated_bias(sample):
            return None
        residuals = state.residuals(record.domain)
        if record.is_acceptable(state, residuals) and self._is_balanced(
            state, record.request.gtol, [sample]
        ):
            return Reason.KKT
        is_stalled = restart_was_idle and record.rules.ftol and record.is_feasible(state, residuals)
        if is_stalled and self._is_balanced(state, REDUCED, [sample, self._start]):
            return Reason.CONSTRAINED_FTOL
        return None

    def _has_outdated_bias(self, sample: Sample) -> bool:
        f = sample.point.f
        return sample.constraints.shares_probes and self._start.point.f - f > OUTDATED * abs(f)

    def _is_balanced(self, state: PrimalDual, fraction: float, samples: list[Sample]) -> bool:
        """Whether each free variable's forces cancel to this fraction of those at the samples."""
        sample, y, g = state
        assert g is not None
        forces = sum(abs(each.point.g) + abs(y) @ each.jacobian.magnitudes for each in samples)
        # What the variable could change f by, over the size of x or up to its bound.
        x, (lower, upper) = sample.point.x, self._box.hull(g.size)
        reach = np.minimum(max_norm(self.largest) or 1.0, np.where(g > 0, x - lower, upper - x))
        matters = abs(g) * reach > self._tolerance(sample, self._default_fraction)
        return not np.count_nonzero(matters & (abs(g) > fraction * forces))

    def _tolerance(self, sample: Sample, fraction: float) -> float:
        point, negligible = sample.point, self._negligible
        negligible.decrease = abs(self._start.point.f - point.f)  # f may have to rise
        return max(negligible.relative(fraction, point.f), negligible.floor(point))
