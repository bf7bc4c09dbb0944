"""gkr_practical beside L-BFGS-B or SLSQP, with default options, on hundreds of CUTEst problems.

    python examples/benchmarks/scoreboard.py [track ...] [--save FILE] [--against FILE] [--seed N]

`--save` keeps our runs, and `--against` sets today's beside them, problem by problem, with a
standard error. Seed 0 uses the problems' own starts; any other moves them, and draws other units
and noise. `-v` lists each run that is unsolved, has a wrong status, or takes over three times the
other solver's calls.

The `hessian` tracks run only when named. They race `gkr_newton` with the exact Hessian against
trust-exact, or trust-constr where there are bounds or over 120 variables.

A run is judged where it ends, in the problem's own units and with its exact derivatives:
- With bounds alone, descent goes on from x. *Solved*: that lowers f by at most 1e-5·max(1, |f|),
  or the projected gradient is at most 1e-4. With noise: f is within 30 standard deviations of a
  minimum.
- With constraints ("rows"), *solved* is a success with no violation above 1e-5, at a KKT point or
  within 1e-4·max(1, |f|) of the best value known.
- A *false success* has 100 times the allowed decrease left (10 times with noise), or is no
  solution of the constraints. A *false failure* is denied at a solution.
Calls are the distinct points at which f or a constraint was evaluated, since one simulation often
gives both. Their ratio is a geometric mean over the problems that both solvers solved. *Lost*
counts those that only the other solved. Each pair of counts is ours : theirs.
"""

import argparse
import csv
import json
import multiprocessing
import time
import warnings
import zlib
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, lsq_linear, minimize
from threadpoolctl import threadpool_limits

from scipy_accel import gkr_newton, gkr_practical, problems

PROBLEMS = Path(__file__).with_name("scoreboard_problems.csv")
SECONDS = 8


class Entry(NamedTuple):
    name: str
    #: S2MPJ's arguments, separated by spaces.
    size: str
    n: int
    m: int
    best: float

    @property
    def label(self):
        return f"{self.name} {self.size}".strip()


#: For `--quick`: problems of scipy_accel.problems, which need no further package.
BUILT_IN = [Entry("rosenbrock", "2", 2, 0, 0.0), Entry("rosenbrock", "3", 3, 0, 0.0)]


def listed(path=PROBLEMS):
    with open(path, newline="") as file:
        rows = list(csv.DictReader(file))
    return [Entry(r["name"], r["size"], int(r["n"]), int(r["m"]), float(r["best"])) for r in rows]


def load(entry):
    size = map(int, entry.size.split())
    if entry in BUILT_IN:
        p, free = getattr(problems, entry.name)(*size), np.full(entry.n, np.inf)
        return SimpleNamespace(
            name=entry.label, n=entry.n, x0=p.x0, f=p.value, fg=p.fun, lower=-free, upper=free
        )
    import s2mpj

    return s2mpj.load(entry.name, *size)


class Track(NamedTuple):
    rows: bool
    sizes: tuple[int, int]
    derivatives: bool
    most_calls: int
    #: Each variable gets a unit within this many decades, and f one within twice as many.
    decades: float = 0
    noisy: bool = False
    hessian: bool = False


TRACKS = {
    "gradient": Track(False, (1, 120), True, 3_000),
    "values": Track(False, (1, 20), False, 10_000),
    "large": Track(False, (121, 2_000), True, 5_000),
    "gradient-units": Track(False, (1, 50), True, 3_000, decades=2),
    "values-units": Track(False, (1, 10), False, 10_000, decades=2),
    "gradient-noise": Track(False, (2, 10), True, 3_000, noisy=True),
    "values-noise": Track(False, (2, 10), False, 5_000, noisy=True),
    "rows": Track(True, (1, 120), True, 2_000),
    "rows-values": Track(True, (1, 15), False, 10_000),
    "rows-units": Track(True, (1, 30), True, 2_000, decades=2),
    "rows-large": Track(True, (121, 420), True, 2_000),
    "hessian": Track(False, (1, 120), True, 3_000, hessian=True),
    "hessian-units": Track(False, (1, 50), True, 3_000, decades=2, hessian=True),
    "hessian-large": Track(False, (121, 2_000), True, 3_000, hessian=True),
}


class Run(NamedTuple):
    calls: int
    seconds: float
    solved: bool = False
    false_success: bool = False
    false_failure: bool = False
    message: str = "stopped from outside"
    value: float = np.nan


class Stop(Exception):
    pass


