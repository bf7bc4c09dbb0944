"""Noise as a table of values along a short line shows it, after Moré and Wild (2011)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .._arrays import Vector, max_norm
from .._oracle.noise import SPREAD
from .._oracle.point import Point

# A constant that names no source is empirical, and is checked by the scoreboard's noise tracks and
# tests/oracle.

#: Where the line is sampled. Uneven gaps cannot fall in step with a periodic error.
SAMPLES = np.array([0.0, 0.131, 0.293, 0.419, 0.587, 0.701, 0.863, 1.0])
#: A smooth trend's residual falls by more than this factor when the fit gains two degrees. Noise
#: does not.
TREND_DROP = 10.0
#: A gap between samples with this many times the change of any other holds a jump.
JUMP = 1e2
#: Sampling only this fraction of the line keeps rounding from crossing a bound at its end.
SHORT_OF_THE_END = 0.97


class Table(NamedTuple):
    #: The change that the tangent at the start predicts for the whole line.
    slope: float
    #: 0 if a smooth curve explains the values; inf if one is not finite.
    level: float
    jumps: bool
    #: The change in f over the line.
    rise: float = math.nan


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
    # Noise gives second differences of both signs, and a kink of only one.
    curvatures = np.diff(np.diff(changes) / np.diff(SAMPLES)) / (SAMPLES[2:] - SAMPLES[:-2])
    two_sided = min(curvatures.max(), -curvatures.min()) > max_norm(curvatures) / TREND_DROP
    on_a_parabola = np.ptp(curvatures) < abs(np.median(curvatures))
    is_noise = (two_sided or on_a_parabola) and deviations[0] <= TREND_DROP * deviations[1]
    level = SPREAD * deviations[0] * unit if is_noise else 0.0
    gaps = np.sort(np.abs(np.diff(changes)))
    slope, rise = (float(each) * unit / SHORT_OF_THE_END for each in (fit[1], changes[-1]))
    return Table(slope, level, bool(gaps[-1] > JUMP * gaps[-2]), rise)


def measure_noise(base: Point, s: Vector) -> bool:
    """Raise the noise level to what a table along the line shows. True if it rose."""
    table, noise = tabulate(base, s), base.oracle.noise
    if table is None or table.jumps or not table.level > 2 * noise(base.f):
        return False
    noise.set_level(table.level, base.f)
    return True
