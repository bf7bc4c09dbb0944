"""How a run ends.

A limit, the callback or a fault that speaks for itself ends it at once. Otherwise a method only
ever *reports* one of three things, and `Verdict.decide` weighs the report:

    FLAT      the projected gradient is within `gtol`
    STALLED   the last iterations gained less than `ftol` allows
    NO_STEP   the method cannot find a lower point

The verdict trusts nothing that the method believes. It measures afresh whether f can still fall
by more than the tolerance (`inspection.py`), and there are three outcomes:

    it can                     the run goes on from the lower point, and its model is revised
    it cannot                  the run has converged
    the measurements disagree  if that is noise, it decides again with the noise known;
                               if not, the run fails and names the cause

The tolerance is `ftol` times min(f(x0) − f, max(|f|, 1)), and never below f's noise. A `gtol` that
the user gave is honoured as it is. The default one counts only where no real share of f is left,
which the run's own record usually settles at no call (`flatness.py`).
"""

import math

from .._arrays import same
from .._differences.noise_table import measure_scatter
from .._oracle.halt import Reason
from .._oracle.point import Point
from .._steps.problem import Lead, Problem
from .._termination.rules import Rules
from .._termination.unbounded import falls_without_end, is_at_a_pole
from .flatness import Flatness
from .inspection import RUNG, Inspection
from .progress import Progress

#: A method that finds no step this often, and at this share of its iterations, is on a kink.
MOST_RESCUES, RESCUE_SHARE = 20, 0.2
#: The noise at least doubles each time that it is revised. This many revisions end a decision.
MOST_REVISIONS = 5
#: A prox that errs by this share of f's size and fall can still give a solution.
PROX_SHARE = 1e-4

REPORTS = (Reason.FLAT, Reason.STALLED, Reason.NO_STEP, Reason.SEARCH_FAILED)
Decision = Reason | Lead | None


class Verdict:
    def __init__(self, problem: Problem, rules: Rules, progress: Progress) -> None:
        self._problem, self._rules, self._progress = problem, rules, progress
        self._flatness = Flatness(problem.domain, progress)
        self._rescues, self._retried_at = 0, -1

    def decide(self, report: Reason, point: Point, nit: int) -> tuple[Point, Decision]:
        """The point as it was measured, with the ending, or a lead, or None to just go on."""
        problem, rules, oracle = self._problem, self._rules, self._problem.oracle
        if is_at_a_pole(self._progress.start, point):
            return point, Reason.UNBOUNDED
        if report is Reason.FLAT and oracle.gradient_error <= problem.gtol:
            solved = rules.gtol_is_given or self._flatness.by_record(point)
            if solved is not None:
                return point, Reason.GTOL if solved else None

        oracle.noise.outdate(point.f)
        as_reported = point
        for _ in range(MOST_REVISIONS):
            point = oracle.surveyed(point)
            if not point.finite:
                return point, Reason.BLOCKED
            flat = problem.domain.is_optimal(point, problem.gtol)
            if flat and rules.gtol_is_given and oracle.gradient_error <= problem.gtol:
                return point, Reason.GTOL

            wanted = (
                self._flatness.real_share(point) if flat else self._progress.negligible(point.f)
            )
            noise = oracle.noise(point.f)
            tolerance = max(wanted, noise, problem.domain.blur(point), math.ulp(0))
            if not flat and (ending := self._at_the_limit_of_prox(point, tolerance)):
                return point, ending
            settled = (
                self._flatness.is_trusted if flat else self._progress.is_settled(point, tolerance)
            )
            around = Inspection(problem, self._progress, point, tolerance)
            lower = around.lower_point(settled)

            # A run that is told to go on to the end looks for noise even with no sign of it.
            suspect = around.disputed if rules.ftol or flat or lower else around.probed
            fault = None if suspect is None else around.explain(suspect)
            if oracle.noise(point.f) > noise:
                if oracle.differenced:
                    continue
                return point, Lead(point, point, [])  # a gradient can lead on below the noise
            if lower is not None:
                return point, self._go_on(report, around, lower, nit)
            if fault is not None and around.disputed is not None:
                if not oracle.is_sharp:
                    oracle.sharpen()
                    continue
                return point, fault
            if around.walled:
                return point, Reason.BLOCKED
            if flat:
                return point, Reason.GTOL
            # A fresh gradient is worth one more try, and a more accurate one always is.
            fresh = point is not as_reported and nit > self._retried_at
            if report is Reason.NO_STEP and not settled and (self._refines(point, around) or fresh):
                self._retried_at = nit
                point = oracle.surveyed(point)
                return point, Lead(point, point, [])
            if not rules.ftol:
                return point, Reason.ROUNDING
            if wanted < tolerance:
                return self._lowest_in_noise(point), Reason.FLOOR
            return point, Reason.FTOL
        return point, Reason.ROUNDING

    def _at_the_limit_of_prox(self, point: Point, tolerance: float) -> Reason | None:
        """An iterative prox may err by more than the tolerance. Then no probe can tell more."""
        domain, tau = self._problem.domain, 1 / self._problem.constants.L
        if not (error := domain.prox_error(point, tau)) > tolerance:
            return None
        # An iterative prox converges for a short step. That of another h errs in proportion to it.
        shorter = RUNG * domain.prox_error(point, tau / RUNG)
        slight = min(error, shorter) <= PROX_SHARE * (abs(point.f) + self._progress.fall)
        return Reason.PROX_FLOOR if slight and not 1 / 2 < shorter / error < 2 else Reason.BAD_PROX

    def _go_on(self, report: Reason, around: Inspection, lower: Point, nit: int) -> Decision:
        """f can still fall."""
        if report is Reason.FLAT:
            self._flatness.distrust(not nit)
            if not nit:
                return None
        stuck = report in (Reason.NO_STEP, Reason.SEARCH_FAILED)
        if self._problem.constants.trusted:  # the user has asked for this method's steps alone
            return Reason.DIVERGED if stuck else None
        if report is Reason.SEARCH_FAILED:  # for want of trials, which the user has limited
            return report
        self._rescues += stuck
        if self._rescues > MOST_RESCUES + RESCUE_SHARE * nit:
            return Reason.ROUNDING
        lead = around.lead(lower)
        if not lead.point.finite:
            return Reason.BLOCKED
        return Reason.UNBOUNDED if falls_without_end(self._problem, lead.base, lead.point) else lead

    def _lowest_in_noise(self, point: Point) -> Point:
        """Among points that noise makes equal, users compare values: give them the lowest."""
        oracle = point.oracle
        lowest = oracle.lowest() if oracle.noise.is_scattered(point.f) else None
        if lowest is None or oracle.differenced or not lowest.finite:
            return point
        return lowest if same(self._problem.domain.project(lowest.x), lowest.x) else point

    def _refines(self, point: Point, around: Inspection) -> bool:
        """Make differences more accurate, since their errors may be what stops the method."""
        oracle = point.oracle
        was_sharp = oracle.is_sharp
        oracle.sharpen()
        noisier = (
            oracle.differenced
            and around.probed is not None
            and measure_scatter(point, around.probed)
        )
        return noisier or not was_sharp
