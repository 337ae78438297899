"""Curves with simultaneous bands, which may have no limit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxcost.report.plots import GREY, axes, colour, line, literal
from jaxcost.report.summary import format_number


def _view(table: pd.DataFrame) -> tuple[float, float]:
    """The heights to show. A ratio's limits grow without bound, so the wildest are left outside."""
    if "shape" not in table:
        low, high = table["lower"].min(), table["upper"].max()
    else:
        values = table[["estimate", "lower", "upper"]].to_numpy().ravel()
        low, high = np.quantile(np.append(values[np.isfinite(values)], 0), [0.05, 0.9])
        low, high = min(low, 0), max(high, 0)
    margin = 0.08 * (high - low) or 1.0
    return low - margin, high + margin


def banded(ax: Axes | None, table: pd.DataFrame, x_label: str, y_label: str) -> Axes:
    """One curve per group (and wtp). An unbounded band is hatched, and runs to the plot's edges."""
    ax = axes(ax, x_label, y_label)
    bottom, top = _view(table)
    keys = ["group", "wtp"] if "wtp" in table else ["group"]
    unbounded = False
    for at, (key, part) in enumerate(table.groupby(keys, sort=False)):
        name = key[0] + "".join(f", at {format_number(wtp)}" for wtp in key[1:])
        time, own = part["time"].to_numpy(), colour(at)
        # Where the effects cross, a ratio passes through infinity and not through the plot.
        estimate = part["estimate"].to_numpy()
        far = (estimate < bottom) | (estimate > top)
        leaps = np.append((estimate[1:] * np.sign(estimate[:-1]) < 0) & (far[1:] | far[:-1]), False)
        ax.plot(
            time,
            np.where(leaps, np.nan, estimate),
            color=own,
            linestyle=line(at),
            label=literal(name),
        )
        shape = part["shape"].to_numpy() if "shape" in part else np.full(len(part), "interval")
        low, high = (
            part[k].clip(bottom, top).to_numpy()
            for k in (("low", "high") if "shape" in part else ("lower", "upper"))
        )
        rays, whole = shape == "two rays", shape == "whole line"
        pieces = [
            (low, high, shape == "interval", ""),
            (bottom, low, rays, "///"),
            (high, top, rays, "///"),
            (bottom, top, whole, "///"),
        ]
        for lower, upper, where, hatch in pieces:
            if where.any():
                # Each time's set holds until the next time, so that no stretch is left blank.
                lower, upper = (
                    np.repeat(np.broadcast_to(y, time.shape), 2) for y in (lower, upper)
                )
                x = (
                    np.repeat(np.append(time, time[-1]), 2)[1:-1]
                    if "shape" in part
                    else np.repeat(time, 2)
                )
                ax.fill_between(
                    x,
                    lower,
                    upper,
                    where=np.repeat(where, 2).tolist(),
                    facecolor=(own, 0.15),
                    edgecolor=(own, 0.4),
                    hatch=hatch,
                    lw=0,
                )
        unbounded |= bool((rays | whole).any())
    if unbounded:
        ax.fill_between(
            [], [], [], facecolor="none", edgecolor=GREY, hatch="///", label="band without limit"
        )
    ax.set_ylim(bottom, top)
    if bottom < 0 < top:
        ax.axhline(0, color=GREY, linewidth=0.8)
    ax.legend(edgecolor="white", framealpha=0.9)
    return ax
