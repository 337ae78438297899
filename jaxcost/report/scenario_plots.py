"""Scenarios beside their base case, in a forest plot or on the plane."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxcost.report.lettering import wrapped
from jaxcost.report.plots import GREY, arm_colour, axes, colour, in_units, legend, literal, place
from jaxcost.report.subgroup_plots import marker, offsets, rows_axes
from jaxcost.report.summary import format_number

_MARKERS = "os^DvPX<>*ph"


def _note(ax: Axes, text: str) -> None:
    ax.set_title(wrapped(literal(text), 44), loc="right", fontsize="small")


def _remarked(name: str, remarks: Sequence[str], gap: str) -> str:
    return f"{name}{gap}({', '.join(remarks)})" if remarks else name


def forest(
    ax: Axes | None,
    table: pd.DataFrame,
    remarks: Mapping[str, Sequence[str]],
    arms: Sequence[str],
    x_label: str,
    note: str,
) -> Axes:
    """A row for each scenario, with any `remarks` on it, and in it a line for each comparison."""
    ax = rows_axes(
        ax, x_label, "", [_remarked(wrapped(x, 24), own, "\n") for x, own in remarks.items()]
    )
    ax.set_xlabel(wrapped(ax.get_xlabel(), 36))
    each = table.groupby("scenario", sort=False).size()
    heights = pd.Series(
        [x - at for at, size in enumerate(each) for x in offsets(size)], table.index
    )
    base = table["scenario"].iloc[0]
    for label, part in table.groupby("group", sort=False):
        at, rows = place(str(label), arms), heights[part.index]
        ax.hlines(rows, part["lower"], part["upper"], color=colour(at))
        ax.plot(part["estimate"], rows, marker(at), color=colour(at), label=literal(str(label)))
        for value in part.loc[part["scenario"] == base, "estimate"]:
            ax.axvline(value, color=colour(at), linestyle="--", linewidth=0.9)
    ax.plot([], [], "--", color=GREY, linewidth=0.9, label=literal(base))
    _note(ax, note)
    legend(ax)
    return ax


def plane(
    ax: Axes | None,
    table: pd.DataFrame,
    remarks: Mapping[str, Sequence[str]],
    arms: Sequence[str],
    wtp: float | None,
    units: str,
    currency: str | None,
    note: str,
) -> Axes:
    """Each scenario's differences: its shape tells the scenario, and its colour the arm."""
    ax = axes(ax, f"Difference in effect ({units})", in_units("Difference in cost", currency))
    groups, handles = list(dict.fromkeys(table["group"])), []
    for at, (name, part) in enumerate(table.groupby("scenario", sort=False)):
        shape = _MARKERS[at] if at < len(_MARKERS) else f"${at + 1}$"
        for row in part.itertuples():
            own = arm_colour(str(row.group), arms)
            # Only the base case is filled, so that scenarios which nearly agree all show.
            ax.plot(row.effect, row.cost, marker=shape, color=own, mfc="none" if at else own, ms=7)
        own = own if len(groups) == 1 else GREY
        style = {"marker": shape, "color": own, "mfc": "none" if at else own, "ls": ""}
        label = _remarked(str(name), remarks[str(name)], " ")
        handles.append(Line2D([], [], label=literal(label), **style))  # type: ignore[arg-type]
    if len(groups) > 1:
        handles += [
            Line2D([], [], color=arm_colour(x, arms), lw=6, label=literal(x)) for x in groups
        ]
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.update_datalim([(0, 0)])
    ax.margins(0.08)
    ax.autoscale_view()
    if wtp is not None:
        name = f"willingness to pay {format_number(wtp)}"
        handles.append(ax.axline((0, 0), slope=wtp, color=GREY, ls="--", linewidth=1, label=name))
    _note(ax, note)
    legend(ax, handles, groups[0] if len(groups) == 1 else None)
    return ax
