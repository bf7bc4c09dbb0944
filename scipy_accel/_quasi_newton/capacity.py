"""How many pairs a limited memory keeps, as a run proves long."""

from typing import NamedTuple

#: The y of this many steps before is compared with the newest.
LAG = 5
#: A few stiff directions dominate f if the mean of their squared cosines is above this.
RECURRING = 0.2
#: The newest cosine's weight in that mean.
RECENT = 0.1
#: Up to this many variables, more pairs are cheap: any run of the second number of steps gets them.
CHEAP_UP_TO, MANY_STEPS = 1000, 60


class Capacity(NamedTuple):
    """The most pairs that a run keeps."""

    at_first: int
    #: Once it has proved long; and if bounds are active then, in compact form, or 0 for never.
    later: int = 0
    on_faces: int = 0
    #: The steps that prove it long.
    after: int = 0


class RunLength:
    """Tells when many pairs pay: in a long run, whose y keeps returning to a few directions.

    On a mesh, say, every step meets new directions, and old pairs only cost time.
    """

    def __init__(self, n: int, after: int) -> None:
        self._n, self._after, self._steps, self._mean = n, after, 0, 0.0
        self.has_few_stiff = False

    def count_step(self) -> None:
        self._steps += 1

    def observe(self, cosine_squared: float) -> None:
        """Take in the angle between the newest y and that of `LAG` steps before."""
        self._mean += RECENT * (min(cosine_squared, 1.0) - self._mean)
        self.has_few_stiff = self._steps >= self._after and self._mean > RECURRING

    @property
    def is_long(self) -> bool:
        return self.has_few_stiff and self._steps > self._after

    @property
    def deserves_more_pairs(self) -> bool:
        return self.is_long or (self._steps > MANY_STEPS and self._n <= CHEAP_UP_TO)
