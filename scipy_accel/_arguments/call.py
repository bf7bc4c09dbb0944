"""The arguments of one call of a method, checked and put in the solver's terms."""

import math
import time
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Function, Vector, finite_array
from .._checkpoint.iterates import Iterates
from .._differences.differences import Differences
from .._differences.objective import DifferencedObjective, Map
from .._domain.domain import Domain
from .._machine import require_memory
from .._objectives import SumOfSquares, as_sum
from .._oracle.objective import Objective
from .._oracle.point import Point
from .._oracle.run import Run
from .._oracle.terms import Terms
from .._scipy_private import unwrap_memoized
from .._steps.constants import Constants
from .._sums.differences import TermDifferences
from .._sums.objective import DifferencedSum, SumWithJacobian
from .._termination.evidence import Rules
from .bounds import parse_bounds
from .callback import wrap_callback
from .constraints import listed
from .hessians import check_hessian, hessian_source
from .preconditioner import parse_preconditioner
from .region import parse_domain
from .warm_start import parse_warm_start

#: For each entry: a measurement holds about a dozen matrices at a time.
_HESSIAN_BYTES = 12 * 8


class Call:
    _objective: Objective | None = None

    def __init__(
        self,
        fun: Function,
        x0: Any,
        args: Any,
        jac: Any,
        bounds: Any,
        constraints: Any,
        callback: Function | None,
        options: dict[str, Any],
        hessians: tuple[Any, Any] | None = None,
    ) -> None:
        """`hessians` are `hess` and `hessp`, for a method that takes them."""
        self.started = time.perf_counter()
        if not callable(fun):
            raise TypeError(f"`fun` must be callable, not {type(fun).__name__}.")
        self.options = options
        self.x0 = finite_array(x0, "x0").ravel()
        if not self.x0.size:
            raise ValueError("`x0` is empty: there must be at least one variable.")
        self._args = args if isinstance(args, tuple) else (args,)
        self._fun, self._jac = unwrap_memoized(fun, jac)
        #: What worker processes need.
        self.sent = self._fun, self._args
        self.is_differenced = self._jac is not True and not callable(self._jac)
        #: The objective, if it has terms. With a gradient of the sum, they would cost n calls.
        self.sum = as_sum(self._fun) if self.is_differenced else None
        is_squares = isinstance(as_sum(self._fun), SumOfSquares)
        self.squares: SumOfSquares | None = self._fun if is_squares else None
        if self.sum is not None and self.sum.jac is not None:
            self.is_differenced = False
        self.returns_gradient = self._jac is True
        #: The iterates that a checkpoint keeps, if there is one.
        self.iterates: Iterates | None = None
        box = self.box = parse_bounds(bounds, self.x0.size)
        self.has_bounds = bounds is not None
        self.domain = parse_domain(box, options, self.x0)
        self._hessians, self.takes_hessian = hessians, hessians is not None
        self.has_hessian = hessians is not None and any(each is not None for each in hessians)
        if hessians is not None:
            check_hessian(*hessians, self.domain, self.is_differenced)
        if "preconditioner" in options:
            M = parse_preconditioner(options["preconditioner"], self.x0.size)
            self.options = options | {"preconditioner": M}
        if options["measure_hessian"]:
            _check_measurable(self.domain, self.x0.size)
        self.constraints = listed(constraints)
        self.warm_start = parse_warm_start(options["warm_start"], self.x0.size)
        self.callback = (
            None if callback is None else wrap_callback(callback, self.domain, self.takes_hessian)
        )
        maxtime = options["maxtime"]
        deadline = math.inf if maxtime is None else self.started + maxtime
        maxiter = 15_000 if options["maxiter"] is None else options["maxiter"]
        tolerances = options["gtol"], options["ftol"], options["gap_tol"], options["ctol"]
        self.rules = Rules(*tolerances, given=options["given"])
        # x0 is evaluated whatever the limit, since the result must give its value.
        maxfun = math.inf if options["maxfun"] is None else max(options["maxfun"], 1)
        # With a trusted L, a run may end at a point whose value it never needed.
        reserved = callable(self._jac) and not options["backtracking"]
        self.run = Run(maxiter, maxfun, deadline, reserved)

    def constants(self, may_trust: bool) -> Constants:
        """Without `may_trust`, the user's L is only a first guess."""
        options = self.options
        backtracking = options["backtracking"] or not may_trust
        constants = Constants(
            options["L"], options["mu"], backtracking, options["backtrack_factor"]
        )
        if not constants.L_is_given:
            constants.inherit(self.warm_start.L)
        return constants

    def objective(self, domain: Domain, workers: Map | None) -> Objective:
        """One for the whole call. Its finite differences keep to the first `domain` given."""
        if self._objective is None:
            self._objective = self._first_order(domain, workers)
            needs_none = self.constraints or self.run.terms is not None
            if self._hessians is not None and (self.has_hessian or not needs_none):
                given = *self._hessians, self._args, self._objective
                self.run.hessian = hessian_source(*given, self.domain, self.x0.size)
        return self._objective

    def _first_order(self, domain: Domain, workers: Map | None) -> Objective:
        options, jac = self.options, self._jac
        common = self.run, self._args, None if domain.whole_space else domain.box
        if not self.is_differenced and self.sum is None:
            return Objective(self._fun, jac, *common)
        if not self.is_differenced:
            terms = self.run.terms = self.terms()
            return SumWithJacobian(terms, self.run, common[2])
        is_named = isinstance(jac, str) and jac in ("3-point", "cs")
        scheme = jac if is_named else options["finite_diff"]
        given = domain, self.x0.size, scheme, self._step("eps"), self._step("finite_diff_rel_step")
        # Only real steps along the axes give the columns of a Jacobian.
        if self.sum is None or scheme == "cs" or domain.box is None:
            return DifferencedObjective(self._fun, Differences(*given), *common, workers)
        terms = self.run.terms = self.terms()
        return DifferencedSum(terms, TermDifferences(terms, *given), *common, workers)

    def terms(self) -> Terms:
        """Those of a sum: the run's, or new ones where the run has only the total."""
        if self.run.terms is not None:
            return self.run.terms
        lower, upper = self.box.hull(self.x0.size)
        return Terms(self._fun, self._args, self.run, int(np.count_nonzero(lower < upper)))

    def variance(self, point: Point, active_constraints: int = 0) -> float:
        """That of one residual in a sum of squares; inf if no degree of freedom is left for it."""
        assert self.squares is not None
        if self.squares.absolute_sigma:
            return 1.0
        terms = self.terms()
        freedom = (terms.size or terms.at(point.x).size) - terms.movable + active_constraints
        return point.f / freedom if freedom > 0 else math.inf

    def _step(self, name: str) -> Vector | None:
        step: Vector | None = self.options[name]
        if step is not None and step.size not in (1, self.x0.size):
            raise ValueError(f"`{name}` has length {step.size}, but x0 has {self.x0.size}.")
        return None if step is None else step.ravel()


def _check_measurable(domain: Domain, n: int) -> None:
    if domain.term is not None:
        raise ValueError(
            "`measure_hessian` cannot be used with a `regularizer`: f + h has no Hessian at a kink."
        )
    if domain.box is None:
        raise ValueError(
            "`measure_hessian` cannot be used with a `projection`, which does not say which "
            "directions are free. Give the set as `bounds` or `constraints`."
        )
    what = f"With {n} variables, `measure_hessian`"
    require_memory(_HESSIAN_BYTES * n * n, what, "Leave it off.")


def bind(algorithm: Function, options: dict[str, Any]) -> Function:
    """Give an algorithm those of the options that it has keywords for."""
    own = algorithm.__kwdefaults__ or {}
    return partial(algorithm, **{name: options[name] for name in own if name in options})
