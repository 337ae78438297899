"""Pictures of multi-state results."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from jaxcost.inference.intervals import Floats
from jaxcost.report.plots import GREY, axes, colour, in_units, line, literal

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
        part, name = part.sort_values(x), literal(" → ".join(names))
        marker = "o" if len(part) < 12 else None
        ax.plot(part[x], part["estimate"], line(at), color=colour(at), marker=marker, label=name)
        ax.fill_between(part[x], part["lower"], part["upper"], color=colour(at), alpha=0.15, lw=0)
    if not drawn:
        _mark_limit(ax, table, x)
    if (entries := len(ax.get_legend_handles_labels()[0])) > 4:
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    elif entries:
        ax.legend(frameon=False)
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
    ax.legend(frameon=False, reverse=True, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def threshold(ax: Axes | None, table: pd.DataFrame, arms: tuple[str, str], given: Floats) -> Axes:
    """The gain in quality-adjusted time over one utility, or its contours over two."""
    names = [f"Utility of {name}" for name in table.columns[: len(given)]]
    x, *rest = table.to_numpy().T
    gain = f"Gain in quality-adjusted time, {arms[1]} vs {arms[0]}"
    if len(given) == 1:
        ax = axes(ax, names[0], gain)
        ax.plot(x, rest[0], color=colour(0))
        ax.fill_between(x, rest[2], rest[3], color=colour(0), alpha=0.15, lw=0)
        ax.axhline(0, color=GREY, linewidth=0.8)
        return ax
    ax = axes(ax, names[0], names[1])
    side = round(len(x) ** 0.5)
    x, y, estimate, _, lower, upper = (part.reshape(side, side) for part in (x, *rest))
    handles = [Patch(facecolor="white", edgecolor=GREY, label="no clear difference")]
    for at, sure in enumerate((-upper, lower)):
        if sure.max() > 0:
            ax.contourf(x, y, sure, [0, np.inf], colors=[colour(1 - at)], alpha=0.25)
            label = literal(f"{arms[at]} is better")
            handles.append(Patch(facecolor=colour(1 - at), alpha=0.25, label=label))
    if np.ptp(estimate) > 0:
        ax.clabel(ax.contour(x, y, estimate, 6, colors=GREY, linewidths=0.7), fmt="%g")
    if estimate.min() < 0 < estimate.max():
        ax.contour(x, y, estimate, [0], colors="black", linewidths=2)
    ax.plot(*given, "o", color="black", clip_on=False)
    ax.set_title(literal(gain), fontsize="medium")
    ax.legend(
        handles=handles, frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3
    )
    return ax
