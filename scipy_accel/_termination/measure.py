"""The measurements that `decide` can ask for. Each returns a frozen record.

They call the user's functions, but change neither the solver nor the evidence.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Vector, dot, max_norm
from .._differences.differences import CANCELLED
from .._oracle.halt import Cause
from .._oracle.noise import SPREAD
from .._oracle.point import Feasibility, Point
from .._sizes import FULL_MATRIX_UP_TO
from .._steps.problem import LocalModel, Problem
from .conjugate import conjugate_lines, proximal_lines
from .decide import doubts_the_secants, has_confirmed_hessian, is_unexplained, lower_point
from .edge import along_the_edge
from .evidence import Assessment, Evidence, Finding, Measure, Probed, Rules, SecantEstimate
from .flat import SHORTEST_PROBE, search_flat
from .inexact_prox import limit_of_prox, review_prox
from .jump import jump_nearby, search_jump
from .probe import NEARBY, Probe
from .secants import History, Secants
from .tolerance import Tolerance, noise_floor
from .unbounded import is_unbounded_ray

# A constant that names no source is empirical, and is checked by the scoreboard and
# examples/benchmarks/everyday_fits.py.

#: A method with no model may only ever approach a bound. A variable counts as on it when the rest
#: of the way would lower f by at most this many times the tolerance.
APPROACHED = 1e2
#: A probe follows at least the first number of lines. It follows up to half as many as there were
#: iterations, which keeps its cost in proportion, and at most the second number.
FEW_LINES, MAX_LINES = 2, 12
#: A fit is not exact, so that f gives a scale, if f is this many times the tolerance.
INEXACT = 1e3
#: The first step off a saddle is to lower f by half this many times the tolerance.
SADDLE_DEPTH = 1e2


class Candidate(NamedTuple):
    """A possible solution, on the function that must be least there: f + h, or a Lagrangian."""

    problem: Problem
    point: Point
    history: History
    model: LocalModel | None
    rules: Rules
    tolerance: Tolerance
    #: Some constraint's Jacobian is by forward differences.
    has_forward_jacobian: bool = False


def assess(
    candidate: Candidate, point: Point, feasibility: Feasibility | None, gap: float
) -> Assessment:
    """All that can be said without a call of f. `point` may be the candidate's, measured anew."""
    problem, _, history, model, rules, tolerance, has_forward_jacobian = candidate
    optimality, f, oracle = problem.domain.optimality(point), point.known_f, point.oracle
    negligible = tolerance(f, history.decrease, optimality <= rules.gtol, history.points)
    is_cramped = False
    if optimality <= rules.gtol and "gtol" in rules.given and not problem.has_penalty:
        near = NEARBY * (max_norm(point.x - history.x0) or max_norm(point.x))
        if optimality > near and not problem.domain.whole_space:
            is_cramped = problem.domain.optimality_within(point, near) > 2 * rules.gtol
    is_noisy = f is not None and oracle.noise.exceeds_rounding(f)
    return Assessment(
        point,
        optimality,
        problem.gradient_error,
        feasibility,
        gap,
        negligible,
        noise_floor(point, problem.domain),
        has_value=f is not None,
        is_noisy=is_noisy,
        was_slightly_noisy=is_noisy and oracle.noise.quietest < negligible,
        predicted=None if model is None else model.predicted_reduction(point),
        has_hessian=model is not None and model.has_hessian,
        is_differenced=oracle.differenced,
        has_forward_differences=oracle.differenced or has_forward_jacobian,
        has_cancellation=oracle.run.scheme.has_cancellation,
        has_regularizer=problem.domain.term is not None,
        has_active_constraints=history.normals is not None,
        trusts_L=problem.constants.trusted,
        is_cramped=is_cramped,
        has_terms=model is not None and oracle.run.terms is not None,
    )


def _probe_at(candidate: Candidate, evidence: Evidence) -> Probe:
    point = evidence.at.point
    allowed = max(evidence.at.allowed, point.oracle.noise(point.f))
    return Probe(candidate.problem, candidate.history, point, allowed)


