"""Each variable's slope and curvature, from two probes at a distance that f itself suggests.

A step is judged by its *bend*, the second difference of f, in units of f's noise. So neither
the units nor the origin of a variable matter.
"""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Mask, Matrix, Vector
from .lines import Axes, Indices
from .noise import Noise

#: Bends, in units of the noise, that give curvature to a few percent, are aimed for, and are still
#: so slight that the parabola is f's own.
LEAST_BEND, AIMED_BEND, MOST_BEND = 30.0, 1e5, 1e9
#: Where noise is high, a bend is also slight only while it is this small beside f or its slope.
SLIGHT = 1e-3
#: A variable that changes f by this many times its noise, with no bend, is linear.
LINEAR = 1e9
#: A step changes by at most this factor from one round to the next.
LEAP = 1e3
#: A variable that has moved nothing is tried up to this share of its size, or of 1.
FURTHEST = 0.1
#: A value this many times further from f than its mirror image is a penalty.
PENALTY = 1e12
#: A step that has met one stair is lengthened to cover about this many.
STAIRS = 30.0
ROUNDS = 12


class Survey(NamedTuple):
    """One row for each line; slopes and curvatures have a column for each value."""

    slopes: Matrix
    curvatures: Matrix
    steps: Vector
    #: The shorter of the two probes, which limits the slope's accuracy.
    shortest: Vector
    #: No step was short enough to bend only slightly: f is rough there, or noisier than known.
    rough: Mask
    #: The bend was lost in the noise.
    straight: Mask


def survey(
    lines: Axes,
    which: Indices,
    h: Vector,
    noise: Noise,
    least: Vector,
    known: Matrix | None,
    taken: tuple[Vector, Matrix] | None,
) -> Survey:
    """Start from the steps h, and never go below `least`.

    `known` has earlier curvatures. `taken` has the steps and changes of one probe a line that is
    made already, so that a first round needs only the other.
    """
    k, m = which.size, np.size(lines.f)
    slopes = np.full((k, m), np.nan)
    curvatures = slopes.copy() if known is None else known.copy()
    h = np.maximum(h, least)
    rough, straight, shortened = np.zeros((3, k), bool)
    #: +1 or −1 for a line on whose other side f is not defined.
    side, shortest, longest = np.zeros((3, k))
    todo = np.arange(k)
    for _ in range(ROUNDS):
        a, b, cramped = _stencil(lines, which[todo], h[todo], side[todo])
        if taken is None:
            t, changes = lines.changes(np.concatenate([which[todo]] * 2), np.concatenate([a, b]))
        else:
            far = lines.changes(which, np.where(np.abs(b - taken[0]) > np.abs(b) / 2, b, a / 2))
            t, changes = (np.concatenate(parts) for parts in zip(taken, far, strict=True))
            taken = None
        if m == 1 and todo.size == k:
            noise.see_digits(changes[:, 0] + lines.f)
        (a, b), (da, db) = t.reshape(2, -1, 1), changes.reshape(2, -1, m)
        c = np.where((a != b) & (a != 0), 2 * (da / a - db / b) / (a - b), 0.0)
        earlier = slopes[todo]
        slopes[todo] = np.where(a != 0, da / a - c * a / 2, db / b)
        confirmed = (np.abs(c - curvatures[todo]) <= np.abs(c) / 2).all(axis=1)
        curvatures[todo], shortest[todo] = c, np.abs(a[:, 0])

        size = np.abs(lines.f)
        if np.ndim(lines.f):  # a constraint's value is near 0, unlike its terms
            size = size + np.abs(lines.x[which]) @ np.abs(np.nan_to_num(slopes, posinf=0, neginf=0))
        moves, bends = np.maximum(np.abs(da), np.abs(db)), np.abs(c) * b * b
        unit = noise.usual(size + moves)
        most = slight_bend(size, unit)
        too_long = (bends > np.maximum(most, SLIGHT * moves)).any(axis=1) & ~confirmed
        linear = moves >= np.clip(size / 10, LEAST_BEND * unit, LINEAR * unit)
        bend, silent = (bends / unit).max(axis=1), ~(moves > unit).any(axis=1)
        straight[todo] = bend < LEAST_BEND
        too_short = straight[todo] & ~(linear.any(axis=1) | cramped | shortened[todo])

        old = h[todo]
        aim = np.minimum(AIMED_BEND, (most / unit).min(axis=1) / 10)
        new = old * np.clip(np.sqrt(aim / np.maximum(bend, 1.0)), 1 / LEAP, LEAP)
        furthest = FURTHEST * np.maximum(np.abs(lines.x[which[todo]]), 1.0)
        leap = np.minimum(np.maximum(LEAP * old, furthest / LEAP**2), np.maximum(furthest, old))
        new = np.where(too_long | too_short, np.where(silent, leap, new), old)

        a_failed, b_failed = _beyond_a_wall(da, db, size), _beyond_a_wall(db, da, size)
        if (failed := a_failed | b_failed).any():
            slopes[todo[failed]] = np.nan
            # Shorten once, in case the step was long. Then try the side on which f is defined.
            turned = (a_failed != b_failed) & ((a * b)[:, 0] < 0) & shortened[todo]
            side[todo[turned]] = np.sign(np.where(a_failed, b[:, 0], a[:, 0]))[turned]
            new = np.where(failed, np.where(turned, old, old / LEAP), new)
        else:
            turned = failed
        new = np.maximum(new, least[todo])
        shortened[todo] |= too_long | failed
        # A change that vanished in a shorter step was a stair of a rounded value.
        stair = silent & rough[todo] & ~failed & np.isfinite(earlier).all(axis=1)
        rough[todo] = too_long | stair
        slopes[todo[stair]] = earlier[stair]
        again = (new != old) | turned
        longest[todo] = np.maximum(longest[todo], old)
        old = np.where(stair, STAIRS * longest[todo], old)
        h[todo] = np.where(again, new, np.where(cramped, np.abs(b[:, 0]), old))
        if not (todo := todo[again]).size:
            break
    return Survey(slopes, curvatures, np.maximum(h, least), shortest, rough, straight)


def slight_bend(size: Any, unit: Any) -> Any:
    """The largest bend that is still local, for values of this size with the noise `unit`."""
    return np.minimum(np.maximum(SLIGHT * size, AIMED_BEND / 10 * unit), MOST_BEND * unit)


def _stencil(lines: Axes, which: Indices, h: Vector, side: Vector) -> tuple[Vector, Vector, Mask]:
    """Steps to either side, or two to the roomier one; and where even that has too little room."""
    above, below = lines.room(which, h)
    above, below = np.where(side < 0, 0.0, above), np.where(side > 0, 0.0, below)
    central, room = np.minimum(above, below) >= h, np.maximum(above, below)
    one_sided = np.copysign(np.minimum(h, room) / 2, above - below)
    one_sided[np.isinf(above) & np.isinf(below)] = 0.0
    return np.where(central, h, one_sided), np.where(central, -h, 2 * one_sided), room < h


def _beyond_a_wall(change: Matrix, mirrored: Matrix, size: Vector) -> Mask:
    beyond = ~np.isfinite(change) | (change > PENALTY * (size + np.abs(mirrored)))
    return np.asarray(beyond.any(axis=1))
