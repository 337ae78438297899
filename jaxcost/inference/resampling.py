"""The bootstrap as random weights: nothing is sorted or copied again."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpy.typing import NDArray

from jaxcost.inference.chunks import plan_chunks, replicate_key, run_chunks, workload
from jaxcost.inference.influence import WeightedEstimator, influence_covariance
from jaxcost.inference.samples import Design, Sample, by_unit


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


def draw_counts(key: Array, plan: Design) -> Array:
    """How often each unit is drawn, with replacement, within its stratum. Needs 64-bit mode."""
    places = plan.size.shape[0]
    # Random bits are the dearest part of a small bootstrap, so each word serves two draws.
    words = jax.random.bits(key, ((places + 1) // 2,), jnp.uint64)
    halves = jnp.stack([words >> 32, words & 0xFFFFFFFF], axis=1).ravel()[:places]
    offset = ((halves * plan.size.astype(jnp.uint64)) >> 32).astype(jnp.int32)
    drawn = jnp.asarray(plan.members)[plan.first + offset]
    return jnp.zeros(places).at[drawn].add((plan.size > 0).astype(float))


@partial(jax.jit, static_argnames=("estimate", "studentize"))
def _replicate(
    estimate: WeightedEstimator,
    studentize: bool,
    prepared: Any,
    plan: Design,
    seed: Array,
    stream: Array,
    index: Array,
) -> tuple[Array, Array | None]:
    counts = draw_counts(jax.random.fold_in(replicate_key(seed, index), stream), plan)
    counted = by_unit(estimate, plan.unit)
    if studentize:
        return influence_covariance(counted, prepared, counts, arm=plan.stratum)
    return ravel_pytree(counted(prepared, counts))[0], None


@partial(jax.jit, static_argnames=("estimate", "studentize"))
def _chunk(
    estimate: WeightedEstimator, studentize: bool, shared: tuple[Any, ...], indices: Array
) -> tuple[Array, Array | None]:
    return jax.vmap(lambda index: _replicate(estimate, studentize, *shared, index))(indices)


def resample(
    samples: Sequence[Sample],
    replicates: int,
    seed: int,
    *,
    studentize: bool,
    memory: float,
    chunk_size: int | None,
    progress: bool | None,
) -> Replicates:
    """Refit each sample on its own resampled units. A failed replicate is kept, as NaN."""
    with jax.enable_x64(True):
        calls = [
            (estimate, studentize, jax.device_put((prepared, plan, np.int64(seed), np.uint32(at))))
            for at, (estimate, prepared, plan) in enumerate(samples)
        ]
        traces = (_replicate.trace(*call[:2], *call[2], np.uint32(0)) for call in calls)
        work = workload(*(trace.jaxpr.jaxpr for trace in traces))
    parts = run_chunks(
        lambda indices: [_chunk(*call, indices) for call in calls],
        replicates,
        plan_chunks(replicates, work, memory, chunk_size),
        "bootstrap",
        progress,
    )
    values, covariances = zip(*parts, strict=True)
    return Replicates(np.concatenate(values, axis=1), covariances if studentize else None)