def _secants(candidate: Candidate, evidence: Evidence) -> SecantEstimate:
    at, history, model = evidence.at, candidate.history, candidate.model
    is_approaching = model is None and len(history.points) > 1
    negligible = at.allowed * (APPROACHED if is_approaching else 1.0)
    secants = Secants(candidate.problem, history, at.point, negligible)
    if secants.is_proximal:
        _, g, reduction = secants.proximal_step(at.point) or (None, history.slopes, math.inf)
    else:
        reduction = secants.reduction(g := secants.g)
    ratio = max_norm(g / history.slopes)
    decrement = math.inf
    if model is not None and (secants.agrees_with_values or len(history.points) == 1):
        decrement = model.confirmed_decrement(at.point)
    size = abs(at.point.known_f or 0.0)
    may_cancel = candidate.tolerance.may_tighten and size > INEXACT * at.allowed
    cancels = may_cancel and secants.cancels(at.point.x, CANCELLED * math.sqrt(size))
    overall_ratio = max_norm(g) / max_norm(history.slopes)
    growth = max_norm(g) / (history.first_slope or math.inf)
    return SecantEstimate(secants, reduction, ratio, decrement, cancels, overall_ratio, growth)


def _repeat(candidate: Candidate, evidence: Evidence) -> Finding:
    """An f whose inner solver keeps its state gives another value at each call."""
    point, oracle = evidence.at.point, evidence.at.point.oracle
    again, oracle.run.last = oracle.at(point.x), None  # The cache must not answer this call.
    level = SPREAD * abs(again.f - point.f)
    is_higher = oracle.noise(point.smooth.f) < level < math.inf
    return Finding(better=again, noise=level) if is_higher else Finding()


def _central(candidate: Candidate, evidence: Evidence) -> Finding:
    point = (evidence.repeat and evidence.repeat.better) or evidence.at.point
    point = point.oracle.remeasured(point)
    return Finding(better=point) if point.finite else Finding(fault=Cause.BLOCKED)


def _prox_error(candidate: Candidate, evidence: Evidence) -> Finding:
    return Finding(fault=limit_of_prox(candidate.problem, _probe_at(candidate, evidence)))


