"""The style that all plots share, and the plots that suit any result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import FixedLocator, FuncFormatter

from jaxcost.files import printable
from jaxcost.report.lettering import find_fonts, left_to_right, width, wrapped

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_LINES = ("-", "--", "-.", ":")
GREY = "#666666"
INK = "#222222"
"""For an estimate that belongs to no arm."""
OURS = "jaxcost"
"""The `gid` of a figure that we made, and may therefore resize."""
_LETTER, _KEY_ROW, _HANDLE, _TICK_ROW = 0.075, 0.2, 0.6, 0.2
"""Sizes in inches."""


def colour(index: int) -> str:
    """The colour of the index-th series."""
    return _COLOURS[index % len(_COLOURS)]


def line(index: int) -> str:
    """The line style of the index-th series, so that colour is never the only cue."""
    return _LINES[index % len(_LINES)]


def place(label: str, arms: Sequence[str]) -> int:
    """The index that an arm has in every figure. A comparison, "b vs a", has that of "b".

    `arms` are all of the data's, in their order.

    >>> place("new", ["usual", "new"]), place("new vs usual", ["usual", "new"])
    (1, 1)
    """
    if label in arms:
        return list(arms).index(label)
    return next(at for at, arm in enumerate(arms) for x in arms if label == f"{arm} vs {x}")


def arm_colour(label: str, arms: Sequence[str]) -> str:
    """The colour of an arm, or of its comparison with another, in every figure."""
    return colour(place(label, arms))


def arm_name(label: str) -> str:
    """An arm in a figure, where a bare number would be a puzzle."""
    return f"arm {label}" if label.isdecimal() else label


def literal(text: str) -> str:
    """Text that matplotlib will neither typeset as mathematics nor hide from a legend."""
    shown = left_to_right(printable(text).replace("$", r"\$"))
    return f" {shown}" if shown.startswith("_") else shown


def in_units(label: str, unit: str | None) -> str:
    """An axis's label with its unit or currency, if that is known."""
    return f"{label} ({unit})" if unit else label


def axes(ax: Axes | None, x_label: str, y_label: str) -> Axes:
    """The given axes, or new ones, labelled and with thousands separators."""
    if ax is None:
        from matplotlib import pyplot

        figure, ax = pyplot.subplots(figsize=(6.8, 4.4), layout="constrained")
        figure.set_gid(OURS)
    ax.set(xlabel=wrapped(literal(x_label), 56), ylabel=wrapped(literal(y_label), 42))
    ax.spines[["top", "right"]].set_visible(False)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value + 0.0:,.10g}"))
    ax.locator_params(nbins=6)
    find_fonts(ax)
    return ax


def legend(
    ax: Axes, handles: Sequence[Any] | None = None, title: str | None = None, gap: float = 0.0
) -> None:
    """The key, below the axes, where it can hide nothing. Call it last.

    Without a `title`, a label that is a bare number is taken to be an arm's. `gap` leaves so many
    inches above the key, for a table.
    """
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    below = 0.0
    if handles:
        room = 1.1 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
        if ax.figure.get_layout_engine() is not None:  # It will narrow the axes for long names.
            room -= _LETTER * max(max(map(width, _row_names(ax)), default=0) - 6, 0)
        most = max(int((room - _HANDLE) / _LETTER), 20)
        labels = [str(x.get_label()) for x in handles]
        labels = [wrapped(x if title else arm_name(x), most) for x in labels]
        abreast = _abreast(labels, room)
        ticks = max((x.get_text().count("\n") for x in ax.get_xticklabels()), default=0)
        lines = ticks + len(ax.get_xlabel().splitlines())
        ax.legend(
            handles,
            labels,
            title=title and literal(title),
            frameon=False,
            columnspacing=1.4,
            fontsize=9,
            title_fontsize=9,
            ncols=abreast,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=2.4 + 1.4 * lines + gap * 72 / 9,
        )
        heights = np.array_split([x.count("\n") + 1 for x in labels], abreast)
        below = _KEY_ROW * (max(map(sum, heights)) + bool(title))
    _make_room(ax, below + gap)
    find_fonts(ax)


def _row_names(ax: Axes) -> list[str]:
    """Of a plot whose rows are named. Another has none."""
    named = isinstance(ax.yaxis.get_major_locator(), FixedLocator)
    return [x.get_text() for x in ax.get_yticklabels()] if named else []


