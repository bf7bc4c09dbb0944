"""The status code and message for each way a run can end."""

from collections.abc import Sequence

from .._oracle.halt import LIMITS, Cause
from .decide import Ending, Ground, has_confirmed_hessian, jump_height, predicted_reduction
from .evidence import Evidence, Rules

#: A message names at most this many variables.
MAX_NAMED = 20

INNER_SOLVER = "If f runs a solver of its own, tighten its tolerance, such as `rtol` in solve_ivp."

# Libraries search for the capitalised phrases, which are L-BFGS-B's.
MESSAGES = {
    Cause.GTOL: "CONVERGENCE: NORM OF PROJECTED GRADIENT <= GTOL",
    Cause.FTOL: "CONVERGENCE: REDUCTION OF F <= FTOL",
    Cause.NOISE: "CONVERGENCE: no step reduces f by more than its noise",
    Cause.PROX_ERROR: "CONVERGENCE: no step reduces f by more than the error of the regularizer's "
    "`prox`. If that is iterative, more iterations give a more accurate x.",
    Cause.GAP: "CONVERGENCE: the bound on f(x) - f* is <= GAP_TOL",
    Cause.MAXITER: "STOP: TOTAL NO. OF ITERATIONS REACHED LIMIT. Raise `maxiter` to go on.",
    Cause.MAXFUN: "STOP: TOTAL NO. OF F,G EVALUATIONS EXCEEDS LIMIT. Raise `maxfun` to go on.",
    Cause.MAXTIME: "STOP: TIME LIMIT REACHED. Raise `maxtime` to go on.",
    Cause.CALLBACK: "`callback` raised `StopIteration`.",
    Cause.BAD_START: "ABNORMAL: a value or gradient is not finite (NaN or inf) at the start x0. "
    "Start where the functions are defined, and off any bound at which they blow up.",
    Cause.BAD_PROJECTION: "ABNORMAL: x0 lies outside the bounds or the set, and a value or "
    "gradient is not finite (NaN or inf) at its projection, the nearest allowed point. Start "
    "strictly inside.",
    Cause.BAD_PROX: "ABNORMAL: the regularizer's `prox` returns a point that is worse than "
    "another nearby. Check it against h(x), or if it is iterative, give it more iterations. "
    "For a sum or stack of sets, pass each set as `bounds` or `constraints`, or use "
    "`projection`.",
    Cause.BAD_HESSIAN: "ABNORMAL: the Hessian (`hess` or `hessp`) is not finite (NaN or inf) at "
    "x. Check it there, or use gkr_practical, which needs none.",
    Cause.BLOCKED: "ABNORMAL: the objective is not finite, or jumps to a penalty, just downhill "
    "of x. Say where f is defined with `bounds` or `constraints`, and check that it has a minimum.",
    Cause.CONTRADICTION: "ABNORMAL: the gradient contradicts the function values: f does not fall "
    "where the gradient says it does. Check `jac` with scipy.optimize.check_grad.",
    Cause.DIVERGED: "ABNORMAL: the iterates diverged, because the step is too long (`L` is too "
    "small) or left the objective's domain. Raise `L`, or turn backtracking or the line search on.",
    Cause.INFEASIBLE: "ABNORMAL: the constraints appear infeasible: no move from x lowers their "
    "violation. Check them against each other and the bounds; if they are not convex, try another "
    "x0.",
    Cause.JUMP: "ABNORMAL: f jumps near x, so x may be far from a minimum. " + INNER_SOLVER,
    Cause.ROUNDING: "ABNORMAL: rounding error or a kink in f stops progress before the tolerance "
    "is met. If `optimality` (the size of the gradient) is small enough for you, x will do. "
    "Otherwise smooth any abs, max or interpolation in f, tighten any solver that f runs, or "
    "loosen `ftol` and `gtol`.",
    Cause.SEARCH_FAILED: "ABNORMAL: the line search found no lower point in `maxls` trials. Raise "
    "`maxls`, and check that f is smooth and `jac` is right.",
    Cause.UNBOUNDED: "ABNORMAL: the objective appears unbounded below. Check its sign, or add "
    "`bounds`.",
}
#: Added to a success that rests on the default `gtol` alone.
CAVEATS: dict[Ground | None, str] = {
    Ground.LIMIT: " A limit then ended the run, so f may still decrease.",
    Ground.STAGNATION: " f may still decrease, but only slowly; gtol=0 goes on.",
}
#: Added to any of them.
CONTRADICTED = (
    " The values of `fun` and `jac` contradict `hess`. Check it, unless it is an approximation."
)
#: With constraints, these take the place of the above.
CONSTRAINED = {
    Cause.GTOL: "CONVERGENCE: stationarity, feasibility and complementarity hold, "
    "so x meets the constraints and the first-order conditions for a minimum",
    Cause.FTOL: "CONVERGENCE: REDUCTION OF F <= FTOL, with the constraints met",
    Cause.ROUNDING: "ABNORMAL: the optimality conditions stopped improving before they met the "
    "tolerances. If `optimality` and `maxcv` (the violation) are small enough for you, x will do. "
    "Otherwise remove repeated constraints, or rescale the problem.",
}


