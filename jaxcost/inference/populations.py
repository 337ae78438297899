"""Estimators fitted to overlapping sets of subjects, joined under one set of weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcost.inference.influence import WeightedEstimator
from jaxcost.inference.samples import Design, bucket, design, pad


class Population(NamedTuple):
    """The subjects of one fit."""

    ids: Any
    """None if they are nobody else's."""
    size: int
    clusters: NDArray[Any] | None


def join(populations: Sequence[Population]) -> tuple[Design, list[NDArray[np.int32]]]:
    """A design for all subjects, and where each population's are in it, padded with −1.

    Subjects with one id are one. Those who share a cluster in any fit are resampled together.
    """
    import pandas as pd
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    named = [np.asarray(own.ids, object) for own in populations if own.ids is not None]
    codes, ids = pd.factorize(np.concatenate([np.zeros(0, object), *named]), sort=True)
    size, positions = len(ids), []
    for own in populations:
        if own.ids is None:
            positions.append(size + np.arange(own.size))
            size += own.size
        else:
            positions.append(codes[: own.size])
            codes = codes[own.size :]
    links, cluster = [], None
    for own, position in zip(populations, positions, strict=True):
        if own.clusters is not None:
            _, first, place = np.unique(own.clusters, return_index=True, return_inverse=True)
            links.append([position, position[first][place]])
    if links:
        pairs = np.hstack(links)
        graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (size, size))
        cluster = connected_components(graph, directed=False)[1]
    plan = design(max(size, 2), bucket(size), None, cluster)
    return plan, [pad(own.astype(np.int32), bucket(len(own)), -1) for own in positions]


@dataclass(frozen=True)
class Together:
    """Several estimators on the same weights. `prepared` holds each one's own."""

    estimates: tuple[WeightedEstimator, ...]

    def __call__(self, prepared: Sequence[Any], weights: Array) -> list[Any]:
        return [
            estimate(own, weights) for estimate, own in zip(self.estimates, prepared, strict=True)
        ]
