"""Who is still at risk, and who has been censored."""

import numpy as np
import pandas as pd

from jaxcost import limits
from jaxcost.analyses.survival.observed.steps import Observed
from jaxcost.data.time import index_times
from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE
from jaxcost.tables.columns import Flags, Floats, Indices


def censored_rows(observed: Observed) -> Flags:
    """The rows that end without an event, unless another of their cluster and group begins then."""
    spells = observed.spells
    ended = ~spells.event & (spells.weight > 0)
    if spells.entry is None or spells.cluster is None:
        return ended
    distinct, position = index_times(np.append(spells.exit, spells.entry))
    owner = pd.factorize(
        spells.cluster.astype(int) * len(observed.groups.levels) + observed.groups.codes
    )[0]
    ends, begins = owner * len(distinct) + position.reshape(2, -1)
    return ended & ~np.isin(ends, begins[spells.weight > 0])


def at_risk(observed: Observed, times: Floats) -> pd.DataFrame:
    """See `ObservedCurve.at_risk`."""
    spells, groups = observed.spells, observed.groups
    size = len(groups.levels)
    limits.POINTS.check(size * len(times), "The table has")
    distinct, place = np.unique(times, return_inverse=True)
    slots = len(distinct) + 1

    def so_far(first: Indices, weight: Floats) -> Floats:
        """[group, time] The weight of the rows that count from the `first` of the times on."""
        sums = np.bincount(groups.codes.astype(int) * slots + first, weight, size * slots)
        return np.cumsum(sums.reshape(size, slots), axis=1, dtype=float)[:, place]

    def after(moments: Floats) -> Indices:
        return np.searchsorted(distinct, moments * (1 + TIME_TOLERANCE), side="right")

    entry = np.zeros(len(spells.exit)) if spells.entry is None else spells.entry
    begun, gone = after(entry) * (entry > 0), after(spells.exit)
    ended = np.searchsorted(distinct * (1 + TIME_TOLERANCE), spells.exit)
    # Rows are counted too, since sums of fractional weights do not cancel exactly.
    anyone = so_far(begun, np.sign(spells.weight)) > so_far(gone, np.sign(spells.weight))
    numbers = {
        "at_risk": anyone * (so_far(begun, spells.weight) - so_far(gone, spells.weight)),
        "events": so_far(ended, spells.weight * spells.event),
        "censored": so_far(ended, spells.weight * censored_rows(observed)),
    }
    kind = int if np.array_equal(spells.weight, np.rint(spells.weight)) else float
    keys = {"group": np.repeat(groups.text(), len(times)), "time": np.tile(times, size)}
    return pd.DataFrame(keys | {name: x.ravel().astype(kind) for name, x in numbers.items()})
