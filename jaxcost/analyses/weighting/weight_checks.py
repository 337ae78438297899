"""Warnings of censoring weights that are extreme, or do not sum to the subjects."""

import pandas as pd

from jaxcost.data.costs.horizon_checks import LARGE_WEIGHT
from jaxcost.errors import warn
from jaxcost.tables.columns import some

_BALANCE = 0.1
"""How far the weights of the complete subjects may sum from the number of all subjects."""


def judge_weights(table: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Per arm, how the weights are spread; and warnings about extreme ones."""
    codes, names = pd.factorize(table["group"])
    weight, time = table["weight"].groupby(codes), table["time"]
    summary = pd.DataFrame(
        {
            "subjects": weight.size(),
            "complete": table["complete"].groupby(codes).sum(),
            "sum_of_weights": weight.sum(),
            "largest_weight": weight.max(),
            "effective_size": weight.sum() ** 2 / (table["weight"] ** 2).groupby(codes).sum(),
        }
    ).set_axis(names.rename("group"))
    notes = []
    if (rare := table[table["weight"] > LARGE_WEIGHT].sort_values("probability")).size:
        notes.append(
            f"The chance of being uncensored is near zero for id {some(rare.index)}: as low as "
            f"{rare['probability'].iloc[0]:.2g}. Their weights are large, and intervals may be too "
            "narrow. Consider an earlier horizon, or a simpler censoring model."
        )
    lost = table[(time == time.groupby(codes).transform("max")) & ~table["complete"]]
    last = lost.sort_values("time", ascending=False, kind="stable").drop_duplicates("group")
    for row in last.itertuples():
        notes.append(
            f"Follow-up in group {row.group!r} ends in censoring at {row.time:.6g}, before the "
            "horizon. Nobody stands for what happens later, so a mean over subjects leaves it out."
        )
    for arm, row in summary.iterrows():
        if abs(row["sum_of_weights"] / row["subjects"] - 1) > _BALANCE:
            notes.append(
                f"The censoring weights of group {arm!r} sum to {row['sum_of_weights']:,.0f} for "
                f"{row['subjects']:,.0f} subjects. The censoring model fits badly, or some kinds "
                "of subject have next to no chance of being followed to the end."
            )
    return summary.reset_index(), tuple(map(warn, notes))
