"""The columns of cost data that an analysis needs for every subject, such as the cluster."""

import numpy as np
import pandas as pd

from jaxcost.data.cluster_checks import judge_clusters, warn_of_unequal_sizes
from jaxcost.data.costs.arms import Costs, in_arm
from jaxcost.data.survival.spells import warn_of_lookalikes
from jaxcost.errors import DataError
from jaxcost.tables import columns
from jaxcost.tables.columns import Indices, some


def subject_values(data: Costs, name: str) -> pd.Series:
    """A covariate by id, which some subjects may lack."""
    data = data.with_columns([name])
    if name in data.varying:
        raise DataError(
            f"column {name!r} changes within a subject, but must have one value for each."
        )
    return columns.column(data.subjects, name)


def subject_column(data: Costs, name: str) -> pd.DataFrame:
    """A covariate that every subject must have, as a frame by id."""
    series = subject_values(data, name)
    if series.isna().any():
        raise DataError(
            f"column {name!r} has missing values for id {some(series.index[series.isna()])}. "
            "Give every subject a value."
        )
    return series.to_frame(name)


def cluster_codes(data: Costs, name: str) -> Indices:
    """Each subject's cluster."""
    if name == data.subjects.index.name:
        return np.arange(len(data.subjects))
    return columns.labels(subject_column(data, name), name).codes


def judge_arm_clusters(data: Costs, name: str) -> tuple[str, ...]:
    """Warn of clusters that are few or unequal in some arm, or whose labels look alike."""
    if name == data.subjects.index.name:
        return ()
    codes = cluster_codes(data, name)
    thinnest = min(data.arms, key=lambda arm: (len(np.unique(codes[arm.members])), arm.label))
    fewest = len(np.unique(codes[thinnest.members]))
    notes = judge_clusters(fewest, name, in_arm(thinnest, data.arms))
    for arm in data.arms:
        notes = notes or warn_of_unequal_sizes(codes[arm.members], in_arm(arm, data.arms))
    return warn_of_lookalikes(data.with_columns([name]).subjects, [name]) + notes
