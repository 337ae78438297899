"""One layout of a result, shown as text at a terminal and as HTML in a notebook."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any, NamedTuple, Self

import pandas as pd

from jaxcost.files import printable

_LINES = textwrap.TextWrapper(100, initial_indent="  ", subsequent_indent="    ")


class Section(NamedTuple):
    """A titled table with lines of text below it; either may be absent."""

    title: str
    table: pd.DataFrame | None = None
    lines: Sequence[str] = ()


def format_number(value: float, digits: int = 5) -> str:
    """A number with thousands separators and about `digits` significant digits.

    >>> [format_number(x) for x in (80157.586, 1165.036, 0.6123449, 150.0)]
    ['80,158', '1,165.0', '0.61234', '150']
    """
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else str(value)
    if value != 0 and not 1e-5 <= abs(value) < 1e15:
        return f"{value:.{digits - 1}e}"
    if value == round(value):
        return f"{round(value):,}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return printable(value)
    rounded = 0 < abs(value) < 1 and round(value, 3) == value  # More digits would be false.
    return f"{value:.3f}" if rounded else format_number(float(value))


def _columns(table: pd.DataFrame) -> Iterator[tuple[list[str], bool]]:
    """Each column's heading and cells, and whether it is aligned to the right."""
    for name, values in table.items():
        numeric = any(not isinstance(value, str) for value in values)
        yield [str(name).replace("_", " "), *map(_cell, values)], numeric


def _text_table(table: pd.DataFrame) -> list[str]:
    padded = []
    for cells, numeric in _columns(table):
        width = max(map(len, cells))
        padded.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    return [("  " + "  ".join(row)).rstrip() for row in zip(*padded, strict=True)]


def html_table(table: pd.DataFrame) -> str:
    """The table as HTML, with all its text escaped."""
    marked = []
    for cells, numeric in _columns(table):
        style = f'style="text-align:{"right" if numeric else "left"}"'
        tags = ["th"] + ["td"] * (len(cells) - 1)
        marked.append([f"<{t} {style}>{escape(c)}</{t}>" for t, c in zip(tags, cells, strict=True)])
    rows = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*marked, strict=True))
    return f"<table>{rows}</table>"


class Summary(str):
    """Text that also shows well as the value of a notebook cell or at a prompt."""

    _html: str

    @classmethod
    def of(cls, sections: Sequence[Section]) -> Self:
        """Lay out the sections that have something in them."""
        text, html = [], []
        for title, table, lines in sections:
            if table is None and not lines:
                continue
            block = [title, *([] if table is None else _text_table(table))]
            block += [_LINES.fill(printable(line)) for line in lines]
            text.append("\n".join(block))
            # Notebooks would typeset text between two dollar signs but for these classes.
            html.append(
                f'<div class="tex2jax_ignore mathjax_ignore"><h4>{escape(title)}</h4>'
                f"{'' if table is None else html_table(table)}"
                f"<p>{'<br>'.join(map(escape, lines))}</p></div>"
            )
        summary = cls("\n\n".join(text))
        summary._html = "\n".join(html)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html
