"""Worker processes whose death is an error, and which die with their parent.

`multiprocessing.Pool` replaces a dead worker, and waits for its result for ever.
"""

import math
import multiprocessing
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.reduction import ForkingPickler
from typing import Any, cast

#: As in `multiprocessing.Pool.map`, each worker gets about so many chunks.
CHUNKS = 4
#: Windows can wait for no more processes.
MOST_ON_WINDOWS = 61
_THREADS = "give `workers` the `map` of a ThreadPoolExecutor"


class Pool:
    def __init__(self, workers: int) -> None:
        self._name = f"workers={workers}"
        size = os.cpu_count() or 1 if workers == -1 else workers
        self._size = min(size, MOST_ON_WINDOWS) if sys.platform == "win32" else size
        self._context = _Recording()
        self._executor = ProcessPoolExecutor(self._size, cast(Any, self._context), _follow_parent)

    def start(self, sent: Any) -> None:
        """Check that the workers can receive the user's functions."""
        try:
            data = bytes(ForkingPickler.dumps(sent))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise self._unsent(f"they cannot be pickled: {error}") from error
        try:
            error_there = self._executor.submit(_error_of_loading, data).result()
        except BrokenProcessPool as error:
            raise RuntimeError(
                f"The processes of {self._name} died as they started. In a script, put the call "
                f'under `if __name__ == "__main__":`, or {_THREADS}.'
            ) from error
        if error_there:
            raise self._unsent(f"those cannot import them: {error_there}")

    def _unsent(self, cause: str) -> ValueError:
        return ValueError(
            f"{self._name} sends your functions and `args` to other processes, but {cause}. "
            f"Define the functions at the top level of a module, not in a notebook, or {_THREADS}."
        )

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        items = list(items)
        size = math.ceil(len(items) / (CHUNKS * self._size)) or 1
        futures = self._submitted(function, items, size)
        return [value for future in futures for value in self._alive(future.result)]

    def imap(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """It gives each result as soon as that and the earlier ones are there."""
        futures = self._submitted(function, list(items), 1)
        # A generator would turn a StopIteration of the user's into a RuntimeError.
        return map(lambda future: self._alive(future.result)[0], futures)  # noqa: C417

    def _submitted(self, function: Callable[[Any], Any], items: list[Any], size: int) -> list[Any]:
        chunks = (items[i : i + size] for i in range(0, len(items), size))
        return [self._alive(self._executor.submit, _applied, function, chunk) for chunk in chunks]

    def _alive(self, action: Callable[..., Any], *args: Any) -> Any:
        try:
            return action(*args)
        except BrokenProcessPool as error:
            raise RuntimeError(
                f"A process of {self._name} died, as after a crash in compiled code or a lack of "
                "memory. Run without `workers` to see the cause."
            ) from error

    def close(self, at_once: bool) -> None:
        for process in self._context.processes if at_once else ():
            if process.pid is not None:
                process.kill()
        self._executor.shutdown(cancel_futures=True)


class _Recording:
    """The default context, which also lists its processes. An executor cannot kill its own."""

    def __init__(self) -> None:
        self._context = multiprocessing.get_context()
        self.processes: list[Any] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def Process(self, *args: Any, **keywords: Any) -> Any:
        self.processes.append(process := self._context.Process(*args, **keywords))
        return process


def _follow_parent() -> None:
    def wait() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def _error_of_loading(data: bytes) -> str:
    try:
        pickle.loads(data)
    except Exception as error:
        return str(error) or type(error).__name__
    return ""


def _applied(function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    return [function(item) for item in items]
