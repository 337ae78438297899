"""Pictures of survival and hazards, over follow-up and beyond it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxcost.report.plots import GREY, INK, axes, in_units, legend, literal, shade, trace

_BEYOND, _CURVE = "beyond follow-up", "extrapolated curve"
"""The `gid` of the shading and of each model's line, by which a later call finds them."""


def _frame(ax: Axes | None, kind: str, last_seen: float, end: float, unit: str | None) -> Axes:
    per = f" (per {unit.removesuffix('s')})" if unit and kind == "hazard" else ""
    ax = axes(ax, in_units("Time", unit), kind.capitalize() + per)
    if earlier := [x for x in ax.patches if x.get_gid() == _BEYOND]:
        end = max(end, ax.get_xlim()[1])
        earlier[0].remove()
    if end > last_seen:
        label = _BEYOND.capitalize()
        ax.axvspan(last_seen, end, color=GREY, alpha=0.08, lw=0, label=label, gid=_BEYOND)
    ax.set_xlim(0, end)
    return ax


def _heights(ax: Axes, kind: str, most: float | None = None) -> None:
    """From zero, unless a hazard is negative. A hazard that runs off is cut at `most`."""
    if kind == "survival":
        ax.set_ylim(0, 1.02)
        return
    heights = np.concatenate([np.asarray(x.get_ydata(), float) for x in ax.get_lines()])
    top = np.nanmax(heights) if most is None else min(np.nanmax(heights), most)
    ax.set_ylim(max(min(1.05 * np.nanmin(heights), 0), -top), 1.1 * top)


def with_band(
    ax: Axes | None, table: pd.DataFrame, label: str, kind: str, last_seen: float, unit: str | None
) -> Axes:
    """One curve with its interval, in the next colour that the axes have not used."""
    ax = _frame(ax, kind, last_seen, table["time"].max(), unit)
    index = sum(x.get_gid() == _CURVE for x in ax.get_lines())
    trace(ax, table["time"], table["estimate"], index, label, gid=_CURVE)
    shade(ax, table["time"], table, index)
    lines = (np.asarray(x.get_ydata(), float) for x in ax.get_lines())
    _heights(ax, kind, 2 * max(np.nanmax(x[len(x) // 8 :]) for x in lines))
    legend(ax)
    return ax


def extrapolated(
    ax: Axes | None,
    tables: Mapping[str, pd.DataFrame],
    kind: str,
    last_seen: float,
    unit: str | None,
    observed: tuple[str, pd.DataFrame] | None = None,
) -> Axes:
    """A line for each model, over the named steps that the data give without one."""
    ax = _frame(ax, kind, last_seen, max(x["time"].max() for x in tables.values()), unit)
    for index, (label, table) in enumerate(tables.items()):
        trace(ax, table["time"], table[kind], index, label, linewidth=1.2)
    most = None
    if observed is not None:
        name, steps = observed
        style: dict[str, Any] = {
            "color": INK,
            "linewidth": 2.2,
            "drawstyle": "steps-post",
            "zorder": 1.5,
        }
        ax.plot(steps["time"], steps["estimate"], label=literal(name), alpha=0.55, **style)
        ax.fill_between(
            steps["time"], steps["lower"], steps["upper"], step="post", color=GREY, alpha=0.2, lw=0
        )
        most = 3 * steps["estimate"].max() or None
    _heights(ax, kind, most)
    legend(ax)
    return ax
