"""Endings that depend on a `prox` of the user's, which may be iterative, or not that of h."""

from .._arrays import dot
from .._oracle.halt import Cause
from .._oracle.point import Point
from .._steps.problem import Problem
from .probe import Probe

# A constant that names no source is empirical, and is checked by
# examples/benchmarks/regularizers.py.

#: A prox that errs by this fraction of |f| + f(x0) − f can still give a solution.
PROX_ERROR = 1e-4
#: Its error is compared with that of a step this many times shorter.
SHORTER = 1e2
#: Plain proximal steps that may average out an iterative prox's errors.
PLAIN_STEPS = 20


def limit_of_prox(problem: Problem, probe: Probe) -> Cause | None:
    """An iterative prox may err by more than is allowed. Then no probe can tell more."""
    point, domain, tau = probe.point, problem.domain, 1 / problem.constants.L
    if not (error := domain.prox_error(point, tau)) > probe.tolerance:
        return None
    # An iterative prox converges for a short step. That of another h errs in proportion to it.
    shorter = SHORTER * domain.prox_error(point, tau / SHORTER)
    slight = min(error, shorter) <= PROX_ERROR * probe.f_range
    return Cause.PROX_ERROR if slight and not 1 / 2 < shorter / error < 2 else Cause.BAD_PROX


def review_prox(problem: Problem, probe: Probe, is_rough: bool) -> Cause | Point | None:
    """A fault or a lower point. A fixed point of the prox is a solution only if it is h's own."""
    point, term, tau = probe.point, problem.domain.term, 1 / problem.constants.L
    if term is None or term.is_exact or not tau > 0:
        return None
    material = PROX_ERROR * probe.f_range
    if is_rough:
        lowest = plain = point
        for _ in range(PLAIN_STEPS):
            if not (plain := problem.stepped(plain, tau)).finite:
                break
            lowest = plain if plain.f < lowest.f else lowest
        if point.f - lowest.f > material:
            return lowest
    # A wrong prox is nearly right for a short step. See where that leads, by the model alone.
    d = problem.domain.prox(point.x - tau / SHORTER * point.g, tau / SHORTER) - point.x
    for t in (SHORTER, SHORTER / 4, SHORTER / 16):
        s = (x := problem.domain.project(point.x + t * d)) - point.x
        if dot(point.g, s) + dot(s, s) / (2 * tau) + term.change(point.x, x) < -material:
            return Cause.BAD_PROX
    return None
