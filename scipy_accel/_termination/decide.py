"""Whether a run ends, and why. Nothing here calls the user's code or changes anything.

A run has converged when x is feasible and the predicted reduction is at most the tolerance, or f's
noise level if that is larger. With constraints the reduction is that of the Lagrangian along them.
A `gtol` or `gap_tol` that the user gave is honoured as it is.
"""

import math
from enum import Enum, auto
from typing import Any, NamedTuple

from .._oracle.halt import LIMITS, Cause
from .._oracle.point import Point
from .evidence import Assessment, Event, Evidence, Measure, Probed, Rules

# A constant that names no source is empirical, and is checked by the scoreboard and
# examples/benchmarks/everyday_fits.py.

#: A solver that is restarted so often, plus this fraction of its iterations, is on a kink of f.
MAX_RESTARTS, RESTART_FRACTION = 20, 0.2
#: With a small gradient, a predicted reduction earns further iterations until a stall has this
#: length, or spans one in this many of the run's iterations.
LEAST_WAIT, WAIT_DIVISOR = 3, 20
#: A gradient can lead on through noise in f, until steps change f by this fraction of that noise.
BELOW_NOISE = 0.02
#: The last steps describe the curvature at x only once each entry of the gradient has fallen to
#: this fraction of its largest size. Before that, the run may not have explored that variable.
REDUCED = 1e-3
#: An entry above this fraction is no rounding error, so some line must have tested it.
HARDLY_REDUCED = 0.1
#: A variable that is not in f has only the slope of its multipliers, which is their error if they
#: should be 0. Below this fraction of the largest slope, that is no sign of a degenerate point.
MULTIPLIER_ERROR = 1e-4
#: A model that predicts this fraction of what is allowed may be only one step from exceeding it.
NEARLY = 0.1
#: On a kink the gradient does not fall either, but it does not grow by this factor.
STEEPENED = 10.0
#: A noise level of up to this many times a known jump is only the sum of such jumps.
JUMPS_AS_NOISE = 1e2

_SEARCHES = Measure.probe, Measure.jump, Measure.prox, Measure.saddle, Measure.flat


class Action(Enum):
    CONTINUE = auto()
    RESTART = auto()
    TIGHTEN = auto()  # Continue, with a tighter tolerance.


class Ground(Enum):
    """What a success rests on."""

    BOUND = auto()  # The measured curvature predicts no more reduction than is allowed.
    PROBES = auto()  # No probe lowered f by more than is allowed.
    TOLERANCE = auto()  # The `gtol` or `gap_tol` that the user gave holds.
    STAGNATION = auto()  # The default `gtol` holds, and further work has stopped paying.
    LIMIT = auto()  # The default `gtol` holds, and a limit then ended the run.


class Ending(NamedTuple):
    cause: Cause
    #: None for a failure.
    ground: Ground | None = None


