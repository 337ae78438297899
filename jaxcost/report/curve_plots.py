"""Pictures of curves over time, and of ratios."""

from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from jaxcost.report.plots import GREY, axes, colour, forest, in_units, line, literal


def _logarithmic(ax: Axes, which: str) -> None:
    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    low, high = axis.get_view_interval()
    steps = (
        (1,)
        if high / low > 200
        else (1, 2, 5)
        if high / low > 6
        else (1, 1.2, 1.5, 2, 3, 4, 5, 6, 7, 8, 9)
    )
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.6g}"))
    axis.set_minor_formatter(NullFormatter())


def ratios(ax: Axes | None, table: pd.DataFrame, label: str) -> Axes:
    """Each term's ratio and interval, on a log scale."""
    ax = forest(ax, table, "term", label)
    ax.axvline(1, color=GREY, linewidth=0.8)
    _logarithmic(ax, "x")
    return ax


def over_time(
    ax: Axes | None,
    table: pd.DataFrame,
    quantity: str,
    stepped: bool,
    model: pd.DataFrame | None,
    log_log: bool,
    unit: str | None,
) -> Axes:
    """One curve per value of the table's first column, against its second."""
    key, x = table.columns[:2]
    as_hazard = log_log and quantity == "survival"
    ax = axes(
        ax,
        in_units(x.capitalize(), unit),
        "Cumulative hazard" if as_hazard else quantity.capitalize(),
    )

    def shown(values: pd.Series) -> pd.Series:
        values = -np.log(values.where(values > 0)) if as_hazard else values
        return values.where(values > 0) if log_log else values

    def parts(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
        table = table[table[x] > 0] if log_log else table
        return [
            (name, part.sort_values(x))
            for name, part in table.groupby(table.columns[0], sort=False)
        ]

    for at, (name, part) in enumerate(parts(table)):
        style, marker = "steps-post" if stepped else "default", "o" if len(part) < 3 else None
        ax.plot(
            part[x],
            shown(part["estimate"]),
            color=colour(at),
            linestyle=line(at) if model is None else "-",
            drawstyle=style,
            marker=marker,
            label=literal(name),
        )
        if not log_log:
            step: Literal["post"] | None = "post" if stepped else None
            ax.fill_between(
                part[x], part["lower"], part["upper"], step=step, color=colour(at), alpha=0.15, lw=0
            )
    for at, (name, part) in enumerate([] if model is None else parts(model)):
        ax.plot(
            part[x],
            shown(part["estimate"]),
            line(at % 3 + 1),
            color="black",
            linewidth=1,
            label=literal(f"{name}, model"),
        )
    if log_log:
        _logarithmic(ax, "x")
        _logarithmic(ax, "y")
    ax.legend(frameon=False, title=key)
    return ax
