"""Estimators fitted to overlapping sets of subjects, joined under one set of weights."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxcost.errors import DataError, warn
from jaxcost.inference.intervals import Floats
from jaxcost.inference.samples import Design, bucket, design, pad

_STRANGERS = 0.8
"""With this share of their follow-up times different, two samples are not of the same people."""


class Population(NamedTuple):
    """The subjects of one fit."""

    ids: Any
    """None if they are nobody else's."""
    size: int
    clusters: NDArray[Any] | None
    ends: NDArray[Any] | None
    """When each one's follow-up ends, by which to tell whether an id is the same person."""
    plan: Design
    marks: tuple[Any, ...] = ()
    """The `row_labels.Marks` by which to know those who have no id in other fits."""


def join(
    populations: Sequence[Population],
) -> tuple[Design, list[NDArray[np.int32]], tuple[str, ...]]:
    """A design for all subjects, where each population's are in it, padded with −1; and warnings.

    Subjects with one id are one. Those who share a cluster in any fit are resampled together.
    """
    import pandas as pd

    named = {id(own.ids): np.asarray(own.ids, object) for own in populations if own.ids is not None}
    codes, ids = pd.factorize(np.concatenate([np.zeros(0, object), *named.values()]), sort=True)
    coded = dict(
        zip(named, np.split(codes, np.cumsum([*map(len, named.values())], dtype=int)), strict=False)
    )
    size, positions = len(ids), []
    for own in populations:
        positions.append(size + np.arange(own.size) if own.ids is None else coded[id(own.ids)])
        size += own.size if own.ids is None else 0
    links, cluster = [], None
    for own, position in zip(populations, positions, strict=True):
        if own.clusters is not None:
            _, first, place = np.unique(own.clusters, return_index=True, return_inverse=True)
            links.append([position, position[first][place]])
    if links:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        pairs = np.hstack(links)
        graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (size, size))
        cluster = connected_components(graph, directed=False)[1]
        _require_nested(populations, positions, cluster)
    notes = _compare_follow_up(populations, positions, size)
    plan = design(max(size, 2), bucket(size), None, cluster, _labels(populations, positions, size))
    return plan, [pad(own.astype(np.int32), bucket(len(own)), -1) for own in positions], notes


def summed_into(plan: Design, own: Design, position: NDArray[Any], slopes: Floats) -> Floats:
    """Slopes [value, unit] in the weights of one population, as those in the weights of all."""
    position = position[position >= 0]
    unit = position if plan.unit is None else plan.unit[position]
    if own.unit is not None:
        unit = unit[np.unique(own.unit[: len(unit)], return_index=True)[1]]
    return np.array([np.bincount(unit, row, (plan.size > 0).sum()) for row in slopes])


def _labels(populations: Sequence[Population], positions: list[NDArray[Any]], size: int) -> Any:
    """[subject] Their cluster's label in any fit that has clusters, or else their own."""
    import pandas as pd

    labels, name = np.empty(size, object), None
    pairs = sorted(
        zip(populations, positions, strict=True), key=lambda x: x[0].clusters is not None
    )
    for population, position in pairs:
        plan = population.plan
        own = plan.labels if plan.unit is None else plan.labels[plan.unit[: len(position)]]
        labels[position], name = own, own.name
    return pd.Index(labels.tolist(), name=name) if size else None


def _require_nested(
    populations: Sequence[Population], positions: list[NDArray[Any]], cluster: NDArray[Any]
) -> None:
    """Clusters that cross link up into a few large ones, which leave nothing to vary."""
    pairs = [x for x in zip(populations, positions, strict=True) if x[0].clusters is not None]
    joined = np.unique(cluster[np.concatenate([position for _, position in pairs])])
    if len(joined) < min(len(np.unique(np.asarray(own.clusters))) for own, _ in pairs):
        raise DataError(
            "The clusters of the fits cross each other. Cluster them all by one column; or if they "
            "are of different people, give those different ids."
        )


def _compare_follow_up(
    populations: Sequence[Population], positions: list[NDArray[Any]], size: int
) -> tuple[str, ...]:
    ends, notes = np.full(size, np.nan), []
    for own, position in zip(populations, positions, strict=True):
        if own.ends is not None:
            shared = ~np.isnan(ends[position] + own.ends)
            differ = int((shared & ~np.isclose(ends[position], own.ends, 1e-6, 0)).sum())
            found = (
                f"The fits share {shared.sum():,} ids, but {differ:,} of them differ in follow-up."
            )
            if differ > _STRANGERS * shared.sum():
                raise DataError(f"{found} If they are different people, give them different ids.")
            notes += [f"{found} They are taken to be the same people."] if differ else []
            ends[position] = np.where(np.isnan(own.ends), ends[position], own.ends)
    return tuple(map(warn, dict.fromkeys(notes)))
