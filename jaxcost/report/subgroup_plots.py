"""Forest plots with a row for each subgroup or category, and in it a line for each arm."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxcost.report.lettering import wrapped
from jaxcost.report.plots import GREY, arm_colour, axes, colour, legend, literal, place

_MARKERS = "os^Dv<>"


def marker(index: int) -> str:
    """The marker of the index-th series, so that colour is never the only cue."""
    return _MARKERS[index % len(_MARKERS)]


def offsets(series: int) -> list[float]:
    """How far each of so many series lies from the middle of its row, the first on top."""
    return [((series - 1) / 2 - at) * min(0.2, 0.7 / series) for at in range(series)]


def rows_axes(ax: Axes | None, x_label: str, y_label: str, rows: Sequence[str]) -> Axes:
    """Axes with these rows from the top down, and a line at zero."""
    ax = axes(ax, x_label, y_label)
    ax.axvline(0, color=GREY, linewidth=0.8)
    most = 24 if len(rows) <= 8 else 60  # Many rows leave no room for a second line.
    labels = ["\n".join(wrapped(literal(x), most) for x in row.split("\n")) for row in rows]
    ax.set_yticks(-np.arange(len(rows)), labels)
    ax.tick_params(axis="y", length=0, **({"labelsize": 160 / len(rows)} if len(rows) > 16 else {}))
    ax.set_ylim(0.5 - len(rows), 0.5)
    ax.locator_params(axis="x", nbins=5)
    return ax


def _draw(ax: Axes, table: pd.DataFrame, arms: Sequence[str]) -> None:
    groups = table.groupby("group", sort=False)
    for shift, (label, part) in zip(offsets(groups.ngroups), groups, strict=True):
        at, rows = place(label, arms), shift - np.arange(len(part))
        ax.hlines(rows, part["lower"], part["upper"], color=colour(at))
        ax.plot(part["estimate"], rows, marker(at), color=colour(at), label=literal(label))


def grouped_forest(
    ax: Axes | None, table: pd.DataFrame, key: str, arms: Sequence[str], x_label: str
) -> Axes:
    """A tidy table's intervals, in rows by its `key` column, and coloured by its `group`."""
    ax = rows_axes(ax, x_label, "", list(dict.fromkeys(table[key])))
    _draw(ax, table, arms)
    legend(ax)
    return ax


def subgroup_forest(
    ax: Axes | None,
    table: pd.DataFrame,
    sizes: pd.DataFrame,
    overall: Sequence[float],
    column: str,
    x_label: str,
    note: str,
) -> Axes:
    """Each comparison by subgroup, beside its `overall` estimate."""
    arms, totals = list(dict.fromkeys(sizes["group"])), sizes.groupby("subgroup", sort=False)
    gap = "\n" if totals.ngroups <= 6 else " "
    rows = [f"{label}{gap}(n = {size:,})" for label, size in totals["subjects"].sum().items()]
    ax = rows_axes(ax, x_label, column, rows)
    _draw(ax, table, arms)
    for label, value in zip(dict.fromkeys(table["group"]), overall, strict=True):
        ax.axvline(value, color=arm_colour(label, arms), linestyle="--", linewidth=0.9)
    ax.plot([], [], "--", color=GREY, linewidth=0.9, label="Whole analysis")
    ax.set_title(note, loc="right", fontsize="medium")
    legend(ax)
    return ax
