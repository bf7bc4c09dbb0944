"""Finite differences whose steps come from curvature and noise, and stay in the feasible set."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import EPS, Indices, Mask, Matrix, Vector, dot, is_finite, max_norm
from .._domain.domain import PROJECTION_ROUNDING, Domain
from .._oracle.noise import SPREAD, Noise, ends_in_zeros
from .._oracle.run import HessianModel, Scheme
from .._sizes import CHORDS_UP_TO
from .central import LEAST_DELTA2, ROOM, SILENT_STEPS, CentralPass, Probes, largest_delta2
from .kinks import kinked_columns, point_off_kinks
from .lines import Axes, Chords, Plane, Probe, moved
from .sparsity import GroupedAxes, Pattern

# A constant that names no source is empirical, and is checked by the scoreboard's `values` tracks.

#: The first central pass starts from this fraction of each variable, which suits one of ordinary
#: size.
FIRST_STEP = 1e-4
#: A parabola is trusted for this many times the step at which it was measured.
PARABOLA_RANGE = 1e5
#: Where f and x are both 0, a step is still this fraction of the central pass's.
LEAST_FRACTION = 1e-6
#: The least and the largest second difference of a later central pass, in units of the noise.
CENTRAL_DELTA2 = 3e2, 1e7
#: The square of a shorter step would underflow.
TINY = 1e-150
#: Forward differences will do while a step lowers f by this many times what their errors can hide.
FORWARD_MARGIN = 1e4
#: Terms cancel if they are this many times the root of f. An exact fit leaves nothing of any terms,
#: so f counts as at least the second fraction of its first value.
CANCELLED, EXACT_FIT = 3e3, 1e-4
#: Once a step lowers f by less than the first fraction of it, the fit is hardly exact. Then f
#: counts down to the second fraction of its first value.
LEVELLED, CLOSE_FIT = 1e-4, 1e-8


class Differences(Scheme):
    """Derivatives of a scalar or vector function from its values at feasible points.

    The first derivative is a central pass, of two probes a variable, which also measures each
    variable's curvature c. Later ones take one probe a variable, at 2√(noise/c), and subtract the
    bias that c implies. A vector function takes a central pass every time.
    """

    is_differenced = True

    def __init__(
        self,
        domain: Domain,
        n: int,
        scheme: str = "2-point",
        absolute: Vector | None = None,
        relative: Vector | None = None,
        pattern: Pattern | None = None,
    ) -> None:
        """With a `pattern`, the columns of a derivative are as it lists them."""
        if domain.box is None and n > CHORDS_UP_TO:
            raise ValueError(
                f"Finite differences inside a `projection` take at most {CHORDS_UP_TO} "
                "variables. Pass `jac`, or set keep_feasible=False to probe just outside the set."
            )
        self._domain, self._scheme, self.pattern = domain, scheme, pattern
        self._absolute, self._relative = absolute, relative
        self._steps_are_given = absolute is not None or relative is not None
        self._hull = lower, upper = domain.region.hull(n)
        self.movable: Indices = (lower < upper).nonzero()[0]
        is_on_a_plane = domain.box is None and scheme != "cs" and pattern is None
        self._plane = Plane.of(domain, n) if is_on_a_plane else None
        #: Every derivative is a central pass.
        self.central = scheme == "3-point"
        #: The user has asked for no scheme or steps.
        self.is_default = scheme == "2-point" and not self._steps_are_given
        #: Gives the least and the largest forward step at x that suit another function too.
        self.shared_steps: Callable[[Vector], tuple[Vector, Vector]] | None = None
        self.takes_complex_steps = scheme == "cs"
        #: The last central pass, and how many there have been.
        self._last: CentralPass | None = None
        self.central_passes = 0
        #: The position of the last one, and the noise level that it assumed.
        self.measured_at: tuple[Vector | None, float] = None, 0.0
        self._first_f = self._unit = 0.0
        self._last_decrease = math.inf
        #: By the last slopes, the size of the terms of f that a projection's rounding disturbs.
        self._rounded_terms = 0.0
        #: The size of the values in the last central pass.
        self.size = 0.0
        #: Of the movable variables: their curvature as now believed, as a size and as the bias
        #: of a forward difference; whether they move f at all; the shortest step to either.
        self._stiffness = self._bias = self._h = self._least = np.empty(0)
        self._matters: Mask | None = None
        #: The last forward probes, and where they were made.
        self._forward: tuple[Vector, Probes] | None = None
        #: The shortest steps that rounding left intact at the last x.
        self._unrounded = np.empty(0)

    @property
    def error(self) -> float:
        """A bound on the error in the last gradient's entries."""
        if self._scheme == "cs":
            return 0.0
        errors = self._unit / abs(self._h)
        if self._forward is not None and not self._steps_are_given:
            errors += self._stiffness * abs(self._h) / 4
        return max_norm(errors)

    @property
    def curvature(self) -> Vector | None:
        """From the last central pass, a positive curvature for each variable; None on a chord."""
        is_on_axes = self._domain.box is not None or (self._plane and self._plane.pivot is not None)
        if self._last is None or not is_on_axes:
            return None
        slopes, h = self._last.slopes[:, 0], self._last.steps
        c = np.maximum(self._measured_stiffness, abs(slopes) / (PARABOLA_RANGE * h))
        if np.count_nonzero(silent := (slopes == 0) & self._last.straight):
            # A variable that moves nothing may come to matter, so give it as much curvature as the
            # others have over a move of its own size.
            c = np.maximum(c, silent * dot(slopes, slopes / c) * (SILENT_STEPS[0] / h) ** 2)
        # Each line on a plane includes the pivot's curvature, so that is at most the least.
        return self._spread(c, 1.0 if self._plane is None else float(c.min()))

    def suspect_steps(self) -> tuple[Vector, bool] | None:
        """Steps along which to look for unknown noise, and whether there was a sign of it.

        With no sign, they are so faint that f leaves its tangent by less than its known noise.
        """
        last = self._last
        if last is None or self._steps_are_given:
            return None
        if np.count_nonzero(last.rough):
            return self._spread(last.steps * last.rough, 0.0), True
        if self._scheme == "cs" or not (self.central_passes == 1 or self.has_cancellation):
            return None
        faint = np.minimum(np.sqrt(self._unit / self._stiffness), last.steps) / last.steps.size
        return self._spread(faint * ~last.straight, 0.0), False

    def keep_last_pass(self, f: float, noise: Noise) -> bool:
        """Whether the last central pass is clear of a higher noise level. If so, take it in."""
        last = self._last
        assert last is not None
        delta2 = abs(last.curvatures[:, 0]) * last.steps**2
        if is_clear := bool((delta2 >= LEAST_DELTA2 * noise.usual(abs(f))).all()):
            self._believe(last, f, noise)
        return is_clear

    def _may_cancel(self, x: Vector, f: float, noise: Noise) -> bool:
        """Whether f could be a sum of squares whose residuals are small differences of large terms.

        There x[i] adds terms of the size |x[i]|·√c. Their rounding must explain the noise of f.
        """
        terms = max_norm(x[self.movable] * np.sqrt(self._stiffness))
        least = EXACT_FIT if self._last_decrease > LEVELLED * abs(f) else CLOSE_FIT
        root = math.sqrt(max(abs(f), least * abs(self._first_f)))
        return terms > CANCELLED * root and SPREAD * EPS * terms * root > noise(f)

    def within_the_set(self, x: Vector) -> Vector:
        return x if self._domain.box is not None else self._domain.project(x)

    def derivative(self, probe: Probe, x: Vector, f: Any, noise: Noise) -> Matrix:
        """One row for each variable and one column for each value; 0 for fixed variables."""
        self._follow_the_pivot(x)
        which, last = self.movable, self._last
        if self._scheme == "cs" and which.size:
            return self._complex_steps(probe, x, f)
        if self.central or not which.size or (last is None and not self._steps_are_given):
            return self.central_pass(probe, x, f, noise)
        noise.confirm_step(f)
        lines, self._unit = self._lines(probe, x, f), noise.usual(abs(f))
        if last is None or self._steps_are_given:
            h = self._given_steps(x)
        else:
            self._unit = max(self._unit, PROJECTION_ROUNDING * self._rounded_terms)
            h = np.minimum(np.sqrt((4 * self._unit) / self._stiffness), last.steps)
            if self.shared_steps is not None:
                least, largest = (side[which] for side in self.shared_steps(x))
                is_noisy = noise.precision > EPS or noise.exceeds_rounding(f)
                h = np.maximum(h if is_noisy else np.minimum(h, largest), least)
            self._unrounded = lines.shortest(which)
            h = np.maximum(np.maximum(h, self._least), self._unrounded)
        self._h, changes = taken = lines.changes(which, lines.inwards(which, h))
        if ends_in_zeros(f):
            noise.see_digits(changes[:, 0] + f)
        slopes = changes[:, 0] / self._h
        if not self._steps_are_given:
            slopes -= self._bias * self._h
        if not is_finite(slopes) or self._is_too_coarse(changes[:, 0]):
            return self.central_pass(probe, x, f, noise)
        self._forward, self._rounded_terms = (x, taken), lines.rounded_terms(which, slopes[:, None])
        return lines.derivative(which, slopes[:, None])

    def central_pass(self, probe: Probe, x: Vector, f: Any, noise: Noise) -> Matrix:
        """As `derivative`, by two probes a variable and with no reliance on a model."""
        self._follow_the_pivot(x)
        which, lines, last = self.movable, self._lines(probe, x, f), self._last
        if not which.size:
            return np.zeros((x.size, lines.width))
        self._unrounded = lines.shortest(which)
        least = self._given_steps(x) if self._steps_are_given else self._unrounded
        if last is None:
            h = least if self._steps_are_given else FIRST_STEP * abs(x[which])
            self._first_f = self._first_f if self.central_passes else f
            h[h <= TINY] = FIRST_STEP
        elif np.ndim(f):
            h = last.steps
        else:
            self.has_cancellation = self._may_cancel(x, f, noise)
            self.central |= self.has_cancellation and self.is_default
            h = self._central_steps(last, f, noise)
        forward, self._forward = self._forward, None
        reusable = forward and forward[0] is x and not self.central and self._domain.box
        found = CentralPass(lines, which, noise, None if last is None else last.curvatures)
        found.run(h, np.maximum(least, TINY), forward[1] if forward and reusable else None)
        self._last, self.central_passes = found, self.central_passes + 1
        if not np.ndim(f):
            self._believe(found, f, noise)
            self._rounded_terms = lines.rounded_terms(which, found.slopes)
        if self._scheme == "cs":
            return self._complex_steps(probe, x, f)
        return lines.derivative(which, found.slopes)

    def off_kinks(self, probe: Probe, x: Vector, f: Vector, slopes: Matrix) -> Matrix:
        """The slopes of the last central pass, mended where a function has a kink at x."""
        if self._last is None or self._scheme == "cs" or self._domain.box is None:
            return slopes
        lines = self._lines(probe, x, f)
        if np.count_nonzero(kinked := kinked_columns(self._last, lines, self.movable)):
            z, h = point_off_kinks(x, self._domain)
            lines, which = self._lines(probe, z, probe([z.copy()], 1)[0]), self.movable
            t, changes = lines.changes(which, lines.inwards(which, np.full(which.size, h)))
            slopes[:, kinked] = lines.derivative(which, changes / t[:, None])[:, kinked]
        return slopes

    def use_central(self) -> None:
        if not self.central:
            self.central, self.measured_at = True, (None, 0.0)

    def adapt(self, decrease: float, model: HessianModel, noise: float) -> None:
        if (diagonal := model.diagonal()) is None:
            return
        self._expect(diagonal)
        self._last_decrease = decrease
        # A scheme that the user chose stays. So do central differences on the user's steps, since
        # forward ones would be biased there.
        if self.central and self._scheme != "3-point" and not self._steps_are_given:
            hidden = model.condition(self.movable) * noise
            self.central = self.has_cancellation or decrease <= FORWARD_MARGIN * hidden
        # Over a step that is shorter than any probe can be, a change in the probes' bias would
        # pass for curvature, which would change the bias still more.
        if self._last is not None and self.is_default:
            shortest = np.maximum(self._least, self._unrounded)
            self.central |= decrease + noise < max_norm(self._stiffness * shortest * shortest)

    def _expect(self, curvature: Vector) -> None:
        """Take a model's newer estimate of each variable's curvature."""
        if self._last is not None and self._domain.box is not None:
            self._stiffness = curvature[self.movable]
            self._bias = self._stiffness * self._halves

    def _believe(self, found: CentralPass, f: float, noise: Noise) -> None:
        h, c = found.steps, found.curvatures[:, 0]
        # Where f is 0, its probes are not, and neither is their rounding.
        self.size = abs(f) or max_norm(np.nan_to_num(found.slopes[:, 0] * h))
        self._unit = noise.usual(self.size)
        if not is_finite(c):
            c = np.where(np.isfinite(c), c, 0.0)
        self._halves = 0.5 * ~found.straight
        self._stiffness = np.maximum(np.maximum(abs(c), self._unit / h / h), TINY**2)
        self._measured_stiffness, self._bias = self._stiffness, c * self._halves
        self._h, self._least = found.shortest, LEAST_FRACTION * h
        self._matters = found.slopes[:, 0] != 0

    def _is_too_coarse(self, changes: Vector) -> bool:
        """Whether a variable that moves f has left it unchanged: values may be rounded."""
        if np.count_nonzero(changes) == changes.size:
            return False
        return not changes.any() if self._matters is None else not changes[self._matters].all()

    def _central_steps(self, last: CentralPass, f: float, noise: Noise) -> Vector:
        # This second difference balances noise against the third derivative, for a decrease of f's
        # own size.
        unit, (least, most) = noise.usual(abs(f)), CENTRAL_DELTA2
        # The second difference must stay well within the range of f.
        least = min(least, max(abs(self._first_f - f) / unit / 4, ROOM))
        if self.has_cancellation:  # The slope along the valley takes the longest steps.
            least = max(least, min(most, abs(self._first_f - f) / unit / 4))
        delta2 = unit * min(max(math.cbrt(abs(self._first_f - f) / unit), least), most)
        aimed = np.sqrt(min(delta2, largest_delta2(abs(f), unit) / ROOM) / self._stiffness)
        steps = np.where(last.straight, last.steps, np.maximum(aimed, self._least))
        # What the last pass took for curvature may since have proved to be noise.
        was_noise = abs(last.curvatures[:, 0]) * last.steps**2 < LEAST_DELTA2 * unit
        return np.where(was_noise & last.rough, last.longest, steps)

    def _follow_the_pivot(self, x: Vector) -> None:
        """On a plane, a new pivot makes new lines, of which nothing is known."""
        if self._plane is not None and self._plane.choose_pivot(x):
            is_movable = self._hull[0] < self._hull[1]
            self.movable = (is_movable & (np.arange(x.size) != self._plane.pivot)).nonzero()[0]
            self._last = self._forward = self._matters = None

    def _lines(self, probe: Probe, x: Vector, f: Any) -> Axes:
        if self._plane is not None and self._plane.pivot is not None:
            return self._plane.axes(probe, x, f)
        if self._domain.box is None:
            return Chords(probe, x, f, self._domain)
        hull = None if self._domain.whole_space else self._hull
        if self.pattern is not None:
            return GroupedAxes(probe, x, f, hull, self.pattern)
        return Axes(probe, x, f, hull)

    def _given_steps(self, x: Vector) -> Vector:
        """As in SciPy, a relative step is one of max(|x|, 1), and one that x would lose grows."""
        size = np.maximum(np.abs(x), 1.0)
        h: Any = self._absolute if self._relative is None else self._relative * size
        steps: Vector = np.where(x + h == x, EPS**0.5 * size, np.abs(h))[self.movable]
        return steps

    def _complex_steps(self, probe: Probe, x: Vector, f: Any) -> Matrix:
        """Nothing cancels in these, so the step can be too short for any curvature to matter."""
        which = self.movable
        h = EPS**2 * np.where(np.abs(x[which]) > TINY, np.abs(x[which]), 1.0)
        if self._steps_are_given:
            h = self._given_steps(x)
        values = probe(moved(x.astype(complex), which, x[which] + 1j * h), which.size)
        return Axes(probe, x, f, None).derivative(which, values.imag / h[:, None])

    def _spread(self, values: Vector, filling: float) -> Vector:
        if values.size == self._hull[0].size:
            return values
        whole = np.full(self._hull[0].size, filling)
        whole[self.movable] = values
        return whole
