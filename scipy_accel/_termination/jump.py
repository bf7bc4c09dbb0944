"""A jump in f, as where an adaptive integrator chooses other steps: its height, and a way past it.

A descent that meets a jump upwards creeps up to it, and stops there with a large gradient.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._arrays import Vector, dot, max_norm, plus
from .._oracle.halt import Cause
from .._oracle.point import Point
from .._steps.step import is_spurious
from .evidence import Finding
from .probe import Probe
from .secants import Secants

# A constant that names no source is empirical, and is checked by tests/termination.

#: No step changes a variable by more than this fraction of its size.
LONGEST = 0.1
#: A line is followed from x in at most the first number of steps, each the second times longer.
MAX_LENGTHS, LONGER = 20, 8.0
#: A rise is a jump if it keeps the first fraction of its height through the second number of
#: halvings in a row. It is none once the third number in a row have not kept it.
KEPT, CONFIRMATIONS, REFUTATIONS, MAX_HALVINGS = 0.9, 8, 4, 30
#: It must be this many times the tolerance, and so times any noise.
CLEAR = 4.0
#: A jump below this fraction of f's range, and of 1, counts as noise.
SLIGHT = 1e-5
#: Beyond a jump, the first number of steps are tried, each the second fraction of the last.
FAR_TRIALS, SHORTER = 8, 0.3
#: A point there is worth a restart if it is lower by this fraction of the jump.
WORTH_A_RESTART = 1e-2
#: Away from x, a line is cut into this many gaps, and searched for a jump above the second fraction
#: of f's range, and of 1.
GAPS, NOTABLE = 10, 1e-2
#: True noise is not this many times larger over a long line than over a short one.
SMOOTH_BETWEEN = 1e5

Sample = tuple[float, float]


def search_jump(probe: Probe, secants: Secants, disputed: Vector) -> Finding:
    """`disputed` is a step along which values and slopes disagreed."""
    point, x0, curvature = probe.point, probe.history.x0, probe.curvature
    sizes, g = _sizes(probe), secants.g
    scaled = -g * (secants.variances if curvature is None else 1 / curvature)
    # Differences that straddle the jump spoil both slopes and curvatures, so try sizes as well.
    lines = [secants.along_constraints(d) for d in (scaled, -g * sizes * sizes, disputed)]
    lines = [LONGEST / max_norm(d / sizes) * d for d in lines if 0 < max_norm(d) < math.inf]
    seen = [point]
    # A differenced gradient can point the wrong way: beside a jump, or if its steps were too long.
    signs = (1, -1) if point.oracle.differenced else (1,)
    heights = (_height(probe, sign * s, seen) for sign in signs for s in lines)
    if not (height := next(filter(None, heights), 0.0)):
        lowest = min(seen, key=lambda each: each.f) if point.oracle.differenced else point
        return Finding(_confirmed(probe, lowest, probe.tolerance))
    if height <= SLIGHT * min(probe.f_range, 1.0):
        return Finding(noise=2 * height)
    if height > probe.f_range:
        return Finding(fault=Cause.BLOCKED)
    lowest = point
    if secants.normals is None:
        ends = (end for s in (*lines, LONGEST * (point.x - x0)) for end in _far_ends(probe, s))
        lowest = min(ends, key=lambda end: end.f, default=point)
    lower = _confirmed(probe, lowest, max(probe.tolerance, WORTH_A_RESTART * height))
    return Finding(lower, Cause.JUMP, jump=height)


def _confirmed(probe: Probe, trial: Point, least: float) -> Point | None:
    is_lower = trial.f < probe.point.f - least and not is_spurious(probe.point, trial, 0.0)
    return trial if is_lower and trial.finite else None


def _at(probe: Probe, t: float, s: Vector) -> Point:
    point = probe.point
    return point.oracle.at(probe.domain.stopped(point, plus(point.x, t, s)))


def _height(probe: Probe, s: Vector, seen: list[Point]) -> float:
    """That of the first jump upwards along s, or 0. The trials are added to `seen`."""
    point, least = probe.point, CLEAR * probe.tolerance
    slope = abs(dot(probe.domain.gradient_at(point), s))
    near, low, last_change = 0.0, point.f, 0.0
    far = max(probe.tolerance / slope, LONGER**-MAX_LENGTHS) if slope else math.inf
    while far <= 1 and math.isfinite(high := (trial := _at(probe, far, s)).f):
        seen.append(trial)
        # A parabola's change grows by the square of the lengths at most.
        is_sudden = high - low > least + 2 * LONGER**2 * last_change
        if is_sudden and (height := _bisected(probe, s, (near, low), (far, high), 0.0)):
            return height
        near, low, far, last_change = far, high, LONGER * far, abs(high - low)
    return 0.0


def _bisected(probe: Probe, s: Vector, a: Sample, b: Sample, slope: float) -> float:
    """The height of a jump between two samples, where f has about this slope otherwise; or 0."""

    def change(a: Sample, b: Sample) -> float:
        return abs(b[1] - a[1] - slope * (b[0] - a[0]))

    kept = 0
    for _ in range(MAX_HALVINGS):
        if not CLEAR * probe.tolerance < (height := change(a, b)) < math.inf:
            break
        if kept == CONFIRMATIONS:
            return height
        middle = (t := (a[0] + b[0]) / 2), _at(probe, t, s).f
        a, b = (a, middle) if change(a, middle) > change(middle, b) else (middle, b)
        # What is smooth halves each time, so a few such halvings in a row settle that.
        kept = max(kept, 0) + 1 if change(a, b) > KEPT * height else min(kept, 0) - 1
        if kept == -REFUTATIONS:
            break
    return 0.0


def jump_nearby(probe: Probe) -> float:
    """A minimum may be only that of one smooth piece. Look for a jump on the way back to x0."""
    point, x0, notable = probe.point, probe.history.x0, NOTABLE * min(probe.f_range, 1.0)
    noise = point.oracle.noise
    if noise(point.f) > max(notable, SMOOTH_BETWEEN * noise.quietest):
        return noise(point.f) / 2  # A table has spanned several jumps, and taken them for noise.
    s = x0 - point.x
    s = s * min(1.0, LONGEST / (max_norm(s / _sizes(probe)) or 1.0))
    t = np.linspace(0, 1, GAPS + 1)
    values = np.array([point.f, *(_at(probe, each, s).f for each in t[1:])])
    # A jump shows as one change that the changes on either side do not lead up to.
    changes = np.diff(values)
    expected = (changes[:-2] + changes[2:]) / 2
    k = int(abs(misses := changes[1:-1] - expected).argmax()) + 1
    if not abs(misses[k - 1]) > notable:
        return 0.0
    ends = (t[k], values[k]), (t[k + 1], values[k + 1])
    return _bisected(probe, s, *ends, expected[k - 1] * GAPS)


def _sizes(probe: Probe) -> Vector:
    sizes = np.maximum(abs(probe.point.x), abs(probe.history.x0))
    return np.where(sizes > 0, sizes, 1.0)


def _far_ends(probe: Probe, s: Vector) -> Iterator[Point]:
    ends = (_at(probe, SHORTER**k, s) for k in range(FAR_TRIALS))
    return (end for end in ends if end.f > -math.inf)
