"""The pictures of a cost-effectiveness analysis."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from jaxcost.report.plots import GREY, axes, colour, curves, in_units, line, literal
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
) -> Axes:
    """Differences in cost and effect with their confidence ellipses, and a line for each wtp."""
    ax = axes(ax, f"Difference in effect ({units})", in_units("Difference in cost", currency))
    angle = np.linspace(0, 2 * np.pi, 200)
    circle = np.sqrt(-2 * np.log1p(-level)) * np.array([np.cos(angle), np.sin(angle)])
    for at, (label, estimate, covariance, replicates) in enumerate(clouds):
        if replicates is not None:
            cost, effect = replicates[:_MOST_DOTS].T
            ax.plot(effect, cost, ".", color=colour(at), alpha=0.2, markersize=3)
        variances, directions = np.linalg.eigh(covariance)
        cost, effect = estimate[:, None] + directions * np.sqrt(np.maximum(variances, 0)) @ circle
        name = literal(f"{label}, {100 * level:g}% ellipse")
        ax.plot(effect, cost, color=colour(at), linestyle=line(at), label=name)
        ax.plot(estimate[1], estimate[0], "o", color=colour(at), markeredgecolor="white")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    for at, value in enumerate(wtp):
        name = f"willingness to pay {format_number(value)}"
        ax.axline((0, 0), slope=value, color=GREY, linestyle=line(at + 1), linewidth=1, label=name)
    ax.legend(edgecolor="white", framealpha=0.9)
    return ax


def _against_wtp(ax: Axes | None, per: str, currency: str | None, y_label: str) -> Axes:
    return axes(ax, in_units(f"Willingness to pay per {per}", currency), y_label)


def net_benefit(
    ax: Axes | None, table: pd.DataFrame, level: float, per: str, currency: str | None
) -> Axes:
    """Incremental net benefit with its band, which crosses zero at Fieller's limits."""
    ax = _against_wtp(
        ax,
        per,
        currency,
        f"{in_units('Incremental net benefit', currency)}, with {100 * level:g}% interval",
    )
    ax.axhline(0, color=GREY, linewidth=0.8)
    return curves(ax, table, "wtp", "estimate", band=True)


def acceptability(ax: Axes | None, table: pd.DataFrame, per: str, currency: str | None) -> Axes:
    """Each arm's probability of having the highest net benefit."""
    ax = _against_wtp(ax, per, currency, "Probability of the highest net benefit")
    ax.set_ylim(-0.02, 1.02)
    return curves(ax, table, "wtp", "probability")


def evpi(ax: Axes | None, table: pd.DataFrame, per: str, currency: str | None) -> Axes:
    """The expected value of perfect information."""
    ax = _against_wtp(
        ax, per, currency, in_units("Value of perfect information, per patient", currency)
    )
    table = table.sort_values("wtp")
    ax.plot(table["wtp"], table["evpi"], color=colour(0), marker="o" if len(table) < 3 else None)
    ax.set_ylim(bottom=0)
    return ax


def frontier(ax: Axes | None, table: pd.DataFrame, units: str, currency: str | None) -> Axes:
    """Every arm's mean cost and effect, with a line through those on the frontier."""
    ax = axes(ax, f"Mean effect ({units})", in_units("Mean cost", currency))
    styles = {"frontier": "o-", "extendedly dominated": "s", "dominated": "X"}
    for at, (status, style) in enumerate(styles.items()):
        part = table[table["status"] == status]
        if len(part):
            ax.plot(part["effect"], part["cost"], style, color=colour(at), label=status)
    for row in table.itertuples():
        place = (row.effect, row.cost)
        ax.annotate(literal(row.group), place, (0, 7), textcoords="offset points", ha="center")
    ax.margins(0.15)
    ax.legend(frameon=False)
    return ax
