"""Shows things as tables: in HTML for Jupyter, and in text elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from html import escape
from typing import TypeVar

from .connection import Document


class Row:
    """Something that has a line in a table. Alone, it shows as a table of its own fields."""

    def _cells(self) -> dict[str, str]:
        """Returns the text of each column, by the column's name."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return _text(self._lines())

    def _repr_html_(self) -> str:
        return _html([], self._lines())

    def _lines(self) -> list[list[str]]:
        return [[name, value] for name, value in self._cells().items() if value]


R = TypeVar("R", bound=Row)


class Table(list[R]):
    """A list that shows each item on a line, after its index."""

    def _grid(self) -> list[list[str]]:
        """Returns the heading and the rows. A column that is empty in every row is left out."""
        rows = [item._cells() for item in self]
        columns = [name for name in rows[0] if any(row[name] for row in rows)]
        grid = [["", *columns]]
        for index, row in enumerate(rows):
            grid.append([str(index), *(row[name] for name in columns)])
        return grid

    def __repr__(self) -> str:
        return _text(self._grid()) if self else "[]"

    def _repr_html_(self) -> str:
        if not self:
            return _html(["None"], [])
        heading, *rows = self._grid()
        return _html(heading, rows)


def _text(rows: Sequence[Sequence[str]]) -> str:
    printable_rows = [[_printable(cell) for cell in row] for row in rows]
    widths = [max(len(cell) for cell in column) for column in zip(*printable_rows, strict=True)]
    lines = []
    for row in printable_rows:
        padded = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


def _printable(text: str) -> str:
    """Escapes control characters as Python does, so that a name cannot steer the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def _html(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    head = _html_row("th", heading)
    body = "".join(_html_row("td", row) for row in rows)
    # The classes keep Jupyter from reading the dollars in a name as mathematics.
    return f'<table class="tex2jax_ignore mathjax_ignore"><thead>{head}</thead><tbody>{body}</tbody></table>'


def _html_row(tag: str, cells: Sequence[str]) -> str:
    content = "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{content}</tr>"


def instant(text: str) -> datetime:
    """Reads one of the planner's times, to the second."""
    return datetime.fromisoformat(text.rstrip("Z").partition(".")[0] + "+00:00")


def local(moment: datetime) -> str:
    """Writes a time in the user's own zone."""
    return moment.astimezone().strftime("%Y-%m-%d %H:%M:%S %Z")


def span(least: object, most: object) -> str:
    """Writes a range, or one value if its ends are equal."""
    return str(least) if least == most else f"{least} to {most}"


def price(cost: Document) -> str:
    """Writes what a job has cost, or else the range of what it may cost."""
    if "actual" in cost:
        amount = f"{cost['actual']:.4f}"
    else:
        amount = span(f"{cost['min']:.4f}", f"{cost['max']:.4f}")
    return f"{amount} {cost['currency']}"
