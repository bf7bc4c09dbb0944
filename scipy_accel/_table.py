"""Rows of text as a table, for a terminal and for a notebook."""

import html
import math
from collections.abc import Sequence
from typing import NamedTuple


def cell(value: float | None, form: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, form)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first and the last column hold text, and the others numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = ([a.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), z] for a, *rest, z in rows)
    return ["  ".join(row).rstrip() for row in padded]


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]

    def text(self) -> str:
        return "\n".join([*aligned([self.header, *self.rows]), "", *self.notes]).rstrip("\n")

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        head, body = row(self.header, "th"), "".join(row(cells, "td") for cells in self.rows)
        notes = "<br>".join(map(html.escape, self.notes))
        return f"<table><thead>{head}</thead><tbody>{body}</tbody></table><p>{notes}</p>"


class Tabulated:
    """Shows as its table."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
