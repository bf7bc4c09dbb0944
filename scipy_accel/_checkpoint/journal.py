"""Answers the solver's calls from the file while it has them, and then logs the new ones.

A run is deterministic, so the same answers in the same order rebuild its state bit for bit.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._arrays import Vector
from .._oracle.noise import Noise
from .._oracle.user_code import Recorder, Unary
from .encoding import DOUBLE_LAYOUT, Encoded, OperatorShape, decode, encode, parts_of, read_double
from .file import CheckpointFile, refusal
from .iterates import blob, vector
from .verify import first_changed_part, size_of

# A constant that names no source is empirical, and is checked by tests/checkpoint.

#: After a call of so many seconds, waiting for the disk costs nothing to speak of.
SLOW_CALL = 1.0
#: These steer the steps, but cannot change the problem's answer.
_UNCHECKED = ("hess", "hessp", "product", "preconditioner")

_COLUMNS = "function, input_layout, input, output_layout, output"
_MISSING = object()


class Diverged(Exception):
    """The run has left the path in the file."""


class Journal(Recorder):
    def __init__(self, file: CheckpointFile, warn: Callable[[str], None]) -> None:
        self._file, self._warn, self._has_warned = file, warn, False
        self._functions: dict[str, Unary] = {}
        self._log: Iterator[Any] = iter(())
        self._next: Any = None
        self._is_on = self._is_verified = self._has_gradient = False
        self._began, self._paused = 0.0, 0.0
        self.noise = Noise()

    def check_problem(self, x0: Vector, lower: Vector, upper: Vector) -> None:
        file, given = self._file, (x0, lower, upper)
        if (stored := file.row("SELECT * FROM problem")) is None:
            return file.write(("INSERT INTO problem VALUES (?, ?, ?)", [*map(blob, given)]))
        for name, old, new in zip(("x0", "bounds", "bounds"), stored, given, strict=True):
            # They may have been computed, on another machine.
            if len(old) != new.nbytes or not np.allclose(vector(old), new, 1e-12, 0):
                raise refusal(file.path, f"belongs to a run with another `{name}`")

    def begin(self, last_call: int, has_gradient: bool) -> None:
        """Replay the calls after that one. `fun` returns a pair if it `has_gradient`."""
        self._log = self._file.rows(f"SELECT {_COLUMNS} FROM calls WHERE id > ?", last_call)
        self._next, self._has_gradient, self._is_on = next(self._log, None), has_gradient, True
        self._began, self._paused = time.perf_counter(), 0.0

    def clock(self) -> float:
        return time.perf_counter() - self._paused if self._next is None else self._began

    def stop(self) -> None:
        """Calls from here on are neither replayed nor logged."""
        if self._is_on:
            self.abandon()
            self._verify()
            self._report_failure()

    def abandon(self) -> None:
        self._is_on, self._next, self._log = False, None, iter(())

    def wrap(self, name: str, function: Unary, bare: Unary) -> Unary:
        self._functions[name] = function

        def call(argument: Any) -> Any:
            if not self._is_on:
                return function(argument)
            # Most calls are differences, beside which the general case is slow.
            row = self._next
            is_value = row and row[3] == DOUBLE_LAYOUT and row[0] == name == "fun"
            if is_value and not self._has_gradient and row[2] == argument.tobytes():
                self._advance()
                return read_double(row[4])[0]
            # Encode the argument first, since the user's function may change it.
            given = encode(argument, type(argument) is tuple)
            if (value := self._replayed(name, given)) is _MISSING:
                started = time.perf_counter()
                self._record(name, given, value := function(argument), started)
            elif isinstance(value, OperatorShape):
                # The operator is made again only if the file lacks one of its products.
                made = cache(lambda: bare(argument))
                return SimpleNamespace(shape=tuple(value), matvec=lambda v: made().matvec(v))
            return value

        return call

    def mapped(
        self, name: str, evaluate: Callable[[list[Any]], Iterable[Any]], points: list[Any]
    ) -> list[Any]:
        """Values of a function. Those that the file lacks go to `evaluate`, which may be lazy."""
        if not self._is_on:
            return list(evaluate(points))
        inputs, values = [encode(point) for point in points], []
        for given in inputs:
            if (value := self._replayed(name, given)) is _MISSING:
                break
            values.append(value)
        rest, started = inputs[len(values) :], time.perf_counter()
        for given, value in zip(rest, evaluate(points[len(values) :]) if rest else (), strict=True):
            self._record(name, given, value, started)
            values.append(value)
        return values

    def _replayed(self, name: str, given: Encoded) -> Any:
        if (row := self._next) is None:
            self._verify()
            return _MISSING
        is_pair = name == "fun" and self._has_gradient
        if row[:3] != (name, *given) or row[3].startswith("pair") != is_pair:
            self.stop()
            raise Diverged
        self._advance()
        return decode(Encoded(*row[3:]))

    def _advance(self) -> None:
        self._next = next(self._log, None)
        if self._next is None:
            self._paused = time.perf_counter() - self._began

    def _record(self, name: str, given: Encoded, value: Any, started: float) -> None:
        try:
            returned = encode(value, name == "fun" and self._has_gradient)
        except (TypeError, ValueError, LookupError):
            return  # The solver will say what is wrong with it.
        self._file.set_syncing(time.perf_counter() - started > SLOW_CALL)
        query = f"INSERT INTO calls ({_COLUMNS}) VALUES (?, ?, ?, ?, ?)"
        self._file.write((query, (name, *given, *returned)))
        self._report_failure()

    def _report_failure(self) -> None:
        if self._file.failure and not self._has_warned:
            self._has_warned = True
            self._warn(
                f"The `checkpoint` {str(self._file.path)!r} cannot be written "
                f"({self._file.failure}). It keeps the earlier calls; the run goes on without it."
            )

    def _verify(self) -> None:
        """Repeat the first call of `fun`, and then the last of each function.

        That also refills any cache of the user's in the order in which it was filled.
        """
        if self._is_verified:
            return
        self._is_verified, file, has_changed = True, self._file, False
        ends = [(self._end(name, "DESC"), self._end(name, "ASC"), name) for name in self._checked()]
        ends = [end for end in ends if end[0]]
        ends += [(a, b, name) for b, a, name in ends if name == "fun" and a < b]
        for chosen, other, name in sorted(ends):
            part = self._changed_part(name, chosen, other)
            if part == 0 and name.rpartition(".")[2] == "fun":
                raise refusal(file.path, f"belongs to another problem: `{name}` gave other values")
            has_changed |= part is not None
        if has_changed:
            self.abandon()
            raise Diverged

    def _checked(self) -> list[str]:
        return [name for name in self._functions if name.rpartition(".")[2] not in _UNCHECKED]

    def _end(self, name: str, order: str) -> int:
        query = f"SELECT id FROM calls WHERE function = ? ORDER BY id {order} LIMIT 1"
        return int((self._file.row(query, name) or [0])[0])

    def _changed_part(self, name: str, chosen: int, other: int) -> int | None:
        query = f"SELECT {_COLUMNS} FROM calls WHERE id = ?"
        row, function = self._file.row(query, chosen), self._functions[name]
        logged, is_fun = Encoded(*row[3:]), name == "fun"
        ours, theirs = parts_of(logged), parts_of(Encoded(*self._file.row(query, other)[3:]))
        pairs = [(a, b) for a, b in zip(ours, theirs, strict=False) if a is not None is not b]
        scales = [max(size_of(a), size_of(b)) for a, b in pairs]
        # A constant in f would inflate its size, so its change over the run limits the scale.
        if is_fun:
            change = size_of(pairs[0][0] * 1.0 - pairs[0][1])
            scales[0] = min(scales[0], change, max(size_of(ours[0]), 1.0))

        def call() -> Encoded:
            return encode(function(decode(Encoded(*row[1:3]))), is_fun and self._has_gradient)

        return first_changed_part(logged, call, scales, self.noise(size_of(ours[0])) * is_fun)
