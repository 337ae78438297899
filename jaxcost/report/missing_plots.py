"""What is missing in a trial, by arm and visit.

Each arm is a frame of its subjects, with a column per (outcome, time): 0 where the answer was
observed, 1 where it is missing and 2 after death. Totals have no `schedule`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from jaxcost.report.plots import GREY, axes, colour, in_units, legend, literal

_MARKS: dict[str, tuple[str, Any]] = {
    "utility": ("o", "-"),
    "cost": ("s", "--"),
    "one-off cost": ("^", ""),
}
_OBSERVED, _DEAD = "#E8E8E8", "#333333"
_MOST_TICKS = 13


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _arm(label: str, word: str = "Arm") -> str:
    """A bare number would not say that it is an arm."""
    return f"{word} {label}" if label.isdecimal() else label


def shares(
    ax: Axes | None, arms: Mapping[str, pd.DataFrame], schedule: Sequence[float], unit: str | None
) -> Axes:
    """The share of each arm whose answer is missing: a line over visits, or bars for totals."""
    ax = axes(ax, in_units("Visit", unit) if schedule else "", "Share of the arm that is missing")
    found = pd.DataFrame({label: (own == 1).mean() for label, own in arms.items()})
    outcomes = list(found.index.unique(0))
    handles: list[Patch | Line2D] = []
    for at, (label, own) in enumerate(found.items()):
        handles.append(Patch(color=colour(at), label=literal(_arm(label))))
        if not schedule:
            width = 0.8 / len(arms)
            x = np.arange(len(own)) + (at + 0.5) * width - 0.4
            ax.bar_label(ax.bar(x, own, 0.9 * width, color=colour(at)), fmt="{:.0%}", padding=2)
        for outcome in outcomes if schedule else ():
            ax.add_line(_marked(outcome, colour(at), own[outcome].sort_index()))
    if schedule:
        handles += [_marked(outcome, GREY, pd.Series(dtype=float)) for outcome in outcomes]
        ax.set_xlim(-0.04 * schedule[-1], 1.04 * schedule[-1])
        if len(schedule) <= _MOST_TICKS:
            ax.set_xticks(schedule, [f"{time:.3g}" for time in schedule])
    else:
        ax.set_xticks(range(len(outcomes)), map(_capital, outcomes))
    ax.set_ylim(0, max(1.15 * found.max(axis=None), 0.05))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.3g}%"))
    legend(ax, handles)
    return ax


def _marked(outcome: str, shade: str, share: pd.Series) -> Line2D:
    """Costs have larger, open marks, which show when they lie on those of utilities."""
    (marker, style), filled = _MARKS[outcome], outcome == "utility"
    return Line2D(
        share.index,
        share,
        color=shade,
        linestyle=style,
        marker=marker,
        markersize=5 if filled else 9,
        markerfacecolor=shade if filled else "none",
        label=_capital(outcome),
        clip_on=False,
    )


def patterns(
    ax: Axes | None, arms: Mapping[str, pd.DataFrame], schedule: Sequence[float], unit: str | None
) -> Axes:
    """A row per subject and a column per answer, with like subjects together in each arm."""
    ax = axes(ax, in_units("Visit", unit) if schedule else "", "Subjects")
    keys = next(iter(arms.values())).columns
    outcomes = list(keys.unique(0))
    keys = pd.MultiIndex.from_tuples(sorted(keys, key=lambda x: (outcomes.index(x[0]), x[1])))
    left = np.arange(len(keys)) + 0.4 * pd.factorize(keys.get_level_values(0))[0]
    total, top, middles, handles = sum(map(len, arms.values())), 0.0, [], []
    for at, (label, own) in enumerate(arms.items()):
        kinds, sizes = np.unique(own[keys].to_numpy(), axis=0, return_counts=True)
        order = np.lexsort(((kinds == 1).sum(axis=1), (kinds == 2).sum(axis=1)))
        edges = top + np.append(0, np.cumsum(sizes[order]))
        shades = np.array([to_rgb(x) for x in (_OBSERVED, colour(at), _DEAD)])[kinds[order]]
        for place, x in enumerate(left):
            ax.pcolormesh([x - 0.47, x + 0.47], edges, shades[:, [place]])
        handles.append(Patch(color=colour(at), label=literal(f"Missing in {_arm(label, 'arm')}")))
        middles.append(top + len(own) / 2)
        top = edges[-1] + 0.03 * total
    handles.append(Patch(color=_OBSERVED, label="Observed"))
    if any((own == 2).any(axis=None) for own in arms.values()):
        handles.append(Patch(color=_DEAD, label="Dead"))
    names = [f"{literal(_arm(label))}\n(n = {len(own):,})" for label, own in arms.items()]
    ax.set_yticks(middles, names)
    step = -(-len(keys) // (2 * _MOST_TICKS))
    ticks = [f"{time:.3g}" if schedule else _capital(name) for name, time in keys]
    ax.set_xticks(left[::step], ticks[::step])
    for outcome in outcomes if schedule else ():
        middle = left[keys.get_level_values(0) == outcome].mean()
        ax.text(
            middle,
            1.02,
            _capital(outcome).removesuffix(" cost"),
            ha="center",
            transform=ax.get_xaxis_transform(),
        )
    ax.set(xlim=(-0.6, left[-1] + 0.6), ylim=(edges[-1], 0))
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.tick_params(length=0)
    legend(ax, handles)
    return ax
