"""The picture of a trial's power."""

import pandas as pd
from matplotlib.axes import Axes

from jaxcost.report.plots import GREY, axes, in_units, legend, line, place, shade, trace
from jaxcost.report.summary import format_number

_MARKED = 16
"""Fewer points than this are marked, since only they were computed."""
_DASHES = 4
"""So many lines of one comparison can share its colour, and be told apart by their dashes."""


def power(
    ax: Axes | None, table: pd.DataFrame, against: str, target: float | None, currency: str | None
) -> Axes:
    """Power against "subjects" or "wtp", with a line for each value of the other."""
    groups = table["group"].nunique()
    equal = (table["total"] == (groups + 1) * table["subjects"]).all()
    size = "subjects" if equal else "total"
    labels = {
        size: "Subjects per arm" if equal else "Subjects in all arms",
        "wtp": in_units(f"Willingness to pay per {table['per'].iloc[0]}", currency),
    }
    x, other = ("wtp", size) if against == "wtp" else (size, "wtp")
    ax = axes(ax, labels[x], "Power to show a net benefit above zero")
    if target is not None:
        ax.axhline(target, color=GREY, linewidth=0.8)
    reach = 2 * table["mc_se"]
    table = table.assign(
        lower=(table["power"] - reach).clip(lower=0), upper=(table["power"] + reach).clip(upper=1)
    )
    values = list(table[other].unique())
    arms = table.attrs.get("arms") if groups > 1 or len(values) <= _DASHES else None
    for at, ((group, value), part) in enumerate(table.groupby(["group", other], sort=False)):
        part, name = part.sort_values(x), format_number(value)
        label = f"{group}, {name}" if groups > 1 else name
        dashes = line(values.index(value) if len(values) > 1 and arms else at)
        at = place(group, arms) if arms else at
        trace(ax, part[x], part["power"], at, label, few=_MARKED, markersize=4, linestyle=dashes)
        shade(ax, part[x], part, at)
    ax.set_ylim(-0.02, 1.02)
    legend(ax, title=labels[other])
    return ax
