"""Subjects' arrays that were made inside a trace.

Shapes are known while tracing, so a wrong one is an error. Values are not, so a wrong one is NaN.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcost.kernels.numerics.arithmetic import AnyArray, take
from jaxcost.kernels.numerics.influence import Estimated


class Subjects(NamedTuple):
    """Each array is [subject]."""

    weights: Array
    cluster: Array | None

    def each(self, name: str, values: AnyArray) -> Array:
        """One value per subject, as a float. It is zero for those of weight zero."""
        values = jnp.asarray(values, float)
        if values.shape != self.weights.shape:
            raise ValueError(
                f"{name} must hold one value for each of the {len(self.weights)} subjects, but "
                f"has shape {values.shape}."
            )
        return jnp.where(self.weights == 0, 0, values)

    def codes(self, name: str, values: AnyArray, count: int | None = None) -> tuple[Array, Array]:
        """Codes from 0 to `count` − 1, by default below the number of subjects; and if all are."""
        values = self.each(name, values)
        codes = jnp.clip(values.astype(jnp.int32), 0, (count or len(values)) - 1)
        return codes, jnp.all(codes == values)

    def follow_up(self, time: AnyArray, event: AnyArray, horizon: AnyArray) -> tuple[Array, ...]:
        """The times, the events as flags, and whether all three are possible."""
        if jnp.ndim(horizon) != 0:
            raise ValueError(f"horizon must be one number, but has shape {jnp.shape(horizon)}.")
        time, (dead, valid) = self.each("time", time), self.codes("event", event, 2)
        return time, dead == 1, valid & jnp.all(time >= 0) & (horizon > 0)

    def differ(self, codes: Array) -> Array:
        """Whether there are two codes or more. A single cluster would have an error of zero."""
        return jnp.any((self.weights != 0) & (codes != jnp.max(codes)))

    def alike(self, values: Array, codes: Array) -> Array:
        """Whether subjects who share a code share their value."""
        counted = self.weights != 0
        largest = jax.ops.segment_max(jnp.where(counted, values, -jnp.inf), codes, len(codes))
        return jnp.all(~counted | (values == take(largest, codes)))


def read_subjects(
    size: int, weights: AnyArray | None, cluster: AnyArray | None
) -> tuple[Subjects, Array]:
    """So many subjects, and whether their weights and clusters are possible."""
    found = Subjects(jnp.ones(size), None)
    if weights is not None:
        found = Subjects(found.each("weights", weights), None)
    valid = jnp.all(found.weights >= 0)
    if cluster is None:
        return found, valid
    codes, known = found.codes("cluster", cluster)
    return Subjects(found.weights, codes), valid & known & found.differ(codes)


def only_if(valid: Array, found: Estimated) -> Estimated:
    """The estimates, or NaN in them and in their gradients."""
    factor = jnp.where(valid, 1, jnp.nan)
    return Estimated(found.estimate * factor, found.covariance * factor)
