"""A way along the edge of the region in which f is finite.

A rate or a variance that must be positive, but has no bound, can hold a run there while the other
variables still have far to go.
"""

import math

import numpy as np

from .._arrays import Vector, dot
from .._oracle.point import Point
from .probe import Probe
from .secants import Secants

# A constant that names no source is empirical, and is checked by tests/termination.

#: A variable is held if it cannot take its part of a step that gains this many times the tolerance.
REACH = 1e2
#: The most calls that may be spent on finding those variables.
MAX_TRIALS = 60


def along_the_edge(probe: Probe, secants: Secants) -> Point | None:
    """A lower point, reached by those variables that can move downhill without crossing it."""
    point, domain = probe.point, probe.domain
    g, variances = secants.g, secants.variances
    if not domain.has_boxes and (tau := variances[variances > 0].min(initial=math.inf)) < math.inf:
        g = (point.x - domain.prox(point.x - tau * point.g, tau)) / tau
    d = -g * variances
    if not (slope := dot(d, g)) < 0:
        return None
    d *= REACH * probe.tolerance / -slope
    moved: Vector = np.zeros(d.size)
    parts = [d.nonzero()[0]]
    for _ in range(MAX_TRIALS):
        if not parts:
            break
        trial, part = moved.copy(), parts.pop()
        trial[part] = d[part]
        if point.oracle.at(domain.stopped(point, point.x + trial)).f < point.f + probe.f_range:
            moved = trial
        elif part.size > 1:
            parts += np.array_split(part, 2)
    return probe.along(moved) if np.count_nonzero(moved) else None
