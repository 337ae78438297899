"""The acceptability frontier: how sure is the choice that the estimates favour?"""

import numpy as np
import pandas as pd

from jaxcost.inference.intervals import Floats

REFERENCE = "Fenwick E, Claxton K, Sculpher M (2001). Health Economics 10:779."


def frontier_of(curves: pd.DataFrame, arms: int) -> pd.DataFrame:
    """One row for each wtp of a table of acceptability, which runs arm by arm."""
    chance, best, labels = (
        curves[name].to_numpy().reshape(arms, -1) for name in ("probability", "best", "group")
    )
    each = np.arange(chance.shape[1])
    chosen = np.where(best, chance, -1).argmax(axis=0)
    ahead = chance.max(axis=0) > chance[chosen, each] + 1e-9
    likeliest = np.where(ahead, chance.argmax(axis=0), chosen)
    return pd.DataFrame(
        {
            "wtp": curves["wtp"].to_numpy()[each],
            "per": curves["per"].to_numpy()[each],
            "group": labels[chosen, each],
            "probability": chance[chosen, each],
            "most_likely": labels[likeliest, each],
        }
    )


def with_switches(wtp: Floats, icers: Floats) -> Floats:
    """The values, and one on each side of every ratio among them, where the frontier may jump."""
    inside = icers[(icers > wtp.min()) & (icers < wtp.max())]
    return np.unique(np.concatenate([wtp, inside * (1 - 1e-6), inside * (1 + 1e-6)]))
