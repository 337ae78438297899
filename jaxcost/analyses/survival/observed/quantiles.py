"""Medians and other quantiles of Kaplan-Meier curves, with Brookmeyer and Crowley's limits."""

import numpy as np
import pandas as pd

from jaxcost.analyses.results.curves import thin
from jaxcost.analyses.survival.observed.steps import Observed
from jaxcost.errors import warn
from jaxcost.inference.curves import Curves
from jaxcost.tables.columns import Floats, Indices, show, some

_LEVEL_WITH = float(np.sqrt(np.finfo(float).eps))
"""A curve this near a height is at it, as in R."""
_MOST_AT_ONCE = 1000
"""Robust and bootstrap limits cost a pass over the rows for each time, so of a longer curve only so
many are found at first, and then those between the two that bracket each answer."""


def _first_below(heights: Floats, target: float) -> int:
    """The place of the first height at or below the target; their number if there is none."""
    return int(np.append(heights <= target + _LEVEL_WITH, True).argmax())


def _crossing(times: Floats, heights: Floats, target: float, end: float) -> float:
    """When steps fall to the target, or the middle of their stay there; NaN if they never do."""
    if (first := _first_below(heights, target)) == len(times):
        return np.nan
    beyond = _first_below(heights, target - 2 * _LEVEL_WITH)
    return float(times[first] + np.append(times, end)[beyond]) / 2


def _estimates(observed: Observed, probabilities: Floats) -> Floats:
    """[group, probability]"""
    time, heights = observed.layout.cells.time, observed.heights()
    each = zip(observed.cells_of_groups(), observed.last_seen(), strict=True)
    return np.array(
        [
            [_crossing(time[own], heights[own], 1 - p, end) for p in probabilities]
            for own, end in each
        ]
    )


def _pointwise(observed: Observed, probabilities: Floats, like: Curves) -> Floats:
    """[cell, 2] The curve's limits. They are NaN where they cannot decide an answer."""
    found = np.full((len(observed.layout.cells.key), 2), np.nan)

    def fill(parts: list[Indices]) -> None:
        if len(cell := np.unique(np.concatenate(parts))):
            curves = observed.at(cell, like.level).like(like)
            found[cell] = curves.limits()
            # A curve that has fallen to zero has no error, which says nothing of the truth.
            found[cell[curves.values == 0], 1] = np.nan

    groups = observed.cells_of_groups()
    if observed.variance == "model" and like.resampled is None:
        fill(groups)
        return found
    fill(coarse := [thin(own, _MOST_AT_ONCE) for own in groups])
    between = [
        np.arange(own[at - 1] + 1, own[at], dtype=np.int32)
        for own in coarse
        for side in found[own].T
        for p in probabilities
        if (at := min(_first_below(side, 1 - p), len(own) - 1)) > 0
    ]
    fill([groups[0][:0], *between])
    return found


def with_limits(observed: Observed, probabilities: Floats, like: Curves) -> pd.DataFrame:
    """See `KaplanMeier.quantiles`. The limits have the level and the bootstrap of `like`."""
    time, ends, labels = observed.layout.cells.time, observed.last_seen(), observed.groups.text()
    estimates, bounds = (
        _estimates(observed, probabilities),
        _pointwise(observed, probabilities, like),
    )
    rows = []
    for label, own, end, found in zip(
        labels, observed.cells_of_groups(), ends, estimates, strict=True
    ):
        for p, estimate in zip(probabilities, found, strict=True):
            lower, upper = (_crossing(time[own], side, 1 - p, end) for side in bounds[own].T)
            upper = np.inf if np.isnan(upper + estimate) else max(upper, estimate)
            rows.append((label, p, estimate, np.fmin(lower, estimate), upper))
    table = pd.DataFrame(rows, columns=["group", "p", "estimate", "lower", "upper"])
    group = np.repeat(np.arange(len(labels)), len(probabilities))
    _warn_of_unreached(table, ends[group])
    observed.warn_of_gaps(group, np.fmin(estimates.ravel(), ends[group]))
    return table


def _warn_of_unreached(table: pd.DataFrame, ends: Floats) -> None:
    if not (unreached := table["estimate"].isna().to_numpy()).any():
        return
    each = [
        f"{'the median' if p == 0.5 else f'the {p:g} quantile'} of group {group!r} (followed to "
        f"{end:.6g})"
        for group, p, end in zip(table["group"], table["p"], ends, strict=True)
    ]
    warn(
        f"Not reached during follow-up, and so NaN: {some(np.array(each)[unreached].tolist())}. "
        "Ask for a smaller probability, or use restricted_mean()."
    )


def overview(observed: Observed) -> pd.DataFrame:
    """Each group's size, events, median and end of follow-up, for a summary."""
    spells, groups = observed.spells, observed.groups
    used, size = spells.weight > 0, len(groups.levels)
    medians = _estimates(observed, np.array([0.5]))[:, 0]
    return pd.DataFrame(
        {
            "group": groups.text(),
            "rows": np.bincount(groups.codes[used], minlength=size),
            "events": np.bincount(groups.codes[used & spells.event], minlength=size),
            "median": ["not reached" if np.isnan(x) else show(float(f"{x:.5g}")) for x in medians],
            "followed to": observed.last_seen(),
        }
    )
