"""Constraints with kinks, such as limits written with `abs`, `max` or `min`.

One tangent cannot describe a kink. So when a step breaks a limit that the tangent said it would
keep, the tangent at that trial point is kept as a further constraint: a *cut*. A convex constraint
lies above all its tangents, and a few of them describe its kink exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Indices, Matrix, Vector, dot, max_norm, norm
from ..constraints import Constraints
from ..evaluation import Evaluation

# A constant that names no source is empirical, and is checked by the scoreboard's `rows` tracks.

#: A cut that has had no multiplier for this many steps is dropped.
MAX_IDLE = 5
#: A constraint is straight where its gradient changes by the second fraction of some difference,
#: over the first fraction of the way. A smooth constraint's would change by the first.
CHECKED_AT, CLOSE = 1e-2, 2e-3
#: A cut made within this fraction of x is one at x.
AT_X = 1e-6
#: The relative error to allow for in a differenced gradient.
SLOPE_ERROR = 4e-6


class Linearisation(NamedTuple):
    """lower ≤ values + matrix·d ≤ upper: the constraints' rows, and then the cuts."""

    matrix: Matrix
    values: Vector
    lower: Vector
    upper: Vector
    rounding: Vector
    #: The constraint's row that each of these stands for.
    owners: Indices
    cuts: list["_Cut"]

    def normals(self, multipliers: Vector) -> Matrix:
        """The gradients of the constraints and cuts that are active."""
        return np.asarray(self.matrix[(multipliers != 0) | (self.lower == self.upper)])

    def by_owner(self, values: Vector) -> Vector:
        return np.asarray(np.bincount(self.owners, values), float)


class _Cut:
    def __init__(self, row: int, side: float, at: Evaluation) -> None:
        self.row, self.side, self.idle = row, side, 0
        self.x, self.value, self.gradient = at.point.x, at.c[row], at.jacobian.dense[row]

    def at(self, x: Vector) -> float:
        return float(self.value + dot(self.gradient, x - self.x))

    def differs(self, base: Evaluation) -> bool:
        difference = norm(self.gradient - base.jacobian.dense[self.row])
        return difference > SLOPE_ERROR * norm(self.gradient)

    def is_straight(self, base: Evaluation, elsewhere: Matrix) -> bool:
        """Whether the Jacobian `elsewhere` has this gradient, or the one at `base` has."""
        difference = norm(self.gradient - base.jacobian.dense[self.row])
        allowed = CLOSE * difference + SLOPE_ERROR * norm(self.gradient)
        return min(norm(self.gradient - elsewhere[self.row]), difference) <= allowed

    def turn(self, base: Evaluation, near: Vector, c: Vector, jacobian: Matrix) -> bool:
        """A point on a kink has several tangents. Take that at `near`, if it is one of them."""
        row, x = self.row, self.x
        miss = c[row] + dot(jacobian[row], x - near) - self.value
        gap = base.c[row] + dot(base.jacobian.dense[row], x - base.point.x) - self.value
        self.gradient = jacobian[row]
        return abs(miss) <= CLOSE * CHECKED_AT * abs(gap) and self.differs(base)


class Cuts:
    def __init__(self, constraints: Constraints) -> None:
        self._constraints = constraints
        self._cuts: list[_Cut] = []

    def __len__(self) -> int:
        return len(self._cuts)

    def linearise(self, sample: Evaluation) -> Linearisation:
        """Drop the cuts that overstate their constraint at this point, and list what is left."""
        rows, x, c, rounding = self._constraints, sample.point.x, sample.c, sample.rounding
        cuts = self._cuts = [cut for cut in self._cuts if self._is_valid(cut, sample)]
        J = sample.jacobian.dense
        owners = np.array([*range(c.size), *(cut.row for cut in cuts)], np.intp)
        if not cuts:
            return Linearisation(J, c, rows.lower, rows.upper, rounding, owners, [])
        sides = np.array([0.0] * c.size + [cut.side for cut in cuts])
        J = np.concatenate([J, [cut.gradient for cut in cuts]])
        c = np.concatenate([c, [self._value(cut, x, c) for cut in cuts]])
        lower = np.where(sides > 0, -math.inf, rows.lower[owners])
        upper = np.where(sides < 0, math.inf, rows.upper[owners])
        return Linearisation(J, c, lower, upper, rounding[owners], owners, list(cuts))

    def add(self, base: Evaluation, trial: Evaluation, rows: Indices) -> bool:
        """Cut those of `rows` that are inequalities with a convex kink between the two points."""
        constraints, count = self._constraints, len(self._cuts)
        violation = constraints.violation(trial.c)
        cuts = [
            _Cut(row, math.copysign(1.0, violation[row]), trial)
            for row in rows[constraints.lower[rows] < constraints.upper[rows]].tolist()
        ]
        if cuts := [cut for cut in cuts if cut.differs(base) and self._is_valid(cut, base)]:
            near = self._near(trial.point.x, base.point.x)
            self._cuts += [
                cut
                for cut in cuts
                if cut.is_straight(base, near[2])
                or (cut.turn(base, *near) and self._is_valid(cut, base))
            ]
        return len(self._cuts) > count

    def age(self, multipliers: Vector) -> None:
        """Take in the multipliers of a step, with those of the cuts last."""
        for cut, weight in zip(
            self._cuts, multipliers[multipliers.size - len(self._cuts) :], strict=True
        ):
            cut.idle = 0 if weight else cut.idle + 1
        self._cuts = [cut for cut in self._cuts if cut.idle < MAX_IDLE]

    def kinked(self) -> list[int]:
        return [cut.row for cut in self._cuts if not cut.idle]

    def confirm(self, sample: Evaluation, rows: Linearisation, multipliers: Vector) -> bool:
        """Drop each active cut that does not describe its constraint near x. True if none went.

        One made far away on a curved constraint may only happen to cross it at x.
        """
        x, weights = sample.point.x, multipliers[sample.c.size :]
        kept = [
            cut
            for cut, weight in zip(rows.cuts, weights, strict=True)
            if not weight
            or norm(cut.x - x) <= AT_X * norm(x)
            or cut.is_straight(sample, self._near(x, cut.x)[2])
        ]
        confirmed, self._cuts = len(kept) == len(rows.cuts), kept
        return confirmed

    def _near(self, x: Vector, towards: Vector) -> tuple[Vector, Vector, Matrix]:
        """A point near x, with the constraints' values and Jacobian."""
        near = x + CHECKED_AT * (towards - x)
        c = self._constraints.values(near)
        return near, c, self._constraints.jacobian(near, c).dense

    @staticmethod
    def _value(cut: _Cut, x: Vector, c: Vector) -> float:
        return cut.side * min(cut.side * cut.at(x), cut.side * c[cut.row])

    @staticmethod
    def _is_valid(cut: _Cut, sample: Evaluation) -> bool:
        x, row = sample.point.x, cut.row
        sizes = abs(x - cut.x) + max_norm(x)
        error = sample.rounding[row] + SLOPE_ERROR * dot(abs(cut.gradient), sizes)
        return bool(cut.side * (cut.at(x) - sample.c[row]) <= error)
