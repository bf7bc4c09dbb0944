"""What each mechanism is worth: the scoreboard with one switched off at a time.

    python examples/benchmarks/mechanisms.py [name ...] [--seeds N ...] [--quick]

It runs the tracks that the mechanism can affect, by default at seeds 0 and 1. Calls are those
without the mechanism over those with it. This reaches into the solver, so it is no example of use.
"""

import argparse
import math
from dataclasses import dataclass
from functools import cache
from unittest import mock

import hashes
import numpy as np
import scoreboard
import small_runs
from scipy.optimize import minimize

from scipy_accel import gkr_newton, gkr_practical
from scipy_accel._oracle.halt import NoStep
from scipy_accel._steps.geometry import projected_descent
from scipy_accel._steps.wolfe import WolfeSearch

GRADIENT, VALUES = ("gradient", "gradient-units"), ("values", "values-units")
BOTH = GRADIENT + VALUES
ROWS = ("rows", "rows-units", "rows-values")
HESSIAN = ("hessian", "hessian-units")


def giving(value):
    return lambda *_: value


def fixed(value):
    """An attribute that ignores what is assigned to it."""
    return property(giving(value), giving(None))


def projected_newton(memory, x, g, box):
    return projected_descent(box, x, g, 1.0, memory.newton_point(x, g, ~box.blocked(x, g)) - x)


def no_step(*_):
    raise NoStep
    yield


def unshifted(model, point, rows):
    direction = model._solve(point, rows)
    return direction if direction is not None and np.isfinite(direction.d).all() else None


#: The name in docs/mechanisms.md, what to replace, its replacement, and the tracks.
SWITCHES = {
    "refitted H0": ("_quasi_newton.initial_matrix.InitialMatrix._is_due", giving(False), GRADIENT),
    "units from x0": ("_quasi_newton.first_step.guess_scale", giving(None), GRADIENT),
    "a short first step": ("_quasi_newton.first_step.MAX_FIRST_STEP", math.inf, GRADIENT),
    "inflections": ("_quasi_newton.first_step._off_inflections", lambda c, *_: c, VALUES),
    "towards the rank-one update": ("_quasi_newton.dense_memory.MAX_BROYDEN", 0.0, BOTH),
    "curvature at the end of a step": ("_quasi_newton.trend.Trend.along", giving(1.0), GRADIENT),
    "interpolated line minima": (
        "_quasi_newton.descent.QuasiNewton._interpolates",
        fixed(False),
        GRADIENT,
    ),
    "gradual steps": ("_quasi_newton.descent.STEP_GROWTH", math.inf, BOTH),
    "bounds": ("_quasi_newton.dense_memory.DenseMemory.target", projected_newton, GRADIENT),
    "a full matrix": ("_quasi_newton.models.FULL_MATRIX_UP_TO", 0, BOTH),
    "search on values": ("_driver.descent.ValueSearch", WolfeSearch, VALUES),
    "measured curvature": ("_termination.secants.UNMEASURED", 1.0, BOTH),
    "steps as evidence": ("_termination.decide.REDUCED", 0.0, BOTH),
    "the model's estimate": (
        "_quasi_newton.descent.QuasiNewton.predicted_reduction",
        giving(0.0),
        BOTH,
    ),
    "conjugate lines": ("_termination.measure.MAX_LINES", 0, BOTH),
    "plateaus": ("_termination.flat.FlatSearch._off_a_plateau", giving(None), BOTH),
    "negative curvature": ("_termination.flat.FlatSearch._negative_curvature", giving(None), BOTH),
    "a confirmed decrease": ("_steps.step.MAX_CONFIRMATIONS", 0, BOTH),
    "steps from the model": ("_differences.differences.Differences._expect", giving(None), VALUES),
    "bias correction": ("_differences.differences.Differences._bias", fixed(0.0), VALUES),
    "forward differences again": ("_differences.differences.FORWARD_MARGIN", math.inf, VALUES),
    "stalls below the noise": ("_termination.decide.BELOW_NOISE", 0.0, ("gradient-noise",)),
    "a review of extra work": ("_driver.extra_work.FREE_ITERATIONS", math.inf, ("large",)),
    "a trust radius": ("_constrained.sqp.model.RADIUS_FACTOR", 1e30, ROWS),
    "a Levenberg shift": ("_constrained.sqp.model.LagrangianModel.direction", unshifted, ROWS),
    "units for SQP": ("_constrained.sqp.model.ALIKE", 1e300, ROWS),
    "a violation limit": ("_constrained.sqp.merit_search.VIOLATION_LIMIT", math.inf, ROWS),
    "second-order corrections": ("_constrained.sqp.merit_search.MAX_CORRECTIONS", 0, ROWS),
    "degenerate gradients": ("_constrained.sqp.merit_search.COLLAPSED", 0.0, ROWS),
    "cuts": ("_constrained.sqp.cuts.Cuts.add", giving(False), ROWS),
    "a watchdog": ("_constrained.sqp.solver.FIRST_WATCHDOG", math.inf, ROWS),
    "a second solver": ("_constrained.solve.MultiplierMethod._iterates", no_step, ROWS),
    "a scaled trust region": ("_newton.local.Local.rescale", giving(None), HESSIAN),
    "a third-order correction": ("_newton.model.MAX_CORRECTION", 0.0, HESSIAN),
    "a checked Hessian": ("_newton.model.UNEXPLAINED", math.inf, HESSIAN),
    "interior points": ("_newton.active_set.interior_target", giving(None), ("hessian-large",)),
}