def run(method, entry, track, seed):
    p = load(entry)
    rng = np.random.default_rng([seed, zlib.crc32(p.name.encode())])
    x0, best = p.x0, entry.best
    if seed and not track.rows:
        moved = np.clip(x0 * rng.normal(1, 0.1, p.n) + rng.normal(0, 0.01, p.n), p.lower, p.upper)
        x0 = moved if np.isfinite(p.f(moved)) else x0
    unit, factor = (
        10 ** (track.decades * rng.uniform(-1, 1, p.n)),
        100 ** (track.decades * rng.uniform(-1, 1)),
    )
    level = 10 ** rng.uniform(-9, -2) if track.noisy else 0.0
    sigma, g_sigma = level * abs(p.f(x0) - best), level * abs(p.fg(x0)[1]).max()
    seen = set()

    def at(z):
        seen.add(hash(z.tobytes()) if track.rows else len(seen))
        if len(seen) > track.most_calls or time.process_time() - start > SECONDS:
            raise Stop
        return np.clip(z / unit, p.lower, p.upper)

    def fun(z):
        f, g = p.fg(at(z)) if track.derivatives else (p.f(at(z)), 0.0)
        if track.noisy:
            f, g = f + sigma * rng.normal(), g + g_sigma * rng.normal(size=p.n)
        return (factor * f, factor * g / unit) if track.derivatives else factor * f

    given = {"jac": track.derivatives or None}
    if np.isfinite([p.lower, p.upper]).any():
        given["bounds"] = Bounds(p.lower * unit, p.upper * unit)
    if track.hessian:
        given["hess"] = partial(scaled_hessian, p, p.hessian, unit, factor)
        if method == "trust":
            method = "trust-constr" if "bounds" in given or p.n > 120 else "trust-exact"
    if track.rows:
        jacobian = (
            {"jac": lambda z: p.jacobian(at(z)).toarray() / unit} if track.derivatives else {}
        )
        given["constraints"] = NonlinearConstraint(
            lambda z: p.c(at(z)), p.c_lower, p.c_upper, **jacobian
        )
        given["options"] = {"maxiter": 1000} if method == "SLSQP" else {}
        _ = p.c, p.jacobian  # compiled before the clock starts
    start = time.process_time()
    try:
        result = minimize(fun, x0 * unit, method=method, **given)
    except Stop:
        return Run(len(seen), time.process_time() - start)
    except Exception as error:
        return Run(len(seen), time.process_time() - start, message=repr(error))
    cost = len(seen), time.process_time() - start
    x, success = np.clip(result.x / unit, p.lower, p.upper), bool(result.success)
    if track.rows:
        right = is_a_solution(p, x, best)
        return Run(
            *cost,
            right and success,
            success and not right,
            right and not success,
            result.message,
            p.f(x),
        )
    if track.noisy:
        left = min(decrease_left(p, x), p.f(x) - best) / (
            30 * max(sigma, 1e-12 * abs(best), 1e-300)
        )
    else:
        left = (
            0.0 if optimality(p, x) <= 1e-4 else decrease_left(p, x) / (1e-5 * max(1, abs(p.f(x))))
        )
    far = not left <= (10 if track.noisy else 100)
    return Run(
        *cost,
        bool(left <= 1),
        success and far,
        bool(not success and left < 0.1),
        result.message,
        p.f(x),
    )


def scaled_hessian(p, hessian, unit, factor, z):
    H = hessian(np.clip(z / unit, p.lower, p.upper))
    return H if p.n > 120 else factor * H.toarray() / np.outer(unit, unit)


def optimality(p, x):
    return np.abs(np.clip(p.fg(x)[1], x - p.upper, x - p.lower)).max()


def decrease_left(p, x):
    onward = {
        "jac": True,
        "bounds": Bounds(p.lower, p.upper),
        "options": {"ftol": 0, "gtol": 1e-7, "maxfun": 400},
    }
    ends = [
        p.f(minimize(p.fg, x, method=m, **onward).x)
        for m in ("L-BFGS-B", gkr_practical)
        if np.isfinite(x).all()
    ]
    return p.f(x) - np.nanmin([p.f(x), *ends])


def is_a_solution(p, x, best):
    if not p.violation(x) <= 1e-5:
        return False
    (f, g), A = p.fg(x), np.vstack([p.jacobian(x).toarray(), np.eye(p.n)])
    if f <= best + 1e-4 * max(1, abs(best)):
        return True
    if not (np.isfinite(g).all() and np.isfinite(A).all()):
        return False
    v = np.r_[p.c(x), x]
    near = 1e-5 * np.maximum(1, abs(v))
    low, high = v - np.r_[p.c_lower, p.lower] <= near, np.r_[p.c_upper, p.upper] - v <= near
    rest = g
    if (active := low | high).any():
        normals = A[active] / np.maximum(np.linalg.norm(A[active], axis=1), 1e-300)[:, None]
        signs = np.where(high[active], -np.inf, 0), np.where(low[active], np.inf, 0)
        rest = lsq_linear(normals.T, g, signs, "bvls", max_iter=300).fun
    return bool(abs(rest).max() <= 1e-4 * max(1, abs(g).max()))


