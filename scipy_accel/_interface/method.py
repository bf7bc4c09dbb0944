"""An algorithm as a `method=` of `scipy.optimize.minimize`."""

import importlib
import inspect
import sys
import textwrap
from functools import partial
from typing import Any

from scipy.optimize import OptimizeResult

from .._arguments.call import Call
from .._arguments.options import COMMON, OF_SCIPYS_NEWTON, Option, own_options, parse_options
from .._arrays import Function
from .._methods.gkr_newton import gkr_newton
from .._oracle.user_code import as_solver, recorder, recording
from .._warn import warn
from .resume import resumed
from .solve import solve

_PARAMETERS = """\
Parameters
----------
fun, x0, args, jac, bounds, constraints, callback
    As for `scipy.optimize.minimize`, which passes them on.
hess, hessp
    Second derivatives, for `gkr_newton`. The other methods ignore them, with a warning.
**options
    Give them to `minimize` as ``options={...}``; see below. None stands for an option's default.

Returns
-------
scipy.optimize.OptimizeResult
    L-BFGS-B's fields, and these. Printing it shows the main ones.

    - `optimality`: the largest entry of the gradient that no bound blocks.
    - `gap`: for convex f, a bound on how far `fun` is above the minimum; otherwise inf.
    - `standard_errors`, `covariance`: with `measure_hessian`.
    - `multipliers`, and `maxcv`, the largest violation: with `constraints`.
    - `nhev`, the calls of `hess` or `hessp`: by `gkr_newton`, which also has trust-constr's
      `grad`, `niter`, `constr_violation` and `v`.
    - `warm_start`, for a later run; the last `L` and `mu`; and `nproj`, the projections made.

Other Parameters
----------------
"""

_EXAMPLES = """
Examples
--------
>>> from scipy.optimize import minimize
>>> from scipy_accel import {name}
>>> def fun(x):
...     return (x - 2) @ (x - 2), 2 * (x - 2)
>>> minimize(fun, [0.0, 0.0], jac=True, method={name}, bounds=[(0, 1), (0, 5)]).x.round(3)
array([1., 2.])
"""


class Method:
    """A callable that `minimize` accepts as `method`. It keeps no state between runs."""

    def __init__(self, algorithm: Function) -> None:
        self._algorithm = algorithm
        self._own = own_options(algorithm) | (OF_SCIPYS_NEWTON if algorithm is gkr_newton else {})
        self.__name__ = self.__qualname__ = algorithm.__name__
        self.__module__ = "scipy_accel"
        self.__doc__ = self._docstring()

    def __call__(
        self,
        fun: Function,
        x0: Any,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Function | None = None,
        **options: Any,
    ) -> OptimizeResult:
        algorithm, outer, own = self._algorithm, None, self._own
        if "inner" in own:
            inner = as_method(options.get("inner") or own["inner"].default, "inner")
            if "inner" in inner._own:
                raise ValueError(f"`inner` must be a first-order method, not {inner.__name__}.")
            algorithm, outer, own = inner._algorithm, algorithm, inner._own | own
            own.pop("preconditioner", None)  # A preconditioner suits f, and not f with a penalty.
        hessians = (hess, hessp) if algorithm is gkr_newton else None
        for name, given in (("hess", hess), ("hessp", hessp)):
            if given is not None and hessians is None:
                text = f"Method {self.__name__} does not use Hessian information ({name})."
                warn(f"{text} gkr_newton does.", RuntimeWarning)
        values = parse_options(options, own, self.__name__)
        arguments = fun, x0, args, jac, bounds, constraints, callback, values, hessians
        run = partial(solve, algorithm=algorithm, outer=outer)
        if (path := values["checkpoint"]) is not None:
            return as_solver(partial(resumed, path, partial(Call, *arguments), run))
        if recorder.get() is None:
            return as_solver(lambda: run(Call(*arguments)))
        with recording(None):  # This run is inside the objective of one that has a checkpoint.
            return as_solver(lambda: run(Call(*arguments)))

    def _checked(self, options: dict[str, Any]) -> dict[str, Any]:
        return parse_options(options, self._own, self.__name__)

    def lower(self) -> str:
        """SciPy's own name for a callable method, by which `shgo` learns what to pass on."""
        # lmfit takes any name that it does not know for Nelder-Mead.
        if sys._getframe(1).f_globals.get("__name__") == "lmfit.minimizer":
            raise TypeError(
                f"lmfit cannot take {self.__name__} as its `method`. Give it method='lbfgsb', "
                "inside a `with replace_lbfgsb():` block."
            )
        return "_custom"

    def __reduce__(self) -> str:
        return self.__name__

    def __repr__(self) -> str:
        return f"<scipy_accel.{self.__name__}>"

    def _docstring(self) -> str:
        entries = "".join(_entry(name, option) for name, option in (self._own | COMMON).items())
        text = inspect.getdoc(self._algorithm) or ""
        heading = "Notes\n-----" if "Notes\n-----" in text else "References\n-----"
        summary, _, rest = text.partition(heading)
        examples = _EXAMPLES.format(name=self.__name__)
        return f"{summary}{_PARAMETERS}{entries}\n{heading}{rest}\n{examples}"


#: Every method, by name.
METHODS: dict[str, Method] = {}


def publish(name: str) -> Method:
    """Make a method of the algorithm that `_methods/<name>.py` defines under that name."""
    module = importlib.import_module(f".._methods.{name}", __package__)
    METHODS[name] = Method(getattr(module, name))
    return METHODS[name]


def as_method(method: Any, argument: str) -> Method:
    """One of our methods, given as itself or by name."""
    found = METHODS.get(method) if isinstance(method, str) else method
    if not isinstance(found, Method):
        names = ", ".join(METHODS)
        raise ValueError(f"`{argument}` must be one of {names}; not {method!r}.")
    return found


def _entry(name: str, option: Option) -> str:
    doc = textwrap.fill(option.doc, 92, initial_indent="    ", subsequent_indent="    ")
    return f"{name} : {option.kind.description}, default {option.default!r}\n{doc}\n"
