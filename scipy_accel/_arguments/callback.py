"""The three styles of SciPy's callback."""

import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import max_norm
from .._domain.domain import Domain
from .._oracle.point import Point
from .._oracle.user_code import as_user

Callback = Callable[[Point, dict[str, float], bool], bool]


def wrap_callback(callback: Callable[..., Any], domain: Domain, as_trust_constr: bool) -> Callback:
    """Return a function of the iterate and of further fields for `intermediate_result`.

    It says whether the user wants to stop.
    In a replay it only asks for the same values, so that the run makes the same calls.
    `as_trust_constr` follows that method where L-BFGS-B would do otherwise.
    """
    if not callable(callback):
        raise TypeError(f"`callback` must be callable, not {type(callback).__name__}.")
    parameters = _parameters(callback)
    wants_result = set(parameters) == {"intermediate_result"}
    positional = [p for p in parameters.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    required = [p for p in positional if p.default is p.empty]
    wants_state = len(required) == 2  # That is the form of trust-constr, callback(x, state).
    if as_trust_constr and len(positional) == 2:
        wants_state |= positional[1].name == "state" and positional[1].default is None

    @as_user
    def stops(argument: Any) -> bool:
        try:
            if wants_state:
                return bool(callback(argument.x.copy(), argument))
            if wants_result:
                answer = callback(intermediate_result=argument)
                return as_trust_constr and (answer is True or answer is np.True_)
            callback(argument)
        except StopIteration:
            return True
        return False

    def call(point: Point, fields: dict[str, float], is_replay: bool) -> bool:
        argument: Any = point.x.copy()
        if wants_result or wants_state:
            argument = OptimizeResult(x=argument, fun=np.float64(point.f), **fields)
        if wants_state or (wants_result and as_trust_constr):
            g = np.nan * point.x if point.known_g is None else point.known_g
            argument.grad = (g if point.users_g is None else point.users_g).copy()
            argument.update(constr_violation=fields.get("maxcv", 0.0), niter=fields["nit"])
            argument.setdefault("optimality", known_optimality(point, domain))
        return not is_replay and stops(argument)

    return call


def known_optimality(point: Point, domain: Domain) -> float:
    """From what is known already, so that no call changes. Otherwise it is NaN."""
    if point.known_optimality is not None:
        return point.known_optimality
    if point.known_g is None or not domain.has_boxes:
        return np.nan
    return max_norm(domain.projected_gradient(point.x, point.known_g))


def _parameters(callback: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    keywords: dict[str, Any] = {}
    if sys.version_info >= (3, 14):  # Annotations are evaluated now, and may not resolve.
        import annotationlib

        keywords["annotation_format"] = annotationlib.Format.STRING
    try:
        return inspect.signature(callback, **keywords).parameters
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return {}
