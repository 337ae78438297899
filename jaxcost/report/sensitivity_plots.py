"""The tornado: a net benefit with each input in turn at its limits."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxcost.report.lettering import wrapped
from jaxcost.report.plots import GREY, INK, axes, colour, in_units, legend, literal
from jaxcost.report.summary import format_number

_SIDES = (("low", "Input at its lower limit", "////"), ("high", "Input at its upper limit", None))


def tornado(
    ax: Axes | None, table: pd.DataFrame, most: int, per: str, currency: str | None
) -> Axes:
    """Rows of one comparison and willingness to pay, the widest on top."""
    first, swing = table.iloc[0], (table["at_high"] - table["at_low"]).abs().to_numpy()
    shown, base = table.iloc[np.argsort(-swing, kind="stable")[:most]], first["net_benefit"]
    label = f"Net benefit of {first['group']}, at {format_number(first['wtp'])} per {per}"
    ax = axes(ax, in_units(label, currency), "")
    rows, single = -np.arange(len(shown)), shown["low"].notna().to_numpy()
    for at, (side, name, hatch) in enumerate(_SIDES if single.any() else ()):
        lengths = (shown[f"at_{side}"] - base).to_numpy()
        # Both ends can lie on one side, so the shorter bar must stay in sight.
        height = np.where((shown["at_low"] - base) * (shown["at_high"] - base) > 0, 0.3, 0.6)
        middle = rows + (0.6 - height) * (0.5 - at)
        style = {"color": colour(at), "hatch": hatch, "edgecolor": "white", "linewidth": 0}
        ax.barh(middle[single], lengths[single], height[single], base, label=name, **style)  # type: ignore[arg-type]
    if not single.all():
        fits, name = shown[~single], "Interval from the patients alone"
        width = fits["at_high"] - fits["at_low"]
        ax.barh(rows[~single], width, 0.6, fits["at_low"], color="#AAAAAA", label=name)
    for row, own in zip(rows[single], shown[single].itertuples(), strict=True):
        ends = sorted([(own.at_low, own.low), (own.at_high, own.high)])
        for sign, (end, limit), edge in zip((-1, 1), ends, (min, max), strict=True):
            place = {"ha": "right" if sign < 0 else "left", "va": "center", "fontsize": 8}
            offset = {"xytext": (3 * sign, 0), "textcoords": "offset points"}
            offset["bbox"] = {"color": "white", "pad": 0.5}  # type: ignore[assignment]
            ax.annotate(format_number(limit, 3), (edge(end, base), row), **place, **offset)  # type: ignore[arg-type]
    ax.axvline(base, color=INK, linewidth=1, label="Base case")
    ax.axvline(0, color=GREY, linewidth=0.9, linestyle="--", label="Equally good value")
    ax.set_yticks(rows, [wrapped(literal(x), 24) for x in shown["input"]])
    ax.set_ylim(0.4 - len(shown), 0.6)
    ax.use_sticky_edges = False
    ax.update_datalim([(0, 0)])
    ax.margins(x=0.15)
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel(wrapped(ax.get_xlabel(), 44))
    if len(table) > most:
        ax.set_title(f"The widest {most} of {len(table)}", loc="right", fontsize="small")
    legend(ax)
    return ax
