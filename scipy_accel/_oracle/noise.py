"""The one measure of how far a function's values can be trusted."""

import math
from typing import Any

import numpy as np

from .._arrays import EPS, LEAST, Vector

SINGLE = float(np.finfo(np.float32).eps)
# A constant that names no source is empirical, and is checked by the scoreboard's noise tracks and
# tests/oracle.

#: Long sums lose digits. These powers of the precision leave room for that in either type: as a
#: bound, about 200 units in the last place of a double, and as the usual size about 10.
BOUND, USUAL = 0.85, 0.935
#: The largest difference of two errors, in standard deviations: three on either side.
SPREAD = 6.0
#: Noise that was measured where |f| was this many times larger is out of date.
SHRUNK = 10.0
#: This many values hardly all end in more zeros than they must, and never in this many times more.
DIGITS_READ, CHANCE_ZEROS = 8, 8
#: One value in this many ends in so many units' worth of zeros by chance.
COARSE = 1024
#: A change is a whole number of quantisation steps if it misses one by this fraction of a step.
WHOLE = 1e-3


def ends_in_zeros(f: float) -> bool:
    """Whether f has as few digits as cancellation leaves."""
    return not math.fmod(f, COARSE * math.ulp(f))


class Noise:
    """Rounding by the size of f, and whatever larger noise the values themselves have shown."""

    def __init__(self) -> None:
        self.precision = EPS
        self._bound, self._usual = EPS**BOUND, EPS**USUAL
        self._measured = self._measured_at = self._step = 0.0
        #: The lowest level that a table has measured.
        self.quietest = math.inf
        self._allowed = self._on_a_face = self._level = self._highest = 0.0

    def __call__(self, f: float) -> float:
        """The size below which a change in a value near `f` means nothing."""
        rounding: float = self._bound * abs(f)
        return rounding if rounding > self._level else self._level

    def highest(self, f: float) -> float:
        """The highest level that the run has assumed at any time."""
        return max(self(f), self._highest)

    def exceeds_rounding(self, f: float) -> bool:
        """Whether the values have shown more than the rounding of their type."""
        return bool(max(self._measured, self._step) > self._bound * abs(f))

    def usual(self, size: Any) -> Any:
        """The error to expect of one value made of terms of this size."""
        larger = max if isinstance(size, float) else np.maximum
        return larger(self._usual * size, max(self._level / SPREAD, LEAST))

    def see_type(self, precision: float) -> None:
        if precision > self.precision:
            self.precision = precision
            self._bound, self._usual = precision**BOUND, precision**USUAL

    def see_digits(self, values: Vector) -> None:
        """Zeros at the end of every value betray single precision, or terms that cancelled."""
        sample = values[:: 1 + values.size // DIGITS_READ].tolist()
        distinct = {value for value in sample if 0 < abs(value) < math.inf}
        if len(distinct) < 2:
            return
        # Each value's last bit that is not 0, in units of its last place.
        bits = {value: (k := int(value / math.ulp(value))) & -k for value in distinct}
        if 1 <= min(bits.values()) * EPS / SINGLE <= CHANCE_ZEROS:
            self.see_type(SINGLE)
        step = SPREAD * min(bit * math.ulp(value) for value, bit in bits.items())
        self._step = step if step > EPS**BOUND * max(map(abs, distinct)) else 0.0
        self._combine()

    def see_quantisation(self, changes: Vector, f: float) -> bool:
        """Values that were printed and read back change by multiples of one step. Find its height
        by Euclid's algorithm. True if it is above the noise that was known."""
        sizes = np.unique(abs(changes[np.isfinite(changes) & (changes != 0)]))
        height, *others = sizes[:DIGITS_READ].tolist() or [0.0]
        for size in others:
            while (rest := abs(math.remainder(size, height))) > WHOLE * height:
                size, height = height, rest
        if is_new := bool(height > self(f)):
            self.set_level(2 * height, f)
        return is_new

    def set_level(self, level: float, f: float) -> None:
        """Take in what a table measured at the level f."""
        self._measured, self._measured_at = level, abs(f)
        self.quietest = min(self.quietest, level)
        self._combine()

    def allow(self, error: float) -> None:
        """Take in an error that the solver's own arithmetic adds to the values."""
        if error > self._allowed:
            self._allowed = error
            self._combine()

    def see_face(self, error: float, is_felt: bool) -> None:
        """Take in the error from rounding off a slanted face, once it has hidden a step's slope.

        It is in proportion to the gradient, so it must fall when that does.
        """
        if is_felt or error < self._on_a_face:
            self._on_a_face = error
            self._combine()

    def drop_allowance(self) -> None:
        self._allowed = self._on_a_face = 0.0
        self._combine()

    def confirm_step(self, f: float) -> None:
        """Forget a quantisation step of which this value is no multiple."""
        if self._step and math.fmod(f, self._step / SPREAD):
            self._step = 0.0
            self._combine()

    def rescale(self, f: float) -> None:
        """Noise often shrinks with f. Assume so, since a table will find it again if not."""
        self.confirm_step(f)
        if abs(f) < self._measured_at / SHRUNK:
            self._measured, self._measured_at = self._measured * abs(f) / self._measured_at, abs(f)
            self._combine()

    def _combine(self) -> None:
        self._level = max(self._measured, self._step, self._allowed, self._on_a_face)
        self._highest = max(self._highest, self._level)
