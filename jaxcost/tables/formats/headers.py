"""Finding the row of column names, below any title."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost.errors import DataError
from jaxcost.tables.columns import folded, show
from jaxcost.tables.options import ReadOptions, Roles
from jaxcost.tables.parsing.numbers import read_as

_ROWS_SEARCHED = 100


class Header(NamedTuple):
    """A row that may hold the names. The better candidate is the greater."""

    matches: int
    """How many of the columns that the analysis asks for are in it."""
    width: int
    at: int


def rows_searched(reader: ReadOptions) -> int:
    """How many of the first rows may hold the header."""
    return max(_ROWS_SEARCHED, reader.header or 0)


def _filled(row: Sequence[Any]) -> list[str]:
    return [text for x in row if (text := (x if isinstance(x, str) else show(x)).strip())]


def find_header(rows: Sequence[Sequence[Any]], reader: ReadOptions, roles: Roles) -> Header:
    """The first row with the most of the wanted names; failing any, the first that is wide."""
    filled, wanted = list(map(_filled, rows)) or [[]], set(map(folded, roles.names()))
    # A row is folded at once, which is far quicker than cell by cell.
    spelled = (map(str.strip, folded("\0".join(row)).split("\0")) if row else () for row in filled)
    matches = [len(wanted.intersection(row)) for row in spelled]
    widths = list(map(len, filled))
    if reader.header is not None:
        at = reader.header - 1
        return Header(matches[at], widths[at], at) if at < len(filled) else Header(0, 0, at)
    wide = [2 * width > max(widths) for width in widths]
    at = matches.index(max(matches)) if max(matches) or not any(wide) else wide.index(True)
    return Header(matches[at], widths[at], at)


def column_names(
    rows: Sequence[Sequence[Any]], header: Header, reader: ReadOptions, roles: Roles
) -> list[str]:
    """The names in the header's row, once it is clear that no data lie above it."""
    if header.width == 0:
        raise ValueError("it is empty" if reader.header is None else "the header's row is empty")
    for at, row in enumerate(rows[: header.at] if reader.header is None else ()):
        cells = np.array(_filled(row), object)
        if 2 * len(cells) > header.width > 2 and np.isfinite(read_as(cells, ".")).sum() > 1:
            raise DataError(
                f"Row {at + 1} looks like data, but lies above the column names in row "
                f"{header.at + 1}. Move it below them, or leave it out with "
                f"header={header.at + 1} in jc.Reader."
            )
    names = [show(cell).strip() or f"Unnamed: {at}" for at, cell in enumerate(rows[header.at])]
    return distinct_names(names, roles)


def distinct_names(names: Sequence[Any], roles: Roles) -> list[Any]:
    """Columns of one name told apart by position, unless the analysis asks for that name."""
    counts = Counter(names)
    asked = pd.Index([name for name in names if counts[name] > 1 and roles.uses(name)])
    if len(repeated := asked[asked.duplicated()]):
        raise DataError(f"column {repeated[0]!r} appears more than once. Rename or remove one.")
    return [f"{x} (column {at + 1})" if counts[x] > 1 else x for at, x in enumerate(names)]
