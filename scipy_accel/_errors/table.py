"""What `standard_errors` returns: the numbers, and their table."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Indices, Matrix, Vector
from .._table import Table, Tabulated

#: A table lists correlations beyond the first number, and at most the second number of them.
STRONG, MAX_CORRELATIONS = 0.9, 10
#: A longer table shows only its first and its last rows.
MAX_ROWS = 60
#: Errors beyond these powers of ten are written with an exponent.
PLAIN_POWERS = range(-4, 5)


@dataclass(repr=False, eq=False)
class Errors(Tabulated):
    """Standard errors, in the order of `of`. Print it for a table.

    A function that returns a vector has an entry for each of its numbers.

    Attributes
    ----------
    names : list of str
    estimate, errors : ndarray
        An error is NaN for a variable that a bound holds, or that could not be measured. It is
        inf for one that the data do not determine.
    covariance, correlation : ndarray
        NaN in the rows and columns whose error is not finite, but for an inf on the diagonal.
    notes : list of str
        Why an error is not finite; "" for an ordinary one.
    kind : str
        "standard", "robust" or "clustered".
    nfev : int
        The calls of `fun`.
    """

    __module__ = "scipy_accel"  # Pickles look for the class there.

    names: list[str]
    estimate: Vector
    errors: Vector
    notes: list[str]
    kind: str
    nfev: int
    #: Rows D with the covariance DᵀD. For a long curve that matrix is large, so it waits.
    _root: Matrix
    #: The entries that are no part of a vector.
    _scalars: Indices

    @cached_property
    def covariance(self) -> Matrix:
        matrix, is_missing = self._root.T @ self._root, ~np.isfinite(self.errors)
        matrix[is_missing], matrix[:, is_missing] = math.nan, math.nan
        matrix[is_missing, is_missing] = self.errors[is_missing]
        return matrix

    @cached_property
    def correlation(self) -> Matrix:
        return self._correlations(np.arange(self.errors.size))

    def _correlations(self, which: Indices) -> Matrix:
        errors = self.errors[which]
        units = self._root[:, which] / np.where(
            np.isfinite(errors) & (errors > 0), errors, math.nan
        )
        matrix: Matrix = (units.T @ units).clip(-1, 1)
        return matrix if len(units) else matrix * math.nan

    def _table(self) -> Table:
        shown = list(range(count := len(self.names)))
        if count > MAX_ROWS:
            shown = [*shown[: MAX_ROWS // 2], -1, *shown[-MAX_ROWS // 6 :]]
        rows = [["...", "", "", ""] if i < 0 else self._row(i) for i in shown]
        heading = "error" if self.kind == "standard" else f"{self.kind} error"
        return Table(["", "estimate", heading, ""], rows, self._strong_correlations())

    def _row(self, i: int) -> list[str]:
        return [self.names[i], *rounded(self.estimate[i], self.errors[i]), self.notes[i]]

    def _strong_correlations(self) -> list[str]:
        matrix = np.triu(np.nan_to_num(self._correlations(self._scalars)), 1)
        pairs = sorted(np.argwhere(abs(matrix) > STRONG).tolist(), key=lambda p: -abs(matrix[*p]))
        names = [self.names[i] for i in self._scalars]
        lines = [
            f"Correlation of {names[i]} and {names[j]}: {_near_one(matrix[i, j])}"
            for i, j in pairs[:MAX_CORRELATIONS]
        ]
        more = len(pairs) - MAX_CORRELATIONS
        return lines + [f"{more} more correlations are beyond {STRONG}."] * (more > 0)


def rounded(estimate: float, error: float) -> tuple[str, str]:
    """The error to two digits, and the estimate to the same decimal place."""
    if not 0 < error < math.inf:
        return f"{estimate:.5g}", "-" if math.isnan(error) else f"{error:g}"
    power = int(f"{error:.1e}".partition("e")[2])
    if power in PLAIN_POWERS and abs(estimate) < 1e15:
        places = 1 - power
        first, second = (f"{round(v, places) + 0.0:.{max(places, 0)}f}" for v in (estimate, error))
        return first, second
    shared = max(power, int(f"{estimate:e}".partition("e")[2]) if estimate else power)
    places = min(shared - power + 1, 16)
    return f"{estimate / 10.0**shared:.{places}f}e{shared:+03d}", f"{error:.1e}"


def _near_one(correlation: float) -> str:
    """With enough digits to show how far it is from ±1."""
    digits = min(max(2, 1 + int(-math.log10(max(1 - abs(correlation), 1e-9)))), 7)
    return f"{correlation:+.{digits}f}"
