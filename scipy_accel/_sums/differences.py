"""Finite differences of each term, whose steps come from the Jacobian itself."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from .._arrays import EPS, Matrix, Vector, is_finite, max_norm, norm
from .._differences.differences import TINY, Differences
from .._differences.lines import Probe
from .._domain.domain import Domain
from .._oracle.jacobian import USABLE, Jacobian
from .._oracle.noise import Noise
from .._oracle.run import HessianModel
from .._oracle.terms import Terms

# A constant that names no source is empirical, and is checked by examples/benchmarks/terms.py.

#: A forward step is at most this fraction of the largest size that its variable has had.
LONGEST = 1e-4
#: A column is taken again, at most so often, if its step missed the aim by this factor.
RETAKES, MISSED = 2, 1e2
#: A step grows by at most this factor at a time.
STEP_GROWTH = 1e4
#: The first Jacobian must predict one further call to this fraction; in single precision, to the
#: second.
PREDICTED, PREDICTED_IN_SINGLE = 1e-4, 3e-3
#: Residuals are taken to be linear over at least this fraction of what they are summed from.
LINEAR_RANGE = 1e-4


class TermDifferences(Differences):
    """Each derivative of the sum also leaves the Jacobian in `terms`.

    Where the terms are smooth, a derivative takes one probe a variable, even the first. Anything
    else, such as noise or a variable that moves nothing, is left to the differences of the sum.
    """

    def __init__(self, terms: Terms, domain: Domain, n: int, *given: Any) -> None:
        super().__init__(domain, n, *given)
        self._terms, self._sizes = terms, np.zeros(n)
        #: The Jacobian that the probes are filling in, and the step of each variable in this batch.
        self._filling: Jacobian | None = None
        self._taken: dict[int, float] = {}
        #: Of the movable variables: the last steps, and the lengths of their columns.
        self._steps = self._lengths = np.empty(0)
        #: Their curvatures, in units of those squared lengths.
        self._ratios: Vector | float = 2.0 if terms.are_residuals else 1.0
        self._first_length = 0.0
        #: The error of the last gradient, if that came from the Jacobian.
        self._forward_error: float | None = None

    @property
    def error(self) -> float:
        return super().error if self._forward_error is None else self._forward_error

    @property
    def curvature(self) -> Vector | None:
        if self._forward_error is None or not self._lengths.all():
            return super().curvature
        return self._spread(self._ratios * self._lengths**2, 1.0)

    def see(self, probe: Vector, terms: Vector) -> None:
        """Take in the terms at a probe. Two on one axis give the slope of their parabola."""
        if (jacobian := self._filling) is None:
            return
        i = int((probe != jacobian.x).argmax())
        b, a = probe[i] - jacobian.x[i], self._taken.get(i)
        if b and b != a:
            slopes, row = (terms - jacobian.terms) / b, jacobian.rows[i]
            row[:] = slopes if a is None else row - a * (row - slopes) / (a - b)
            self._taken[i] = b

    def derivative(self, probe: Probe, x: Vector, f: Any, noise: Noise) -> Matrix:
        is_plain = self.is_default and not (self.central or noise.exceeds_rounding(f))
        if not (is_plain and self.movable.size and self._terms.keeps_jacobian(x.size)):
            return np.asarray(self._filled(super().derivative, probe, x, f, noise))
        g = self._filled(self._forward_pass, probe, x, f, noise)
        return self.central_pass(probe, x, f, noise) if g is None else g

    def central_pass(self, probe: Probe, x: Vector, f: Any, noise: Noise) -> Matrix:
        return np.asarray(self._filled(super().central_pass, probe, x, f, noise))

    def adapt(self, decrease: float, model: HessianModel, noise: float) -> None:
        super().adapt(decrease, model, noise)
        diagonal = model.diagonal()
        if diagonal is not None and self._lengths.size and not self._terms.are_residuals:
            ratios = diagonal[self.movable] / self._lengths**2
            self._ratios = np.where((ratios > 0) & (ratios < math.inf), ratios, 1.0)

    def _filled(
        self, measure: Callable[..., Matrix | None], probe: Probe, x: Vector, f: Any, noise: Noise
    ) -> Matrix | None:
        terms, self._forward_error = self._terms, None
        if self._filling is not None or not terms.keeps_jacobian(x.size):
            return measure(probe, x, f, noise)
        at_x, terms.jacobian = terms.at(x), None  # This frees the memory of the last one first.
        jacobian = self._filling = Jacobian(x, at_x, np.zeros((x.size, terms.size)))
        self._sizes = np.maximum(self._sizes, abs(x))
        self._first_length = self._first_length or norm(at_x)
        try:
            g = measure(partial(self._in_a_batch, probe), x, f, noise)
        finally:
            self._filling = None
        if g is None or not self.movable.size:
            return g
        if self._forward_error is None:
            self._steps, self._lengths = abs(self._h), self._measured(jacobian)
        changes = self._steps * self._lengths
        error = self._rounding(jacobian, f, noise) / changes[changes > 0].min(initial=math.inf)
        if not is_finite(self._lengths):
            self._steps = self._lengths = np.empty(0)
            self._ratios = float(np.mean(self._ratios))
        elif error < USABLE:
            terms.keep(jacobian._replace(error=error))
        return g

    def _in_a_batch(self, probe: Probe, points: Iterable[Any], count: int) -> Any:
        self._taken = {}
        return probe(points, count)

    def _measured(self, jacobian: Jacobian) -> Vector:
        lengths: Vector = np.sqrt(np.einsum("ij,ij->i", jacobian.rows, jacobian.rows))
        return lengths[self.movable]

    def _rounding(self, jacobian: Jacobian, f: float, noise: Noise) -> float:
        """The length of the error in the terms. Each variable adds a part of the size |x|·‖J‖."""
        length, parts = norm(jacobian.terms), jacobian.x[self.movable] * self._lengths
        rounding, noisy = noise.precision * (length + max_norm(parts)), noise.usual(abs(f))
        if self._terms.are_residuals:
            noisy *= math.sqrt(jacobian.terms.size) / 2 / (length or 1.0)
        return float(max(rounding, noisy) if noise.exceeds_rounding(f) else rounding)

    def _aimed(self, jacobian: Jacobian, f: float, noise: Noise) -> Vector:
        """The steps that balance that error against the curvature of the terms."""
        unit = rounding = self._rounding(jacobian, f, noise)
        if self._terms.are_residuals:  # Residuals go to 0, but the range of their tangent does not.
            size = rounding / noise.precision
            unit *= 2 * max(
                min(self._first_length, size), LINEAR_RANGE * size, norm(jacobian.terms)
            )
        h, sizes = 2 * np.sqrt(unit / self._ratios) / self._lengths, self._sizes[self.movable]
        longest = np.where(sizes, LONGEST * sizes, math.inf)
        if (last := self._last) is not None:
            longest = np.where(self._lengths, np.maximum(longest, last.steps), last.steps)
        limited: Vector = np.fmin(np.fmin(h, longest), STEP_GROWTH * self._steps)
        return limited

    def _forward_pass(self, probe: Probe, x: Vector, f: float, noise: Noise) -> Matrix | None:
        """None if the terms are not plainly smooth."""
        jacobian, which, is_first = self._filling, self.movable, not self._steps.size
        assert jacobian is not None
        if is_first:
            h = math.sqrt(noise.precision) * np.where(abs(x) > TINY, abs(x), 1.0)[which]
        else:
            h = self._aimed(jacobian, f, noise)
        if self.shared_steps is not None:
            least, largest = (side[which] for side in self.shared_steps(x))
            h = np.maximum(h if noise.precision > EPS else np.minimum(h, largest), least)
        if (t := self._columns(probe, jacobian, h, f, noise)) is None:
            return None
        # That a variable moves nothing is only for a central pass to say, with its longer steps.
        if np.count_nonzero((self._lengths == 0) & (self._matters is None or self._matters)):
            return None
        if is_first and not self._predicts(jacobian, t, noise):
            return None
        g = self._terms.gradient(jacobian, jacobian.terms)
        rounding = self._rounding(jacobian, f, noise)
        if self._terms.are_residuals:
            rounding *= 2 * norm(jacobian.terms) / math.sqrt(jacobian.terms.size)
        else:
            g[which] -= self._ratios * self._lengths**2 * t / 2
        self._steps, self._forward, self.size = abs(t), None, abs(f)
        self._forward_error = 2 * max_norm(rounding / self._steps)
        return g[:, None]

    def _columns(
        self, probe: Probe, jacobian: Jacobian, h: Vector, f: float, noise: Noise
    ) -> Vector | None:
        """Fill the Jacobian in, from the steps h on. Return those that were taken in the end."""
        which, lines = self.movable, self._lines(probe, jacobian.x, f)
        shortest = np.maximum(lines.shortest(which), TINY)
        h, t, todo = np.maximum(h, shortest), np.zeros(which.size), np.arange(which.size)
        for _ in range(1 + RETAKES):
            t[todo] = lines.changes(which[todo], lines.inwards(which, h)[todo])[0]
            self._steps, self._lengths = h, self._measured(jacobian)
            if not is_finite(self._lengths):
                break
            aimed = np.maximum(self._aimed(jacobian, f, noise), shortest)
            is_off = (aimed > MISSED * h) | (aimed < h / MISSED)
            if not (todo := is_off.nonzero()[0]).size:
                return t
            h = np.where(is_off, aimed, h)
        return None

    def _predicts(self, jacobian: Jacobian, t: Vector, noise: Noise) -> bool:
        """Whether one call between the probes shows neither noise nor curvature over such steps."""
        z = jacobian.x + self._spread(t * np.linspace(0.3, 0.6, t.size), 0.0)
        miss = norm(self._terms.at(z) - jacobian.terms - (z - jacobian.x) @ jacobian.rows)
        allowed = PREDICTED_IN_SINGLE if noise.precision > EPS else PREDICTED
        return miss <= allowed * norm(t * self._lengths)
