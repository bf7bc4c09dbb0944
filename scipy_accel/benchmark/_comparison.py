"""Several methods on one problem."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._table import Table, Tabulated, cell
from ._plot import draw
from ._trial import Trial

#: Without `gtol`, the target is to come this close to the best value, relative to f(x0) − f.
VALUE_TARGET = 1e-6


class Comparison(Tabulated):
    """What `compare` found on one problem. Printing it gives the table.

    Attributes
    ----------
    name : str
    best : float
        The lowest value that any method met at a feasible point.
    solutions : dict
        Each method's last x by its label; None if it did not run to an end.
    """

    def __init__(
        self,
        name: str,
        trials: Sequence[Trial],
        first: float,
        gtol: float | None,
        constrained: bool,
    ) -> None:
        self.name, self._trials, self._constrained = name, trials, constrained
        self.solutions = {trial.label: trial.x for trial in trials}
        values = [e.fun for trial in trials for e in trial.entries]
        self.best = min(values, default=math.nan)
        # From an infeasible start f may have to rise, so its own size serves as the scale.
        scale = max(abs(first - self.best), abs(self.best) if constrained else 0.0)
        level = self.best + (10 if constrained else 1) * VALUE_TARGET * scale
        self._target = f"f <= {level:.10g}" if gtol is None else f"optimality <= {gtol:.3g}"
        for trial in trials:
            name, limit = ("fun", level) if gtol is None else ("optimality", gtol)
            hits = (entry for entry in trial.entries if getattr(entry, name) <= limit)
            trial.reached = next(hits, None)

    def records(self) -> list[dict[str, Any]]:
        """One plain dict for each method, as `pandas.DataFrame` takes them.

        `calls` counts calls of `fun` and of a separate `jac`. A cost to the target is inf for a
        method that did not reach it. Times are in seconds.
        """
        return [
            {
                "method": trial.label,
                "fun": trial.fun,
                "optimality": trial.optimality,
                "maxcv": trial.maxcv,
                "calls": trial.total.calls,
                "nfev": trial.total.nfev,
                "njev": trial.total.njev,
                "nit": int(trial.total.nit),
                **_costs_to_target(trial),
                "time_inside": trial.time_inside,
                "time_outside": trial.total.time - trial.time_inside,
                "success": trial.success,
                "status": trial.status,
                "message": trial.message,
            }
            for trial in self._trials
        ]

    def plot(self, x: str = "calls", y: str = "error", ax: Any = None) -> Any:
        """Draw each method's progress, and return the matplotlib axes.

        Parameters
        ----------
        x : {"calls", "time", "iterations"}
        y : {"error", "optimality"}
            The least so far of f minus the best value, or of the projected gradient.
        ax : matplotlib.axes.Axes, optional
        """
        across = {
            "calls": ("calls", "calls"),
            "time": ("time", "seconds"),
            "iterations": ("nit", "iterations"),
        }
        up = {"error": "f - best f", "optimality": "projected gradient (max-norm)"}
        for name, given, choices in (("x", x, across), ("y", y, up)):
            if given not in choices:
                raise ValueError(f"`{name}` must be one of {list(choices)}, not {given!r}.")
        curves = {}
        for trial in self._trials:
            if entries := trial.entries:
                heights = [e.fun - self.best if y == "error" else e.optimality for e in entries]
                costs = [getattr(e, across[x][0]) for e in entries]
                curves[trial.label] = costs, np.fmin.accumulate(heights)
        if y == "optimality" and not any(np.isfinite(h).any() for _, h in curves.values()):
            raise ValueError(
                'y="optimality" needs a `jac`, and a problem without `constraints`. Use y="error".'
            )
        # The best run ends at zero, which a logarithmic axis cannot show.
        floor = min((h[h > 0].min() for _, h in curves.values() if (h > 0).any()), default=1.0) / 2
        shown = {label: (at, np.maximum(h, floor)) for label, (at, h) in curves.items()}
        return draw(shown, ax, xlabel=across[x][1], ylabel=up[y], yscale="log", title=self.name)

    def _table(self) -> Table:
        columns = [("value", "fun", ".10g"), ("optimality", "optimality", ".1e")]
        if self._constrained:
            columns.append(("violation", "maxcv", ".1e"))
        columns += [("calls", "calls", "d"), ("calls to target", "calls_to_target", ".0f")]
        columns += [("fun secs", "time_inside", ".3f"), ("solver secs", "time_outside", ".3f")]
        rows = []
        notes = [
            "value: f where the method ended.",
            "optimality: the largest entry of the gradient that no limit blocks; 0 at a minimum.",
            "calls: those of `fun`, plus those of a separate `jac`.",
            f"calls to target: those until {self._target} first held.",
            "fun secs, solver secs: the time in those calls, and outside them.",
        ]
        for record in self.records():
            if record["calls_to_target"] == math.inf:
                record["calls_to_target"] = None
            numbers = [cell(record[key], form) for _, key, form in columns]
            rows.append([record["method"], *numbers, record["status"]])
            if record["message"] and not record["success"]:
                notes.append(textwrap.shorten(f"{record['method']}: {record['message']}", 200))
        return Table(["method", *(title for title, _, _ in columns), "status"], rows, notes)


def _costs_to_target(trial: Trial) -> dict[str, float]:
    names = ("calls", "nfev", "njev", "nit", "time")
    return {f"{name}_to_target": getattr(trial.reached, name, math.inf) for name in names}