def _probe(candidate: Candidate, evidence: Evidence) -> Probed:
    assert evidence.secants is not None
    probe, secants = _probe_at(candidate, evidence), evidence.secants.curvature
    f, noise, is_differenced = probe.point.f, probe.point.oracle.noise, evidence.at.is_differenced
    is_stationary, model = evidence.at.optimality <= candidate.rules.gtol, candidate.model
    lines = max(FEW_LINES, min(evidence.pause.nit // 2, MAX_LINES))
    if secants.is_proximal:
        lines = MAX_LINES  # The first ones lead to corners of the set, and only measure curvature.
    if noise.exceeds_rounding(f) and not is_differenced:
        lines = 1  # The gradient of a noisy f is probably noisy too.
    if secants.knows_no_curvature:
        lines = FEW_LINES if is_differenced else MAX_LINES
    elif is_stationary and not secants.is_full:
        lines = 1  # On a fine mesh, more would cost as much as a whole preconditioned solve.
    elif is_stationary and model and model.has_full_matrix and secants.g.size > FULL_MATRIX_UP_TO:
        lines = FEW_LINES  # SQP's own matrix has predicted no more either.
    if doubts_the_secants(evidence):
        secants = secants.scales_alone()
    known_noise = noise(f)
    follow = proximal_lines if secants.is_proximal else conjugate_lines
    secants, reduction, lower = follow(probe, secants, lines)
    is_blocked = probe.is_blocked and lower is None
    is_at_an_edge = probe.has_met_an_edge and lower is None and reduction == math.inf
    if is_at_an_edge and secants.normals is None:
        lower = along_the_edge(probe, secants)
    return Probed(
        secants,
        reduction,
        lower,
        tuple(probe.trials),
        probe.disputed,
        probe.is_contradicted,
        is_blocked,
        probe.has_met_an_edge,
        is_noisy=noise.exceeds_rounding(f),
        found_noise=noise(f) > known_noise,
    )


def _doubted(evidence: Evidence) -> Vector:
    """The step along which values and slopes disagreed, or else the last that was probed."""
    probed = evidence.probe
    assert probed is not None
    return probed.trials[-1].x - evidence.at.point.x if probed.disputed is None else probed.disputed


def _noise(candidate: Candidate, evidence: Evidence) -> Finding:
    point = evidence.at.point
    if isinstance(found := _probe_at(candidate, evidence).explain(_doubted(evidence)), Cause):
        return Finding(fault=found)
    return Finding(noise=found if found > point.oracle.noise(point.f) else 0.0)


def _jump(candidate: Candidate, evidence: Evidence) -> Finding:
    probed, probe = evidence.probe, _probe_at(candidate, evidence)
    at, found = evidence.at, Finding()
    if probed is not None and is_unexplained(evidence):
        found = search_jump(probe, probed.curvature, _doubted(evidence))
    if found.noise or found.fault or not (at.is_differenced and at.was_slightly_noisy):
        return found
    return Finding(jump=evidence.pause.jump or jump_nearby(probe))


def _ray(candidate: Candidate, evidence: Evidence) -> Finding:
    lower = _probe_at(candidate, evidence).line_minimum(lower_point(evidence)[0])
    is_free = evidence.at.feasibility is None
    if is_free and is_unbounded_ray(candidate.problem, evidence.at.point, lower):
        return Finding(fault=Cause.UNBOUNDED)
    return Finding(lower)


def _prox(candidate: Candidate, evidence: Evidence) -> Finding:
    point, domain = evidence.at.point, candidate.problem.domain
    is_inexact = evidence.prox_error is not None and evidence.prox_error.fault is Cause.PROX_ERROR
    found = review_prox(candidate.problem, _probe_at(candidate, evidence), is_inexact)
    if found is not None:
        return Finding(fault=found) if isinstance(found, Cause) else Finding(found)
    if (x := domain.with_exact_zeros(point)) is None:
        return Finding()
    # Set to 0 what the solver has only brought near it. If that spoils the solution, go on.
    sparse = point.oracle.at(x)
    if not (sparse.f <= point.f + point.oracle.noise(point.f) and sparse.finite):
        return Finding()
    is_spoilt = domain.optimality(sparse) > max(candidate.rules.gtol, evidence.at.optimality)
    return Finding(sparse if is_spoilt else None, better=sparse)


def _saddle(candidate: Candidate, evidence: Evidence) -> Finding:
    assert candidate.model is not None
    if (d := candidate.model.negative_curvature(evidence.at.point)) is None:
        return Finding()
    probe, x = _probe_at(candidate, evidence), evidence.at.point.x
    # Where f is 0 the tolerance is too, so the step must also be long enough to change x.
    visible = SHORTEST_PROBE / max_norm(d / np.where(x, abs(x), 1.0))
    s = max(math.sqrt(SADDLE_DEPTH * probe.tolerance), visible) * d
    s = -s if dot(probe.domain.gradient_at(probe.point), s) > 0 else s
    return Finding(probe.follow(s) or probe.follow(-s))


def _flat(candidate: Candidate, evidence: Evidence) -> Finding:
    record = evidence.probe or evidence.secants
    assert record is not None
    probe, is_convex = _probe_at(candidate, evidence), has_confirmed_hessian(evidence)
    return search_flat(probe, record.curvature, is_convex)


#: In the order of `Measure`. The solver that has the constraints measures their least violation.
_ESTIMATES = _secants, _repeat, _central, _prox_error, _probe
_FUNCTIONS = *_ESTIMATES, _noise, _jump, _ray, _prox, _saddle, _flat
MEASUREMENTS = dict(zip(Measure, _FUNCTIONS, strict=False))
