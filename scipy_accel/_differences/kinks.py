"""At a kink, central differences mix the slopes of several pieces into that of none.

So the slopes of such a function are taken just off x, in no special direction.
"""

import numpy as np

from .._arrays import Indices, Mask, Vector, max_norm
from .._domain.domain import Domain
from .central import CentralPass
from .lines import Axes

# A constant that names no source is empirical, and is checked by the scoreboard's `values` tracks.

#: Slopes that jump by this fraction between two probes have a kink there. They are then taken at
#: the second fraction of x away from it.
KINK, OFF_A_KINK = 1e-2, 1e-6
#: At half the step, a kink misses the parabola by this fraction of its quadratic term.
OFF_A_PARABOLA = 0.1


def kinked_columns(last: CentralPass, lines: Axes, which: Indices) -> Mask:
    """The functions that have a kink between the two probes on some line."""
    jumps = abs(last.curvatures) * last.steps[:, None]
    is_curved = jumps > KINK * abs(last.slopes).max(axis=0)
    if not (curved := is_curved.any(axis=1).nonzero()[0]).size:
        return np.zeros(lines.width, bool)
    # A smooth function near its own minimum curves as much, but along a parabola.
    halves = lines.inwards(which[curved], last.steps[curved] / 2)
    t, changes = lines.changes(which[curved], halves)
    second = last.curvatures[curved] * t[:, None] ** 2 / 2
    miss = changes - last.slopes[curved] * t[:, None] - second
    kinked: Mask = (is_curved[curved] & (abs(miss) > OFF_A_PARABOLA * abs(second))).any(axis=0)
    return kinked


def point_off_kinks(x: Vector, domain: Domain) -> tuple[Vector, float]:
    """A feasible point near x, and a step that is too short to lead back to the kink."""
    distance = OFF_A_KINK * (max_norm(x) or 1.0)
    off = distance * np.random.default_rng(0).permutation(np.linspace(1, 2, x.size))
    z = domain.project(x + off)
    return domain.project(np.where(z == x, x - off, z)), distance / 4 / x.size
