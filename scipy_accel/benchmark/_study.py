"""Several methods on several problems."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays import Matrix, Vector
from .._table import Table, Tabulated, cell
from ._comparison import Comparison
from ._plot import draw

_COSTS: dict[str, tuple[str, Callable[[dict[str, Any]], float]]] = {
    "calls": ("calls", lambda r: r["calls_to_target"]),
    "iterations": ("iterations", lambda r: r["nit_to_target"]),
    "work": ("nfev + 3·njev", lambda r: r["nfev_to_target"] + 3 * r["njev_to_target"]),
    "time": ("time", lambda r: r["time_to_target"]),
}


class Study(Tabulated):
    """What `compare` found on a list of problems. Printing it gives a summary.

    `by` is one of "calls", "iterations", "work" (nfev + 3·njev) and "time", each counted until
    a method meets the problem's common target.

    Attributes
    ----------
    comparisons : list of Comparison
    labels : list of str
    """

    def __init__(self, comparisons: Sequence[Comparison]) -> None:
        self.comparisons = list(comparisons)
        self.labels = list(comparisons[0].solutions)

    def records(self) -> list[dict[str, Any]]:
        """The records of every comparison, each with the name of its `problem`."""
        return [{"problem": c.name, **record} for c in self.comparisons for record in c.records()]

    def costs(self, by: str = "calls") -> dict[str, Vector]:
        """Each method's cost on each problem; inf where it failed."""
        if by not in _COSTS:
            raise ValueError(f"`by` must be one of {list(_COSTS)}, not {by!r}.")
        table = np.array([list(map(_COSTS[by][1], c.records())) for c in self.comparisons], float)
        return dict(zip(self.labels, table.T, strict=True))

    def ratios(self, by: str = "calls") -> dict[str, Vector]:
        """Each cost over the least on its problem; inf where the method failed."""
        costs: Matrix = np.array(list(self.costs(by).values()))
        ratios = np.divide(costs, costs.min(axis=0), out=costs.copy(), where=np.isfinite(costs))
        return dict(zip(self.labels, ratios, strict=True))

    def profile(self, by: str = "calls") -> dict[str, tuple[Vector, Vector]]:
        """Dolan and Moré's performance profiles.

        For each method: factors τ, and the fraction of problems that it solves within τ times the
        least cost.
        """
        ratios = self.ratios(by)
        factors = np.unique(np.concatenate([[1.0], *ratios.values()]))
        factors = factors[np.isfinite(factors)]
        solved = {k: np.searchsorted(np.sort(r), factors, "right") for k, r in ratios.items()}
        return {label: (factors, count / len(self.comparisons)) for label, count in solved.items()}

    def plot(self, by: str = "calls", ax: Any = None) -> Any:
        """Draw the performance profiles, and return the matplotlib axes."""
        curves = {}
        for label, (factors, fractions) in self.profile(by).items():
            last = max(1.5 * factors[-1], 4)
            curves[label] = np.append(factors, last), np.append(fractions, fractions[-1])
        xlabel = f"{_COSTS[by][0]}, as a multiple of the best method's"
        ax = draw(curves, ax, xlabel=xlabel, ylabel="fraction of problems solved", ylim=(0, 1.03))
        ax.set_xscale("log", base=2)
        ax.set_xlim(left=1)
        ax.xaxis.set_major_formatter("{x:g}")
        return ax

    def _table(self) -> Table:
        ratios = self.ratios()
        rows = []
        for label, r in ratios.items():
            solved = r[np.isfinite(r)]
            mean = float(np.exp(np.log(solved).mean())) if solved.size else None
            best = str(np.count_nonzero(r == 1))
            rows.append([label, f"{solved.size}/{r.size}", best, cell(mean, ".2f"), ""])
        note = "Calls over best: the geometric mean on the problems that the method solved."
        return Table(["method", "solved", "fewest calls", "calls over best", ""], rows, [note])
