"""Each variable's slope and curvature, from two probes at a distance that f itself suggests.

A step is judged by the second difference δ² of f over it, in units of f's noise. So neither
the units nor the origin of a variable matter.
"""

from typing import Any

import numpy as np

from .._arrays import Indices, Mask, Matrix, Vector, is_finite, max_norm
from .._oracle.noise import Noise
from .lines import Axes

# A constant that names no source is empirical, and is checked by the scoreboard's `values` tracks.

#: Second differences, in units of the noise, that give curvature to a few percent, are aimed for,
#: and are still so slight that the parabola is f's own.
LEAST_DELTA2, AIMED_DELTA2, MAX_DELTA2 = 30.0, 1e5, 1e9
#: Where noise is high, one must also be this small beside f or its slope.
LOCAL_FRACTION = 1e-3
#: A variable that changes f by this many times its noise, and shows no curvature, is linear.
LINEAR_CHANGE = 1e9
#: Where noise is high, so is one that changes f by a tenth, and by this many times the noise.
CLEAR_MOVE = 8.0
#: A step changes by at most this factor from one round to the next.
STEP_FACTOR = 1e3
#: A variable that has moved nothing is tried up to the first fraction of its size, or of 1; in
#: measured noise, up to the second.
SILENT_STEPS = 0.1, 0.5
#: In constraints that other variables do move, only up to this fraction of the largest.
NEAR = 1e-5
#: A value this many times further from f than its mirror image is a penalty.
PENALTY_RATIO = 1e12
#: An aim stays this many times below its limit, so that a near miss still passes.
ROOM = 10
ROUNDS = 12

#: Steps along the lines, and the changes in the values that they found.
Probes = tuple[Vector, Matrix]


def largest_delta2(size: Any, unit: Any) -> Any:
    """The largest second difference that is local, for values of this size and the noise `unit`."""
    least = ROOM**2 * LEAST_DELTA2 * unit
    in_noise = np.minimum(np.maximum(size, least), AIMED_DELTA2 * unit) / ROOM
    return np.minimum(np.maximum(LOCAL_FRACTION * size, in_noise), MAX_DELTA2 * unit)


