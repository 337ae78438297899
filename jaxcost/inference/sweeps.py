"""The influence on a long vector of estimates, with no subjects × points matrix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxcost.compiling import compiled
from jaxcost.inference.execution.chunks import Running, run_chunks
from jaxcost.inference.execution.jobs import Job, replicate_key
from jaxcost.inference.intervals import Floats
from jaxcost.inference.replicate_draws import sample_parts
from jaxcost.inference.samples import Design, Sample, at_the_data, bucket, pad
from jaxcost.kernels.numerics.arithmetic import product
from jaxcost.kernels.numerics.composing import WeightedEstimator
from jaxcost.kernels.numerics.influence import centred

_ENTRIES_AT_ONCE = 2**19


def _linearised(sample: Sample) -> tuple[Array, Array, Callable[[Array], Array]]:
    """The units' weights, the flattened estimates, and their derivative as a linear function."""
    counted, counts = at_the_data(sample)
    return counts, *jax.linearize(lambda weights: ravel_pytree(counted(weights))[0], counts)


@compiled("estimate", "whole")
def _sweep(
    estimate: WeightedEstimator, prepared: Any, plan: Design, points: Array, whole: bool
) -> tuple[Array, Array]:
    counts, values, linear = _linearised(Sample(estimate, prepared, plan))
    transpose = jax.vmap(jax.linear_transpose(linear, counts))

    def point(outputs: Array) -> tuple[Array, Array]:
        derivatives = transpose(jax.nn.one_hot(outputs, len(values)))[0].T
        scores = counts[:, None] * centred(derivatives, counts, plan.stratum)
        second = jax.vmap(linear)(scores.T) if whole else product(scores.T, scores)
        return second, jnp.sum(scores**3, axis=0)

    rows = len(counts if plan.unit is None else plan.unit)
    most = min(max(_ENTRIES_AT_ONCE // (rows * points.shape[1]), 1), 32)
    return lax.map(
        point, points, batch_size=max(k for k in range(1, most + 1) if len(points) % k == 0)
    )


def sweep(sample: Sample, points: Any, *, whole: bool = False) -> tuple[Floats, Floats]:
    """Second and third moments of the influence, for the outputs `points[point, quantity]`.

    The second are the covariances within each point, or with all outputs if `whole`. Only a few
    points' influence exists at any moment.
    """
    second, third = _sweep(*sample, pad(points, bucket(len(points))), whole)
    return np.array(second)[: len(points)], np.array(third)[: len(points)]


def multipliers(seed: Array, stream: Array, index: Array, units: int) -> Array:
    """[unit, 1] One draw of Gaussian multipliers, in single precision."""
    key = jax.random.fold_in(replicate_key(seed, index), stream)
    return jax.random.normal(key, (units, 1), jnp.float32)


@dataclass(frozen=True)
class _Perturbed:
    """Σ Gᵢ·influenceᵢ for one draw of Gaussian multipliers: the derivative along them."""

    estimate: WeightedEstimator

    def __call__(self, shared: Any, index: Array) -> Array:
        prepared, plan, seed, stream = shared
        counts, _, linear = _linearised(Sample(self.estimate, prepared, plan))
        noise = multipliers(seed, stream, index, len(counts)).astype(float)
        return linear(counts * centred(noise, counts, plan.stratum)[:, 0])


def multiplier_draws(samples: Sequence[Sample], count: int, seed: int) -> Floats:
    """[draw, output] Errors of all the samples' outputs, from a Gaussian multiplier per unit."""
    job = Job(sample_parts(samples, seed, _Perturbed), seed)
    # Most of the work is the estimate itself, which the draws of a chunk share.
    job.work = job.work._replace(bytes_each=job.work.bytes_each // 8)
    return np.hstack(run_chunks(job, count, "multipliers", Running()))
