"""Pictures of observed curves, with censorings and the numbers at risk."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxcost.inference.intervals import Floats
from jaxcost.report.curve_plots import lay_over
from jaxcost.report.lettering import width
from jaxcost.report.plots import INK, axes, colour, in_units, legend, line, literal, shade, trace

_AT_RISK = "at risk"
"""The `gid` of the name of each row of the table."""
_TOP, _ROW, _DIGIT = 42, 13, 5.5
"""In points: from the axis to the table, the height of a row, and the width of a digit."""
_LONGEST_NAME = 18


def round_times(end: float) -> Floats:
    """A few round times from zero up to the end."""
    ticks = np.asarray(MaxNLocator(8, steps=[1, 2, 2.5, 5, 10]).tick_values(0, end or 1))
    return ticks[(ticks >= 0) & (ticks <= end * (1 + 1e-9))]


def from_the_start(
    ax: Axes | None,
    curves: Mapping[str, tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]],
    quantity: str,
    model: pd.DataFrame | None,
    at_risk: pd.DataFrame | None,
    unit: str | None,
    key: str | None,
) -> Axes:
    """Each group's steps, limits and marks of censoring. `key` is what the groups are values of."""
    ax = axes(ax, in_units("Time", unit), quantity.capitalize())
    first = len(ax.collections)  # Curves that are added to a plot go on with its colours.
    for at, (name, (steps, band, _)) in enumerate(curves.items(), start=first):
        style = {"linestyle": line(at) if model is None else "-", "drawstyle": "steps-post"}
        trace(ax, steps["time"], steps["estimate"], at, name, few=0, **style)
        shade(ax, band["time"], band, at, step="post")
    if model is not None:
        lay_over(ax, ((name, x.iloc[:, 1], x["estimate"]) for name, x in _parts(model)))
    for at, (*_, marks) in enumerate(curves.values(), start=first):
        if len(marks):
            ax.plot(marks["time"], marks["estimate"], "|", color=colour(at), markersize=6)
    if at_risk is not None:
        _table(ax, at_risk, first, key)
    ax.autoscale(axis="both")
    ax.set_xlim(left=0)
    ax.set_ylim(0, 1.02 if quantity == "survival" else None)
    rows = _rows_drawn(ax)
    legend(ax, title=key, gap=(rows + 1.5) * _ROW / 72 if rows else 0)
    return ax


def _parts(model: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    each = model.groupby(model.columns[0], sort=False)
    return [(str(name), part.sort_values(model.columns[1])) for name, part in each]


def _rows_drawn(ax: Axes) -> int:
    return sum(text.get_gid() == _AT_RISK for text in ax.texts)


def _table(ax: Axes, at_risk: pd.DataFrame, first: int, key: str | None) -> None:
    """A row of numbers for each group, under the axis and under any rows that are there."""
    times, drawn = np.unique(at_risk["time"]), _rows_drawn(ax)
    ax.update_datalim([(times[-1], 0)])
    if len(times) > 1:
        ax.set_xticks(times)
    left = -_DIGIT * (len(f"{at_risk['at_risk'].max():,.0f}") / 2 + 2)

    def write(text: str, time: float, shift: float, row: int, ink: str, **style: str) -> None:
        ax.annotate(
            text,
            (time, 0),
            (shift, -_TOP - _ROW * row),
            xycoords=ax.get_xaxis_transform(),
            textcoords="offset points",
            annotation_clip=False,
            color=ink,
            fontsize=9,
            va="top",
            **style,  # type: ignore[arg-type]
        )

    if not drawn:
        write("At risk", 0, left, 0, INK, ha="right", fontweight="bold")
    for at, (name, part) in enumerate(at_risk.groupby("group", sort=False)):
        row, ink, name = drawn + at + 1, colour(first + at), str(name)
        name = f"{key} {name}" if name.isdecimal() else name  # A bare number would read as a count.
        name = name if width(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        write(literal(name), 0, left, row, ink, ha="right", gid=_AT_RISK)
        for time, number in zip(part["time"], part["at_risk"], strict=True):
            shown = f"{number:,.0f}" if number >= 10 else f"{number:.2g}"
            write(shown, time, 0, row, ink, ha="center")
