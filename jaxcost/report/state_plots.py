"""Pictures of multi-state results."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from jaxcost.inference.intervals import Floats
from jaxcost.report.lettering import wrapped
from jaxcost.report.plots import (
    GREY,
    arm_name,
    axes,
    colour,
    in_units,
    legend,
    line,
    literal,
    shade,
    trace,
)

_AXES = {"q": "Quality-adjusted lifetime", "time": "Time", "probability": "Probability"}


def _along(name: str, unit: str | None) -> str:
    return in_units(_AXES[name], None if name == "probability" else unit)


def _mark_limit(ax: Axes, table: pd.DataFrame, x: str) -> None:
    if not table["identified"].all():
        begins = table[x][~table["identified"]].min()
        ax.axvspan(begins, table[x].max(), color="white", alpha=0.55, lw=0, zorder=3)
        ax.axvline(begins, color=GREY, linestyle=":", zorder=4, label="beyond the data")


def with_intervals(
    ax: Axes | None, table: pd.DataFrame, title: str, unit: str | None, label: str | None
) -> Axes:
    """A curve for each combination of the keys before the last, which runs along the axis."""
    *keys, x = table.columns[: table.columns.get_loc("estimate")]
    ax = axes(ax, _along(x, unit), "Probability" if keys else title)
    drawn = len(ax.collections)
    parts = table.groupby(keys, sort=False) if keys else [((label or "",), table)]
    for at, (names, part) in enumerate(parts, start=drawn):
        part = part.sort_values(x)
        trace(ax, part[x], part["estimate"], at, " → ".join(names), few=12)
        shade(ax, part[x], part, at)
    if not drawn:
        _mark_limit(ax, table, x)
    legend(ax, title="State" if keys else " " if label and label.isdecimal() else None)
    return ax


def by_group(
    ax: Axes | None, table: pd.DataFrame, unit: str | None, title: str, stepped: bool = False
) -> Axes:
    """Curves by `group` and by the table's second column: a colour and a line style for each."""
    what = table.columns[1]
    ax = axes(ax, in_units("Time", unit), title)
    groups, kinds = (list(table[name].unique()) for name in ("group", what))
    drawstyle, step = ("steps-post", "post") if stepped else ("default", None)
    for (group, kind), part in table.groupby(["group", what], sort=False):
        part, dashes = part.sort_values("time"), line(kinds.index(kind))
        at = groups.index(group) if len(groups) > 1 else kinds.index(kind)
        label = f"{group}: {kind}" if len(groups) > 1 else str(kind)
        style = {"linestyle": dashes, "drawstyle": drawstyle}
        trace(ax, part["time"], part["estimate"], at, label, few=0 if stepped else 12, **style)
        shade(ax, part["time"], part, at, step=step)
    if "identified" in table:
        _mark_limit(ax, table, "time")
    ax.set_ylim(bottom=0)
    legend(ax, title=f"Group: {what}" if len(groups) > 1 else what.capitalize())
    return ax


def stacked(ax: Axes | None, table: pd.DataFrame, unit: str | None) -> Axes:
    """The share in each state over time, the first state at the bottom."""
    ax = axes(ax, _along("time", unit), "Share of patients")
    below = 0.0
    for at, (name, part) in enumerate(table.groupby("state", sort=False)):
        part = part.sort_values("time")
        share, style = part["estimate"].to_numpy(), {"facecolor": colour(at), "edgecolor": "white"}
        if len(part) == 1:
            ax.bar(part["time"], share, bottom=below, label=literal(name), **style)  # type: ignore[arg-type]
        else:
            ax.fill_between(part["time"], below, below + share, label=literal(name), **style)  # type: ignore[arg-type]
        below = below + share
    _mark_limit(ax, table, "time")
    ax.set_ylim(0, 1)
    ax.margins(x=0)
    legend(ax, title="State")
    return ax


