"""Pictures of how alike the arms are: in their covariates, and in their propensity scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from jaxcost.report.plots import GREY, axes, colour, legend, line, literal, place
from jaxcost.report.subgroup_plots import marker, offsets, rows_axes

SLIGHT = 0.1
"""A standardised difference below this is usually taken as balance."""


def balance(ax: Axes | None, table: pd.DataFrame, arms: Sequence[str], weighted: bool) -> Axes:
    """Each term's standardised difference: hollow before weighting, and filled after."""
    ax = rows_axes(ax, "Standardised difference", "", list(dict.fromkeys(table["term"])))
    ax.axvspan(-SLIGHT, SLIGHT, color=GREY, alpha=0.12, linewidth=0)
    groups = table.groupby("group", sort=False)
    for shift, (label, part) in zip(offsets(groups.ngroups), groups, strict=True):
        at, rows, name = place(label, arms), shift - np.arange(len(part)), literal(label)
        style: Any = {"color": colour(at), "marker": marker(at), "linestyle": ""}
        if weighted:
            ax.hlines(rows, part["before"], part["after"], color=colour(at), linewidth=0.6)
            ax.plot(part["before"], rows, markerfacecolor="white", label=f"{name}, before", **style)
        ax.plot(part["after"], rows, label=f"{name}, weighted" if weighted else name, **style)
    legend(ax)
    return ax


def overlap(
    ax: Axes | None,
    chance: NDArray[np.float64],
    arm: NDArray[np.intp],
    arms: Sequence[str],
    of: str,
) -> Axes:
    """How the subjects of each arm are spread over their `chance` of the arm `of`."""
    ax = axes(ax, f"Propensity score: the chance of arm “{of}”", "Share of the arm's subjects")
    low, high = max(chance.min() - 0.01, 0), min(chance.max() + 0.01, 1)
    edges = np.linspace(low, high, int(np.clip(np.sqrt(len(chance) / len(arms)), 8, 30)) + 1)
    for at, label in enumerate(arms):
        shares = np.histogram(chance[arm == at], edges)[0] / (arm == at).sum()
        ax.stairs(shares, edges, color=colour(at), fill=True, alpha=0.15)
        style: Any = {"color": colour(at), "linestyle": line(at), "linewidth": 1.5}
        ax.stairs(shares, edges, label=literal(label), **style)
    ax.set_xlim(0, 1)
    ax.locator_params(axis="y", steps=[1, 2, 5, 10])
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend(ax)
    return ax
