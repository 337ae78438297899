"""Paths in arrays of fixed shape, as a replicate makes them, and their checks inside a trace."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost.kernels.multistate.process import Graph
from jaxcost.kernels.numerics.arithmetic import nan_unless
from jaxcost.kernels.numerics.composing import WeightedEstimator
from jaxcost.kernels.numerics.influence import Estimated, estimated


class Paths(NamedTuple):
    """Patients' paths through states, as arrays of fixed shape.

    `jaxcost.StateModel.simulate` draws them. Each field is [subject, sojourn], where a sojourn is
    one stay in a state. After a path's end, `state` and `to` are −1, and both times stay at that
    end.

    Args:
        state: The integer code of the state, with the living states first.
        start, stop: When the sojourn begins and ends, in time since the path's origin.
        to: The code of the state entered at `stop`, or −1 for censoring.

    >>> import jaxcost as jc
    >>> import jax
    >>> model = jc.StateModel({("alive", "dead"): jc.Exponential(0.1)}, initial="alive")
    >>> model.simulate(jax.random.key(0), subjects=5).stop.shape
    (5, 1)
    """

    state: Array
    start: Array
    stop: Array
    to: Array
    """The state entered at `stop`, or −1."""


def earlier(values: Array, first: Any = 0) -> Array:
    """[subject, sojourn] The value of the sojourn before, and `first` for the first."""
    return jnp.concatenate([jnp.full_like(values[:, :1], first), values[:, :-1]], axis=1)


def later(values: Array, last: Any = 0) -> Array:
    """[subject, sojourn] The value of the sojourn after, and `last` for the last."""
    return jnp.concatenate([values[:, 1:], jnp.full_like(values[:, :1], last)], axis=1)


def transitions_made(graph: Graph, paths: Paths) -> Array:
    """[subject, sojourn] The transition that ends each sojourn, or −1."""
    found = jnp.full_like(paths.state, -1)
    for at, (source, target) in enumerate(zip(graph.source, graph.target, strict=True)):
        found = jnp.where((paths.state == source) & (paths.to == target), at, found)
    return found


class Subjects(NamedTuple):
    """How the subjects count."""

    weights: Array
    cluster: Array | None

    def answer(self, estimate: WeightedEstimator, prepared: Any, sound: Any, errors: bool) -> Any:
        """An `Estimated`, or without `errors` the estimate alone. It is NaN unless `sound`."""
        if not errors:
            return nan_unless(sound, estimate(prepared, self.weights))
        found = estimated(estimate, prepared, self.weights, cluster=self.cluster)
        sound &= ~jnp.isnan(found.estimate)
        both = sound & sound[:, None]
        return Estimated(nan_unless(sound, found.estimate), nan_unless(both, found.covariance))


def read_paths(paths: Paths, weights: Any, cluster: Any) -> tuple[Paths, Subjects]:
    """Arrays of the right shapes and types."""
    if not isinstance(paths, Paths):
        raise TypeError("paths must be a jaxcost.kernels.Paths, such as StateModel.simulate gives.")
    state, start, stop, to = (jnp.asarray(x) for x in paths)
    if len({x.shape for x in (state, start, stop, to)}) > 1 or state.ndim != 2 or not state.size:
        raise ValueError("The fields of paths must all have one shape, [subject, sojourn].")
    weights = jnp.ones(len(state)) if weights is None else jnp.asarray(weights, float)
    cluster = None if cluster is None else jnp.asarray(cluster)
    for name, given in (("weights", weights), ("cluster", cluster)):
        if given is not None and given.shape != (len(state),):
            raise ValueError(f"{name} must have one entry for each of the {len(state)} subjects.")
    codes = (state, to) if cluster is None else (state, to, cluster)
    if not all(jnp.issubdtype(x.dtype, np.integer) for x in codes):
        raise ValueError("States and clusters must be given by integer codes.")
    return Paths(state, start.astype(float), stop.astype(float), to), Subjects(weights, cluster)


def check_paths(
    paths: Paths, subjects: Subjects, living: int, allowed: Array
) -> tuple[Paths, Array]:
    """The paths with the broken ones emptied, and whether none of those has any weight.

    `allowed[subject, sojourn]` holds the caller's own conditions.
    """
    state, start, stop, to = paths
    follows = state == earlier(jnp.where(to < living, to, -1), -1)
    follows = follows.at[:, 0].set(True) | (state < 0)
    right = allowed & follows & (state < living) & (start >= 0) & (stop >= start) & (stop < jnp.inf)
    whole, (weights, cluster) = jnp.all(right, axis=1), subjects
    counted = whole
    if cluster is not None:  # The scores of a single cluster sum to zero.
        several = jnp.any((weights > 0) & (cluster != cluster[jnp.argmax(weights)]))
        counted &= (cluster >= 0) & (cluster < len(cluster)) & several
    parts = (jnp.where(whole[:, None], x, y) for x, y in zip(paths, (-1, 0, 0, -1), strict=True))
    return Paths(*parts), jnp.all((counted & (weights > 0)) | (weights == 0))


def vector(name: str, given: Any, size: int | None = None) -> Array:
    """A number or a sequence of them as an array, which may have to be of one size."""
    found = jnp.atleast_1d(jnp.asarray(given, float))
    if found.ndim > 1 or not len(found) or size not in (None, len(found)):
        wanted = "be a number or a vector" if size is None else f"be a vector of length {size}"
        raise ValueError(f"{name} must {wanted}, but has the shape {found.shape}.")
    return found


def not_negative(*values: Array) -> Array:
    """Whether all are finite, and zero or more."""
    return jnp.all(jnp.stack([jnp.all((x >= 0) & (x < jnp.inf)) for x in values]))
