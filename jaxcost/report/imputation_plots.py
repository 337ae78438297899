"""The pictures of an imputation: convergence, imputed against observed, and tipping points."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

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
    place,
)

_CHAINS_DRAWN = 10


class Spread(NamedTuple):
    """The observed or the imputed values of one variable in one arm."""

    name: str
    arm: int
    imputed: bool
    values: Floats


def convergence(
    ax: Axes | None, means: Mapping[int, Floats], arms: Sequence[str], name: str
) -> Axes:
    """Each arm's `means` are [imputation, iteration]."""
    ax = axes(ax, "Iteration", f"Mean of imputed {name}")
    for arm, own in means.items():
        steps, hue = np.arange(1, own.shape[1] + 1), colour(arm)
        ax.plot(steps, own[:_CHAINS_DRAWN].T, lw=0.5, alpha=0.45, color=hue)
        ax.plot(steps, own.mean(axis=0), lw=2.5, ls=line(arm), label=literal(arms[arm]), color=hue)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(ax)
    return ax


def observed_and_imputed(
    ax: Axes | None, spreads: Sequence[Spread], arms: Sequence[str], label: str
) -> Axes:
    """A row for each variable, and within it each arm's observed values above its imputed ones."""
    ax, names = axes(ax, label, ""), list(dict.fromkeys(x.name for x in spreads))
    for name, arm, imputed, values in spreads:
        y = -names.index(name) - 0.8 * ((2 * arm + imputed + 0.5) / (2 * len(arms)) - 0.5)
        low, lower, upper, high = np.quantile(values, [0.05, 0.25, 0.75, 0.95])
        ax.hlines(y, low, high, colour(arm), lw=0.9)
        ax.hlines(y, lower, upper, colour(arm), lw=4, alpha=0.35 if imputed else 0.85)
        face = "white" if imputed else colour(arm)
        ax.plot(values.mean(), y, "o", color=colour(arm), mfc=face, ms=7)
    ax.set_yticks(-np.arange(len(names)), [wrapped(literal(name), 18) for name in names])
    key = [Line2D([], [], color=colour(at), lw=4, label=literal(x)) for at, x in enumerate(arms)]
    for name, face in (("Observed", GREY), ("Imputed", "white")):
        key.append(Line2D([], [], color=GREY, marker="o", mfc=face, lw=0, label=name))
    legend(ax, key)
    return ax


def tipping(
    ax: Axes | None,
    table: pd.DataFrame,
    turns: pd.DataFrame,
    arms: Sequence[str],
    label: str,
    price: str,
    currency: str | None,
) -> Axes:
    """Net benefit against the departure. Colour tells the arm whose imputed values are changed."""
    ax = axes(ax, label, in_units(f"Net benefit at {price}", currency))
    ax.axhline(0, color=GREY, linewidth=0.8)
    groups = list(dict.fromkeys(table["group"]))
    for (applied, group), part in table.groupby(["applied_to", "group"], sort=False):
        own = colour(place(applied, arms)) if applied in arms else "black"
        name = f"In {arm_name(applied)} alone" if applied in arms else f"In {applied}"
        first = group == groups[0]
        style = line(groups.index(group) if len(groups) > 1 else 0)
        x, y = part["value"], part["estimate"]
        ax.plot(x, y, color=own, ls=style, label=literal(name) if first else None)
        if len(groups) == 1:
            ax.fill_between(x, part["lower"], part["upper"], color=own, alpha=0.08, lw=0)
        for turn in turns[turns["applied_to"] == applied].itertuples():
            if arms[place(group, arms)] in (turn.before, turn.after):
                ax.plot(turn.value, np.interp(turn.value, x, y), "o", color=own)
    key = ax.get_legend_handles_labels()[0]
    if len(groups) > 1:
        key += [
            Line2D([], [], color=GREY, ls=line(at), label=literal(x)) for at, x in enumerate(groups)
        ]
    else:
        ax.set_title(literal(groups[0]), fontsize="medium")
    legend(ax, key)
    return ax
