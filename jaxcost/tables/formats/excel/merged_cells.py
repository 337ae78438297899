"""Cells of a sheet that are merged down several rows. Only the top one holds the value."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxcost.tables.columns import count
from jaxcost.tables.options import Roles

Rows = list[list[Any]]


class Merge(NamedTuple):
    """The rows of one merged cell, counted from zero, and its first column."""

    top: int
    bottom: int
    column: int


def merges_of(sheet: Any, rows: Rows) -> list[Merge]:
    """The sheet's merged cells that span rows and hold something."""
    return [
        Merge(top, min(bottom, len(rows) - 1), left)
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ()
        if top < min(bottom, len(rows) - 1) and left < len(rows[top]) and rows[top][left] != ""
    ]


def lowered(head: Rows, merges: Sequence[Merge]) -> Rows:
    """The first rows with each merged value at its foot, beside a two-row header's other names."""
    head = [list(row) for row in head]
    for top, bottom, column in merges:
        if bottom < len(head):
            head[top][column], head[bottom][column] = "", head[top][column]
    return head


def fill(rows: Rows, merges: Sequence[Merge], names: Sequence[str], roles: Roles) -> list[str]:
    """Repeat each merged value on its rows, and say so. An amount would then count twice.

    So would a row with no cell of its own in the columns that are read, which stays as it is.
    """
    first: dict[int, Merge] = {}
    read = [at for at, name in enumerate(names) if roles.uses(name)] or range(len(names))
    below = {at for merge in merges for at in range(merge.top + 1, merge.bottom + 1)}
    own = {at for at in below if any(rows[at][column] != "" for column in read)}
    copies = sorted(at for at in below - own if any(cell != "" for cell in rows[at]))
    amounts = [roles.is_amount(name) and not roles.is_time(name) for name in names]
    for merge in sorted(merges):
        covered = [rows[at] for at in range(merge.top + 1, merge.bottom + 1) if at in own]
        if covered:
            first.setdefault(merge.column, merge)
        for row in () if amounts[merge.column] else covered:
            if row[merge.column] == "":
                row[merge.column] = rows[merge.top][merge.column]
    notes = [
        f"column {names[at]!r} has an amount merged over rows {top + 1} to {bottom + 1}. It counts "
        "once, so the other rows are empty. Unmerge the cells, and give each row its own amount."
        for top, bottom, at in first.values()
        if amounts[at]
    ]
    used = [x for at, x in first.items() if roles.uses(names[at]) or not roles.names()]
    if filled := [x for x in used if not amounts[x.column]]:
        notes.append(
            f"Merged cells in {', '.join(repr(names[x.column]) for x in filled)} give their value "
            f"to each of their rows, as in rows {filled[0].top + 1} to {filled[0].bottom + 1}."
        )
        if not roles.names():
            notes[-1] += " If one holds an amount, keep it on one row, or it will count on each."
    if copies:
        notes.append(
            f"Merged cells reach over {count(len(copies), 'row')} with no value of their own in "
            f"the columns that are read, such as row {copies[0] + 1}. These are left empty, so "
            "that nothing counts twice. If they are further subjects or records, unmerge the "
            "cells and fill them in."
        )
    return notes
