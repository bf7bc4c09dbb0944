"""The trust radius, in the scaled variables."""

import math

from .._arrays import LEAST, norm
from .local import Local

# A constant that names no source is empirical, and is checked by the scoreboard's `hessian` tracks.

#: A step agrees with its model if f falls by this fraction of the prediction; poorly below the
#: second; and exactly within the third of it. The first two are Nocedal and Wright's, in Algorithm
#: 4.1.
GOOD, POOR, EXACT_AGREEMENT = 0.75, 0.25, 0.02
#: The radius then becomes at least these multiples of the step; or this one.
RADIUS_GROWTH, EXACT_GROWTH, RADIUS_CUT = 2.0, 10.0, 0.5
#: After a search that had to go back below this fraction of its target, it is the second multiple.
BACKTRACKED, AFTER_BACKTRACKING = 0.9, 1.5


def first_radius(local: Local, is_factorised: bool) -> float:
    """Newton's own step if there is one. Otherwise the largest of three natural lengths."""
    if local.H.matrix is None:
        return math.inf
    point, roots, free = local.point, local.roots, local.free
    if is_factorised and 0 < local.face.decrement(local.g) < math.inf:
        length = norm(local.face.step(local.g, math.inf)[0] * roots)
        # Variables that leave their bounds can lengthen the step.
        return length * (EXACT_GROWTH if local.box.bounded else 1.0)
    lengths = norm(point.x * roots * free), norm(local.g / roots * free)
    return max(*lengths, math.sqrt(2 * abs(point.f))) or 1.0


def next_radius(radius: float, aimed: float, taken: float, agreement: float) -> float:
    """From the lengths of a target and of the step, and f's decrease over the predicted one."""
    if taken < BACKTRACKED * aimed:
        radius = AFTER_BACKTRACKING * taken
    elif agreement < POOR:
        radius = RADIUS_CUT * taken
    elif agreement > GOOD:
        growth = EXACT_GROWTH if abs(agreement - 1) < EXACT_AGREEMENT else RADIUS_GROWTH
        radius = max(radius, growth * taken)
    return max(radius, LEAST)
