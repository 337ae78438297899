"""Whether there are clusters enough, and of like enough sizes, to carry robust errors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxcost.errors import DataError, warn
from jaxcost.tables.columns import Indices, Labels, show

FEW_CLUSTERS = 20
_FEW_EFFECTIVE = 10


def warn_of_unequal_sizes(clusters: Indices, place: str) -> tuple[str, ...]:
    """Warn if a few large clusters outweigh the rest."""
    sizes = np.bincount(clusters).astype(float)
    effective = sizes.sum() ** 2 / (sizes @ sizes)
    message = (
        f"The {np.count_nonzero(sizes):,} clusters{place} are so unequal in size that they count "
        f"as only {effective:.1f} equal ones, so intervals are likely too narrow."
    )
    return (warn(message),) if effective < _FEW_EFFECTIVE else ()


def judge_adjusted_clusters(
    clusters: Indices, name: str, subject: Indices, factors: Mapping[str, Labels]
) -> tuple[str, ...]:
    """Judge each subject's cluster in a regression, whose rows have a `subject` and `factors`.

    A level's coefficient rests on the clusters that hold it, however many others there are.
    """
    distinct = np.count_nonzero(np.bincount(clusters))
    notes = judge_clusters(int(distinct), name, "") or warn_of_unequal_sizes(clusters, "")
    if notes or distinct == len(clusters):
        return notes
    for column, found in factors.items():
        levels = len(found.levels)
        pairs = pd.unique(clusters[subject].astype(np.int64) * levels + found.codes)
        holding = np.bincount(pairs % levels, minlength=levels)
        if holding.min() < FEW_CLUSTERS:
            message = (
                f"Of the {distinct:,} clusters, {column} = {show(found.levels[holding.argmin()])} "
                f"is found in only {holding.min()}, so intervals that rest on it are likely too "
                "narrow."
            )
            return (warn(message),)
    return ()


def judge_clusters(clusters: int, name: str, place: str) -> tuple[str, ...]:
    """Refuse a single cluster, and warn of few."""
    if clusters < 2:
        raise DataError(
            f"column {name!r} has one cluster{place}. Standard errors need two or more."
        )
    message = f"There are only {clusters} clusters{place}, so intervals are likely too narrow."
    return (warn(message),) if clusters < FEW_CLUSTERS else ()
