"""The record of replaced solves, and its table.

A program's last moments load this file on its own, so it imports only the standard library.
"""

import json
import os
import shutil
import sys
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

#: The table lists at most so many places, and so many exceptions.
MAX_PLACES, MAX_ERRORS = 15, 3
NONE_REACHED = "scipy_accel: no call of L-BFGS-B was reached."

#: By their keys in a record. Those of L-BFGS-B start with "their".
_ALONE = {"solves": "solves", "converged": "converged", "calls": "calls"}
_BESIDE = {"converged": "converged", "calls": "calls", "seconds": "seconds", "lower": "ended lower"}


class Solve(NamedTuple):
    place: str
    counts: Mapping[str, float]
    #: What our run raised.
    error: str = ""


class Tally:
    def __init__(self, method: str, compares: bool) -> None:
        self._method, self._compares = method, compares
        self._places: dict[str, Counter[str]] = defaultdict(Counter)
        self._errors: Counter[tuple[str, str]] = Counter()

    def __bool__(self) -> bool:
        return bool(self._places)

    def add(self, solve: Solve) -> None:
        self._places[solve.place].update({"solves": 1, **solve.counts})
        if solve.error:
            self._errors[solve.place, solve.error] += 1

    def __str__(self) -> str:
        if not self:
            return NONE_REACHED
        places = sorted(self._places.items(), key=lambda item: (-item[1]["solves"], item[0]))
        if len(rest := places[MAX_PLACES:]) > 1:
            places[MAX_PLACES:] = [(f"{len(rest)} others", sum((c for _, c in rest), Counter()))]
        if self._compares:
            title = f"scipy_accel: {self._method} : L-BFGS-B, whose results the program got"
            rows = [["called from", "solves", *_BESIDE.values()]]
            rows += [[at, f"{c['solves']:,}", *(_pair(c, k) for k in _BESIDE)] for at, c in places]
        else:
            title = f"scipy_accel: {self._method} ran in place of L-BFGS-B"
            rows = [["called from", *_ALONE.values()]]
            rows += [[at, *(f"{c[key]:,}" for key in _ALONE)] for at, c in places]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = ["   ".join([a.ljust(first), *map(str.rjust, rest, widths)]) for a, *rest in rows]
        for (place, error), count in self._errors.most_common(MAX_ERRORS):
            lines.append(f"{count:,} of our runs from {place} raised {error}")
        if others := sum(count for _, count in self._errors.most_common()[MAX_ERRORS:]):
            lines.append(f"{others:,} more raised other exceptions")
        return "\n".join([title, *lines])


def _pair(counts: Counter[str], key: str) -> str:
    form = ",.3f" if key == "seconds" else ","
    return f"{counts[key]:{form}} : {counts['their ' + key]:{form}}"


class Spool:
    """A folder with a file of solves for each process. A worker can end without notice."""

    def __init__(self, folder: str) -> None:
        self._folder = Path(folder)
        self._read: Counter[Path] = Counter()

    def add(self, solve: Solve) -> None:
        # The program must not fail for the sake of the table.
        with suppress(OSError), open(self._folder / str(os.getpid()), "ab", buffering=0) as file:
            file.write(json.dumps(solve).encode() + b"\n")

    def pour_into(self, tally: Tally) -> Tally:
        """The solves that are new since the last time."""
        for path in sorted(self._folder.glob("*")):
            with open(path, "rb") as file:
                file.seek(self._read[path])
                for line in file:
                    if line.endswith(b"\n"):
                        self._read[path] += len(line)
                        with suppress(ValueError):
                            tally.add(Solve(*json.loads(line)))
        return tally


def report_and_remove(settings: Mapping[str, Any]) -> None:
    """The table of a program that has ended."""
    tally = Spool(settings["folder"]).pour_into(Tally(settings["method"], settings["compares"]))
    shutil.rmtree(settings["folder"], ignore_errors=True)
    with suppress(AttributeError, OSError, ValueError):  # The program may have closed either.
        sys.stdout.flush()
    with suppress(OSError):
        os.write(2, f"{tally}\n".encode(sys.getfilesystemencoding(), "replace"))
