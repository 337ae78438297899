"""What the plot of a whole curve shows: every step, the intervals and the censorings."""

import warnings

import numpy as np
import pandas as pd

from jaxcost.analyses.results.curves import MOST_DEFAULT_TIMES, thin
from jaxcost.analyses.survival.observed.follow_up import censored_rows
from jaxcost.analyses.survival.observed.steps import Observed
from jaxcost.errors import DataWarning
from jaxcost.inference.curves import Curves
from jaxcost.tables.columns import Floats

_MOST_MARKS = 500
"""More would merge into a thick line, and only make the file large."""

Drawn = dict[str, tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]]
"""By group: its steps, its limits and its marks, each by `time`."""


def _band(observed: Observed, like: Curves, keys: pd.DataFrame | None) -> pd.DataFrame:
    """The result's own limits, if it has `keys` that span the curves; or else new ones."""
    if keys is None:
        cells, each = observed.layout.cells, observed.cells_of_groups()
        cell = np.concatenate([thin(own, MOST_DEFAULT_TIMES) for own in each])
        labels = np.array(observed.groups.text())
        keys = pd.DataFrame({"group": labels[cells.stratum[cell]], "time": cells.time[cell]})
        if not len(cell):
            return keys.assign(lower=0.0, upper=0.0)
        with warnings.catch_warnings():  # The same replicates were judged when they were drawn.
            warnings.simplefilter("ignore", DataWarning)
            like = observed.at(cell, like.level).like(like)
    lower, upper = like.limits().T
    return keys.assign(lower=lower, upper=upper)


def _spanning(time: Floats, start: float, end: float, **heights: Floats) -> pd.DataFrame:
    """Steps that begin at time zero at the height `start`, and stay level to the `end`."""
    begun = {name: np.append(start, own) for name, own in heights.items()}
    ended = {name: np.append(own, own[-1]) for name, own in begun.items()}
    return pd.DataFrame({"time": np.concatenate([[0], time, [end]])} | ended)


def drawn_steps(observed: Observed, like: Curves, keys: pd.DataFrame | None, marked: bool) -> Drawn:
    """The curves for `step_plots.from_the_start`."""
    cells, heights, band = observed.layout.cells, observed.heights(), _band(observed, like, keys)
    start, censored, found = float(observed.survival), censored_rows(observed) & marked, {}
    each = zip(
        observed.groups.text(), observed.cells_of_groups(), observed.last_seen(), strict=True
    )
    for at, (label, own, end) in enumerate(each):
        part = band[band["group"] == label]
        lost = np.unique(observed.spells.exit[censored & (observed.groups.codes == at)])
        lost = thin(lost, _MOST_MARKS)
        passed = cells.passed(np.full(len(lost), at), lost) - cells.begins()[at]
        found[label] = (
            _spanning(cells.time[own], start, end, estimate=heights[own]),
            _spanning(
                part["time"].to_numpy(), start, end, lower=part["lower"], upper=part["upper"]
            ),
            pd.DataFrame({"time": lost, "estimate": np.append(start, heights[own])[passed]}),
        )
    return found
