"""The style that all plots share, and the plots that suit any result."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from jaxcost.files import printable

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_LINES = ("-", "--", "-.", ":")
GREY = "#666666"


def colour(index: int) -> str:
    """The colour of the index-th series."""
    return _COLOURS[index % len(_COLOURS)]


def line(index: int) -> str:
    """The line style of the index-th series, so that colour is never the only cue."""
    return _LINES[index % len(_LINES)]


def literal(text: str) -> str:
    """Text that matplotlib will neither typeset as mathematics nor hide from a legend."""
    return (" " if text.startswith("_") else "") + printable(text).replace("$", r"\$")


def in_units(label: str, unit: str | None) -> str:
    """An axis's label with its unit or currency, if that is known."""
    return f"{label} ({unit})" if unit else label


def axes(ax: Axes | None, x_label: str, y_label: str) -> Axes:
    """The given axes, or new ones, labelled and with thousands separators."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.8, 4.4), layout="constrained")[1]
    ax.set(xlabel=literal(x_label), ylabel=literal(y_label))
    ax.spines[["top", "right"]].set_visible(False)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value + 0.0:,.10g}"))
    ax.locator_params(nbins=6)
    return ax


def forest(ax: Axes | None, table: pd.DataFrame, key: str, x_label: str) -> Axes:
    """One point and interval per row of a tidy table, labelled by its `key` column."""
    ax = axes(ax, x_label, "")
    position = -np.arange(len(table))
    ax.hlines(position, table["lower"], table["upper"], color=colour(0))
    ax.plot(table["estimate"], position, "o", color=colour(0))
    ax.set_yticks(position, [literal(label) for label in table[key]])
    ax.set_ylim(0.5 - len(table), 0.5)
    return ax


def curves(ax: Axes, table: pd.DataFrame, x: str, y: str, *, band: bool = False) -> Axes:
    """One line per group of a table, with its interval as a band if asked."""
    for at, (label, part) in enumerate(table.groupby("group", sort=False)):
        part = part.sort_values(x)
        marker = "o" if len(part) < 3 else None
        style = {"color": colour(at), "linestyle": line(at), "marker": marker}
        ax.plot(part[x], part[y], label=literal(label), **style)  # type: ignore[arg-type]
        if band:
            ax.fill_between(
                part[x], part["lower"], part["upper"], color=colour(at), alpha=0.15, lw=0
            )
    ax.legend(frameon=False)
    return ax
