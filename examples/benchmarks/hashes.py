"""Whether a change to the solver evaluates the same points as before.

    python examples/benchmarks/hashes.py record before.jsonl examples/benchmarks/scoreboard.py
    python examples/benchmarks/hashes.py record after.jsonl examples/benchmarks/scoreboard.py
    python examples/benchmarks/hashes.py compare before.jsonl after.jsonl

`record` runs any script, with its arguments. For each call of one of our methods it adds a line to
the file, with a hash of every point that the user's functions were given, the status, the message
and the counts. Meanwhile the clocks advance only by those calls, so that a limit in seconds cuts a
run off at the same point each time. Worker processes are recorded only if they are forked.

This reaches into the solver, so it is no example of how to use it.
"""

import argparse
import copy
import hashlib
import json
import runpy
import sys
from collections.abc import Mapping
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.optimize import minimize, rosen

from scipy_accel import gkr_practical

SECONDS_PER_CALL = 1e-4
FIELDS = "status", "nit", "nfev", "njev", "message"


class Log:
    """The calls that one run makes of the user's functions."""

    #: Of all runs together. The clocks show this.
    total_calls = 0

    def __init__(self):
        self.digest, self.calls, self.first_value = hashlib.sha1(), 0, None

    def watched(self, name, function):
        def call(x, *rest):
            Log.total_calls += 1
            self.calls += 1
            self.digest.update(name.encode() + np.asarray(x).tobytes())
            value = function(x, *rest)
            if self.first_value is None and name == "fun":
                self.first_value = repr(value)
            return value

        return call if callable(function) else function

    def watched_constraint(self, item):
        item = copy.copy(item)
        parts = item if isinstance(item, dict) else vars(item)
        parts.update({k: self.watched(f"c.{k}", parts[k]) for k in {"fun", "jac"} & set(parts)})
        return item


@contextmanager
def recording(keep):
    """Within the block, each run of our methods hands a dict that describes it to `keep`."""
    solve = type(gkr_practical).__call__

    def recorded(method, fun, x0, args=(), jac=None, **given):
        log, items = Log(), given.get("constraints") or []
        if getattr(jac, "__self__", None) is fun:  # SciPy's wrapper for jac=True
            fun, jac = fun.fun, True
        items = [items] if isinstance(items, Mapping) or not np.iterable(items) else items
        given["constraints"] = [log.watched_constraint(item) for item in items]
        given |= {name: log.watched(name, given.get(name)) for name in ("hess", "hessp")}
        outcome = {"message": "stopped from outside"}
        try:
            result = solve(
                method, log.watched("fun", fun), x0, args, log.watched("jac", jac), **given
            )
            outcome = {name: result[name] for name in FIELDS} | {"fun": float(result.fun)}
            return result
        finally:
            inputs = repr((method, np.asarray(x0).tolist(), log.first_value, sorted(given)))
            run = {"run": hashlib.sha1(inputs.encode()).hexdigest()[:12], "n": np.size(x0)}
            run |= {"constrained": bool(items), "calls": log.calls}
            keep(run | {"points": log.digest.hexdigest()} | outcome)

    def clock():
        return Log.total_calls * SECONDS_PER_CALL

    clocks = mock.patch.multiple("time", process_time=clock, perf_counter=clock)
    with clocks, mock.patch.object(type(gkr_practical), "__call__", recorded):
        yield


def record(file, script, arguments):
    def keep(run):
        with open(file, "a") as lines:
            lines.write(json.dumps(run) + "\n")

    sys.argv, sys.path[0] = [script, *arguments], str(Path(script).parent)
    with recording(keep):
        runpy.run_path(script, run_name="__main__")


def compare(before, after):
    """Print the runs of `after` whose points or status no run of `before` had, and count them."""
    known = {(run["run"], run["points"], run.get("status")) for run in before}
    earlier = {run["run"]: run for run in before}
    changed = [run for run in after if (run["run"], run["points"], run.get("status")) not in known]
    for run in changed:
        old = earlier.get(run["run"], {"calls": "-", "message": "no such run"})
        print(f"{run['run']}  n = {run['n']}", "with constraints" * run["constrained"])
        for each in (old, run):
            print(f"    {each['calls']:>6} calls  {each['message']}")
    print(f"{len(changed)} of {len(after)} runs changed.")
    return len(changed)


def check_itself():
    """A run must match its repeat, and differ from one that keeps fewer pairs."""
    found = []
    with recording(found.append):
        for maxcor in (5, 5, 1):
            minimize(rosen, np.zeros(3), method=gkr_practical, options={"maxcor": maxcor})
    assert (compare(found[:1], found[1:2]), compare(found[:1], found[2:])) == (0, 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="check that it notices a change")
    commands = parser.add_subparsers(dest="command")
    recorder, comparer = commands.add_parser("record"), commands.add_parser("compare")
    recorder.add_argument("file")
    recorder.add_argument("script")
    recorder.add_argument("arguments", nargs=argparse.REMAINDER)
    comparer.add_argument("files", nargs=2, type=Path)
    given = parser.parse_args()
    if given.command == "record":
        record(given.file, given.script, given.arguments)
    elif given.command == "compare":
        runs = (
            [*map(json.loads, file.read_text(encoding="utf-8").splitlines())]
            for file in given.files
        )
        sys.exit(compare(*runs) > 0)
    elif given.quick:
        check_itself()
    else:
        parser.error("give a command, `record` or `compare`")


if __name__ == "__main__":
    main()
