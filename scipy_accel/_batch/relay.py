"""Runs that pause whenever they need a value, so that one call can serve them all.

A paused run needs its stack, so each has a thread. Only one thread works at a time, in a fixed
order: there is no parallelism here, and nothing to lock. All of the user's code runs in the
caller's thread, since settings such as `jax.enable_x64` and `torch.no_grad` are local to it.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from contextvars import copy_context
from queue import SimpleQueue
from typing import Any, NamedTuple

from numpy.typing import NDArray

from .._oracle.user_code import in_callers_thread

#: Runs under way at one time, however large a batch may be.
MAX_THREADS = 2048

#: Takes points as rows, and the runs that they belong to. Gives one answer for each.
Function = Callable[[list[NDArray[Any]], list[int]], Sequence[Any]]
#: A run's way to evaluate a function at some points.
Ask = Callable[[Function, list[NDArray[Any]]], list[Any]]


class _Cancelled(BaseException):
    """Unwinds a run, past any handler of ordinary exceptions."""


class _Lane:
    """A thread that takes one run after another."""

    def __init__(self) -> None:
        self.turn: SimpleQueue[None] = SimpleQueue()
        self.index, self.wanted = -1, 0
        self.answers: list[Any] = []


class _Row(NamedTuple):
    function: Function
    point: NDArray[Any]
    lane: _Lane


class Relay:
    def __init__(self, run: Callable[[int, Ask], Any], count: int, most_rows: int) -> None:
        self._run, self._most_rows = run, most_rows
        self._results: list[Any] = [None] * count
        self._unstarted = deque(range(count))
        self._threads: dict[_Lane, threading.Thread] = {}
        self._most_threads = MAX_THREADS
        self._rows: deque[_Row] = deque()
        self._answered: deque[_Lane] = deque()
        self._callers_turn: SimpleQueue[BaseException | Callable[[], None] | None] = SimpleQueue()
        self._cancelled = False

    def finish(self) -> list[Any]:
        """The results of all runs. Functions are evaluated in this thread."""
        try:
            while self._gather():
                self._evaluate()
            return self._results
        finally:
            self._cancelled = True
            for lane, thread in self._threads.items():
                lane.turn.put(None)
                with suppress(RuntimeError):  # An interrupt may have come as it was starting.
                    thread.join()

    def _gather(self) -> bool:
        """Let runs work until a batch is full, or all wait. False once all have ended."""
        while len(self._rows) < self._most_rows:
            if self._answered:
                self._answered.popleft().turn.put(None)
            elif not (self._unstarted and self._open_lane()):
                break
            while (message := self._callers_turn.get()) is not None:
                if isinstance(message, BaseException):
                    raise message
                message()
        return bool(self._rows)

    def _open_lane(self) -> bool:
        if len(self._threads) >= self._most_threads:
            return False
        lane = _Lane()
        thread = threading.Thread(target=copy_context().run, args=(self._work, lane), daemon=True)
        self._threads[lane] = thread
        try:
            thread.start()
        except RuntimeError:  # The system's limit is lower than ours.
            self._most_threads = len(self._threads) - 1
            if not self._most_threads:
                raise
            return False
        return True

    def _evaluate(self) -> None:
        groups: dict[tuple[Function, Any], list[_Row]] = {}
        for _ in range(min(len(self._rows), self._most_rows)):
            row = self._rows.popleft()
            groups.setdefault((row.function, row.point.dtype), []).append(row)
        for (function, _), rows in groups.items():
            answers = function([row.point for row in rows], [row.lane.index for row in rows])
            for (_, _, lane), answer in zip(rows, answers, strict=True):
                lane.answers.append(answer)
                if len(lane.answers) == lane.wanted:
                    self._answered.append(lane)

    def _work(self, lane: _Lane) -> None:
        def ask(function: Function, points: list[NDArray[Any]]) -> list[Any]:
            lane.answers, lane.wanted = [], len(points)
            if points and not self._cancelled:
                self._rows.extend([_Row(function, point, lane) for point in points])
                self._pass_the_turn()
                lane.turn.get()
            if self._cancelled:
                raise _Cancelled
            return lane.answers

        def send(job: Callable[[], Any]) -> Any:
            done: Future[Any] = Future()

            def do() -> None:
                try:
                    done.set_result(job())
                except Exception as error:
                    done.set_exception(error)
                lane.turn.put(None)

            if not self._cancelled:
                self._callers_turn.put(do)
                lane.turn.get()
            if self._cancelled:
                raise _Cancelled
            return done.result()

        in_callers_thread.set(send)
        try:
            while self._unstarted and not self._cancelled:
                lane.index = self._unstarted.popleft()
                self._results[lane.index] = self._run(lane.index, ask)
        except _Cancelled:
            pass
        except BaseException as error:
            self._callers_turn.put(error)
        else:
            self._pass_the_turn()

    def _pass_the_turn(self) -> None:
        """Straight to the next run if there is one, which halves the switches of threads."""
        if self._answered and len(self._rows) < self._most_rows and not self._cancelled:
            self._answered.popleft().turn.put(None)
        else:
            self._callers_turn.put(None)
