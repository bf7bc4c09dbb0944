"""A direction whose curvature could not be confirmed, followed far with the others at their best.

If f does not rise on the way, the data do not determine the variables that move.
"""

import math
from contextlib import suppress
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from .._arrays import Mask, Matrix, Vector, dot
from .centre import Centre
from .stencils import AGREED, CHECK_LENGTH, FAR_OFF, GradientStencil

# A constant that names no source is empirical, and is checked by examples/benchmarks/hessians.py
# and tests/covariance.

#: The valley is followed until some variable has changed by this fraction of itself.
VALLEY_LENGTH = 0.3
#: It is also followed for this many steps of the measurement, since a variable may be near 0.
STEPS = 100.0
#: A variable is affected if the valley adds this fraction to its variance.
AFFECTED = 2e-2
#: A rise of this many second differences of the measurement is real.
REAL_RISE = 10.0
#: A variable that has grown by this factor is also taken these fractions of the way back to 0.
OUTRUN, BACK = 10.0, (0.9, 0.99)
#: Iterations of BFGS for the other directions.
MAX_BFGS_STEPS = 100
#: Along the floor, the second difference is this many times that of the measurement.
FLOOR_RISE = 100.0
#: The most changes of that step's length, and the most Newton steps back to the floor.
MAX_RESCALINGS, MAX_CORRECTIONS = 6, 10


class Kind(Enum):
    """Why a variable has no finite error."""

    FLAT = "f is flat along a direction that moves them"
    RUNAWAY = (
        "f never rises as they move on, so the estimate is running off to infinity. "
        "Remove the cause, such as a category with one outcome, or add a bound or a penalty"
    )
    HIDDEN = (
        "f is too noisy, or has too few digits, to show a rise along a direction that moves them. "
        "The data may not determine them"
    )
    UNRESOLVED = "f is too noisy, or its valley too narrow and curved, to measure them"


class Valley(NamedTuple):
    kind: Kind
    moved: Mask

    def in_noise(self) -> "Valley":
        """A floor that seemed level then proves nothing."""
        return self if self.kind is Kind.UNRESOLVED else self._replace(kind=Kind.HIDDEN)


class _Reached(Exception):
    pass


def follow(
    stencil: GradientStencil, centre: Centre, start: Vector, D: Matrix, u: Vector, aim: float
) -> Valley:
    """D holds the confirmed directions. They, and u, have a curvature of about 1."""
    x, variances = centre.x, (D * D).sum(axis=0)
    moved = u * u > AFFECTED * variances
    # A direction that is left out must affect some variable's error.
    moved = moved if moved.any() else u != 0
    fractions = abs(u * moved) / np.where(x, abs(x), 1.0)
    length = min(STEPS * math.sqrt(aim), VALLEY_LENGTH / (abs(u) / np.maximum(abs(x), 1.0)).max())
    step = u * max(length, VALLEY_LENGTH / (fractions.max() or math.inf))
    enough = centre.f + max(REAL_RISE * aim, centre.tolerance)
    ends = [_floor(stencil, x + side, D, aim, enough) for side in (step, -step)]
    is_level = [f <= enough for _, f in ends]
    if not any(is_level):
        return Valley(Kind.UNRESOLVED, moved)
    end, f = min(ends, key=lambda each: each[1])
    # The others are known only to the accuracy that the rise allowed.
    slack = 100 * max(enough - centre.f, centre.f - f) * variances
    travelled = (end - x) ** 2 > slack
    is_one_sided = not all(is_level) and all(math.isfinite(f) for _, f in ends)
    i = np.argmax(fractions)
    # The estimate may be so far out that f is level on both sides.
    if all(is_level) and u[i] and abs(x[i]) > OUTRUN * abs(start[i]):
        backs = (x - u * (back * x[i] / u[i]) for back in BACK)
        is_one_sided = any(enough < _floor(stencil, z, D, aim, enough)[1] < math.inf for z in backs)
    kind = Kind.RUNAWAY if is_one_sided else Kind.FLAT
    return Valley(kind, travelled if travelled.any() else moved)


def along_floor(
    stencil: GradientStencil, x: Vector, D: Matrix, u: Vector, aim: float
) -> Vector | None:
    """The row that D lacks, from the curvature of the valley's floor, if two lengths agree on it.

    A straight step leaves a curved valley, and shows its walls. Here D leads each step back down.
    """
    if not len(D):
        return None
    middle, f = _settled(stencil, x, D, aim)
    rise = FLOOR_RISE * aim

    def difference(step: Vector) -> tuple[Vector, float]:
        (ahead, above), (behind, below) = (
            _settled(stencil, middle + side, D, aim) for side in (step, -step)
        )
        return (ahead - behind) / 2, above - f + (below - f)

    step = math.sqrt(rise) * u
    for _ in range(MAX_RESCALINGS if math.isfinite(f) else 0):
        step, second = difference(step)
        if not math.isfinite(second):
            step = step / 10
        elif rise / 4 < second < 4 * rise:
            longer = difference(CHECK_LENGTH * step)[1] / CHECK_LENGTH**2
            return step / math.sqrt(second) if abs(longer / second - 1) < AGREED else None
        else:
            step = step * math.sqrt(rise / max(second, rise / FAR_OFF))
    return None


def _settled(stencil: GradientStencil, x: Vector, D: Matrix, aim: float) -> tuple[Vector, float]:
    """Newton's steps along D, and f where they converge. It is NaN if they do not."""
    function, root, z = stencil.function, math.sqrt(aim), x
    for _ in range(MAX_CORRECTIONS):
        if not np.array_equal(function.box.project(z), z):
            break
        g = stencil.slopes(z, root * D) / root
        if dot(g, g) < aim / FAR_OFF:
            return z, function.value(z)
        z = z - g @ D
    return x, math.nan


def _floor(
    stencil: GradientStencil, x: Vector, D: Matrix, aim: float, enough: float
) -> tuple[Vector, float]:
    """The lowest point that the directions reach from x, or one that is low enough."""
    function, root = stencil.function, math.sqrt(aim)
    best = x = function.box.project(x)
    least = function.value(x)

    def value(z: Vector) -> float:
        nonlocal best, least
        if (f := function.value(point := function.box.project(x + z @ D))) < least:
            best, least = point, f
        if least <= enough:
            raise _Reached
        return f - enough if math.isfinite(f) else math.inf

    def gradient(z: Vector) -> Vector:
        return stencil.slopes(function.box.project(x + z @ D), root * D) / root

    if len(D) and enough < least < math.inf:
        options = {"gtol": root, "maxiter": MAX_BFGS_STEPS}
        with suppress(_Reached):
            minimize(value, np.zeros(len(D)), jac=gradient, method="BFGS", options=options)
    return best, math.inf if math.isnan(least) else least
