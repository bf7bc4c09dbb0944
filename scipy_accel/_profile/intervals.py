"""What `profile` returns: the intervals, their table and their picture."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import OptimizeResult

from .._arrays import Matrix, Vector
from .._optional import pyplot
from .._table import aligned

COLUMNS = 3
#: A plot shows rises up to this many times the threshold.
HEIGHT = 2.0
#: A positive interval whose ends differ by this factor is drawn on a log axis.
DECADES = 100.0


@dataclass(repr=False, eq=False)
class Profile:
    """Profile-likelihood intervals, in the order of `of`. Print it for a table.

    Attributes
    ----------
    names : list of str
    estimate, lower, upper : ndarray
        An end is ±inf if the profile never crosses the threshold, and NaN if it was not found.
    notes : list of tuple of str
        How each lower and upper end came about; "" for a plain crossing.
    level : float
    threshold : float
        The rise in `fun` at an end.
    nfev : int
        All the calls of `fun`.
    lower_minimum : OptimizeResult or None
        A better fit than the one that was given, if one turned up. The intervals are around it.
    curves : list of ndarray
        For each quantity, two rows: the values that were tried, and the rise in `fun` at them.
    half_widths : ndarray
        Half of each interval that the standard error gives, or NaN.
    """

    __module__ = "scipy_accel"  # Pickles look for the class there.

    names: list[str]
    estimate: Vector
    lower: Vector
    upper: Vector
    notes: list[tuple[str, str]]
    level: float
    threshold: float
    nfev: int
    lower_minimum: OptimizeResult | None = None
    curves: list[Matrix] = field(default_factory=list)
    half_widths: Vector = field(default_factory=lambda: np.empty(0))

    def __repr__(self) -> str:
        rows = [["", "estimate", "lower", "upper", ""]]
        for i, name in enumerate(self.names):
            numbers = self.estimate[i], self.lower[i], self.upper[i]
            notes = zip(("lower", "upper"), self.notes[i], strict=True)
            said = "; ".join(f"{side}: {note}" for side, note in notes if note)
            rows.append([name, *(f"{number:.{_digits(*numbers)}g}" for number in numbers), said])
        title = f"{100 * self.level:.10g}% profile-likelihood intervals, from {self.nfev} calls"
        if self.lower_minimum is not None:
            title += ", around a lower minimum than the one given"
        return "\n".join([title, *aligned(rows)])

    def plot(self, axes: Any = None) -> Any:
        """Draw each profile beside its parabola, with the threshold. It makes no call of `fun`.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes, optional
            One for each quantity. By default a new figure is made.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
        """
        count = len(self.names)
        axes = np.ravel(_new_axes(count) if axes is None else axes)
        if axes.size < count:
            raise ValueError(f"`axes` has {axes.size} entries, but there are {count} profiles.")
        for i, ax in enumerate(axes[:count]):
            self._draw(i, ax)
        axes[0].legend()
        return axes[:count]

    def _draw(self, i: int, ax: Any) -> None:
        centre, width = self.estimate[i], self.half_widths[i]
        ends = np.array([end for end in (self.lower[i], self.upper[i]) if math.isfinite(end)])
        values, rises = self.curves[i][:, np.isfinite(self.curves[i][1])]
        span = np.r_[values[rises <= HEIGHT * self.threshold], ends, centre - width, centre + width]
        span = span[np.isfinite(span)]
        extent = 3 * np.abs(np.r_[ends - centre, np.nan_to_num(width)]).max() or math.inf
        grid = np.linspace(max(span.min(), centre - extent), min(span.max(), centre + extent), 200)
        position: Any = np.asarray
        if (marks := np.r_[ends, centre]).min() > 0 and marks.max() >= DECADES * marks.min():
            ax.set_xscale("log")
            position, values, rises = np.log, values[values > 0], rises[values > 0]
            grid = np.geomspace(marks.min(), marks.max(), 200)
        if values.size > 1:  # The signed root is nearly straight, so few points give it well.
            t, fine = position(values), position(grid)
            root = PchipInterpolator(t, np.sign(values - centre) * np.sqrt(rises.clip(0)))
            known = (t[0] - 0.01 * np.ptp(fine) <= fine) & (fine <= t[-1] + 0.01 * np.ptp(fine))
            ax.plot(grid[known], root(fine[known]) ** 2, "C0", label="profile")
        shown = (grid[0] <= values) & (values <= grid[-1])
        ax.plot(values[shown], rises[shown], "C0.")
        if width > 0:
            ax.plot(grid, self.threshold * ((grid - centre) / width) ** 2, "C1--", label="parabola")
        ax.axhline(self.threshold, color="0.4", linestyle=":", label=f"{100 * self.level:.4g}%")
        for end in ends:
            ax.axvline(end, color="0.8", zorder=0)
        label = self.names[i].replace("$", r"\$")
        ax.set(xlabel=label, ylabel="rise in f", ylim=(0, HEIGHT * self.threshold))


def _digits(estimate: float, lower: float, upper: float) -> int:
    """Enough to show three digits of the nearer end's distance."""
    gaps = [gap for gap in (estimate - lower, upper - estimate) if 0 < gap < math.inf]
    ratio = abs(estimate) / min(gaps, default=math.inf)
    return min(4 + int(math.log10(ratio)), 17) if ratio > 1 else 4


def _new_axes(count: int) -> Any:
    columns, rows = min(count, COLUMNS), math.ceil(count / COLUMNS)
    size = 3.6 * columns, 3.0 * rows
    axes = pyplot().subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]
    for spare in axes.flat[count:]:
        spare.remove()
    return axes.flat[:count]
