"""The state that all parts of one call of a method share."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NoReturn, Protocol

import numpy as np

from .._arrays import Indices, Vector
from .halt import Cause, Halt
from .hessian import HessianSource
from .noise import Noise
from .terms import Terms
from .user_code import Recorder, clock


class HessianModel(Protocol):
    def diagonal(self) -> Vector | None: ...

    def condition(self, free: Indices) -> float: ...


class Scheme:
    """How gradients are obtained. This base class stands for a gradient that the user gives."""

    is_differenced = False
    #: Differences have seen large terms cancel, as those of a year and its square do. Such
    #: variables form a flat valley.
    has_cancellation = False

    @property
    def curvature(self) -> Vector | None:
        """Each variable's second derivative, if central differences have measured it."""
        return None

    @property
    def error(self) -> float:
        """A bound on the error in each entry of the last gradient."""
        return 0.0

    def use_central(self) -> None:
        """Take the next gradients by central differences."""

    def adapt(self, decrease: float, model: HessianModel, noise: float) -> None:
        """Suit the next differences to the last iteration's decrease, and to the model."""


class Run:
    """The limits and counts, the noise level of f, and the source of its derivatives.

    Every function that the solver builds from f refers to the same `Run`.
    """

    def __init__(
        self,
        maxiter: float = math.inf,
        maxfun: float = math.inf,
        deadline: float = math.inf,
        reserved: int = 0,
    ) -> None:
        """`reserved` calls of `maxfun` are kept back, so that the result can give its value."""
        self.maxiter, self.deadline = maxiter, deadline
        self.maxfun, self._reserved = maxfun, reserved
        self.limits_calls = maxfun < math.inf or deadline < math.inf
        self.nit = self.nfev = self.njev = 0
        self.noise, self.scheme = Noise(), Scheme()
        self.hessian: HessianSource | None = None
        #: The terms of f, if it is a sum that shows them.
        self.terms: Terms | None = None
        self.met_minus_inf = False
        #: f is being called for a check of a possible solution, and not for a step.
        self.is_checking = False
        #: The table and the callback have seen x0, so a solver that takes over must not show it.
        self.has_shown_start = False
        # These hold x, f and g rather than a `Point`, because a reference cycle with it would keep
        # large arrays alive after the run. The probes of finite differences are left out.
        self.lowest: tuple[Vector, float, Vector | None] = np.empty(0), math.inf, None
        self.last: tuple[Vector, float | None, Vector | None] | None = None
        #: The checkpoint that logs the calls, if there is one.
        self.recorder: Recorder | None = None

    def check_limits(self) -> None:
        """Halt unless there is room for another iteration."""
        if self.nit >= self.maxiter:
            self.halt(Cause.MAXITER)
        if self.deadline < math.inf and clock() > self.deadline:
            self.halt(Cause.MAXTIME)

    def allow(self, calls: int) -> None:
        """Halt unless there is room for so many calls of f. With 0, only the time is checked."""
        if calls and self.nfev + calls + self._reserved > self.maxfun:
            self.halt(Cause.MAXFUN)
        # The result must describe x0 at least, so its first call is made whatever the time.
        has_begun = self.nfev if self.scheme.is_differenced else self.njev
        if self.deadline < math.inf and has_begun and clock() > self.deadline:
            self.halt(Cause.MAXTIME)

    def finishing(self) -> AbstractContextManager[None]:
        """Allow the one or two calls that complete a result, though a limit has been reached."""
        # With differences, the n calls of a gradient would overrun the time limit too far.
        is_needed = self.limits_calls and not self.scheme.is_differenced
        return self._lifted_limits() if is_needed else nullcontext()

    @contextmanager
    def _lifted_limits(self) -> Iterator[None]:
        limits = self._reserved, self.deadline
        self._reserved, self.deadline = 0, math.inf
        try:
            yield
        finally:
            self._reserved, self.deadline = limits

    @contextmanager
    def checking(self) -> Iterator[None]:
        was_checking, self.is_checking = self.is_checking, True
        try:
            yield
        finally:
            self.is_checking = was_checking

    def excuse(self, has_value: bool, has_gradient: bool, x: Vector) -> Any:
        """For a numerical error in the user's code: NaN, if only a check asked for x.

        A finished fit must not be lost to a point that the run itself would never have reached.
        """
        if not self.is_checking:
            raise
        g = np.full(x.size, math.nan)
        return (math.nan, g) if has_value and has_gradient else math.nan if has_value else g

    def stop_recording(self) -> None:
        """A longer run would not make the next calls, so a checkpoint must not log them."""
        if self.recorder is not None:
            self.recorder.stop()

    def close(self) -> None:
        """The result is complete. Its `hess_inv` may still ask for products, at any later time."""
        self.stop_recording()
        self.deadline = math.inf

    def halt(self, cause: Cause) -> NoReturn:
        self.stop_recording()
        raise Halt(cause)
