"""Checking the column that groups subjects into clusters."""

import numpy as np

from jaxcost.data import columns
from jaxcost.data.columns import Indices, some
from jaxcost.data.costs import CostData
from jaxcost.data.spells import judge_clusters
from jaxcost.errors import DataError


def cluster_codes(data: CostData, name: str) -> tuple[Indices, tuple[str, ...]]:
    """Each subject's cluster, and any warning about their number."""
    subjects = data._subjects
    if name == subjects.index.name:
        return np.arange(len(subjects)), ()
    if name in data._varying:
        raise DataError(f"column {name!r} changes within a subject, so it cannot be a cluster.")
    missing = columns.column(subjects, name).isna().to_numpy()
    if missing.any():
        raise DataError(
            f"column {name!r} has missing values for id {some(subjects.index[missing])}. "
            "Give every subject a cluster."
        )
    codes = columns.labels(subjects, name).codes
    fewest, label = min((len(np.unique(codes[arm.members])), arm.label) for arm in data._arms)
    place = f" in arm {label!r}" if len(data.arms) > 1 else ""
    return codes, judge_clusters(fewest, name, place)