def threshold(
    ax: Axes | None,
    table: pd.DataFrame,
    arms: tuple[str, str],
    given: Floats,
    places: Sequence[int],
) -> Axes:
    """The gain in quality-adjusted time over one utility, or its contours over two.

    `arms` has the comparator first, and `places` their positions in the data.
    """
    names = [f"Utility of {name}" for name in table.columns[: len(given)]]
    x, *rest = table.to_numpy().T  # By position, since a state may have any name.
    arms = arm_name(arms[0]), arm_name(arms[1])
    gain = f"Gain in quality-adjusted time, {arms[1]} vs {arms[0]}"
    if len(given) == 1:
        ax = axes(ax, names[0], gain)
        ax.plot(x, rest[0], color=colour(places[1]))
        shade(ax, x, table.iloc[:, 1:], places[1])
        ax.axhline(0, color=GREY, linewidth=0.8)
        return ax
    ax = axes(ax, names[0], names[1])
    side = round(len(x) ** 0.5)
    x, y, estimate, _, lower, upper = (part.reshape(side, side) for part in (x, *rest))
    handles = [Patch(facecolor="white", edgecolor=GREY, label="no clear difference")]
    for at, sure in enumerate((-upper, lower)):
        if sure.max() > 0:
            ax.contourf(x, y, sure, [0, np.inf], colors=[colour(places[at])], alpha=0.25)
            label = literal(f"{arms[at]} is better")
            handles.append(Patch(facecolor=colour(places[at]), alpha=0.25, label=label))
    if np.ptp(estimate) > 0:
        ax.clabel(ax.contour(x, y, estimate, 6, colors=GREY, linewidths=0.7), fmt="%g")
    if estimate.min() < 0 < estimate.max():
        ax.contour(x, y, estimate, [0], colors="black", linewidths=2)
    ax.plot(*given, "o", color="black", clip_on=False)
    ax.set_title(wrapped(literal(gain), 52), fontsize="medium")
    legend(ax, handles)
    return ax


def best_arm(
    ax: Axes | None,
    tables: Sequence[pd.DataFrame],
    arms: Sequence[str],
    given: Floats,
    places: Sequence[int],
) -> Axes:
    """Each arm's gain over one utility; or over two, the arm that has the most.

    `arms` and their `places` begin with the comparator, and each other has one of the `tables`.
    """
    names = [f"Utility of {name}" for name in tables[0].columns[: len(given)]]
    if len(given) == 1:
        ax = axes(ax, names[0], "Gain in quality-adjusted time")
        for table, arm, at in zip(tables, arms[1:], places[1:], strict=True):
            trace(ax, table.iloc[:, 0], table.iloc[:, 1], at, f"{arm} vs {arms[0]}")
            shade(ax, table.iloc[:, 0], table.iloc[:, 1:], at)
        ax.axhline(0, color=GREY, linewidth=0.8)
        legend(ax)
        return ax
    ax, side = axes(ax, names[0], names[1]), round(len(tables[0]) ** 0.5)
    x, y, *gains = (
        part.to_numpy().reshape(side, side)
        for part in (*(tables[0].iloc[:, at] for at in (0, 1)), *(own.iloc[:, 2] for own in tables))
    )
    every, handles = np.array([0 * x, *gains]), []
    for at, (arm, place) in enumerate(zip(arms, places, strict=True)):
        if (lead := every[at] - np.delete(every, at, axis=0).max(axis=0)).max() > 0:
            ax.contourf(x, y, lead, [0, np.inf], colors=[colour(place)], alpha=0.35)
            handles.append(Patch(facecolor=colour(place), alpha=0.35, label=literal(arm_name(arm))))
        if (lead > 0).mean() > 0.05:
            ax.text(x[lead > 0].mean(), y[lead > 0].mean(), literal(arm_name(arm)), ha="center")
    ax.plot(*given, "o", color="black", clip_on=False)
    ax.set_title("The arm with the most quality-adjusted time", fontsize="medium")
    legend(ax, handles)
    return ax
