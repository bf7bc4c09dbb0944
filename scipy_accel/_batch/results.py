"""What `minimize_batch` returns: a sequence of results, with an array for each field."""

import operator
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

from .._arrays import Indices, Mask, Matrix, Vector
from .._interface.result import Result
from .._oracle.halt import Cause
from .._termination.status import MESSAGES

#: A summary lists at most this many kinds of failure.
MAX_KINDS = 5


class Ending(IntEnum):
    """How a run left the shared arrays. Pickles hold these numbers."""

    UNCONFIRMED = 0
    FTOL = 1
    GTOL = 2
    MAXITER = 3
    MAXFUN = 4
    MAXTIME = 5


@dataclass
class Columns:
    """The fields of all runs, with a row for each."""

    x: Matrix
    fun: Vector
    jac: Matrix
    optimality: Vector
    nit: Indices
    nfev: Indices
    njev: Indices
    standard_errors: Matrix
    covariance: Matrix | None
    ending: NDArray[np.int8]
    #: The decrease that the Hessian left, and the tolerance on it.
    left: Vector
    allowed: Vector
    #: The status and message of each run that went on as an ordinary one, by its row.
    ordinary: dict[int, tuple[int, str]] = field(default_factory=dict)

    @classmethod
    def starting_at(cls, x: Matrix, has_covariance: bool) -> "Columns":
        m, n = x.shape
        return cls(
            x=x,
            covariance=np.full((m, n, n), np.nan) if has_covariance else None,
            ending=np.zeros(m, np.int8),
            **{name: np.full(m, np.nan) for name in ("fun", "optimality", "left", "allowed")},  # type: ignore[arg-type]
            **{name: np.full((m, n), np.nan) for name in ("jac", "standard_errors")},  # type: ignore[arg-type]
            **{name: np.zeros(m, np.intp) for name in ("nit", "nfev", "njev")},  # type: ignore[arg-type]
        )

    def take_over(self, row: int, result: OptimizeResult) -> None:
        """Make the result of an ordinary run that of this row."""
        for name in "x", "fun", "jac", "optimality", "standard_errors", "covariance":
            if (column := getattr(self, name)) is not None:
                column[row] = result.get(name, np.nan)
        self.ordinary[row] = result.status, result.message

    def count(self, row: int, result: OptimizeResult) -> None:
        for name in "nit", "nfev", "njev":
            getattr(self, name)[row] += result[name]


def _field(name: str, doc: str) -> Any:
    return property(lambda self: self._column(name), doc=doc)


class _Arrays:
    x: Matrix = _field("x", "The answers, one a row.")
    fun: Vector = _field("fun", "The values of f there.")
    success: Mask = _field("success", "Whether each run converged.")
    status: Indices = _field("status", "0 for converged, 1 for a limit, 2 for another failure.")
    nit: Indices = _field("nit", "The iterations of each run.")
    nfev: Indices = _field("nfev", "The rows that each run has had evaluated.")
    standard_errors: Matrix = _field("standard_errors", "One run a row; NaN where not measured.")

    def _summary(self: Any) -> str:
        if not (count := len(self)):
            return "0 runs"
        failed = (~self.success).nonzero()[0]
        lines = [f"{count:,} runs, of which {count - failed.size:,} converged"]
        kinds = self._failures(failed).most_common()
        lines += [f"{number:9,}  {text}" for text, number in kinds[:MAX_KINDS]]
        if others := sum(number for _, number in kinds[MAX_KINDS:]):
            lines.append(f"{others:9,}  failed in other ways")
        lines.append(f"Calls for each run: median {np.median(self.nfev):g}, most {self.nfev.max()}")
        return "\n".join(lines)


def _first_sentences(messages: Iterable[str]) -> Counter[str]:
    return Counter(message.split(". ")[0] for message in messages)


class BatchResult(_Arrays, list[OptimizeResult]):
    """A list with the `OptimizeResult` of each run, which also has their fields as arrays."""

    __module__ = "scipy_accel"  # Pickles look for the class there.

    def __repr__(self) -> str:
        return self._summary()

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(repr(self))

    def _column(self, name: str) -> NDArray[Any]:
        if name == "standard_errors":
            return np.array([each.get(name, np.nan * each.x) for each in self])
        return np.array([each[name] for each in self], bool if name == "success" else None)

    def _failures(self, rows: Indices) -> Counter[str]:
        return _first_sentences(self[row].message for row in rows)


class LockstepResult(_Arrays, Sequence[OptimizeResult]):
    """The fields of all runs as arrays. It is also a sequence of each one's `OptimizeResult`.

    Those are made when they are read. They have `x`, `fun`, `jac`, `success`, `status`, `message`,
    `nit`, `nfev`, `njev`, `optimality` and `standard_errors`, and with `measure_hessian` also
    `covariance`. A slice, a mask or an array of indices gives a list of them.
    """

    __module__ = "scipy_accel"

    def __init__(self, columns: Columns) -> None:
        self._fields = {name: value for name, value in vars(columns).items() if value is not None}
        status = (columns.ending >= Ending.MAXITER).astype(np.intp)
        status[list(columns.ordinary)] = [code for code, _ in columns.ordinary.values()]
        self._fields |= {"status": status, "success": status == 0}

    def __len__(self) -> int:
        return len(self.fun)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) or np.ndim(index):
            return [self[row] for row in np.arange(len(self))[index]]
        row, fields = range(len(self))[operator.index(index)], self._fields
        result = Result(message=self._message(row), fun=self.fun[row])
        for name in "success", "status", "nit", "nfev", "njev", "optimality":
            result[name] = fields[name][row].item()
        for name in "x", "jac", "standard_errors", "covariance":
            if name in fields:
                result[name] = fields[name][row].copy()
        return result

    def __repr__(self) -> str:
        return self._summary()

    def _column(self, name: str) -> Any:
        return self._fields[name]

    def _message(self, row: int) -> str:
        fields = self._fields
        if row in fields["ordinary"]:
            return str(fields["ordinary"][row][1])
        text = MESSAGES[Cause[(ending := Ending(fields["ending"][row])).name]]
        if ending >= Ending.MAXITER:
            return text
        return f"{text}. Decrease left {fields['left'][row]:.2g} <= {fields['allowed'][row]:.2g}."

    def _failures(self, rows: Indices) -> Counter[str]:
        endings = self._fields["ending"][rows]
        kinds = _first_sentences(map(self._message, rows[endings == Ending.UNCONFIRMED]))
        for ending in Ending.MAXITER, Ending.MAXFUN, Ending.MAXTIME:
            kinds[MESSAGES[Cause[ending.name]].split(". ")[0]] += int((endings == ending).sum())
        return +kinds
