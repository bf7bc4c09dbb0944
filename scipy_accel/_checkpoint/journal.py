"""Answers the solver's calls from the file while it has them, and then logs the new ones.

A run is deterministic, so the same answers in the same order rebuild its state bit for bit.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._arrays import Vector
from .._oracle.noise import Noise
from .._oracle.user_code import Recorder, Unary
from .calls import OMITTED, Calls, Logged
from .connection import refusal
from .encoding import DOUBLE_LAYOUT, Encoded, OperatorShape, decode, encode, read_double
from .file import CheckpointFile
from .iterates import blob, vector
from .verify import Verifier

# A constant that names no source is empirical, and is checked by tests/checkpoint.

#: While a function's calls take so many seconds on average, waiting for the disk costs little.
SLOW_CALL = 0.5
#: These steer the steps, but cannot change the problem's answer.
_STEERING = ("hess", "hessp", "product", "preconditioner")

_MISSING, _AGAIN = object(), object()


class Diverged(Exception):
    """The run has left the path in the file."""


class Journal(Recorder):
    def __init__(self, file: CheckpointFile, warn: Callable[[str], None]) -> None:
        self._file, self._warn, self._has_warned = file, warn, False
        self._functions: dict[str, Unary] = {}
        self._calls = Calls(file)
        self._log: Iterator[Logged] = iter(())
        self._next: Logged | None = None
        self._is_on = self._is_verified = self._has_gradient = False
        #: Whether every answer so far has come from the file.
        self._is_all_replayed = False
        #: For each function, by how many seconds its calls have exceeded `SLOW_CALL` in all.
        self._excess: dict[str, float] = defaultdict(float)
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
        self._log = self._calls.after(last_call)
        self._next, self._has_gradient, self._is_on = next(self._log, None), has_gradient, True
        self._is_all_replayed = self._next is not None
        self._began, self._paused = time.perf_counter(), 0.0

    def clock(self) -> float:
        return time.perf_counter() - self._paused if self._next is None else self._began

    def stop(self) -> None:
        """Calls from here on are neither replayed nor logged."""
        if self._is_on:
            self.abandon()
            self._verify()
            self._file.flush()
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
            is_value = row and row.output_layout == DOUBLE_LAYOUT and row.function == name == "fun"
            if row and is_value and not self._has_gradient and row.input == argument.tobytes():
                self._advance()
                return read_double(row.output)[0]
            # Encode the argument first, since the user's function may change it.
            given = encode(argument, type(argument) is tuple)
            if (value := self._replayed(name, given)) is _MISSING:
                started = time.perf_counter()
                self._record(name, given, value := function(argument), started)
            elif value is _AGAIN:
                return function(argument)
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
        inputs = [encode(point) for point in points]
        values: list[Any] = []
        for point, given in zip(points, inputs, strict=True):
            if (value := self._replayed(name, given)) is _MISSING:
                break
            values += evaluate([point]) if value is _AGAIN else [value]
        rest, started = inputs[len(values) :], time.perf_counter()
        for given, value in zip(rest, evaluate(points[len(values) :]) if rest else (), strict=True):
            self._record(name, given, value, started)
            values.append(value)
        return values

    def _replayed(self, name: str, given: Encoded) -> Any:
        if (row := self._next) is None:
            self._is_all_replayed = False
            self._verify()
            return _MISSING
        is_pair = name == "fun" and self._has_gradient
        is_omitted = row.output_layout == OMITTED.layout
        fits = is_omitted or row.output_layout.startswith("pair") == is_pair
        if row[:3] != (name, *given) or not fits:
            self.stop()
            raise Diverged
        self._advance()
        return _AGAIN if is_omitted else decode(row.returned)

    def _advance(self) -> None:
        self._next = next(self._log, None)
        if self._next is None:
            self._paused = time.perf_counter() - self._began

    def _record(self, name: str, given: Encoded, value: Any, started: float) -> None:
        try:
            returned = encode(value, name == "fun" and self._has_gradient)
        except (TypeError, ValueError, LookupError):
            return  # The solver will say what is wrong with it.
        # Earlier quick calls do not count against a function that has become slow.
        self._excess[name] = (
            max(self._excess[name], 0.0) + time.perf_counter() - started - SLOW_CALL
        )
        self._file.set_syncing(max(self._excess.values()) > 0)
        self._calls.add(name, given, returned)
        self._report_failure()

    def _report_failure(self) -> None:
        if self._file.failure and not self._has_warned:
            self._has_warned = True
            self._warn(
                f"The `checkpoint` {str(self._file.path)!r} cannot be written "
                f"({self._file.failure}). It keeps the earlier calls; the run goes on without it."
            )

    def _verify(self) -> None:
        if not self._is_verified:
            self._is_verified = True
            self._compare(are_steering=False)

    def doubt(self) -> None:
        """The run has failed. If the file alone led it there, the cause may have been mended."""
        if self._is_all_replayed:
            self._is_all_replayed = False
            self.abandon()
            self._verify()
            self._compare(are_steering=True)

    def _compare(self, are_steering: bool) -> None:
        functions = {
            name: function
            for name, function in self._functions.items()
            if (name.rpartition(".")[2] in _STEERING) == are_steering
        }
        verifier = Verifier(self._file.path, self._calls, self._has_gradient, self.noise)
        if verifier.has_changed(functions):
            self.abandon()
            raise Diverged