def decide(evidence: Evidence, rules: Rules) -> Ending | Measure | Action:
    """How the run ends, what to measure first, or how to go on. The first rule that fits wins."""
    pause, at = evidence.pause, evidence.at
    event, is_feasible = pause.event, at.infeasibility <= rules.ctol
    is_stationary = is_feasible and at.optimality <= rules.gtol
    meets_gtol = is_stationary and at.gradient_error <= rules.gtol and not at.is_cramped
    has_own_gtol = "gtol" in rules.given
    # Outside the constraints, a fall of f without end says nothing about the problem.
    blame = Cause.ROUNDING if pause.cause is Cause.UNBOUNDED and not is_feasible else pause.cause
    blame = Cause.JUMP if blame is Cause.ROUNDING and jump_height(evidence) else blame

    # 1. A halt is final. But L-BFGS-B would have succeeded on the default gtol before any limit.
    if event is Event.HALT:
        is_extra = blame in LIMITS and meets_gtol and not has_own_gtol
        return Ending(Cause.GTOL, Ground.LIMIT) if is_extra else Ending(blame)

    # 2. Values that disagree with the gradient show noise or a fault, so find out which.
    if _needs_a_noise_table(evidence, rules):
        return Measure.noise
    if evidence.jump is None and is_unexplained(evidence):
        return Measure.jump

    # 3. If f can still decrease, go on from there, unless that has been tried too often.
    fault, source = _fault(evidence, rules), lower_point(evidence)[1]
    if source is not None and not (pause.restarts and fault is Cause.CONTRADICTION):
        is_spent = pause.restarts >= MAX_RESTARTS + RESTART_FRACTION * pause.nit
        # A higher noise level changes the test, so it is no retry of the same one.
        is_spent |= source is not Measure.noise and pause.retries >= pause.patience.retries
        if is_spent or pause.cause is not Cause.ROUNDING:
            return Ending(blame)
        # A ray would leave the active constraints.
        has_a_line = source not in (Measure.noise, Measure.prox) and not at.has_active_constraints
        return Measure.ray if has_a_line and evidence.ray is None else _way_on(evidence, source)
    if fault is not None and fault is not Cause.PROX_ERROR:
        return Ending(fault)
    if blame is Cause.UNBOUNDED:
        return Ending(blame)

    # 4. An infeasible point is no answer.
    if not is_feasible:
        is_violated = at.feasibility is not None and at.feasibility.violation > rules.ctol
        # Forward differences may be too rough for the last digits of the complementarity.
        if not (is_violated or pause.restarts) and at.is_differenced and blame is Cause.ROUNDING:
            return Action.RESTART
        needs_search = is_violated and evidence.least_violation is None
        return Measure.least_violation if needs_search else Ending(blame)

    # 5. A test that the user chose needs no other, but for a wrong prox or a saddle.
    last_check = _last_check(evidence)
    if rules.gap_tol is not None and at.gap <= rules.gap_tol:
        return last_check or Ending(Cause.GAP, Ground.TOLERANCE)
    if meets_gtol and has_own_gtol:
        return last_check or Ending(Cause.GTOL, Ground.TOLERANCE)

    # 6. Unless the solver's own model calls for more iterations, estimate the reduction anew.
    may_wait = _may_wait(evidence)
    prefers_steps = may_wait and (at.predicted or 0.0) > _worthwhile(at)
    if not prefers_steps:
        if evidence.secants is None:
            return Measure.secants
        is_open = event is not Event.NO_STEP and not (at.is_differenced or at.has_hessian)
        if evidence.secants.is_in_a_valley and is_open and at.feasibility is None:
            return Action.TIGHTEN
        prefers_steps = _measurements_favour_steps(evidence, may_wait)
    is_bounded = predicted_reduction(evidence) <= at.allowed
    if meets_gtol and pause.is_stagnant:
        ground = Ground.BOUND if is_bounded else Ground.STAGNATION
        return last_check or Ending(Cause.GTOL, ground)

    # 7. It must be small, by an accurate gradient. Steps come before probes, since they lower f.
    if prefers_steps and event is Event.SMALL_GRADIENT:
        return Action.CONTINUE
    is_in_doubt = event is Event.NO_STEP or not is_bounded
    if at.has_forward_differences and evidence.central is None and (is_in_doubt or has_own_gtol):
        needs_repeat = event is Event.NO_STEP and at.is_differenced and evidence.repeat is None
        return Measure.repeat if needs_repeat else Measure.central
    if prefers_steps:
        return _way_on(evidence, None) if event is Event.NO_STEP else Action.CONTINUE
    if is_in_doubt and evidence.probe is None and fault is None:
        is_unchecked = at.has_regularizer and not is_stationary and evidence.prox_error is None
        return Measure.prox_error if is_unchecked else Measure.probe
    is_doubtful = _is_degenerate(evidence) or _is_on_a_wall(evidence)
    if not (is_stationary or fault or (rules.ftol and not is_doubtful)):
        return Ending(blame)

    # 8. A wrong prox, a saddle or a plateau can pass all of the above.
    if is_stationary or rules.ftol:
        if last_check:
            return last_check
        if evidence.flat is None and not (at.has_regularizer or at.trusts_L):
            return Measure.flat
        has_inner_solver = at.is_differenced and at.was_slightly_noisy and not at.has_cancellation
        if has_inner_solver and evidence.jump is None and pause.nit:
            return Measure.jump
    if jump_height(evidence) > at.allowed / JUMPS_AS_NOISE > at.tolerance:
        return Ending(Cause.JUMP)

    cause = fault or (Cause.NOISE if at.noise > at.tolerance else Cause.FTOL)
    ground = Ground.BOUND if is_bounded else Ground.PROBES
    return Ending(Cause.GTOL if is_stationary else cause, ground)


