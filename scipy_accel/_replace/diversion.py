"""Which solver gets a call of L-BFGS-B."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.optimize import fmin_l_bfgs_b, minimize

from .. import _scipy_private as scipy_private


class _OpenBlocks(threading.local):
    def __init__(self) -> None:
        self.solvers: list[scipy_private.Solver] = []


_open = _OpenBlocks()
#: For a thread with no block of its own.
_everywhere: list[scipy_private.Solver] = []


@contextmanager
def diverted_to(solver: scipy_private.Solver) -> Iterator[None]:
    """In this thread."""
    with scipy_private.diverted(_innermost):
        _check_diversion()
        with _acting(solver, _open.solvers):
            yield


@contextmanager
def diverted_everywhere(solver: scipy_private.Solver) -> Iterator[None]:
    with scipy_private.diverted(_innermost):
        _check_diversion()
        with _acting(solver, _everywhere):
            yield


def check_scipy() -> None:
    """Raise RuntimeError if its internals are not as expected."""
    with scipy_private.diverted(_innermost):
        _check_diversion()


def _innermost() -> scipy_private.Solver | None:
    solvers = _open.solvers or _everywhere
    return solvers[-1] if solvers else None


@contextmanager
def _acting(solver: scipy_private.Solver, solvers: list[scipy_private.Solver]) -> Iterator[None]:
    solvers.append(solver)
    try:
        yield
    finally:
        solvers.remove(solver)


class _Reached(Exception):
    pass


def _check_diversion() -> None:
    def reach(*args: Any, **options: Any) -> None:
        raise _Reached

    def flat(x: Any) -> tuple[float, Any]:
        return 0.0, np.zeros(1)

    entries: dict[str, Callable[[], Any]] = {
        "minimize": lambda: minimize(flat, np.zeros(1), jac=True, method="L-BFGS-B"),
        "fmin_l_bfgs_b": lambda: fmin_l_bfgs_b(flat, np.zeros(1)),
    }
    with _acting(reach, _open.solvers):
        for name, enter in entries.items():
            try:
                enter()
            except _Reached:
                continue
            raise scipy_private.unexpected(f"{name} no longer calls the solver that we replace")
