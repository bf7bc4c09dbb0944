"""How far one variable can move alone before f has risen by a part of the threshold."""

import numpy as np

from .._arrays import Vector
from .calls import Calls
from .likelihood import DEFAULT_STEP, Likelihood, Minimum

#: The rise that is sought is between these fractions of the threshold.
LEAST_RISE, MAX_RISE = 3e-2, 3.0
#: Until that is bracketed, the step changes by this factor, at most so often: 40 decades.
FACTOR, MAX_LEAPS = 1e2, 20
#: The bracket is then halved at most so often, on a log scale.
MAX_HALVINGS = 5


def reach(
    calls: Calls, likelihood: Likelihood, minimum: Minimum, i: int, sign: float
) -> Vector | None:
    """The point there, or at the variable's bound. None if f does not rise at any distance."""
    x = minimum.x
    room = likelihood.upper[i] - x[i] if sign > 0 else x[i] - likelihood.lower[i]
    near, far, t = 0.0, np.inf, min(DEFAULT_STEP * (abs(x[i]) or 1.0), room)

    def moved(t: float) -> Vector:
        return likelihood.clipped(x + sign * t * (np.arange(x.size) == i))

    leaps = halvings = 0
    while room > 0 and leaps < MAX_LEAPS and halvings < MAX_HALVINGS:
        rise = (calls.value(moved(t)) - minimum.f) / likelihood.rise
        if rise <= MAX_RISE and (abs(rise) >= LEAST_RISE or t == room):
            return moved(t)
        near, far = (t, far) if rise <= MAX_RISE else (near, t)
        if near and far < np.inf:
            t, halvings = np.sqrt(near) * np.sqrt(far), halvings + 1
        else:
            t, leaps = min(t * FACTOR, room) if near else t / FACTOR, leaps + 1
    return moved(near) if near and far < np.inf else None