class CentralPass:
    """Its arrays have a row for each line; slopes and curvatures a column for each value."""

    def __init__(self, lines: Axes, which: Indices, noise: Noise, known: Matrix | None) -> None:
        """`known` has the curvatures of an earlier central pass."""
        self._lines, self._which, self._noise = lines, which, noise
        self._is_scalar = isinstance(lines.f, float)
        k, m = which.size, lines.width
        self.slopes = np.full((k, m), np.nan)
        self.curvatures = (self.slopes if known is None else known).copy()
        #: The shorter of the two probes, which limits the slope's accuracy.
        self.shortest = np.zeros(k)
        #: +1 or −1 for a line on whose other side f is not defined.
        self._side = np.zeros(k)
        #: No step was short enough for a small second difference: f is rough there, or noisier than
        #: known.
        self.rough = np.zeros(k, bool)
        #: The second difference was lost in the noise.
        self.straight = np.zeros(k, bool)
        self._shortened = np.zeros(k, bool)
        self._changes: list[Matrix] = []

    def run(self, h: Vector, least: Vector, taken: Probes | None) -> "CentralPass":
        """Start from the steps h, and never go below `least`.

        `taken` has one probe a line that is made already, so the first round needs only the other.
        """
        self.steps = np.maximum(h, least)
        self._least, self.longest = least, self.steps.copy()
        todo = np.arange(h.size)
        for _ in range(ROUNDS):
            if not (todo := self._round(todo, taken)).size:
                break
            taken = None
        return self

    def _round(self, todo: Indices, taken: Probes | None) -> Indices:
        """Measure these lines, and return those whose step had to change."""
        lines, h = self._lines, self.steps[todo]
        (a, da), (b, db) = self._probe(todo, h, taken)
        a, b = a[:, None], b[:, None]
        if self._is_scalar:
            self._changes += da, db
        mean_a, mean_b = da / a, db / b
        half_c = (mean_a - mean_b) / (a - b)
        slopes = mean_a - half_c * a
        if not is_finite(slopes.ravel()):  # A box may hold only one other number.
            lost = a * (a - b) == 0
            half_c, slopes = np.where(lost, 0.0, half_c), np.where(lost, mean_b, slopes)
        c, known = half_c + half_c, self.curvatures[todo]
        self.slopes[todo], self.curvatures[todo], self.shortest[todo] = slopes, c, abs(a[:, 0])

        size = lines.sizes(self._which, self.slopes, todo)
        moves, all_delta2 = np.maximum(abs(da), abs(db)), abs(c * b * b)
        unit = self._noise.usual(size + moves)
        most, delta2 = largest_delta2(size, unit), _row_max(all_delta2 / unit)
        too_long = _row_max(all_delta2 > np.maximum(most, LOCAL_FRACTION * moves))
        self.straight[todo] = straight = delta2 < LEAST_DELTA2
        if not np.count_nonzero(~(delta2 >= LEAST_DELTA2) | too_long):
            self.rough[todo] = False
            return todo[:0]

        # A long step will do if it confirms the curvature of another length.
        too_long &= _row_max(~(abs(c - known) <= abs(c) / 2))
        enough = np.minimum(np.maximum(size / ROOM, CLEAR_MOVE * unit), LINEAR_CHANGE * unit)
        linear = moves >= enough
        cramped = abs(b[:, 0]) < h / 2
        too_short = straight & ~(_row_max(linear) | cramped | self._shortened[todo])
        aim = np.minimum(AIMED_DELTA2, -_row_max(-most / unit) / ROOM)
        factor = np.sqrt(aim / np.maximum(delta2, 1.0))
        new = h * np.minimum(np.maximum(factor, 1 / STEP_FACTOR), STEP_FACTOR)
        # Leaping past a change that is enough could span a whole period of f.
        growth = np.maximum(-_row_max(-1.5 * enough / np.maximum(moves, unit)), 1.0)
        new = np.minimum(new, growth * h)
        if np.count_nonzero(silent := ~_row_max(moves > 2 * unit)):
            is_noisy = self._is_scalar and self._noise.exceeds_rounding(lines.f)
            furthest = SILENT_STEPS[is_noisy] * np.maximum(abs(lines.x[self._which[todo]]), 1.0)
            if not self._is_scalar and np.count_nonzero(self.slopes):
                # Constraints often leave a variable out, and a long step could meet a kink of
                # theirs.
                furthest = np.full(h.size, NEAR * max_norm(lines.x))
            leap = np.maximum(np.minimum(growth, STEP_FACTOR) * h, furthest / STEP_FACTOR**2)
            leap = np.minimum(leap, np.maximum(furthest, h))
            new = np.where(silent, leap, new)
        new = np.where(too_long | too_short, new, h)

        a_failed, b_failed = _is_undefined(da, db, size), _is_undefined(db, da, size)
        turned = failed = a_failed | b_failed
        if np.count_nonzero(failed):
            self.slopes[todo[failed]] = np.nan
            # Shorten once, in case the step was long. Then try the side on which f is defined.
            has_a_side = (a_failed != b_failed) & ((a * b)[:, 0] < 0)
            # Turn at once if the noise would hide the change over a shorter step.
            change = np.where(a_failed[:, None], abs(db), abs(da))
            is_faint = ~_row_max(change > CLEAR_MOVE * STEP_FACTOR * self._noise.usual(size))
            turned = has_a_side & (self._shortened[todo] | is_faint)
            self._side[todo[turned]] = np.sign(np.where(a_failed, b[:, 0], a[:, 0]))[turned]
            new = np.where(failed, np.where(turned, h, h / STEP_FACTOR), new)
        new = np.maximum(new, self._least[todo])
        again = (new != h) | turned
        # A change that vanished in a shorter step may be a quantisation step.
        has_vanished = self._is_scalar and np.count_nonzero(silent & self.rough[todo] & ~failed)
        if has_vanished and self._noise.see_quantisation(np.concatenate(self._changes), lines.f):
            self.steps, self._shortened[:] = self.longest.copy(), False
            # Every line was judged by too low a noise level, so repeat them all.
            return np.arange(self.steps.size)
        self.rough[todo], self.steps[todo] = too_long, new
        self._shortened[todo] |= too_long | failed
        self.longest[todo] = np.maximum(self.longest[todo], h)
        remaining: Indices = todo[again]
        return remaining

    def _probe(self, todo: Indices, h: Vector, taken: Probes | None) -> tuple[Probes, Probes]:
        """Step to either side, or twice to the roomier one."""
        lines, which, a, b = self._lines, self._which[todo], h, -h
        if lines.is_bounded or np.count_nonzero(self._side):
            above, below = lines.room(which, h)
            if np.count_nonzero(side := self._side[todo]):
                above, below = np.where(side < 0, 0.0, above), np.where(side > 0, 0.0, below)
            if np.count_nonzero(one_sided := np.minimum(above, below) < h):
                far = np.copysign(np.minimum(h, np.maximum(above, below)), above - below)
                a, b = np.where(one_sided, far / 2, a), np.where(one_sided, far, b)
        if taken is not None:
            return taken, lines.changes(which, np.where(abs(b - taken[0]) > abs(b) / 2, b, a / 2))
        t, changes = lines.both(which, a, b)
        if self._is_scalar and todo.size == self._which.size:
            self._noise.see_digits(changes[:, 0] + lines.f)
        return (t[: h.size], changes[: h.size]), (t[h.size :], changes[h.size :])


def _row_max(table: Any) -> Any:
    return table[:, 0] if table.shape[1] == 1 else table.max(axis=1)


def _is_undefined(change: Matrix, mirrored: Matrix, size: Any) -> Mask:
    is_penalty = change > PENALTY_RATIO * (size + abs(mirrored))
    beyond: Mask = _row_max(~np.isfinite(change) | is_penalty)
    return beyond
