"""Whether the clusters of a survival model can carry its errors, or may be ignored by them."""

import numpy as np
import pandas as pd

from jaxcost.data.cluster_checks import FEW_CLUSTERS, judge_adjusted_clusters
from jaxcost.data.formula import Coding
from jaxcost.data.survival.spells import Spells
from jaxcost.errors import warn
from jaxcost.tables import columns
from jaxcost.tables.columns import Floats, Indices, Labels, count

_WIDER = 1.1
"""A robust error this many times the model's makes a 95% interval cover 92.5% of the time."""
_SURELY = 2.5
"""The standard errors of its own by which a robust variance must exceed the model's."""


def factors_of(frame: pd.DataFrame, coding: Coding) -> dict[str, Labels]:
    """The formula's factors, and its numbers that take two values, such as a 0/1 treatment."""
    return {
        name: columns.labels(frame, name)
        for name in coding.columns
        if name in coding.levels or _two_valued(frame, name)
    }


def _two_valued(frame: pd.DataFrame, name: str) -> bool:
    series = columns.column(frame, name)
    return series.iloc[:1000].nunique() <= 2 and series.nunique() == 2


def judge_rows(spells: Spells, coding: Coding | None, more: dict[str, Labels]) -> tuple[str, ...]:
    """Warn of unequal clusters, or of few at a level of the formula's factors or of `more`."""
    if spells.cluster is None:
        return ()
    factors = more if coding is None else factors_of(spells.frame, coding) | more
    rows = np.arange(len(spells.cluster))
    return judge_adjusted_clusters(spells.cluster, str(spells.cluster_name), rows, factors)


def warn_of_thin_strata(spells: Spells, strata: Labels, asked: Indices) -> tuple[str, ...]:
    """Warn if the baseline of a stratum that is `asked` for rests on few clusters."""
    if spells.cluster is None:
        return ()
    each = pd.Series(spells.cluster).groupby(strata.codes).nunique().loc[np.unique(asked)]
    if each.min() >= FEW_CLUSTERS or each.min() == np.count_nonzero(np.bincount(spells.cluster)):
        return ()  # The fit itself has warned if all its clusters are few.
    message = (
        f"Stratum {strata.text()[each.idxmin()]!r} has only {count(int(each.min()), 'cluster')}, "
        "so the intervals of its curve are likely too narrow."
    )
    return (warn(message),)


def understated(influence: Floats, covariance: Floats) -> float | None:
    """The largest ratio of a robust error to the model's, among those that surely exceed it."""
    squares = influence**2
    robust, model = squares.sum(axis=0), np.diag(covariance)
    noise = np.sqrt(len(squares)) * squares.std(axis=0)
    # On the log scale, since the noise of a sum of squares grows with the sum.
    excess = np.log(np.maximum(robust / model, 1))
    wider = (excess > 2 * np.log(_WIDER)) & (excess * robust > _SURELY * noise)
    return float(np.exp(excess[wider].max() / 2)) if wider.any() else None
