"""What the user sees of a run: the callback, the table, the history and the result."""

import copy
import time
from typing import Any

import numpy as np
from scipy.optimize import LbfgsInvHessProduct, OptimizeResult

from .._arguments.call import Call
from .._arguments.callback import known_optimality
from .._arguments.warm_start import saved_state
from .._arrays import Vector
from .._checkpoint.iterates import Counts
from .._covariance.covariance import Covariance, sentences
from .._driver.request import LAGRANGIAN_GRADIENT, Solution
from .._oracle.halt import Cause
from .._oracle.point import Point
from .._steps.inverse_hessian import InverseHessian
from .._termination.status import CONTRADICTED
from .._warn import warn
from . import trust_constr
from .hess_inv import ByConstructor, as_operator
from .iteration_table import Report
from .progress import RunBar

#: Fields that a printed result leaves out.
_NOT_PRINTED = {"hess_inv", "warm_start", "history", "L", "mu", "nproj", "covariance", "allvecs"}
_NOT_PRINTED |= {*trust_constr.FIELDS}


class Result(OptimizeResult):  # type: ignore[misc]
    """It prints only what a reader wants, and is pickled as SciPy's own class."""

    def __repr__(self) -> str:
        shown = OptimizeResult((k, v) for k, v in self.items() if k not in _NOT_PRINTED)
        # No bound is known, so there is nothing to print.
        if np.array_equal(shown.get("gap"), np.inf):
            del shown["gap"]
        return repr(shown)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = dict(self)
        if type(fields.get("hess_inv")) is LbfgsInvHessProduct:
            fields["hess_inv"] = ByConstructor(fields["hess_inv"])
        return OptimizeResult, (fields,)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Result":
        return Result(copy.deepcopy(dict(self), memo))

    def __copy__(self) -> "Result":
        return Result(self)


class Reporter:
    def __init__(self, call: Call, bar: RunBar | None) -> None:
        self._call, self._bar, self._iterates = call, bar, call.iterates
        self._run = call.run
        self._report = Report(_period(call), call.options["history"])
        self.wants_rows = self._report.wants_rows
        self._path: list[Vector] | None = [] if call.options.get("return_all") else None
        watchers = call.callback, self._path, bar, call.iterates
        self.is_watched = self.wants_rows or watchers != (None,) * 4

    def row(self, point: Point, **scalars: float) -> None:
        run, f = self._run, point.f
        seconds = time.perf_counter() - self._call.started
        counts = {"nfev": run.nfev, "njev": run.njev, "time": seconds}
        self._report.add({"nit": run.nit, "fun": f, **counts, **scalars}, self._is_replay())

    def call_back(self, point: Point, **fields: Any) -> None:
        run, callback, is_replay = self._run, self._call.callback, self._is_replay()
        if self._path is not None:
            self._path.append(point.x.copy())
        counts = Counts(run.nit, run.nfev, run.njev)
        if run.nit and callback and callback(point, counts._asdict() | fields, is_replay):
            run.halt(Cause.CALLBACK)
        # After the callback, so that one which ended the run is asked again.
        if self._bar is not None or not (self._iterates is None or is_replay):
            self._note(counts, point, fields, is_replay)

    def _is_replay(self) -> bool:
        return self._iterates is not None and self._iterates.has(self._run.nit)

    def _note(self, counts: Counts, point: Point, fields: dict[str, Any], is_replay: bool) -> None:
        if (optimality := fields.get("optimality")) is None:
            optimality = known_optimality(point, self._call.domain)
        numbers = optimality, fields.get("maxcv", 0.0)
        if self._iterates is not None and not is_replay:
            self._iterates.add(counts, point, *numbers)
        if self._bar is not None:
            self._bar.show(counts.nit, counts.nfev, point.known_f, *numbers)

    def result(
        self, solution: Solution, covariance: Covariance | None, sizes: list[int]
    ) -> OptimizeResult:
        """`sizes` has the rows of each constraint."""
        (point, _, code, text, optimality, _), constants, inverse, fields, _ = solution
        n = point.x.size
        inverse = inverse or InverseHessian((np.empty((0, n)), np.empty((0, n))))
        g: Vector = np.full(n, np.nan) if point.known_g is None else point.known_g
        f, nfev = np.nan if point.known_f is None else point.known_f, self._run.nfev
        if (source := self._run.hessian) and source.is_contradicted and source.is_claimed_exact:
            text += CONTRADICTED
        if self._run.terms is not None:
            text += self._run.terms.not_finite
        slopes = fields.pop(LAGRANGIAN_GRADIENT, g)
        result = Result(
            x=point.x,
            fun=np.float64(f),
            jac=g if point.users_g is None else point.users_g,
            nfev=nfev,
            njev=self._run.njev,
            status=code,
            success=code == 0,
            message=text,
            hess_inv=as_operator(inverse),
            L=constants.L,
            mu=constants.reported_mu,
            warm_start=saved_state(inverse.pairs, constants.L),
            nit=self._run.nit,
            optimality=optimality,
            **fields,
        )
        if self._call.takes_hessian:
            result.nhev = 0 if source is None else source.nhev
            trust_constr.add_fields(
                result, self._call, sizes, np.nan * g if slopes is None else slopes
            )
        if self._path is not None:
            result.allvecs = self._path
        if self._bar is not None:
            self._bar.show(self._run.nit, nfev, f, optimality, fields.get("maxcv", 0.0))
            if result.success:
                self._bar.converge()
        if covariance is not None:
            _add_covariance(result, covariance)
        if self._call.options["history"]:
            result.history = self._report.history()
        self._report.close(text, self._run.nit, nfev, f, optimality)
        if constants.mu < constants.mu_hint:
            hint = constants.mu_hint
            warn(
                f"The run disproved mu={hint:g}: f has less curvature than that. "
                f"It was lowered to {constants.mu:g}."
            )
        return result


def _add_covariance(result: Result, covariance: Covariance) -> None:
    matrix, causes, inverse, _ = covariance
    result.covariance, result.standard_errors = matrix, np.sqrt(matrix.diagonal())
    if inverse is not None:
        result.hess_inv = as_operator(inverse)
    if text := sentences(result.standard_errors, causes):
        warn(text)


def _period(call: Call) -> int | None:
    """Every how many iterations to print: 0 for the summary alone, None for nothing."""
    disp, iprint = call.options["disp"], call.options["iprint"]
    if call.options.get("verbose") and not disp:  # As in trust-constr, `disp` silences nothing.
        disp = None
    level = iprint if disp is None else (disp or None)
    if level is None or level < 0:
        return None
    return 1 if level >= 99 else int(level)  # From 99 up, L-BFGS-B printed every iteration.
