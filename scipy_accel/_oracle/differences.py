"""Finite differences whose steps come from curvature and noise, and stay in the feasible set."""

from typing import Any

import numpy as np

from .._arrays import EPS, Mask, Matrix, Vector, is_finite
from .domain import Domain
from .lines import Axes, Chords, Indices, Probe, moved
from .noise import Noise
from .survey import slight_bend, survey

#: On a general set the chords are kept as a dense matrix, which limits the size.
MAX_PROJECTED_SIZE = 1000
#: The first survey starts from this share of each variable, which suits one of ordinary size.
FIRST_STEP = 1e-4
#: A parabola is trusted for this many times the step at which it was measured.
PARABOLA_REACH = 1e6
#: Where f and x are both 0, a step is still this share of the survey's.
LEAST_SHARE = 1e-6
#: The least and the most that a later survey bends f, in units of its noise.
CENTRAL_BENDS = 3e2, 1e7
#: The digits of the values are read again once |f| has fallen by this factor.
CANCELLATION = 1e2
#: The square of a shorter step would underflow.
TINY = 1e-150


class Differences:
    """Derivatives of a scalar or vector function from its values at feasible points.

    The first derivative is a survey, which also measures each variable's curvature c. Later ones
    take one probe a variable, at 2√(noise/c), and subtract the bias that c implies.
    """

    def __init__(
        self,
        domain: Domain,
        n: int,
        scheme: str = "2-point",
        absolute: Vector | None = None,
        relative: Vector | None = None,
    ) -> None:
        if domain.box is None and n > MAX_PROJECTED_SIZE:
            raise ValueError(
                f"Finite differences inside a `projection` take at most {MAX_PROJECTED_SIZE} "
                "variables. Pass `jac`, or set keep_feasible=False to probe just outside the set."
            )
        self._domain, self._scheme = domain, scheme
        self._absolute, self._relative = absolute, relative
        self._steps_are_given = absolute is not None or relative is not None
        self._lower, self._upper = domain.region.hull(n)
        self._movable: Indices = np.flatnonzero(self._lower < self._upper)
        self.central = scheme == "3-point"
        #: Of the movable variables: the last survey's steps, and the curvatures that it measured.
        self._steps: Vector | None = None
        self._measured: Matrix | None = None
        #: Their curvatures as now believed: with signs, and as positive sizes.
        self._bias = self._stiffness = np.empty(0)
        #: From the last survey, a positive curvature for each variable; None inside a set.
        self.curvature: Vector | None = None
        #: A bound on the error in the last gradient's entries.
        self.error = 0.0
        self.surveys = 0
        self._first_f = self._digits_read_at = 0.0
        self._matters: Mask | bool = False
        #: The last forward probes: their origin, their steps and the changes that they found.
        self._forward: tuple[Vector, Vector, Matrix] | None = None
        #: Where the last survey found f too rough to measure, the steps that it ended with.
        self.rough_steps: Vector | None = None
        #: Steps that, all taken together, bend f by less than its noise.
        self.faint_steps: Vector | None = None

    def derivative(self, probe: Probe, x: Vector, f: Any, noise: Noise) -> Matrix:
        """One row for each variable and one column for each value; 0 for fixed variables."""
        which = self._movable
        if not which.size:
            return np.zeros((x.size, np.size(f)))
        if self._scheme == "cs":
            return self._complex_steps(probe, x, f)
        if self.central or (self._steps is None and not self._steps_are_given):
            return self.survey(probe, x, f, noise)
        lines = self._lines(probe, x, f)
        unit = noise.usual(abs(f))
        if self._steps_are_given:
            h = self._given_steps(lines)
        else:
            assert self._steps is not None
            h = np.minimum(np.sqrt(4 * unit / self._stiffness), self._steps)
            h = np.maximum(np.maximum(h, LEAST_SHARE * self._steps), lines.shortest[which])
        above, below = lines.room(which, h)
        t, changes = lines.changes(which, np.where((above >= h) | (above >= below), h, -h))
        slopes = changes[:, 0] / t
        if self._steps_are_given:
            self.error = unit / float(np.abs(t).min()) if changes.any() else np.inf
        else:
            slopes -= self._bias * t / 2
            self.error = float((unit / h + self._stiffness * h / 4).max())
        # A probe has left the function's own domain, or met a value that is rounded coarsely.
        unchanged = changes[:, 0] == 0
        if not is_finite(slopes) or np.count_nonzero(unchanged & self._matters):
            return self.survey(probe, x, f, noise)
        if abs(f) < self._digits_read_at / CANCELLATION:
            noise.see_digits(np.append(changes + f, f))
            self._digits_read_at = abs(f)
        if self._domain.box is not None:
            self._forward = x, t, changes
        return lines.derivative(which, slopes[:, None])

    def survey(self, probe: Probe, x: Vector, f: Any, noise: Noise) -> Matrix:
        """As `derivative`, by two probes a variable and with no reliance on earlier ones."""
        which, lines = self._movable, self._lines(probe, x, f)
        if not which.size:
            return np.zeros((x.size, np.size(f)))
        least = lines.shortest[which]
        if self._steps_are_given:
            least = self._given_steps(lines)
        size = np.abs(f)
        if self._steps is None:
            h = least if self._steps_are_given else FIRST_STEP * np.abs(x[which])
            h, self._first_f = np.where(h > TINY, h, FIRST_STEP), f
        elif np.ndim(f):
            h = self._steps
        else:
            # This bend balances noise against the third derivative, for a fall of f's own size.
            unit = noise.usual(size)
            bend = np.clip((abs(self._first_f - f) / unit) ** (1 / 3), *CENTRAL_BENDS)
            aimed = np.sqrt(min(bend * unit, slight_bend(size, unit) / 10) / self._stiffness)
            h = np.where(self._bias != 0, np.maximum(aimed, LEAST_SHARE * self._steps), self._steps)
        forward, self._forward = self._forward, None
        taken = forward[1:] if forward and forward[0] is x and not self.central else None
        found = survey(lines, which, h, noise, np.maximum(least, TINY), self._measured, taken)
        self.surveys += 1
        self._steps, self._measured = found.steps, found.curvatures
        g = lines.derivative(which, found.slopes)
        if not np.ndim(f):
            unit, h = noise.usual(size), found.steps
            self._digits_read_at = abs(f)
            self._matters = found.slopes[:, 0] != 0
            c = np.nan_to_num(found.curvatures[:, 0], posinf=0.0, neginf=0.0)
            self._bias = np.where(found.straight, 0.0, c)
            self._stiffness = np.maximum(np.maximum(np.abs(c), unit / h / h), 1e-300)
            self.error = float((unit / found.shortest).max())
            if self._domain.box is not None:
                rough = found.rough.any() and not self._steps_are_given
                self.rough_steps = self._spread(h * found.rough, 0.0) if rough else None
                if self.surveys == 1 and not (self._steps_are_given or self._scheme == "cs"):
                    faint = np.minimum(np.sqrt(unit / self._stiffness), h) / which.size
                    self.faint_steps = self._spread(faint * (self._bias != 0), 0.0)
                least_c = np.abs(found.slopes[:, 0]) / (PARABOLA_REACH * h)
                self.curvature = self._spread(np.maximum(self._stiffness, least_c), 1.0)
        return self._complex_steps(probe, x, f) if self._scheme == "cs" else g

    def expect(self, curvature: Vector) -> None:
        """Take a model's newer estimate of each variable's curvature."""
        if self.curvature is not None:
            self._stiffness = curvature[self._movable]
            self._bias = np.where(self._bias != 0, self._stiffness, 0.0)

    def set_central(self, wanted: bool) -> None:
        """Whether every derivative is a survey. The user's choice of that stays."""
        self.central = (
            wanted or self._scheme == "3-point" or (self.central and self._steps_are_given)
        )

    def _lines(self, probe: Probe, x: Vector, f: Any) -> Axes:
        if self._domain.box is None:
            return Chords(probe, x, f, self._domain)
        return Axes(probe, x, f, self._lower, self._upper)

    def _given_steps(self, lines: Axes) -> Vector:
        """As in SciPy, a relative step is one of max(|x|, 1), and one that x would lose grows."""
        x = lines.x
        size = np.maximum(np.abs(x), 1.0)
        h: Any = self._absolute if self._relative is None else self._relative * size
        steps: Vector = np.where(x + h == x, EPS**0.5 * size, np.abs(h))[self._movable]
        return steps

    def _complex_steps(self, probe: Probe, x: Vector, f: Any) -> Matrix:
        """Nothing cancels in these, so the step can be too short to bend anything."""
        which, lines = self._movable, Axes(probe, x, f, self._lower, self._upper)
        h = EPS**2 * np.where(np.abs(x[which]) > TINY, np.abs(x[which]), 1.0)
        if self._steps_are_given:
            h = self._given_steps(lines)
        values = probe(moved(x.astype(complex), which, x[which] + 1j * h), which.size)
        self.error = 0.0
        return lines.derivative(which, values.imag / h[:, None])

    def _spread(self, values: Vector, filling: float) -> Vector:
        whole = np.full(self._lower.size, filling)
        whole[self._movable] = values
        return whole
