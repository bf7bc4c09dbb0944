"""Labelled step curves, by matplotlib."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

from .._optional import pyplot

Curves = Mapping[str, tuple[Any, Any]]


def draw(curves: Curves, ax: Any, title: str = "", **properties: Any) -> Any:
    if ax is None:
        ax = pyplot().subplots(layout="constrained")[1]
    # Styles tell curves apart in print, and where they coincide.
    styles = cycle(["-", "--", "-.", ":"])
    lines = [
        ax.plot(x, y, drawstyle="steps-post", linestyle=next(styles), label=_literal(label))[0]
        for label, (x, y) in curves.items()
    ]
    ax.set(**properties)
    if not ax.get_title():
        ax.set_title(_literal(title))
    ax.grid(alpha=0.3)
    labels = [line.get_label() for line in lines]
    if len(lines) > 5:  # A longer legend would cover some curve.
        ax.legend(lines, labels, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)
    elif lines:
        ax.legend(lines, labels)
    return ax


def _literal(text: str) -> str:
    return str(text).replace("$", r"\$")