def method_for(hess):
    return gkr_newton if hess else gkr_practical


@dataclass
class Without:
    """A method that worker processes can unpickle."""

    mechanism: str

    def __call__(self, *arguments, **keywords):
        target, replacement, _ = SWITCHES[self.mechanism]
        is_set_in_init = isinstance(replacement, property)
        with mock.patch(f"scipy_accel.{target}", replacement, create=is_set_in_init):
            return method_for(keywords.get("hess"))(*arguments, **keywords)


def points_of(run, mechanism=None):
    """A hash of the points that one of the small runs evaluates."""
    found, given = [], small_runs.RUNS[run]()
    method = Without(mechanism) if mechanism else method_for(given.get("hess"))
    with hashes.recording(found.append), np.errstate(all="ignore"):
        minimize(method=method, **given)
    return found[0]["points"]


def check_switches():
    usual = cache(points_of)
    for name in SWITCHES:
        run = next((run for run in small_runs.RUNS if points_of(run, name) != usual(run)), None)
        assert run, f"The switch {name!r} changes no run."
        print(f"{name:32} changes {run}")
    print(f"{len(SWITCHES)} switches work.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="check that each switch changes a run")
    parser.add_argument("names", nargs="*", help="of mechanisms; by default all")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1])
    arguments = parser.parse_args()
    if arguments.quick:
        return check_switches()

    @cache
    def race(mechanism, track):
        method = Without(mechanism) if mechanism else method_for(scoreboard.TRACKS[track].hessian)
        return {
            (track, seed, name): run
            for seed in arguments.seeds
            for name, run in scoreboard.runs(method, scoreboard.listed(), track, seed).items()
        }

    print(f"{'without':32}{'runs':>6}{'calls':>14}{'solved':>8}{'wrong status':>14}")
    for name in arguments.names or SWITCHES:
        tracks = SWITCHES[name][2]
        off, on = ({k: r for t in tracks for k, r in race(m, t).items()} for m in (name, None))
        f = scoreboard.beside(off, on)
        solved, wrong = (f[count] - f[f"their {count}"] for count in ("solved", "wrong"))
        calls = f"{f['calls']:.3f} ±{f['error']:.3f}"
        print(f"{name:32}{f['of']:6}{calls:>14}{solved:+8}{wrong:+14}", flush=True)


if __name__ == "__main__":
    main()
