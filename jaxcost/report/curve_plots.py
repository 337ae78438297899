"""Pictures of curves over time, and of ratios."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from jaxcost.report.plots import GREY, axes, forest, in_units, legend, line, shade, trace

_TICKS = {200: (1,), 6: (1, 2, 5)}
"""The ticks in each decade, for an axis whose ends differ by more than this factor."""
_FINE_TICKS = (1, 1.2, 1.5, 2, 3, 4, 5, 6, 7, 8, 9)


def _logarithmic(ax: Axes, which: str) -> None:
    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    low, high = axis.get_view_interval()
    steps = next((own for span, own in _TICKS.items() if high / low > span), _FINE_TICKS)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.6g}"))
    axis.set_minor_formatter(NullFormatter())


def ratios(ax: Axes | None, table: pd.DataFrame, label: str) -> Axes:
    """Each term's ratio and interval, on a log scale."""
    ax = forest(ax, table, "term", label)
    ax.axvline(1, color=GREY, linewidth=0.8)
    _logarithmic(ax, "x")
    return ax


def lay_over(ax: Axes, model: Iterable[tuple[str, pd.Series, pd.Series]]) -> None:
    """A model's named curves, in black dashes."""
    for at, (name, x, y) in enumerate(model):
        trace(ax, x, y, at % 3 + 1, f"{name}, model", color="black", linewidth=1)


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
    y_label = "Cumulative hazard" if as_hazard else quantity.capitalize()
    ax = axes(ax, in_units(x.capitalize(), unit), y_label)

    def curves(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, pd.Series]]:
        """Each curve's name, its rows, and the heights that the scale can show."""
        table = table[table[x] > 0] if log_log else table
        for name, part in table.groupby(table.columns[0], sort=False):
            part = part.sort_values(x)
            y = part["estimate"]
            y = -np.log(y.where(y > 0)) if as_hazard else y
            yield name, part, y.where(y > 0) if log_log else y

    drawstyle, step = ("steps-post", "post") if stepped else ("default", None)
    for at, (name, part, y) in enumerate(curves(table)):
        dashes = line(at) if model is None else "-"
        trace(ax, part[x], y, at, name, few=3, linestyle=dashes, drawstyle=drawstyle)
        if not log_log:
            shade(ax, part[x], part, at, step=step)
    if model is not None:
        lay_over(ax, ((name, part[x], y) for name, part, y in curves(model)))
    if log_log:
        _logarithmic(ax, "x")
        _logarithmic(ax, "y")
    legend(ax, title=key if key != "group" or table[key].str.isdecimal().any() else None)
    return ax
