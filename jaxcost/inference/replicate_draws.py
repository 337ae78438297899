"""The bootstrap as random weights: nothing is sorted or copied again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.random import threefry2x32_p
from jax.flatten_util import ravel_pytree
from numpy.typing import NDArray

from jaxcost.inference.execution.chunks import Running, run_chunks
from jaxcost.inference.execution.jobs import Job, Part, replicate_key, seed_words
from jaxcost.inference.samples import Design, Sample, bucket, pad
from jaxcost.kernels.numerics.composing import Placed, WeightedEstimator
from jaxcost.kernels.numerics.influence import sandwich
from jaxcost.kernels.numerics.supplied import with_values


class Replicates(NamedTuple):
    """Bootstrap replicates of all the estimates of an analysis."""

    values: NDArray[np.floating[Any]]
    """[replicate, estimate]"""
    covariances: tuple[NDArray[np.floating[Any]], ...] | None
    """Per sample, [replicate, estimate, estimate]. Only the studentized interval needs them."""

    def succeeded(self) -> NDArray[np.bool_]:
        """Which replicates gave finite numbers throughout."""
        parts = (self.values, *(self.covariances or ()))
        return np.all([np.isfinite(x).reshape(len(x), -1).all(axis=1) for x in parts], axis=0)

    def select(self, keep: NDArray[np.bool_]) -> "Replicates":
        """The replicates marked in `keep`."""
        covariances = self.covariances and tuple(block[keep] for block in self.covariances)
        return Replicates(self.values[keep], covariances)


def _offsets(key: Array, sizes: Array) -> Array:
    """A random whole number below each size. Both precisions draw the same ones."""
    # Random bits are the dearest part of a small bootstrap, so each pair of words serves two draws.
    pairs = jnp.arange((len(sizes) + 1) // 2, dtype=jnp.uint32)
    words = threefry2x32_p.bind(*jax.random.key_data(key), jnp.zeros_like(pairs), pairs)
    bits, sizes = jnp.stack(words, axis=1).ravel()[: len(sizes)], sizes.astype(jnp.uint32)
    # The upper word of their product, from halves of words.
    (a, b), (c, d) = ((x >> 16, x & 0xFFFF) for x in (bits, sizes))
    middle = a * d + (b * d >> 16)
    return (a * c + (middle >> 16) + ((b * c + (middle & 0xFFFF)) >> 16)).astype(jnp.int32)


def draw_counts(key: Array, plan: Design, only: Array | None = None) -> Array:
    """How often each unit is drawn, with replacement, within its stratum.

    Each place in the design draws once, or `only` those that are marked.
    """
    drawn = jnp.asarray(plan.members)[plan.first + _offsets(key, jnp.asarray(plan.size))]
    drawing = plan.size > 0 if only is None else only & (plan.size > 0)
    return jnp.zeros(len(plan.size)).at[drawn].add(drawing.astype(float))


def sample_parts(
    samples: Sequence[Sample], seed: int, function: Callable[[WeightedEstimator], Any]
) -> list[Part]:
    """A part for each sample, with a random stream of its own."""
    return [
        Part(function(estimate), (prepared, plan, seed_words(seed), np.uint32(at)))
        for at, (estimate, prepared, plan) in enumerate(samples)
    ]


@dataclass(frozen=True)
class _Refitted:
    studentize: bool
    estimate: WeightedEstimator

    def __call__(self, shared: Any, index: Array) -> tuple[Array, Array | None]:
        prepared, plan, seed, stream = shared
        counts = draw_counts(jax.random.fold_in(replicate_key(seed, index), stream), plan)
        counted, own = Placed(self.estimate), (prepared, plan.unit)
        if self.studentize:
            return sandwich(counted, own, counts, plan.stratum)
        return ravel_pytree(counted(own, counts))[0], None


@dataclass(frozen=True)
class _WithDraws:
    """A replicate that first takes its row of a table of the inputs' values."""

    replicate: Callable[[Any, Array], Any]

    def __call__(self, shared: Any, index: Array) -> Any:
        values = jnp.take(shared[1], index, axis=0, mode="clip")
        return self.replicate(with_values(shared[0], values), index)


def resample(
    samples: Sequence[Sample],
    replicates: int,
    seed: int,
    *,
    studentize: bool,
    precision: str,
    running: Running,
    inputs: NDArray[Any] | None = None,
) -> Replicates:
    """Refit each sample on its own resampled units. A failed replicate is kept, as NaN.

    `inputs` are the values [replicate, input] that the samples are `Given`.
    """
    each = sample_parts(samples, seed, partial(_Refitted, studentize))
    if inputs is not None:
        table = pad(inputs, bucket(replicates))
        each = [Part(_WithDraws(function), (shared, table)) for function, shared in each]
    parts = run_chunks(Job(each, seed, precision), replicates, "bootstrap", running)
    values, covariances = zip(*jax.tree.map(lambda x: np.asarray(x, float), parts), strict=True)
    return Replicates(np.concatenate(values, axis=1), covariances if studentize else None)
