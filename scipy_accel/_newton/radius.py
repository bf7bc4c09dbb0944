"""The trust radius, in the scaled variables."""

import math

from .._arrays import LEAST, norm
from .local import FAR, NO_SIZE, Local

# A constant that names no source is empirical, and is checked by the scoreboard's `hessian` tracks.

#: A step agrees with its model if f falls by this fraction of the prediction; poorly below the
#: second; and exactly within the third of it. The first two are Nocedal and Wright's, in Algorithm
#: 4.1.
GOOD, POOR, EXACT_AGREEMENT = 0.75, 0.25, 0.02
#: The radius then becomes at least these multiples of the step; or this one.
RADIUS_GROWTH, EXACT_GROWTH, RADIUS_CUT = 2.0, 10.0, 0.5
#: After a search that had to go back below this fraction of its target, it is the second multiple.
BACKTRACKED, AFTER_BACKTRACKING = 0.9, 1.5
#: A Newton step of this many natural lengths comes from a matrix that is singular but for rounding.
SINGULAR = 1e9


def first_radius(local: Local, is_factorised: bool) -> float:
    """Newton's own step if there is one. Otherwise the largest of three natural lengths."""
    point, roots, free = local.point, local.roots, local.free
    if local.H.matrix is None:  # The scales are unknown, so exclude only a step that is absurd.
        return FAR * (max(norm(point.x), abs(point.f) / (norm(local.g) or math.inf)) or NO_SIZE)
    lengths = norm(point.x * roots * free), norm(local.g / roots * free)
    natural = max(*lengths, math.sqrt(2 * abs(point.f))) or 1.0
    has_newton_step = is_factorised and not local.has_linear_variables
    if has_newton_step and 0 < local.face.decrement(local.g) < math.inf:
        length = norm(local.face.step(local.g, math.inf)[0] * roots)
        # Variables that leave their bounds can lengthen the step.
        if length < SINGULAR * natural:
            return length * (EXACT_GROWTH if local.box.bounded else 1.0)
    return natural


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