def status(ending: Ending) -> int:
    """L-BFGS-B's code."""
    if ending.ground is not None:
        return 0
    return 99 if ending.cause is Cause.CALLBACK else 1 if ending.cause in LIMITS else 2


def message(ending: Ending, evidence: Evidence, rules: Rules) -> str:
    """The fixed words, and then the numbers that were compared."""
    (cause, ground), at, numbers = ending, evidence.at, []
    text = MESSAGES.get(cause, "")  # The causes that end only a part of a run have none.
    if (height := jump_height(evidence)) and cause is Cause.JUMP:
        numbers.append(f"the jump is {height:.2g}")
    if cause is Cause.GAP:
        numbers.append(_compared("gap", at.gap, rules.gap_tol or 0.0))
    elif (ground is None or cause is Cause.GTOL) and at.optimality >= 0:
        numbers.append(_compared("optimality", at.optimality, rules.gtol))
    if ground is Ground.BOUND and _is_guessed(evidence):
        numbers.append(f"by an estimate of the curvature, f can fall by under {at.allowed:.2g}")
    elif ground is Ground.BOUND:
        numbers.append(_compared("decrease left", predicted_reduction(evidence), at.allowed))
    elif cause in (Cause.FTOL, Cause.NOISE):
        numbers.append(f"no probe lowered f by {at.allowed:.2g}")
    if at.feasibility is not None:
        text = CONSTRAINED.get(cause, text)
        numbers.append(_compared("violation", at.infeasibility, rules.ctol))
    if cause is Cause.CALLBACK or not numbers:
        return text
    figures = "; ".join(numbers)
    text = f"{text.removesuffix('.')}. {figures[0].upper()}{figures[1:]}.{CAVEATS.get(ground, '')}"
    if ground and height:
        text += f" f jumps by {height:.2g} nearby, and may be lower beyond. {INNER_SOLVER}"
    if ground and evidence.flat and (flat := evidence.flat.flat):
        text += f" f hardly depends on {named(flat)} here: try another start, or fix or bound it."
    return text


def named(indices: Sequence[int], labels: Sequence[str] = ()) -> str:
    names = ", ".join(labels[i] if labels else f"x[{i}]" for i in indices[:MAX_NAMED])
    return names + (f" and {len(indices) - MAX_NAMED} more" if len(indices) > MAX_NAMED else "")


def _is_guessed(evidence: Evidence) -> bool:
    """Whether the predicted reduction rests on a diagonal guess, and not on a measured matrix."""
    assert evidence.secants is not None
    secants = evidence.secants.curvature
    return not (secants.is_full or secants.knows_no_curvature or has_confirmed_hessian(evidence))


def _compared(name: str, value: float, limit: float) -> str:
    return f"{name} {value:.2g} {'<=' if value <= limit else '>'} {limit:.2g}"
