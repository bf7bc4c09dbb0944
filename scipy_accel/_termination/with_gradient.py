"""The termination check for a gradient that is given: one probe, with the slope at its end."""

import math
from collections.abc import Iterator

from .._arrays import Vector, max_norm, same
from .._oracle.halt import Reason
from .._oracle.point import Point
from .._steps.problem import Restart
from .._steps.step import slope_from
from .check import STALL_ITERATIONS, Decision, TerminationCheck
from .probe import Probe


class _SlopeProbe(Probe):
    def _end_slope(self, trial: Point, s: Vector) -> float:
        slope = slope_from(self.point.x, trial, s)
        return slope if math.isfinite(slope) else math.inf


class GradientCheck(TerminationCheck):
    _probe_type = _SlopeProbe

    def _unconfirmed_stall_length(self) -> int:
        return STALL_ITERATIONS - (self._problem.state is not None)

    def _measure(self, report: Reason, point: Point, nit: int) -> tuple[Point, Decision]:
        if self._rules.gtol_is_given and self._problem.domain.is_optimal(point, self._problem.gtol):
            return point, Reason.GTOL
        found = self._examine(point)
        if found.is_noisier:
            return point, Restart(point, point)
        point, decision = self._conclude(report, found, nit)
        return self._lowest_in_noise(point) if decision is Reason.FLOOR else point, decision

    def _probe_lines(self, probe: Probe, is_stationary: bool) -> Iterator[Point | None]:
        """Down the gradient, in the variables that gave each of its entries the same size."""
        point, domain, d = probe.point, self._problem.domain, None
        if domain.has_boxes:
            d = -domain.free_gradient(point, probe.tolerance)
            if self._tolerance.decrease > 0:
                scales = self._trajectory.gradient_scales(point)
                d = d / scales * (max_norm(scales) / scales)
        yield probe.along(d)

    def _lowest_in_noise(self, point: Point) -> Point:
        """Among points that noise makes equal, users compare values: give them the lowest."""
        oracle = point.oracle
        lowest = oracle.lowest() if oracle.noise.is_scattered(point.f) else None
        if lowest is None or not lowest.finite:
            return point
        return lowest if same(self._problem.domain.project(lowest.x), lowest.x) else point