def lower_point(evidence: Evidence) -> tuple[Point, Measure | None]:
    """The point from which to go on, and the measurement that found it, if one did.

    A higher noise level counts as such a finding at x itself, since the steps were judged wrongly.
    """
    probe, noise, jump = evidence.probe, evidence.noise, evidence.jump
    if (probe and probe.found_noise) or (noise and noise.noise) or (jump and jump.noise):
        return evidence.at.point, Measure.noise
    for source in _SEARCHES:
        record: Any = evidence[source]
        if record is not None and (lower := (evidence.ray or record).lower) is not None:
            return lower, source
    return evidence.at.point, None


def jump_height(evidence: Evidence) -> float:
    """That of a jump in f that the run has found at any time, or 0."""
    return (evidence.jump and evidence.jump.jump) or evidence.pause.jump


def predicted_reduction(evidence: Evidence) -> float:
    """By the best of the measurements, generously; inf if none can be relied on."""
    estimate = evidence.secants
    if evidence.probe is not None:
        return evidence.probe.reduction
    if estimate is None:
        return math.inf
    if has_confirmed_hessian(evidence):
        return estimate.decrement
    secants = estimate.curvature
    covers_x = secants.is_full or evidence.pause.event is Event.SMALL_GRADIENT
    is_reliable = secants.agrees_with_values and covers_x and not doubts_the_secants(evidence)
    return estimate.reduction if is_reliable or not estimate.reduction else math.inf


def has_confirmed_hessian(evidence: Evidence) -> bool:
    """Whether the user's Hessian fits the last step, and predicts no more than is allowed."""
    return evidence.secants is not None and evidence.secants.decrement <= evidence.at.allowed


def doubts_the_secants(evidence: Evidence) -> bool:
    """Whether the curvature of the last steps may differ from that at x."""
    at, estimate = evidence.at, evidence.secants
    if estimate is None or at.has_cancellation:
        return True  # The errors of differences would pass for the curvature of a flat valley.
    return (at.predicted or 0.0) > at.allowed or estimate.slope_ratio > REDUCED


def _last_check(evidence: Evidence) -> Measure | None:
    """What every success must still pass."""
    if evidence.at.has_regularizer and evidence.prox is None:
        return Measure.prox
    return Measure.saddle if evidence.at.has_hessian and evidence.saddle is None else None


def _is_degenerate(evidence: Evidence) -> bool:
    """Whether probes say nothing: the gradient is large, but no line could follow it.

    That happens on a kink, at an edge of f's domain, and where the multipliers do not balance it.
    """
    at, estimate, probe = evidence.at, evidence.secants, evidence.probe
    is_exact = not (at.is_noisy or at.is_differenced)
    if estimate is None or (at.noise > at.tolerance and not is_exact):
        return False
    is_unbalanced = at.has_active_constraints and estimate.overall_slope_ratio > MULTIPLIER_ERROR
    is_held = probe is not None and probe.has_met_an_edge and _has_no_line(probe)
    is_kink = at.is_differenced and evidence.noise is not None and evidence.noise.fault is not None
    return (is_unbalanced or is_held or is_kink) and estimate.slope_ratio > HARDLY_REDUCED


def _has_no_line(probe: Probed) -> bool:
    return not probe.trials and probe.reduction == math.inf and probe.disputed is None


def _is_on_a_wall(evidence: Evidence) -> bool:
    """Whether the gradient has only grown since x0, and the solver's model expects more.

    Then a valley has narrowed until no step stays on its floor, and probes see only its walls.
    """
    at, estimate = evidence.at, evidence.secants
    if estimate is None or (at.predicted or 0.0) <= at.allowed:
        return False
    if at.is_differenced and at.noise > at.tolerance:  # Its errors alone can have made it grow.
        return False
    return estimate.overall_slope_ratio > HARDLY_REDUCED and estimate.slope_growth > STEEPENED


def _worthwhile(at: Assessment) -> float:
    """The least reduction that is worth further iterations."""
    return max(at.tolerance, BELOW_NOISE * at.noise) if at.is_noisy else at.allowed


