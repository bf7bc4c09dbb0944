"""The iteration table and the history."""

from collections import defaultdict

import numpy as np

from .._arrays import Vector

_COLUMNS = {
    "nit": ("iter", 6, "d"),
    "nfev": ("nfev", 7, "d"),
    "fun": ("f", 17, ".9e"),
    "optimality": ("optimality", 11, ".3e"),
    "maxcv": ("violation", 11, ".3e"),
    "L": ("L", 10, ".2e"),
    "time": ("seconds", 9, ".3f"),
}


class Report:
    """Takes one row of scalars an iteration, to print every `period`-th and to keep them."""

    def __init__(self, period: int | None, keep: bool) -> None:
        self._period = period
        self._keep = keep
        self._columns: dict[str, list[float]] = defaultdict(list)
        self._rows = 0

    @property
    def wants_rows(self) -> bool:
        return self._keep or bool(self._period)

    def add(self, row: dict[str, float], is_replay: bool) -> None:
        if self._keep and row["nit"] > 0:
            for name, value in row.items():
                self._columns[name].append(value)
        elif self._keep:
            self._columns.update({name: [] for name in row})
        if self._period and row["nit"] % self._period == 0 and not is_replay:
            shown = [(row[name], *column) for name, column in _COLUMNS.items() if name in row]
            if self._rows == 0:
                print(" ".join(f"{title:>{width}}" for _, title, width, _ in shown))
            cells = (f"{'-':>{w}}" if np.isnan(v) else f"{v:{w}{form}}" for v, _, w, form in shown)
            print(" ".join(cells), flush=True)
            self._rows += 1

    def close(self, message: str, nit: int, nfev: int, fun: float, optimality: float) -> None:
        if self._period is not None:
            print(message)
            print(f"f = {fun:.9e}, optimality {optimality:.3e}, {nit} iterations, {nfev} calls")

    def history(self) -> dict[str, Vector]:
        # A run that fails at its start has not had a single row.
        columns = self._columns or {name: [] for name in ("nit", "fun", "nfev", "njev", "time")}
        return {name: np.array(values) for name, values in columns.items()}
