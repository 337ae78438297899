"""The pictures of a cost-effectiveness analysis."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from jaxcost.report.lettering import width, wrapped
from jaxcost.report.plots import (
    GREY,
    INK,
    arm_colour,
    arm_name,
    axes,
    colour,
    curves,
    in_units,
    legend,
    line,
    literal,
    place,
    trace,
)
from jaxcost.report.summary import format_number

_MOST_DOTS = 2000


class Cloud(NamedTuple):
    """One comparison on the plane. Every array has the cost first, then the effect."""

    label: str
    estimate: NDArray[np.floating[Any]]
    covariance: NDArray[np.floating[Any]]
    replicates: NDArray[np.floating[Any]] | None


def plane(
    ax: Axes | None,
    clouds: Sequence[Cloud],
    level: float,
    wtp: Sequence[float],
    units: str,
    currency: str | None,
    arms: Sequence[str],
) -> Axes:
    """Differences in cost and effect with their confidence ellipses, and a line for each wtp."""
    ax = axes(ax, f"Difference in effect ({units})", in_units("Difference in cost", currency))
    angle = np.linspace(0, 2 * np.pi, 200)
    circle = np.sqrt(-2 * np.log1p(-level)) * np.array([np.cos(angle), np.sin(angle)])
    for label, estimate, covariance, replicates in clouds:
        at = place(label, arms)
        if replicates is not None:
            cost, effect = replicates[:_MOST_DOTS].T
            ax.plot(effect, cost, ".", color=colour(at), alpha=0.2, markersize=3)
        variances, directions = np.linalg.eigh(covariance)
        cost, effect = estimate[:, None] + directions * np.sqrt(np.maximum(variances, 0)) @ circle
        name = f"{label}, {100 * level:g}% ellipse" if covariance.any() else label
        trace(ax, effect, cost, at, name)
        ax.plot(*estimate[::-1], "o", color=colour(at), markeredgecolor="black", zorder=5)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    for at, value in enumerate(wtp):
        name = f"willingness to pay {format_number(value)}"
        ax.axline((0, 0), slope=value, color=GREY, linestyle=line(at + 1), linewidth=1, label=name)
    legend(ax)
    return ax


def _against_wtp(ax: Axes | None, per: str, currency: str | None, y_label: str) -> Axes:
    return axes(ax, in_units(f"Willingness to pay per {per}", currency), y_label)


def net_benefit(
    ax: Axes | None,
    table: pd.DataFrame,
    level: float,
    per: str,
    currency: str | None,
    arms: Sequence[str],
) -> Axes:
    """Incremental net benefit with its band, which crosses zero at Fieller's limits."""
    y_label = f"{in_units('Incremental net benefit', currency)}, with {100 * level:g}% interval"
    ax = _against_wtp(ax, per, currency, y_label)
    ax.axhline(0, color=GREY, linewidth=0.8)
    return curves(ax, table, "wtp", "estimate", arms, band=True)


def acceptability(ax: Axes | None, table: pd.DataFrame, per: str, currency: str | None) -> Axes:
    """Each arm's probability of having the highest net benefit."""
    ax = _against_wtp(ax, per, currency, "Probability of the highest net benefit")
    ax.set_ylim(-0.02, 1.02)
    return curves(ax, table, "wtp", "probability", list(table["group"].unique()))


def acceptability_frontier(
    ax: Axes | None, table: pd.DataFrame, per: str, currency: str | None
) -> Axes:
    """The acceptability curves, each drawn thickly where its arm is the `best` choice."""
    ax = _against_wtp(ax, per, currency, "Probability of the highest net benefit")
    ax.set_ylim(-0.02, 1.02)
    parts = [(label, x.sort_values("wtp")) for label, x in table.groupby("group", sort=False)]
    for at, (label, part) in enumerate(parts):
        trace(ax, part["wtp"], part["probability"], at, label, few=3, linewidth=1.2)
    thick: dict[str, Any] = {"linewidth": 6, "alpha": 0.45, "solid_capstyle": "butt"}
    for at, (_, part) in enumerate(parts):
        best, dot = part["probability"].where(part["best"]), "o" if part["best"].sum() < 2 else ""
        ax.plot(part["wtp"], best, color=colour(at), marker=dot, markersize=11, **thick)
    key = Line2D([], [], color=GREY, label="frontier: the best choice", **thick)
    legend(ax, [*ax.get_legend_handles_labels()[0], key])
    return ax


def evpi(ax: Axes | None, table: pd.DataFrame, per: str, currency: str | None) -> Axes:
    """The expected value of perfect information."""
    y_label = in_units("Value of perfect information, per patient", currency)
    ax = _against_wtp(ax, per, currency, y_label)
    table = table.sort_values("wtp")
    ax.plot(table["wtp"], table["evpi"], color=INK, marker="o" if len(table) < 3 else None)
    ax.set_ylim(bottom=0)
    return ax


def frontier(
    ax: Axes | None, table: pd.DataFrame, units: str, currency: str | None, arms: Sequence[str]
) -> Axes:
    """Every arm's mean cost and effect, with a line through those on the frontier."""
    ax = axes(ax, f"Mean effect ({units})", in_units("Mean cost", currency))
    styles = {"frontier": "o-", "extendedly dominated": "s", "dominated": "X"}
    for status, style in styles.items():
        part = table[table["status"] == status]
        if len(part):
            ax.plot(part["effect"], part["cost"], style, color=GREY, label=status)
    for row in table.itertuples():
        own, point = arm_colour(row.group, arms), (row.effect, row.cost)
        ax.scatter(*point, s=70, marker=styles[row.status][0], color=own, zorder=3)
        # Nothing lies below the frontier, so the names of those on it go there.
        side = (5, -6, "left", "top") if row.status == "frontier" else (-5, 6, "right", "bottom")
        name = wrapped(literal(arm_name(row.group)), 16)
        ax.annotate(name, point, side[:2], textcoords="offset points", ha=side[2], va=side[3])
    longest = max(map(width, arms))
    ax.margins(0.4 if longest > 8 else 0.2, 0.4 if longest > 32 else 0.25)
    legend(ax)
    return ax
