"""The inverse Hessian at a given x, which no run of ours need have found."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arguments.call import Call
from .._arguments.constraints import parse_constraints
from .._arrays import EPS, Mask, Matrix, Vector, dot
from .._constrained.constraints import Constraints
from .._constrained.evaluation import Evaluation
from .._covariance.covariance import Covariance, measured, unknown
from .._covariance.directions import from_model
from .._covariance.hessian import NOISY, Hessian
from .._covariance.lagrangian import ACTIVE, ActiveLagrangian
from .._covariance.second_order import CLEAR_OF_NOISE, NO_CALLS, hessian_at
from .._covariance.valley import Kind
from .._differences.objective import Map
from .._linalg import conjugate_pairs
from .._oracle.halt import Halt
from .._oracle.point import Point
from .._steps.inverse_hessian import InverseHessian
from ..sets._view import BoxView

#: x counts as a minimum if f can fall by at most this fraction of `errordef`, which is a tenth of a
#: standard error.
NEAR_MINIMUM = 1e-2
#: With no run to go by, f is taken to range over this many times `errordef`: 100 standard errors.
RANGE = 1e4


class Inverse(NamedTuple):
    x: Vector
    #: Rows D, where DᵀD is the inverse Hessian of f, apart from the variables with no finite error.
    root: Matrix
    #: For each variable 0, or inf or NaN if it has no finite error.
    missing: Vector
    #: The variables with no finite error, though no bound holds them, by the cause.
    causes: Mapping[str, Mask]
    #: The rise in f that marks one standard error.
    errordef: float
    #: By how much f was found to be lower nearby, if x is no minimum.
    excess: float = 0.0


def stored_in(result: Any, call: Call, errordef: float | None) -> Inverse | None:
    """What `measure_hessian` has left in a result."""
    x = call.x0
    if not isinstance(result, Mapping) or np.shape(result.get("covariance", 0)) != (x.size, x.size):
        return None
    matrix = np.asarray(result["covariance"], float)
    variances = matrix.diagonal()
    if not (known := np.isfinite(variances) & (variances > 0)).any():
        return None
    if "warm_start" in result:  # These rows keep digits that their product has lost.
        root = np.asarray(result["warm_start"]["s"], float)
    elif call.squares is not None:  # Its covariance is no longer the inverse Hessian.
        return None
    else:
        root = np.zeros((np.count_nonzero(known), x.size))
        root[:, known] = conjugate_pairs(matrix[known][:, known], variances[known] ** 0.5, EPS)[0]
    if errordef is None:
        errordef = float(np.median(variances[known] / (root * root).sum(axis=0)[known])) / 2
    missing = np.where(np.isfinite(variances), 0.0, variances)
    # A bound that the caller has not given again leaves NaN too, so that alone is no cause to warn.
    causes = {Kind.FLAT.value: np.isinf(missing)}
    return Inverse(x, root, missing, causes, errordef)


def measure_inverse(
    call: Call, workers: Map | None, result: Any, errordef: float | None
) -> Inverse:
    """At the call's x0. None for `errordef` stands for the variance of the residuals."""
    x, box, oracle = call.x0, call.box, call.objective(call.domain, workers)
    function = None
    try:
        if not (math.isfinite((point := oracle.at(x)).f) and point.finite):
            raise ValueError("`fun` or its gradient is not finite at `result`.")
        constraints = (
            parse_constraints(call.constraints, x, call.domain) if call.constraints else None
        )
        y = None if constraints is None else _multipliers(point, box, constraints)
        unit = call.variance(point) if errordef is None else errordef
        unit = unit if 0 < unit < math.inf else abs(point.f)
        if y is None:
            point = _onto_near_bounds(point, box, NEAR_MINIMUM * unit)
        function = ActiveLagrangian(point, box)
        guess = _guess(result, function)
        if constraints is not None and y is not None:
            function.constrain(constraints, y, guess)
        allowed = max(NEAR_MINIMUM * unit, CLEAR_OF_NOISE * oracle.noise(point.f))
        found = hessian_at(function, point.x, RANGE * unit, allowed, guess)
        excess = _excess(function, found)
        if found.lower is not None:
            found = hessian_at(function, point.x, RANGE * unit, None, found.root)
        if errordef is None:
            errordef = call.variance(point, function.rank)
        if found.root is None:
            return _of(x, unknown(x.size, found.failure), errordef, excess * (excess > allowed))
        covariance = measured(found, point.x, function.free)
        return _of(point.x, covariance, errordef, excess * (excess > allowed), found.root)
    except Halt:
        return _of(x, unknown(x.size, NO_CALLS), 1.0)
    except np.linalg.LinAlgError:  # Noise can drive the directions to overflow.
        if function is None or function.is_in_users_code:
            raise
        return _of(x, unknown(x.size, NOISY), 1.0)


