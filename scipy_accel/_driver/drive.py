"""The loop that drives every solver, and the only maker of a status and a message."""

import math
from contextlib import suppress
from typing import NamedTuple

from .._oracle.halt import Cause, Halt, NoStep
from .._oracle.point import Point
from .._steps.problem import Iterate
from .._termination.decide import (
    Action,
    Ending,
    Ground,
    decide,
    jump_height,
    lower_point,
    predicted_reduction,
)
from .._termination.evidence import Assessment, Event, Evidence, Finding, Measure, Pause
from .._termination.measure import MEASUREMENTS, Candidate, assess
from .._termination.status import message, status
from .extra_work import ExtraWork
from .solver import Solver

# A constant that names no source is empirical, and is checked by the scoreboard's `values` tracks.

#: A solver that has been stuck this often need only meet the tolerance, however small f has become.
RETRIES_FOR_DIGITS = 6


class Outcome(NamedTuple):
    point: Point
    cause: Cause
    status: int
    message: str
    optimality: float
    #: x is feasible, and by the evidence no more decrease is left than a success may leave.
    is_measured: bool = False


def drive(solver: Solver) -> Outcome:
    """Run the solver to its end. `_Loop.check_postconditions` says what then holds."""
    loop = _Loop(solver)
    try:
        ending, evidence = loop.run()
        jump, at = jump_height(evidence), evidence.at
        is_feasible = at.infeasibility <= solver.rules.ctol
        # A gradient that is only rounding error gives a probe no line, so then the steps decide.
        has_a_line = evidence.probe is not None and bool(evidence.probe.trials)
        reduction = predicted_reduction(evidence if has_a_line else evidence._replace(probe=None))
        is_measured = is_feasible and reduction <= at.allowed
    except Halt as halt:
        ending, jump, is_measured = Ending(halt.cause), 0.0, False
    if ending.ground is None:
        pause = Pause(Event.HALT, ending.cause, jump=jump)
        evidence = Evidence(pause, loop.assess_best(ending.cause))
        final = decide(evidence, solver.rules)
        assert isinstance(final, Ending)
        ending, point = final, evidence.at.point
    elif ending.cause is Cause.NOISE:  # This holds at any lower point too.
        point, optimality, *_ = loop.assess_best(ending.cause)
        evidence = evidence._replace(at=evidence.at._replace(optimality=optimality))
    else:
        point = solver.as_iterate(evidence.at.point)
    loop.check_postconditions(point, ending, evidence)
    text = message(ending, evidence, solver.rules)
    return Outcome(point, ending.cause, status(ending), text, evidence.at.optimality, is_measured)


