"""The one measure of how far a function's values can be trusted."""

from copy import copy
from typing import Any

import numpy as np

from .._arrays import EPS, Vector

SINGLE = float(np.finfo(np.float32).eps)
#: Long sums lose digits. These powers of the precision leave room for that in either type: as a
#: bound, about 200 units in the last place of a double, and as the usual size about 10.
BOUND, USUAL = 0.85, 0.935
#: The largest difference of two errors, in standard deviations.
SPREAD = 6.0
#: Scatter that was measured where |f| was this many times larger is out of date.
OUTDATED = 10.0


class Noise:
    """Rounding by the size of f, and whatever larger scatter the values themselves have shown."""

    def __init__(self) -> None:
        self.precision = EPS
        self._bound, self._usual = EPS**BOUND, EPS**USUAL
        self._measured = self._measured_at = self._grain = self._allowed = self._scatter = 0.0

    def __call__(self, f: float) -> float:
        """The size below which a change in a value near `f` means nothing."""
        rounding: float = self._bound * abs(f)
        return rounding if rounding > self._scatter else self._scatter

    def is_scattered(self, f: float) -> bool:
        """Whether a table has shown more than rounding."""
        return bool(self._measured > self._bound * abs(f))

    def usual(self, size: Any) -> Any:
        """The error to expect of one value made of terms of this size."""
        return np.maximum(self._usual * size, max(self._scatter / SPREAD, 1e-300))

    def fork(self) -> "Noise":
        """The start of a measure for a function that adds to this one."""
        return copy(self)

    def see_type(self, precision: float) -> None:
        if precision > self.precision:
            self.precision = precision
            self._bound, self._usual = precision**BOUND, precision**USUAL

    def see_digits(self, values: Vector) -> None:
        """Zeros at the end of every value betray single precision, or terms that cancelled."""
        values = values[np.isfinite(values) & (values != 0)]
        if not values.size or not np.count_nonzero(values != values[0]):
            return
        fractions, exponents = np.frexp(values)
        digits = np.ldexp(fractions, 53).astype(np.int64)
        last_bits = digits & -digits
        if SINGLE / EPS <= last_bits.min() <= 8 * SINGLE / EPS:
            self.see_type(SINGLE)
        grain = float(np.ldexp(last_bits, exponents - 53).min())
        self._grain = SPREAD * grain if SPREAD * grain > self._bound * abs(values[0]) else 0.0
        self._combine()

    def see_scatter(self, scatter: float, f: float) -> None:
        """Take in what a table measured at the level f."""
        self._measured, self._measured_at = scatter, abs(f)
        self._combine()

    def allow(self, error: float) -> None:
        """Take in an error that the solver's own arithmetic adds to the values."""
        if error > self._allowed:
            self._allowed = error
            self._combine()

    def outdate(self, f: float) -> None:
        """Scatter often shrinks with f. Assume that it did: if not, a table will find it again."""
        if abs(f) < self._measured_at / OUTDATED:
            self.see_scatter(self._measured * abs(f) / self._measured_at, f)

    def _combine(self) -> None:
        self._scatter = max(self._measured, self._grain, self._allowed)
