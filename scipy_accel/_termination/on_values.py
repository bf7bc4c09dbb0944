"""The termination check for a differenced gradient, which first measures it by central
differences. Those also give each variable's curvature."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Vector, dot, plus
from .._differences.noise_table import measure_scatter
from .._oracle.halt import Reason
from .._oracle.point import Point
from .._steps.problem import Restart
from .._steps.step import Pair
from .check import Decision, Findings, TerminationCheck
from .probe import LENGTH_FACTOR, Probe
from .saddle import ValueSaddleTest

#: The noise at least doubles each time that it is revised. This many revisions end a check.
MAX_REVISIONS = 5


class ValueCheck(TerminationCheck):
    _saddle_type, _retried_at = ValueSaddleTest, -1

    def _resolution(self) -> float:
        return 0.0 if self._trajectory.is_by_values else self._trajectory.noise

    def _unconfirmed_stall_length(self) -> int:
        return 1  # the check costs no more than a further iteration

    def _measure(self, report: Reason, point: Point, nit: int) -> tuple[Point, Decision]:
        problem, oracle, reported = self._problem, point.oracle, point
        if report is Reason.NO_STEP:
            point = oracle.repeated(point)
        for _ in range(MAX_REVISIONS):
            if not (point := oracle.remeasured(point)).finite:
                return point, Reason.BLOCKED
            is_accurate = self._rules.gtol_is_given and oracle.gradient_error <= problem.gtol
            if is_accurate and problem.domain.is_optimal(point, problem.gtol):
                return point, Reason.GTOL
            found = self._examine(point)
            in_doubt = found.fault and found.probe.disputed is not None and not found.lower
            if not (found.is_noisier or (in_doubt and oracle.report_step(0.0))):
                break
        else:
            return point, Reason.FLOOR if self._is_in_noise(found) else Reason.ROUNDING
        point, decision = self._conclude(report, found, nit)
        if decision in (Reason.ROUNDING, Reason.BLOCKED) and self._is_in_noise(found):
            decision = Reason.FLOOR
        if isinstance(decision, Restart):
            oracle.report_step(0.0)
        elif report is Reason.NO_STEP and decision in (Reason.FTOL, Reason.FLOOR, Reason.ROUNDING):
            is_fresh = point is not reported and nit > self._retried_at
            if self._may_retry(found.probe, is_fresh):
                self._retried_at, point = nit, oracle.remeasured(point)
                return point, Restart(point, point)
        return point, decision

    def _is_in_noise(self, found: Findings) -> bool:
        """There probes are long and slopes are rough, so that their disputes prove no fault."""
        point = found.probe.point
        return bool(
            self._tolerance.ftol and not found.lower and point.oracle.noise.is_scattered(point.f)
        )

    def _may_retry(self, probe: Probe, is_fresh: bool) -> bool:
        """Whether the model sees more to come, and the gradient is now better than it had."""
        point, s = probe.point, probe.last_step
        if self._model_agrees(point, probe.tolerance):
            return False
        is_finer = point.oracle.report_step(0.0)
        return (s is not None and measure_scatter(point, s)) or is_finer or is_fresh

    def _probe_lines(self, probe: Probe, is_stationary: bool) -> Iterator[Point | None]:
        """The method's own step, the best variable's Newton step, all of those, and a valley."""
        point, domain, state = probe.point, self._problem.domain, self._problem.state
        c, g = point.oracle.curvature, domain.gradient_at(point)
        if state is not None and (target := state.next_target(point)) is not None:
            yield probe.along(target - point.x)
        if c is None or not domain.has_boxes:  # a projection can turn a scaled step uphill
            yield probe.along(None)
            if c is None or domain.term is not None:
                return
        newton = domain.stopped(point, point.x - g / c) - point.x
        decreases = -newton * (g + c * newton / 2)
        if decreases.sum() > probe.tolerance:
            i = int(decreases.argmax())
            curvature = c[i] if decreases[i] > 4 * probe.tolerance else np.nan
            yield probe.along(newton * (np.arange(c.size) == i), curvature)
            yield probe.along(newton)
        is_significant = decreases.sum() > point.oracle.noise(point.f)
        if is_stationary or (not is_significant and self._model_agrees(point, probe.tolerance)):
            return
        if (d := self._valley(probe, newton, c)) is not None:
            yield probe.along(d)

    def _valley(self, probe: Probe, newton: Vector, c: Vector) -> Vector | None:
        """A direction conjugate to the diagonal Newton step, by one more gradient."""
        point, domain = probe.point, self._problem.domain
        g = domain.free_gradient(point, probe.tolerance)
        if np.count_nonzero(g) < 2:
            return None
        side = point.oracle.at(domain.stopped(point, plus(point.x, LENGTH_FACTOR, newton)))
        if not (
            side.finite and (p := Pair(side.x - point.x, (side.g - point.g) * (g != 0))).sy > 0
        ):
            return None
        d = -plus(g, -dot(p.s, g) / p.sy, p.y) / c
        return plus(d, -dot(p.y, d) / p.sy, p.s)