class _Loop:
    #: The candidate of the last pause.
    _candidate: Candidate

    def __init__(self, solver: Solver) -> None:
        self._solver, self._problem, self._rules = solver, solver.problem, solver.rules
        self._progress, self._run = solver.progress, solver.problem.oracle.run
        self._extra_work = ExtraWork()
        #: The x of the last iteration. A method that tests its y may not know f there.
        self._latest = self._progress.best
        self._restarts, self._retries, self._last_stuck = 0, 0, -1
        self._jump = 0.0

    def run(self) -> tuple[Ending, Evidence]:
        """Iterate until there is something to decide, measure what `decide` asks for, and obey."""
        evidence = self._begin() or self._iterate()
        while not isinstance(decision := decide(evidence, self._rules), Ending):
            if isinstance(decision, Measure):
                evidence = self._measure(decision, evidence)
            else:
                self._go_on(decision, evidence)
                evidence = self._iterate()
        return decision, evidence

    def _begin(self) -> Evidence | None:
        """Pause at once if the gradient at the start is small, or a warm start says it is."""
        start = self._latest = self._solver.begin()
        self._progress.begin(start)
        if self._solver.observer is not None:
            self._solver.observer(Iterate(start, is_step=False), start)
        if self._with_small_gradient(start) is not None:
            return self._pause(Event.SMALL_GRADIENT, start)
        is_solved = self._problem.inherited is not None and self._is_solved(start)
        return self._pause(Event.STALL, start) if is_solved else None

    def _is_solved(self, point: Point) -> bool:
        """Whether a confirmed model says so. A stall would show it only after a further step."""
        model = self._solver.model
        if model is None or not self._rules.ftol:
            return False
        return model.confirmed_decrement(point) <= self._progress.negligible(point)

    def _iterate(self) -> Evidence:
        solver, progress, run, small = self._solver, self._progress, self._run, None
        has_limits = run.deadline < math.inf or self._rules.maxiter < math.inf
        try:
            while True:
                if has_limits or run.nit >= run.maxiter:
                    self._check_limits()
                iterate = next(solver.iterates)
                self._latest = point = iterate.x
                # Test x if its gradient is at hand, and otherwise y, where the method took one.
                if point.known_g is None and iterate.y is not None:
                    point = iterate.y
                if not iterate.is_step:
                    progress.revise(point)
                    continue
                event = self._record(iterate, point)
                is_stuck = event is not None and event is Event.NO_STEP
                if not is_stuck and (small := self._with_small_gradient(point)):
                    event = Event.SMALL_GRADIENT
                if event is None and run.terms is not None and self._is_solved(point):
                    event = Event.STALL
                if event is not None:
                    break
                if progress.is_diverging(point):
                    raise Halt(Cause.UNBOUNDED)
        except NoStep as failure:
            cause = Cause.DIVERGED if self._problem.constants.trusted else failure.cause
            return self._pause(Event.NO_STEP, progress.candidate(), cause)
        return self._pause(event, small or progress.candidate())

    def _check_limits(self) -> None:
        self._run.check_limits()
        if self._progress.nit >= self._rules.maxiter:
            raise Halt(Cause.INNER_LIMIT)

    def _record(self, iterate: Iterate, point: Point) -> Event | None:
        """Count an iterate and show it. Report a stall, or a lack of any progress."""
        progress, run = self._progress, self._run
        if run.nit >= run.maxiter:  # Inner solves have taken the last iteration.
            progress.revise(point)
            return None
        run.nit, progress.nit = run.nit + 1, progress.nit + 1
        if not point.finite:
            raise Halt(Cause.DIVERGED if self._problem.constants.trusted else Cause.BLOCKED)
        try:
            if self._solver.observer is not None:
                self._solver.observer(iterate, point)
        finally:  # The iterate counts even if the callback ends the run.
            is_due = progress.advance(point)
            if point is not iterate.x:
                progress.offer(iterate.x)
        return progress.event(self._solver.patience) if is_due else None

    def _with_small_gradient(self, point: Point) -> Point | None:
        """The point, if it is the best one and meets `gtol` or `gap_tol`."""
        progress, problem, gap_tol = self._progress, self._problem, self._rules.gap_tol
        if is_small := problem.domain.is_optimal(point, problem.gtol):
            is_feasible = point.feasibility is None or point.feasibility.meets_tolerances
            is_small = is_feasible and self._extra_work.has_waited(progress.nit, progress.decrease)
        if not (is_small or (gap_tol is not None and self._solver.gap(point) <= gap_tol)):
            return None
        if progress.is_lowest(point):
            return point
        # A method that tests its y may have a lower x, which must then pass in its place.
        has_lower_x = point is not self._latest is progress.best
        return self._with_small_gradient(progress.best) if has_lower_x else None

    def _pause(self, event: Event, point: Point, cause: Cause = Cause.ROUNDING) -> Evidence:
        progress, model, last_stuck = self._progress, self._solver.model, self._last_stuck
        point = progress.under_present_noise(point)
        if progress.is_no_minimum(point):
            raise Halt(Cause.UNBOUNDED)
        if not point.finite:
            raise Halt(Cause.BLOCKED)
        was_noisy = is_stagnant = False
        if event is Event.NO_STEP:
            self._last_stuck = progress.nit
            was_noisy = point.oracle.noise.exceeds_rounding(point.known_f or 0.0)
        elif event is Event.SMALL_GRADIENT and not (model and model.has_full_matrix):
            is_stagnant = self._extra_work.review(point, progress.nit)
        counts = progress.nit, progress.stalled, self._restarts, self._retries, last_stuck
        pause = Pause(
            event, cause, *counts, was_noisy, is_stagnant, self._solver.patience, self._jump
        )
        return Evidence(pause, self._examine(point))

    def _examine(self, iterate: Point) -> Assessment:
        gap = math.inf if self._rules.gap_tol is None else self._solver.gap(iterate)
        self._candidate = self._solver.candidate(iterate, self._progress.history(iterate))
        if (point := self._candidate.point).known_f is not None:
            point.oracle.noise.rescale(point.f)
        return assess(self._candidate, point, iterate.feasibility, gap)

    def _measure(self, what: Measure, evidence: Evidence) -> Evidence:
        """Add a record to the evidence, and take in the noise level or the point that it found."""
        candidate, at, measure = self._candidate, evidence.at, MEASUREMENTS.get(what)
        with self._run.checking():
            record = measure(candidate, evidence) if measure else self._solver.least_violation()
        evidence = Evidence._make((*evidence[:what], record, *evidence[what + 1 :]))
        if isinstance(record, Finding) and record.noise:
            f = at.point.smooth.f if what is Measure.repeat else at.point.f
            at.point.oracle.noise.set_level(record.noise, f)
        if isinstance(record, Finding) and (better := record.better) is not None:
            if what is Measure.least_violation:
                self._progress.replace_best(better)
                return Evidence(evidence.pause, self._examine(better), least_violation=record)
            if what is Measure.central:
                # The history keeps the old gradient, or the new scheme would pass for curvature.
                at = assess(candidate, better, at.feasibility, at.gap)
                return evidence._replace(at=at, secants=None)
            if what is Measure.prox:
                optimality = self._problem.domain.optimality(better)
                return evidence._replace(at=at._replace(point=better, optimality=optimality))
        return evidence

    def _go_on(self, action: Action, evidence: Evidence) -> None:
        solver, progress, (lower, source) = self._solver, self._progress, lower_point(evidence)
        is_stuck, self._jump = evidence.pause.event is Event.NO_STEP, jump_height(evidence)
        if action is Action.RESTART:
            self._check_limits()
            # A lower value of the Lagrangian need not be a better point, so that always counts.
            is_lower = lower is not evidence.at.point and evidence.at.feasibility is None
            self._restarts += is_stuck or not is_lower
            self._retries += is_stuck
            if self._retries >= min(RETRIES_FOR_DIGITS, evidence.pause.patience.retries):
                progress.tolerance.relax()
            self._run.scheme.use_central()
            self._latest = solver.restart(evidence, lower)
            progress.restart(self._latest)
        else:
            solver.resume(evidence)
        if action is Action.TIGHTEN:
            progress.tolerance.tighten()
            progress.reset()
        has_probed = evidence.probe or evidence.prox_error
        if solver.model is not None:
            if evidence.central is not None:
                self._run.scheme.use_central()
        elif has_probed and progress.nit and "gtol" not in self._rules.given:
            self._extra_work.postpone(progress.nit, progress.decrease, evidence.at.allowed)
        if source is not None:
            progress.reset()

    def assess_best(self, cause: Cause) -> Assessment:
        """The point to return after a halt or a failure."""
        progress, problem = self._progress, self._problem
        point = progress.least_value()
        # `maxfun` may not allow a gradient, even the first.
        with self._run.finishing(), suppress(Halt):
            is_cut_short = cause in (Cause.MAXITER, Cause.INNER_LIMIT, Cause.CALLBACK)
            if is_cut_short and point.feasibility is None and self._latest.f <= point.f:
                point = self._latest
            for each in (point, progress.best):
                if math.isfinite(each.f) and each.finite:
                    optimality = problem.domain.optimality(each)
                    return Assessment(each, optimality, problem.gradient_error, each.feasibility)
        return Assessment(progress.best)

    def check_postconditions(self, point: Point, ending: Ending, evidence: Evidence) -> None:
        at, rules, run, ground = evidence.at, self._rules, self._run, ending.ground
        assert run.nit <= run.maxiter and run.nfev <= run.maxfun
        # A success, or a report that f is unbounded, is at a feasible point.
        if ground is not None or ending.cause is Cause.UNBOUNDED:
            assert at.infeasibility <= rules.ctol
        if ending.cause is Cause.GTOL:
            assert at.optimality <= rules.gtol
        if ground is Ground.BOUND:
            assert predicted_reduction(evidence) <= at.allowed
        if ground is Ground.PROBES:
            assert evidence.probe is not None or evidence.prox_error is not None
        # No iterate is better. The best one may have been chosen under a higher noise level, and
        # exact zeros or a repeated call may each have raised its value by as much again.
        if at.optimality >= 0 and point.known_f is not None:
            margin = 3 * point.oracle.noise.highest(point.f) + at.allowed
            assert self._progress.is_lowest(point, margin)
