"""Noise as a table of values along a short line shows it, after Moré and Wild (2011)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .._arrays import Vector, max_norm
from .._oracle.noise import SPREAD
from .._oracle.point import Point

#: Where the line is sampled. Uneven gaps cannot fall in step with a periodic error.
SAMPLES = np.array([0.0, 0.131, 0.293, 0.419, 0.587, 0.701, 0.863, 1.0])
#: A smooth trend fades by more than this when the fit gains two degrees. Noise does not.
FADING = 10.0
#: A gap between samples with this many times the change of any other holds a jump.
JUMP = 1e2
#: Sampling only this fraction of the line keeps rounding from crossing a bound at its end.
SHORT_OF_THE_END = 0.97


class Table(NamedTuple):
    #: The change that the tangent at the start predicts for the whole line.
    slope: float
    #: 0 if a smooth curve explains the values; inf if one is not finite.
    scatter: float
    jumps: bool


def tabulate(base: Point, s: Vector) -> Table | None:
    """Sample the feasible line from `base` to `base` + s. None if too few values differ."""
    base = base.smooth
    others = [base.oracle.at(base.x + (SHORT_OF_THE_END * t) * s).f for t in SAMPLES[1:]]
    changes = np.array([base.f, *others]) - base.f
    if not np.isfinite(unit := float(np.ptp(changes))):
        return Table(math.nan, math.inf, True)
    if 2 * np.unique(changes).size <= changes.size:
        return None
    changes /= unit
    deviations = []
    for degree in (2, 4):
        fit = polynomial.polyfit(SAMPLES, changes, degree)
        rest = changes - polynomial.polyval(SAMPLES, fit)
        deviations.append(math.sqrt(rest @ rest / (SAMPLES.size - degree - 1)))
    # Noise bends the line both ways, and a kink only one.
    bends = np.diff(np.diff(changes) / np.diff(SAMPLES)) / (SAMPLES[2:] - SAMPLES[:-2])
    two_sided = min(bends.max(), -bends.min()) > max_norm(bends) / FADING
    on_a_parabola = np.ptp(bends) < abs(np.median(bends))
    is_noise = (two_sided or on_a_parabola) and deviations[0] <= FADING * deviations[1]
    scatter = SPREAD * deviations[0] * unit if is_noise else 0.0
    gaps = np.sort(np.abs(np.diff(changes)))
    return Table(float(fit[1]) * unit / SHORT_OF_THE_END, scatter, bool(gaps[-1] > JUMP * gaps[-2]))


def measure_scatter(base: Point, s: Vector) -> bool:
    """Tell the noise of any scatter along the line that it did not know. True if there was."""
    table, noise = tabulate(base, s), base.oracle.noise
    if table is None or table.jumps or not table.scatter > 2 * noise(base.f):
        return False
    noise.see_scatter(table.scatter, base.f)
    return True
