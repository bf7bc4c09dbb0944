"""The predicted reduction, by conjugate gradients on differences of the gradient.

Each line is a probe. Their decreases add up to a lower bound, and the curvature that has been
measured, which is also the preconditioner, says how much the residual can still hold.
"""

import math

import numpy as np

from .._arrays import Vector, dot, max_norm, plus
from .._oracle.point import Point
from .._steps.step import is_spurious, slope_to
from .probe import Probe
from .secants import Secants

# A constant that names no source is empirical, and is checked by the scoreboard and
# examples/benchmarks/everyday_fits.py.

#: Without a full matrix, a slope that has fallen to the fraction r may hide this times r² of the
#: run's decrease, behind a few stiff variables.
HIDDEN = 1e-3
#: A Newton point is worth a restart if it is lower by this fraction of the tolerance.
WORTH_A_RESTART = 0.25


def conjugate_lines(
    probe: Probe, secants: Secants, lines: int
) -> tuple[Secants, float, Point | None]:
    """The secants with the new pairs, the reduction or else inf, and a point to go on from."""
    point, history, tolerance = probe.point, probe.history, probe.tolerance
    if not (probe.domain.has_boxes or secants.is_full):  # A projection can turn a line uphill.
        return secants, math.inf, probe.along(None)
    r, newton, reduction = secants.g, np.zeros(point.x.size), 0.0
    pairs: list[tuple[Vector, Vector]] = []
    for _ in range(min(lines, secants.dimension)):
        d = -secants.solve(r)
        for s, y in pairs:
            d -= dot(y, d) * s
        lower = probe.along(d, secants.roots)
        if lower or len(probe.trials) == len(pairs) or not (trial := probe.trials[-1]).finite:
            return secants, math.inf, lower
        s, y = trial.x - point.x, secants.slope(trial) - secants.slope(point)
        probe.compare(trial)
        if probe.is_contradicted or not (sy := dot(s, y)) > 0:
            is_concave = trial.f < point.f and not probe.is_contradicted
            return secants, math.inf, probe.follow(s, sHs=sy) if is_concave else None
        s, y = s / math.sqrt(sy), y / math.sqrt(sy)
        secants = secants.with_pair(y)
        pairs.append((s, y))
        t = -dot(r, s)
        r, newton, reduction = plus(r, t, y), plus(newton, t, s), reduction + t * t / 2
        if reduction > tolerance:
            trial = point.oracle.at(probe.domain.stopped(point, point.x + newton))
            is_lower = trial.f < point.f - WORTH_A_RESTART * tolerance and trial.finite
            if is_lower and not is_spurious(point, trial, 2 * reduction):
                return secants, reduction, trial
            return secants, reduction, probe.along(newton)
        rest = secants.reduction(r)
        if not secants.is_full:
            fraction = max_norm(r / history.slopes)
            rest = max(rest, HIDDEN * fraction * fraction * history.decrease)
        if secants.knows_no_curvature:  # Give each variable the least that the lines allow.
            alone = secants.g**2 / (secants.Y**2).sum(axis=0) / 2
            rest = max(rest, float(np.nansum(alone)))
        if reduction + rest <= tolerance and probe.disputed is None:
            return secants, reduction + rest, None
    return secants, reduction, None


def proximal_lines(
    probe: Probe, secants: Secants, lines: int
) -> tuple[Secants, float, Point | None]:
    """The same, where each line leads to the minimum of the model over the set.

    That lies where the model has measured least, so these lines are nearly conjugate too.
    """
    point = probe.point
    for k in range(min(lines, secants.dimension) + 1):
        if (step := secants.proximal_step(point)) is None:
            return secants, math.inf, probe.along(None)
        d, _, reduction = step
        if reduction <= probe.tolerance and k and probe.disputed is None:
            return secants, reduction, None
        lower = probe.along(d if slope_to(point, point.x + d, d) < 0 else None, secants.roots)
        if lower or len(probe.trials) == k or not (trial := probe.trials[-1]).finite:
            return secants, math.inf, lower
        s, y = trial.x - point.x, trial.g - point.g
        probe.compare(trial)
        if probe.is_contradicted or not (sy := dot(s, y)) > 0:
            is_concave = trial.f < point.f and not probe.is_contradicted
            return secants, math.inf, probe.follow(s, sHs=sy) if is_concave else None
        secants = secants.with_pair(y / math.sqrt(sy))
    return secants, math.inf, None