def _may_wait(evidence: Evidence) -> bool:
    """Whether the solver may still be left to reach a predicted reduction by itself."""
    pause, at = evidence.pause, evidence.at
    if pause.event is Event.STALL:
        return pause.stalled < pause.patience.wait
    if pause.event is Event.SMALL_GRADIENT:
        longest = max(pause.patience.wait, LEAST_WAIT, pause.nit // WAIT_DIVISOR)
        return (pause.nit > 0 or at.has_terms) and pause.stalled < longest
    # After a failed line search, retry once with central differences. They are no cure for noise.
    is_first_failure = pause.nit > pause.last_stuck and pause.cause is Cause.ROUNDING
    may_help = at.is_differenced and at.predicted is not None and not pause.was_noisy
    return is_first_failure and may_help


def _measurements_favour_steps(evidence: Evidence, may_wait: bool) -> bool:
    """Whether the secants or the probes call for further iterations."""
    pause, at, estimate, probe = evidence.pause, evidence.at, evidence.secants, evidence.probe
    assert estimate is not None
    is_small = pause.event is Event.SMALL_GRADIENT
    if probe is not None:
        if probe.disputed is not None:
            return False
        if probe.reduction == math.inf:
            if not pause.nit:
                # At x0 a few lines cannot speak for variables of unknown units, but steps will.
                return is_small and bool(probe.trials) and probe.curvature.is_small
            # The lines could not tell. The secants can if a bound cut them off, or if the model
            # nearly agrees.
            is_cut_off = at.has_active_constraints and not probe.trials
            is_credible = is_cut_off or (at.predicted or 0.0) > NEARLY * at.allowed
            may_step = may_wait and pause.event is not Event.NO_STEP
            return may_step and is_credible and at.allowed < estimate.reduction < math.inf
        return may_wait and probe.reduction > at.allowed
    if is_small and not at.has_value and predicted_reduction(evidence) > at.allowed:
        return True  # The method evaluates no values of f, so iterate rather than probe.
    # Where the solver has a full matrix, that has already had its say.
    if not may_wait or (at.predicted is not None and estimate.curvature.is_full):
        return False
    reduction = estimate.decrement if has_confirmed_hessian(evidence) else estimate.reduction
    return _worthwhile(at) < reduction < math.inf


def _needs_a_noise_table(evidence: Evidence, rules: Rules) -> bool:
    probe, at = evidence.probe, evidence.at
    if probe is None or probe.found_noise or not (evidence.noise is evidence.prox is None):
        return False
    # Noise may also be why a solver cannot reach the predicted reduction, or `gtol` with ftol=0.
    is_stuck = evidence.pause.event is Event.NO_STEP and at.is_differenced
    must_go_on = not (rules.ftol or at.optimality <= rules.gtol)
    is_in_doubt = must_go_on or (is_stuck and probe.reduction > at.allowed)
    has_a_line = probe.disputed is not None or (is_in_doubt and bool(probe.trials))
    return has_a_line and (probe.lower is None or probe.is_contradicted)


def is_unexplained(evidence: Evidence) -> bool:
    """Whether values and slopes disagree by more than noise, where the gradient has not fallen."""
    probe, noise, estimate = evidence.probe, evidence.noise, evidence.secants
    if probe is None or noise is None or estimate is None:
        return False
    # Differences across a jump are so large that any later gradient seems to have fallen.
    is_kink = evidence.at.is_differenced and noise.fault is not None
    is_disputed = probe.disputed is not None and estimate.slope_ratio > REDUCED
    return probe.lower is None and not noise.noise and (is_kink or is_disputed)


def _fault(evidence: Evidence, rules: Rules) -> Cause | None:
    """What the measurements have proved to be wrong."""
    records = evidence.ray, evidence.jump, evidence.prox, evidence.prox_error, evidence.central
    for record in (*records, evidence.least_violation):
        if record is not None and record.fault is not None:
            return record.fault
    probe, noise = evidence.probe, evidence.noise
    # In noise, differences are rough and probes are long, so their disagreement proves nothing.
    is_rough = evidence.at.is_differenced and rules.ftol
    if probe is None or probe.found_noise or (is_rough and probe.is_noisy):
        return None
    if noise is not None and noise.fault is not None:
        return noise.fault if probe.is_contradicted else None
    return Cause.BLOCKED if probe.is_blocked and probe.lower is None else None


def _way_on(evidence: Evidence, source: Measure | None) -> Action:
    """A restart would cost a method its momentum, so one that can get there by itself goes on."""
    pause, at, probe = evidence.pause, evidence.at, evidence.probe
    has_momentum = at.predicted is None and pause.nit > 0 and pause.event is not Event.NO_STEP
    is_in_reach = source is Measure.probe and not (probe and probe.has_met_an_edge)
    goes_on = at.trusts_L or (has_momentum and is_in_reach)
    return Action.CONTINUE if goes_on else Action.RESTART
