"""The loop that advances all runs, and ends those at which a measured Hessian shows a minimum."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Mask, Matrix, Vector
from ..._termination.tolerance import LARGEST_TOLERANCE
from ..results import Columns, Ending
from . import hessian
from .bfgs import advanced, with_first_model, with_first_steps
from .linalg import diagonal, inner, newton_step
from .runs import Objective, Runs, joined

# A constant that names no source is empirical, and is checked by examples/benchmarks/lockstep.py
# and tests/batch.

#: A second difference is this many times the default tolerance, and the noise.
ABOVE_TOLERANCE, ABOVE_NOISE = 300.0, 300.0
#: But where the noise allows, it is no more than this, so that it stays local in a likelihood.
LARGEST_AIM = 1e-3
#: A run's Hessian is measured once its model expects no more than this fraction of the tolerance,
#: once its step has shrunk to the second fraction, or after so many trials.
EXPECTED, SHORTEST, TRIALS = 0.3, 1e-4, 40
#: The search for the length of the first differences makes at most so many measurements.
FIRST_MEASUREMENTS = 3
#: A run that so many measurements have not ended goes on as an ordinary one.
MAX_MEASUREMENTS = 6
#: For `measure_hessian`, a second difference so many times larger must give errors this near.
CHECK_AIM, CHECK_ERROR = 6.0, 0.02


class Settings(NamedTuple):
    #: The user's `ftol` if it was given, and the default.
    ftol: float | None
    default_ftol: float
    gtol: float
    maxiter: float
    maxfun: float
    deadline: float
    measure_hessian: bool


class Loop:
    def __init__(
        self, objective: Objective, settings: Settings, out: Columns, ended: Callable[[int], object]
    ) -> None:
        """`out.x` holds the starts, within the bounds. `ended` counts the runs that have ended."""
        self._objective, self._settings, self._out, self._ended = objective, settings, out, ended
        count, n = out.x.shape
        self._measurements, self._trials = np.zeros((2, count), np.int16)
        self._step_cost = 1 if objective.has_gradient else n + 1
        self._hessian_cost = hessian.cost(n, objective.has_gradient)

    def run(self, lower: Matrix, upper: Matrix) -> None:
        """The bounds have a row for each run."""
        count, capacity, started = len(lower), self._objective.most_rows, 0
        moving: list[Runs] = []
        paused: list[Runs] = []
        while started < count or moving or paused:
            room = capacity - sum(each.size for each in moving)
            if started < count and 2 * room >= capacity:
                moving.append(self._started(slice(started, started + room), lower, upper))
                started += room
            if moving:
                runs, stopped = self._stepped(joined(moving))
                moving, paused = [runs] * bool(runs.size), paused + [stopped] * bool(stopped.size)
            if paused and (not moving or 2 * sum(each.size for each in paused) >= capacity):
                moving, paused = [*moving, self._judged(joined(paused))], []

    def _started(self, rows: slice, lower: Matrix, upper: Matrix) -> Runs:
        indices = np.arange(*rows.indices(len(lower)))
        low, high, x = (each[rows].T.copy() for each in (lower, upper, self._out.x))
        f, g = self._objective(x, indices)
        g = g if self._objective.has_gradient else np.full_like(x, np.nan)
        runs = Runs(indices, low, high, x, f, g, np.zeros((len(x), *x.shape)), np.ones_like(f), f)
        is_finite = np.isfinite(f + g.sum(axis=0) if self._objective.has_gradient else f)
        runs, ready = with_first_steps(self._without(runs, ~is_finite, Ending.UNCONFIRMED)), []
        for repeats in reversed(range(FIRST_MEASUREMENTS)):
            runs = self._affording(runs, self._hessian_cost)
            modelled, runs = with_first_model(self._objective, runs, repeats > 0)
            ready.append(modelled)
            if not runs.size:
                break
        return joined(ready)

    def _stepped(self, runs: Runs) -> tuple[Runs, Runs]:
        """The runs that have tried a step, and those whose Hessian is due."""
        settings, out = self._settings, self._out
        d = newton_step(runs.B, runs.g, runs.lower - runs.x, runs.upper - runs.x)
        is_short = -inner(runs.g, d) / 2 <= EXPECTED * self._allowed(runs)
        if settings.ftol == 0:
            is_short &= runs.optimality() <= settings.gtol
        trials = self._trials[runs.rows]
        is_due = ((is_short & (trials > 0)) | ~(runs.t > SHORTEST)) | (trials >= TRIALS)
        is_due |= (out.nit[runs.rows] >= settings.maxiter) | self._is_spent(runs, self._step_cost)
        stopped, runs = runs.where(is_due), runs.where(~is_due)
        if runs.size:
            later = advanced(self._objective, runs, d.compress(~is_due, -1), self._aim(runs))
            self._trials[runs.rows] += 1
            out.nit[runs.rows] += later.f < runs.f
            runs = later
        return runs, stopped

    def _judged(self, runs: Runs) -> Runs:
        """The runs that go on, with the measured Hessian as their model."""
        objective, settings, out = self._objective, self._settings, self._out
        runs = self._affording(runs, self._hessian_cost * (1 + settings.measure_hessian))
        found = hessian.measure(objective, runs, self._aim(runs))
        if not objective.has_gradient:
            runs = runs._replace(g=np.where(np.isfinite(g := found.gradient()), g, runs.g))
        left = out.left[runs.rows] = found.decrease_left()
        is_done = left <= self._allowed(runs)
        if settings.ftol == 0:
            is_done &= runs.optimality() <= settings.gtol
        if is_done.any():
            self._succeed(runs.where(is_done), found.where(is_done))
        runs = runs.where(~is_done)
        runs = runs._replace(B=found.where(~is_done).model(), t=np.ones(runs.size))
        self._measurements[runs.rows] += 1
        self._trials[runs.rows] = 0
        runs = self._without(runs, out.nit[runs.rows] >= settings.maxiter, Ending.MAXITER)
        is_lost = self._measurements[runs.rows] >= MAX_MEASUREMENTS
        return self._affording(self._without(runs, is_lost, Ending.UNCONFIRMED), self._step_cost)

    def _succeed(self, runs: Runs, found: hessian.Hessian) -> None:
        covariance = found.covariance()
        errors = np.sqrt(diagonal(covariance))
        if self._out.covariance is not None:
            aim = CHECK_AIM * self._aim(runs)
            check = hessian.measure(self._objective, runs._replace(B=found.model()), aim)
            ratios = np.sqrt(diagonal(check.covariance())) / errors
            agrees = np.all(found.held | (abs(ratios - 1) < CHECK_ERROR), axis=0)
            runs, errors = self._without(runs, ~agrees, Ending.UNCONFIRMED), errors[:, agrees]
            self._out.covariance[runs.rows] = covariance[..., agrees].T
        self._out.standard_errors[runs.rows] = errors.T
        ending = Ending.GTOL if self._settings.ftol == 0 else Ending.FTOL
        self._without(runs, np.ones(runs.size, bool), ending)

    def _is_spent(self, runs: Runs, cost: int) -> Mask:
        if time.perf_counter() > self._settings.deadline:
            return np.ones(runs.size, bool)
        return self._objective.nfev[runs.rows] + cost > self._settings.maxfun

    def _affording(self, runs: Runs, cost: int) -> Runs:
        is_spent = self._is_spent(runs, cost)
        is_late = time.perf_counter() > self._settings.deadline
        return self._without(runs, is_spent, Ending.MAXTIME if is_late else Ending.MAXFUN)

    def _without(self, runs: Runs, leaving: Mask, ending: Ending) -> Runs:
        if not leaving.any():
            return runs
        out, gone = self._out, runs.where(leaving)
        out.x[gone.rows], out.fun[gone.rows], out.jac[gone.rows] = gone.x.T, gone.f, gone.g.T
        out.optimality[gone.rows], out.ending[gone.rows] = gone.optimality(), ending
        out.allowed[gone.rows] = self._allowed(gone)
        if ending is not Ending.UNCONFIRMED:
            self._ended(gone.size)
        return runs.where(~leaving)

    def _allowed(self, runs: Runs) -> Vector:
        """The decrease that a run may leave."""
        settings = self._settings
        tolerance = _tolerance(runs, settings.ftol or settings.default_ftol)
        most = math.inf if settings.ftol else LARGEST_TOLERANCE
        return np.maximum(np.minimum(tolerance, most), self._objective.noise(runs.f))

    def _aim(self, runs: Runs) -> Vector:
        """The second difference of a measurement's steps."""
        ample = ABOVE_TOLERANCE * _tolerance(runs, self._settings.default_ftol)
        return np.maximum(
            np.minimum(ample, LARGEST_AIM), ABOVE_NOISE * self._objective.noise(runs.f)
        )


def _tolerance(runs: Runs, ftol: float) -> Vector:
    """That of an ordinary run, which also solves a small positive f to its own size."""
    tolerance = ftol * np.minimum(runs.f0 - runs.f, np.maximum(abs(runs.f), 1.0))
    own_size = np.maximum(math.sqrt(ftol) * runs.f, ftol * tolerance)
    return np.where(runs.f >= 0, np.minimum(tolerance, own_size), tolerance)
