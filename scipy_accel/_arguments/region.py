"""The set on which a run projects, and the term h that it adds to f."""

from collections.abc import Callable, Mapping
from typing import Any

from .._arrays import Vector
from .._constrained.sqp.subproblem import PolyhedronMinimiser
from .._domain.domain import Domain
from .._domain.regularized import domain_of
from .._oracle.user_code import as_user
from ..regularizers._for_solver import UserTerm, term_of
from ..regularizers._term import Term
from ..sets import ConvexSet
from ..sets._for_solver import UserProjection, intersection, view_of
from ..sets._view import BoxView, SetView


def parse_domain(box: BoxView, options: Mapping[str, Any], x0: Vector) -> Domain:
    region = _feasible_region(box, options.get("projection"), x0.size)
    if (h := options.get("regularizer")) is None:
        form = region.linear_form(x0.size)
        return Domain(region, None if form is None else PolyhedronMinimiser(form))
    term = _term(h, x0)
    if not (isinstance(region, BoxView) and term.suits(region)):
        raise ValueError(
            "This `regularizer` cannot be combined with these `bounds` or `projection`: together "
            "they have no exact prox. Pass the limits as `constraints`. Of ours, L1 takes any "
            "bounds, and GroupL2 bounds of 0."
        )
    return domain_of(region, term)


def _term(h: Any, x0: Vector) -> Term:
    if isinstance(h, type):
        raise ValueError(f"`regularizer` must be an object, not a class: write {h.__name__}(...).")
    try:
        if (term := term_of(h, x0.size)) is not None:
            return term
    except ValueError as error:
        raise ValueError(f"`regularizer` does not fit x0: {error}") from None
    value = as_user(h, name="regularizer") if callable(h) else None
    users = UserTerm(value, as_user(lambda both: h.prox(*both), name="prox"))
    users.check_unchanging(x0)
    return users


def _feasible_region(box: BoxView, projection: Callable[..., Any] | None, n: int) -> SetView:
    """The intersection of `bounds` and `projection`, if we can project on it exactly."""
    if projection is None:
        return box
    if isinstance(projection, type):
        raise ValueError(f"`projection` must be a set, not a class: write {projection.__name__}().")
    region = projection
    if not isinstance(region, ConvexSet):
        region = UserProjection(as_user(projection, name="projection"))
    try:
        view_of(region, n)
    except ValueError as error:
        raise ValueError(f"`projection` does not fit x0. {error}") from None
    try:
        both = intersection(region, box, n)
    except ValueError as error:
        raise ValueError(f"`bounds` and `projection` have no point in common. {error}") from None
    if both is None:
        raise ValueError(
            "`bounds` and this `projection` do not form a set with an exact projection, and "
            "projecting on one and then the other would be wrong. Give one projection on the "
            "intersection, or keep `bounds` and pass the other set as `constraints`."
        )
    return both
