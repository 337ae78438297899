"""Estimators that are made of others. Like every estimator they are data, which hash and pickle."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.numerics.arithmetic import product

WeightedEstimator: TypeAlias = Callable[[Any, Array], Any]
"""`estimate(prepared, weights) -> pytree`, a pure JAX function."""

Reader: TypeAlias = Callable[[Any, Array, Any], Array]
"""`read(inputs, point, extra)`: a number or a vector. It must be hashable."""


@dataclass(frozen=True)
class Placed:
    """An estimator under the weights of clusters, or of a larger population.

    It takes its own arrays, and each subject's place among those weights: −1 for padding, or None
    if the weights are its own. The derivative is then the influence summed within clusters.
    """

    estimate: WeightedEstimator

    def __call__(self, prepared: tuple[Any, Array | None], weights: Array) -> Any:
        own, place = prepared
        counted = weights if place is None else jnp.where(place >= 0, weights[place], 0)
        return self.estimate(own, counted)


@dataclass(frozen=True)
class Together:
    """Several estimators on the same weights. `prepared` holds each one's own."""

    estimates: tuple[WeightedEstimator, ...]

    def __call__(self, prepared: Sequence[Any], weights: Array) -> list[Any]:
        return [
            estimate(own, weights) for estimate, own in zip(self.estimates, prepared, strict=True)
        ]


@dataclass(frozen=True)
class EndToEnd(Together):
    """The same, of estimators that each give a vector, as one vector."""

    def __call__(self, prepared: Sequence[Any], weights: Array) -> Any:
        return jnp.concatenate(super().__call__(prepared, weights))


@dataclass(frozen=True)
class Picked:
    """Some outputs of an estimator. It takes that one's arrays, and their positions."""

    estimate: WeightedEstimator

    def __call__(self, prepared: tuple[Any, Array], weights: Array) -> Array:
        return self.estimate(prepared[0], weights)[prepared[1]]


@dataclass(frozen=True)
class Summed:
    """Sums of an estimator's first outputs. It takes that one's arrays, and a matrix."""

    estimate: WeightedEstimator

    def __call__(self, prepared: tuple[Any, Array], weights: Array) -> Array:
        values, matrix = self.estimate(prepared[0], weights), prepared[1]
        return product(matrix, values[: matrix.shape[1]])


@dataclass(frozen=True)
class Chain:
    """An estimator of inputs, and then a reader of them at each point.

    It takes the estimator's arrays, the points, and the reader's extra.
    """

    estimate: WeightedEstimator
    read: Reader

    def __call__(self, prepared: tuple[Any, Array, Any], weights: Array) -> Array:
        own, points, extra = prepared
        inputs = self.estimate(own, weights)
        if (together := getattr(self.read, "together", None)) is not None:
            found = together(inputs, points, extra)
        else:
            found = lax.map(partial(read_at, self.read, inputs, extra), points)
        # A failed fit must fail every point, even one that does not read what failed.
        return jnp.ravel(found) + sum(0 * jnp.sum(leaf) for leaf in jax.tree.leaves(inputs))


def read_at(read: Reader, inputs: Any, extra: Any, point: Array) -> Array:
    """What a reader gives at one point, as a vector."""
    return jnp.atleast_1d(read(inputs, point, extra))


@dataclass(frozen=True)
class AtOnce:
    """A reader that takes all points together, so that they share the work that is the same."""

    read: Reader

    def __call__(self, inputs: Any, point: Array, extra: Any) -> Array:
        return self.read(inputs, point, extra)

    @property
    def together(self) -> Any:
        """What `Chain` calls with all the points."""
        return getattr(self.read, "together", None) or jax.vmap(self.read, (None, 0, None))