def _of(
    x: Vector,
    covariance: Covariance,
    errordef: float,
    excess: float = 0.0,
    root: Matrix | None = None,
) -> Inverse:
    if errordef == math.inf:
        covariance, errordef = covariance.times(math.inf, None), 1.0
    variances = covariance.matrix.diagonal()
    missing = np.where(np.isfinite(variances), 0.0, variances)
    root = np.empty((0, x.size)) if root is None else root
    return Inverse(x, root, missing, covariance.causes, errordef, excess)


def _excess(function: ActiveLagrangian, found: Hessian) -> float:
    """By a lower point, by the Newton decrement, or by a slope that leads away from a bound."""
    point, box = function.point, function.box
    if found.lower is not None:
        return function.value(point.x) - function.value(found.lower)
    excess = 0.0
    if found.root is not None:
        excess = dot(slopes := found.root @ function.gradient(point.x), slopes) / 2
    g = function.gradient(point.x)
    if (d := -np.sign(g) * ~(function.free | box.blocked(point.x, g))).any() and not function.rank:
        # The step that would lower f by its range, were it linear, is followed back to x.
        d *= (abs(point.f) + 1) / abs(np.where(d, g, 1.0))
        values = (function.value(box.project(point.x + d / 10.0**k)) for k in range(12))
        excess = max(excess, *(point.f - value for value in values if value > -math.inf), 0.0)
    return excess


def _guess(result: Any, function: ActiveLagrangian) -> Matrix | None:
    """Directions from the model of one of our own runs, or else from each variable's curvature."""
    saved = result.get("warm_start") if isinstance(result, Mapping) else None
    if isinstance(saved, Mapping) and np.shape(saved.get("s", 0))[1:] == function.free.shape:
        pairs = np.asarray(saved["s"]), np.asarray(saved["y"])
        if (guess := from_model(InverseHessian(pairs), function.free)) is not None:
            return guess
    curvature = function.oracle.run.scheme.curvature
    return None if curvature is None else np.diag(curvature**-0.5)[function.free]


def _onto_near_bounds(point: Point, box: BoxView, negligible: float) -> Point:
    """Interior-point methods stop just short of the bounds that hold."""
    x, g, (lower, upper) = point.x, point.g, box.hull(point.x.size)
    ends, lowest = np.where(g > 0, lower, upper), point
    gains = abs(g * (x - ends))
    for i in ((gains > 0) & (gains < negligible)).nonzero()[0].tolist():  # Each takes a call.
        with point.oracle.run.checking():
            trial = point.oracle.at(np.where(np.arange(x.size) == i, ends, lowest.x))
            if -math.inf < trial.f <= lowest.f - gains[i] / 2 + point.oracle.noise(point.f):
                lowest = trial
    return lowest if lowest.finite else point


def _multipliers(point: Point, box: BoxView, constraints: Constraints) -> Vector:
    """By least squares, since other methods give none, or give them in an order of their own."""
    at, free = Evaluation(point, constraints), box.interior(point.x)
    above, below, limit = constraints.upper - at.c, at.c - constraints.lower, ACTIVE * at.terms
    if np.count_nonzero(np.minimum(above, below) < -np.maximum(limit, 1e-6)):
        raise ValueError("`result` does not meet the `constraints`. Give the fit's own.")
    J, y = at.jacobian.dense[:, free], np.zeros(at.c.size)
    is_active, units = np.minimum(above, below) <= limit, np.where(point.x, abs(point.x), 1.0)[free]
    while is_active.any() and free.any():
        y[:] = 0.0
        y[is_active] = np.linalg.lstsq((J[is_active] * units).T, -point.g[free] * units, None)[0]
        is_wrong = ((y > 0) & (above > limit)) | ((y < 0) & (below > limit))
        if not is_wrong.any():
            break
        is_active &= ~is_wrong
    return y * is_active
