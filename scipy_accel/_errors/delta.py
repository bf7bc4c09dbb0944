"""The errors of variables, and of functions of them by the delta method."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import EPS, Matrix, Vector, as_array
from .._profile.likelihood import Quantity

#: A function is differenced over this fraction of a standard error; and of its variable's size,
#: where that has no error.
STEP = 1e-3
#: A function depends on a variable if it changes by this many times its rounding.
ABOVE_ROUNDING = 1e2


class Propagated(NamedTuple):
    """An entry, or a column, for each number that a quantity gives."""

    names: list[str]
    estimate: Vector
    #: The change along each row of the covariance's root.
    root: Matrix
    #: 0, or inf or NaN where there is no finite error.
    missing: Vector
    notes: list[str]


class Delta(NamedTuple):
    x: Vector
    #: Rows D with the covariance DᵀD.
    root: Matrix
    #: For each variable: 0, inf or NaN; a note on that; and whether a bound is the reason.
    missing: Vector
    notes: list[str]
    is_held: Any
    clipped: Callable[[Vector], Vector]

    def of(self, quantity: Quantity) -> Propagated:
        if not callable(i := quantity.of):
            column = self.root[:, [i]]
            return Propagated(
                [quantity.name], self.x[[i]], column, self.missing[[i]], [self.notes[i]]
            )
        value = self._value(quantity, self.x)
        names = [f"{quantity.name}[{k}]" for k in range(value.size)]
        # A variable with no error takes no part in the directions; its effect is judged alone.
        rows = [self._slope(quantity, row * (self.missing == 0), value) for row in self.root]
        root = np.reshape(rows, (len(rows), value.size))
        missing, notes = np.zeros(value.size), np.full(value.size, "", object)
        for j in np.flatnonzero(self.missing != 0):
            step = (abs(self.x[j]) or 1.0) * (np.arange(self.x.size) == j)
            change = STEP * self._slope(quantity, step, value)
            depends = ~(abs(change) <= ABOVE_ROUNDING * EPS * abs(value))
            if self.is_held[j]:
                notes[depends & (missing == 0)] = "depends on a variable at a bound"
            else:
                missing[depends] += self.missing[j]
                notes[depends] = self.notes[j]
        missing[(notes != "") & (missing == 0) & ~root.any(axis=0)] = math.nan
        is_lost = ~np.isfinite(root).all(axis=0) & (missing == 0)
        missing[is_lost], notes[is_lost] = math.nan, "not finite nearby"
        names = names if np.ndim(i(self.x.copy())) else [quantity.name]
        return Propagated(names, value, root, missing, notes.tolist())

    def _slope(self, quantity: Quantity, direction: Vector, value: Vector) -> Vector:
        """By a central difference, or a one-sided one beside a bound."""
        x, s = self.x, STEP * direction
        sides = [t for t in (1.0, -1.0) if np.array_equal(self.clipped(x + t * s), x + t * s)]
        changes = [(self._value(quantity, x + t * s, value.size) - value) / t for t in sides]
        if not changes:
            ends = (self._value(quantity, self.clipped(x + t * s), value.size) for t in (1, -1))
            changes = [np.subtract(*ends)]
        with np.errstate(all="ignore"):
            return np.asarray(np.mean(changes, axis=0) / STEP)

    def _value(self, quantity: Quantity, x: Vector, size: int = 0) -> Vector:
        assert callable(quantity.of)
        value: Vector = np.array(as_array(quantity.of(x.copy())), float).ravel()
        if size and value.size != size:
            raise ValueError(f"In `of`, {quantity.name} gave {size} numbers and then {value.size}.")
        return value
