"""Curves with simultaneous bands, which may have no limit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxcost.report.plots import GREY, axes, colour, legend, line, place, trace
from jaxcost.report.summary import format_number


def _view(table: pd.DataFrame) -> tuple[float, float]:
    """The heights to show. A ratio's limits grow without bound, so the wildest are left outside."""
    if "shape" not in table:
        low, high = table["lower"].min(), table["upper"].max()
    else:
        values = table[["estimate", "lower", "upper"]].to_numpy().ravel()
        low, high = np.quantile(np.append(values[np.isfinite(values)], 0), [0.05, 0.9])
        # Early ratios are huge, and would flatten the last, which is the one that decides.
        last = table.loc[table["time"] == table["time"].max(), "estimate"].abs().max()
        reach = 8 * last if 0 < last < np.inf else np.inf
        low, high = np.clip(low, -reach, 0), np.clip(high, 0, reach)
    margin = 0.08 * (high - low) or 1.0
    return low - margin, high + margin


def _shade_sets(ax: Axes, part: pd.DataFrame, own: str, bottom: float, top: float) -> None:
    """Fill the confidence sets of one curve, in its own colour."""
    part = part.iloc[np.arange(len(part)).repeat(2)]
    time = part["time"].to_numpy()
    if "shape" in part:  # Each time's set holds until the next, so that no stretch is left blank.
        time = np.append(time[1:], time[-1])
    else:
        part = part.assign(shape="interval", low=part["lower"], high=part["upper"])
    low, high = (part[limit].clip(bottom, top) for limit in ("low", "high"))
    pieces = [
        ("interval", low, high, ""),
        ("two rays", bottom, low, "///"),
        ("two rays", high, top, "///"),
        ("whole line", bottom, top, "///"),
    ]
    style: dict[str, Any] = {"facecolor": (own, 0.15), "edgecolor": (own, 0.4), "lw": 0}
    for shape, lower, upper, hatch in pieces:
        if any(where := (part["shape"] == shape).tolist()):
            ax.fill_between(time, lower, upper, where=where, hatch=hatch, **style)


def banded(
    ax: Axes | None, table: pd.DataFrame, x_label: str, y_label: str, arms: Sequence[str]
) -> Axes:
    """One curve per group (and wtp). An unbounded band is hatched, and runs to the plot's edges."""
    ax = axes(ax, x_label, y_label)
    bottom, top = _view(table)
    keys = ["group", "wtp"] if "wtp" in table else ["group"]
    prices = list(table["wtp"].unique()) if "wtp" in table else []
    for key, part in table.groupby(keys, sort=False):
        at = place(key[0], arms)
        dashes = line(prices.index(key[1]) if len(prices) > 1 else at)
        name = key[0] + "".join(f", at {format_number(wtp)}" for wtp in key[1:])
        # Where the effects cross, a ratio passes through infinity and not through the plot.
        estimate = part["estimate"].to_numpy()
        far = (estimate < bottom) | (estimate > top)
        leaps = np.append((estimate[1:] * np.sign(estimate[:-1]) < 0) & (far[1:] | far[:-1]), False)
        trace(ax, part["time"], np.where(leaps, np.nan, estimate), at, name, linestyle=dashes)
        _shade_sets(ax, part, colour(at), bottom, top)
    if "shape" in table and table["shape"].isin(["two rays", "whole line"]).any():
        ax.fill_between(
            [], [], [], facecolor="none", edgecolor=GREY, hatch="///", label="band without limit"
        )
    ax.set_ylim(bottom, top)
    if bottom < 0 < top:
        ax.axhline(0, color=GREY, linewidth=0.8)
    legend(ax)
    return ax