def _abreast(labels: Sequence[str], room: float) -> int:
    """The most columns of a key that fit in so many inches."""
    widths = _LETTER * np.array([width(x) for x in labels]) + _HANDLE
    fitting = (
        columns
        for columns in range(min(len(labels), 8), 1, -1)
        if sum(part.max() for part in np.array_split(widths, columns)) <= room
    )
    return next(fitting, 1)


def _make_room(ax: Axes, below: float) -> None:
    """Give the key so many inches: added to a figure of ours, or taken from a user's axes."""
    figure: Any = ax.figure
    if figure.get_gid() == OURS:
        height = 1.3 + 0.5 * figure.get_figwidth()
        if names := _row_names(ax):
            rows = len(names) * (max(x.count("\n") for x in names) + 1.5)
            bars = (x.get_segments() for x in ax.collections if isinstance(x, LineCollection))
            rows = max(rows, 0.7 * len({bar[0, 1] for own in bars for bar in own if len(bar)}))
            height = max(1.0 + _TICK_ROW * rows, 2.4 if not ax.get_ylabel() else height)
        figure.set_figheight(height + below)
    elif below and figure.get_layout_engine() is None and (slot := ax.get_subplotspec()):
        box = slot.get_position(figure)
        taken = min((below + 0.3) * figure.dpi / figure.bbox.height, box.height / 2)
        ax.set_position((box.x0, box.y0 + taken, box.width, box.height - taken))
        ax.set_in_layout(True)


def trace(ax: Axes, x: Any, y: Any, index: int, label: str, *, few: int = 0, **style: Any) -> None:
    """Draw the index-th series. One of fewer points than `few` has them marked."""
    style = {"color": colour(index), "linestyle": line(index)} | style
    ax.plot(x, y, label=literal(label), marker="o" if len(x) < few else None, **style)


def shade(ax: Axes, x: Any, part: pd.DataFrame, index: int, **style: Any) -> None:
    """Draw the intervals of the index-th series as a band."""
    ax.fill_between(x, part["lower"], part["upper"], color=colour(index), alpha=0.15, lw=0, **style)


def with_interval(label: str, level: float, unit: str | None = None) -> str:
    """The label of an axis along which intervals are drawn."""
    return f"{in_units(label, unit)}, with {100 * level:g}% interval"


def forest(
    ax: Axes | None, table: pd.DataFrame, key: str, x_label: str, arms: Sequence[str] = ()
) -> Axes:
    """One point and interval per row of a tidy table, labelled by its `key` column.

    If its `group` holds `arms` or their comparisons, the rows have their colours.
    """
    ax = axes(ax, x_label, "")
    position = -np.arange(len(table))
    colours = [arm_colour(x, arms) for x in table["group"]] if arms else INK
    ax.hlines(position, table["lower"], table["upper"], color=colours)
    ax.plot(table["estimate"], position, "o", color=INK, markersize=4)
    ax.scatter(table["estimate"], position, color=colours, zorder=3)
    ax.set_yticks(position, [wrapped(literal(arm_name(x) if arms else x), 28) for x in table[key]])
    ax.set_ylim(0.5 - len(table), 0.5)
    if max(map(width, table[key]), default=0) > 12:
        ax.locator_params(axis="x", nbins=4)
        ax.set_xlabel(wrapped(literal(x_label), 38))
    legend(ax, [])
    return ax


def left_out(ax: Axes | None, table: pd.DataFrame) -> Axes:
    """A line from an estimate to what it would be without each subject or cluster."""
    estimate, unit, rows = table.attrs["estimate"], table.index.name, -np.arange(len(table))
    ax = axes(ax, f"{table.attrs['name']}: the estimate without each {unit}", unit)
    ax.axvline(estimate, color=GREY, linewidth=0.8, label="With everyone")
    ax.hlines(rows, estimate, table["without"], color=INK)
    ax.plot(table["without"], rows, "o", color=INK)
    ax.set_yticks(rows, [literal(str(label)) for label in table.index])
    legend(ax)
    return ax


def curves(
    ax: Axes, table: pd.DataFrame, x: str, y: str, arms: Sequence[str], *, band: bool = False
) -> Axes:
    """One line per arm or comparison in a table, with its interval as a band if asked."""
    for label, part in table.groupby("group", sort=False):
        part, at = part.sort_values(x), place(label, arms)
        trace(ax, part[x], part[y], at, label, few=3)
        if band:
            shade(ax, part[x], part, at)
    legend(ax)
    return ax
