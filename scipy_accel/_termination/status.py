"""The status code and message for each way a run can end."""

from .._oracle.halt import Reason

# Libraries search for the capitalised phrases, which are L-BFGS-B's.
ENDINGS = {
    Reason.GTOL: (0, "CONVERGENCE: NORM OF PROJECTED GRADIENT <= GTOL"),
    Reason.FTOL: (0, "CONVERGENCE: REDUCTION OF F <= FTOL, confirmed by probing around x"),
    Reason.CONSTRAINED_FTOL: (0, "CONVERGENCE: REDUCTION OF F <= FTOL, with the constraints met"),
    Reason.FLOOR: (0, "CONVERGENCE: no step reduces f by more than its noise"),
    Reason.PROX_FLOOR: (
        0,
        "CONVERGENCE: no step reduces f by more than the error of the regularizer's `prox`. "
        "If that is iterative, more iterations give a more accurate x.",
    ),
    Reason.GAP: (0, "CONVERGENCE: the bound on f(x) - f* is <= GAP_TOL"),
    Reason.KKT: (
        0,
        "CONVERGENCE: stationarity, feasibility and complementarity hold, "
        "so x meets the constraints and the first-order conditions for a minimum",
    ),
    Reason.MAXITER: (1, "STOP: TOTAL NO. OF ITERATIONS REACHED LIMIT. Raise `maxiter` to go on."),
    Reason.MAXFUN: (
        1,
        "STOP: TOTAL NO. OF F,G EVALUATIONS EXCEEDS LIMIT. Raise `maxfun` to go on.",
    ),
    Reason.MAXTIME: (1, "STOP: TIME LIMIT REACHED. Raise `maxtime` to go on."),
    Reason.CALLBACK: (99, "`callback` raised `StopIteration`."),
    Reason.BAD_START: (
        2,
        "ABNORMAL: a value or gradient is not finite (NaN or inf) at the start x0. "
        "Start where the functions are defined, and off any bound at which they blow up.",
    ),
    Reason.BAD_PROJECTION: (
        2,
        "ABNORMAL: x0 lies outside the bounds or the set, and a value or gradient is not finite "
        "(NaN or inf) at its projection, the nearest allowed point. Start strictly inside.",
    ),
    Reason.BAD_PROX: (
        2,
        "ABNORMAL: the regularizer's `prox` returns a point that is worse than another nearby. "
        "Check it against h(x), or if it is iterative, give it more iterations. For a sum or stack "
        "of sets, pass each set as `bounds` or `constraints`, or use `projection`.",
    ),
    Reason.BLOCKED: (
        2,
        "ABNORMAL: the objective is not finite, or jumps to a penalty, just downhill of x. "
        "Say where f is defined with `bounds` or `constraints`, and check that it has a minimum.",
    ),
    Reason.CONTRADICTION: (
        2,
        "ABNORMAL: the gradient contradicts the function values: f does not fall where the "
        "gradient says it does. Check `jac` with scipy.optimize.check_grad.",
    ),
    Reason.DIVERGED: (
        2,
        "ABNORMAL: the iterates diverged, because the step is too long (`L` is too small) or "
        "left the objective's domain. Raise `L`, or turn backtracking or the line search on.",
    ),
    Reason.INFEASIBLE: (
        2,
        "ABNORMAL: the constraints appear infeasible: no move from x lowers their violation. "
        "Check them against each other and the bounds; if they are not convex, try another x0.",
    ),
    Reason.KKT_STALLED: (
        2,
        "ABNORMAL: the optimality conditions stopped improving before they met the tolerances. "
        "If `optimality` and `maxcv` (the violation) are small enough for you, x will do. "
        "Otherwise remove repeated constraints, or rescale the problem.",
    ),
    Reason.NOT_A_MINIMUM: (
        2,
        "ABNORMAL: the measured Hessian shows that f can still decrease, but the method keeps "
        "stopping. Tighten `gtol` and `ftol`, and check that f has a minimum.",
    ),
    Reason.ROUNDING: (
        2,
        "ABNORMAL: rounding error or a kink in f stops progress before the tolerance is met. "
        "If `optimality` (the size of the gradient) is small enough for you, x will do. "
        "Otherwise smooth any abs, max or interpolation in f, or loosen `ftol` and `gtol`.",
    ),
    Reason.SEARCH_FAILED: (
        2,
        "ABNORMAL: the line search found no lower point in `maxls` trials. "
        "Raise `maxls`, and check that f is smooth and `jac` is right.",
    ),
    Reason.UNBOUNDED: (
        2,
        "ABNORMAL: the objective appears unbounded below. Check its sign, or add `bounds`.",
    ),
}


def status(reason: Reason) -> int:
    return ENDINGS[reason][0] if reason in ENDINGS else 2