def _work(job):
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return run(*job)


def runs(method, entries, name, seed):
    track = TRACKS[name]
    low, high = track.sizes
    chosen = [e for e in entries if bool(e.m) == track.rows and low <= e.n <= high]
    with multiprocessing.Pool(initializer=threadpool_limits, initargs=(1,)) as pool:
        found = pool.map(_work, [(method, e, track, seed) for e in chosen], 1)
    return {e.label: each for e, each in zip(chosen, found, strict=True)}


def beside(ours, theirs):
    both = [k for k in ours if k in theirs and ours[k].solved and theirs[k].solved]
    logs = np.log([ours[k].calls / theirs[k].calls for k in both])
    figures = {
        "of": len(ours),
        "calls": np.exp(logs.mean()),
        "error": np.exp(logs.mean()) * logs.std() / len(logs) ** 0.5,
    }
    figures["time"] = np.exp(
        np.mean([np.log(max(ours[k].seconds, 1e-4) / max(theirs[k].seconds, 1e-4)) for k in both])
    )
    above = np.array(
        [(ours[k].value - theirs[k].value) / max(1, abs(theirs[k].value)) for k in both]
    )
    figures["lower"], figures["higher"] = (above < -1e-3).sum(), (above > 1e-3).sum()
    figures["lost"] = sum(not ours[k].solved and theirs[k].solved for k in ours if k in theirs)
    for side, found in ("", ours), ("their ", theirs):
        figures[side + "solved"] = sum(r.solved for r in found.values())
        figures[side + "wrong"] = sum(r.false_success + r.false_failure for r in found.values())
    return figures


def show(name, rival, ours, theirs, verbose=False):
    f = beside(ours, theirs)
    print(
        f"{name:15}{rival:9} solved {f['solved']:3} : {f['their solved']:3} of {f['of']:3}",
        f"lost {f['lost']:2}",
        f"wrong status {f['wrong']:2} : {f['their wrong']:3}",
        f"lower minimum {f['lower']:2} : {f['higher']:2}",
        f"calls {f['calls']:.3f} ±{f['error']:.3f}",
        f"time {f['time']:.2f}",
        sep="  ",
        flush=True,
    )
    for k, r in ours.items() if verbose else ():
        if not r.solved or r.false_failure or (theirs[k].solved and r.calls > 3 * theirs[k].calls):
            kind = (
                "FALSE"
                if r.false_success or r.false_failure
                else "slow"
                if r.solved
                else "unsolved"
            )
            rival_calls = theirs[k].calls if theirs[k].solved else "-"
            print(f"    {k:15}{kind:9}{r.calls:6} : {rival_calls:<6} {r.message[:70]}")
    return f


def race(entries, names, seed=0, verbose=False, against=None):
    """For each track, our runs and the figures beside the peer."""
    found = {}
    for name in names:
        peer, ours = (
            "SLSQP" if TRACKS[name].rows else "trust" if TRACKS[name].hessian else "L-BFGS-B",
            runs(gkr_newton if TRACKS[name].hessian else gkr_practical, entries, name, seed),
        )
        found[name] = ours, show(name, peer, ours, runs(peer, entries, name, seed), verbose)
        if against and name in against:
            show("", "saved", ours, {k: Run(*v) for k, v in against[name].items()})
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tracks", nargs="*", help=", ".join(TRACKS))
    parser.add_argument("--problems", default=PROBLEMS)
    parser.add_argument("--quick", action="store_true", help="two small problems, no CUTEst")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--save", type=Path)
    parser.add_argument("--against", type=Path)
    parser.add_argument("-v", action="store_true")
    args = parser.parse_args()
    saved = args.against and json.loads(args.against.read_text(encoding="utf-8"))
    entries = BUILT_IN if args.quick else listed(args.problems)
    names = args.tracks or (
        ["gradient", "values"]
        if args.quick
        else [name for name in TRACKS if not TRACKS[name].hessian]
    )
    results = race(entries, names, args.seed, args.v, saved)
    if args.save:
        args.save.write_text(json.dumps({name: ours for name, (ours, _) in results.items()}))
