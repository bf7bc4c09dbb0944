"""The option `progress`: a bar by tqdm."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._arguments.call import Call
from .._optional import optional

#: The limits that a run's bar can fill towards, with their units.
_LIMITS = {"maxiter": "it", "maxfun": "call", "maxtime": "s"}
#: The seconds between two drawings where stderr is no terminal, so that a log stays short.
IN_A_LOG = 15.0


@contextmanager
def progress_bar(is_wanted: bool, total: float | None, unit: str) -> Iterator[Any]:
    """None unless it is wanted. It closes on any ending."""
    if not is_wanted:
        yield None
        return
    tqdm = optional("tqdm.auto", "The option `progress`", "progress").tqdm
    is_seen = any(kind.__module__ == "tqdm.notebook" for kind in tqdm.__mro__)
    is_seen |= getattr(sys.stderr, "isatty", bool)()
    pace = {} if is_seen else {"mininterval": IN_A_LOG}
    with tqdm(total=total, unit=unit, miniters=0, **pace) as bar:
        yield bar


class RunBar:
    def __init__(self, bar: Any, limit: str, started: float) -> None:
        self._bar, self._limit, self._started = bar, limit, started

    def show(self, nit: int, nfev: int, f: float | None, optimality: float, maxcv: float) -> None:
        words = [f"nit={nit}", f"nfev={nfev}", f"f={math.nan if f is None else f:.8g}"]
        words += [f"optimality={optimality:.2g}"] + [f"violation={maxcv:.2g}"] * (maxcv > 0)
        done = {"maxiter": nit, "maxfun": nfev, "maxtime": int(time.perf_counter() - self._started)}
        self._bar.set_postfix_str(", ".join(words), refresh=False)
        self._bar.update(min(done[self._limit], self._bar.total or math.inf) - self._bar.n)

    def converge(self) -> None:
        """A bar that ends short of its total looks like a crash."""
        self._bar.total = (self._bar.n or None) if self._bar.total else None
        self._bar.set_description_str("converged", refresh=False)


@contextmanager
def run_bar(call: Call) -> Iterator[RunBar | None]:
    """It counts iterations, or else whatever the user has limited."""
    options = call.options
    limit = next((name for name in _LIMITS if options[name] not in (None, math.inf)), None)
    total, limit = math.ceil(options[limit]) if limit else None, limit or "maxiter"
    with progress_bar(options["progress"], total, _LIMITS[limit]) as bar:
        yield None if bar is None else RunBar(bar, limit, call.started)
