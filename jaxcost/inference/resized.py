"""Resampling at other sizes. The sizes are data, so that they all share one program."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxcost.inference.execution.jobs import Part, replicate_key
from jaxcost.inference.replicate_draws import draw_counts, sample_parts
from jaxcost.inference.samples import Design, Sample
from jaxcost.kernels.numerics.composing import Placed, WeightedEstimator
from jaxcost.kernels.numerics.influence import sandwich


class Strata(NamedTuple):
    """The groups within which units are drawn: those of each sample in turn."""

    of_unit: NDArray[np.intp]
    """[unit] For the real units of all the samples, end to end."""
    units: NDArray[np.intp]
    subjects: NDArray[np.intp]


def _codes(plan: Design) -> NDArray[Any]:
    return np.zeros(len(plan.size), int) if plan.stratum is None else np.asarray(plan.stratum)


def strata_of(samples: Sequence[Sample]) -> Strata:
    """Each unit's stratum, and how many units and subjects each stratum holds."""
    of_unit, of_subject, before = [], [], 0
    for _, _, plan in samples:
        codes = before + _codes(plan)
        of_unit.append(codes[plan.size > 0])
        of_subject.append(of_unit[-1] if plan.unit is None else codes[plan.unit[plan.unit >= 0]])
        before = codes.max() + 1
    units = np.concatenate(of_unit)
    return Strata(units, np.bincount(units), np.bincount(np.concatenate(of_subject)))


def draw_resized(key: Array, plan: Design, wanted: Array) -> Array:
    """How often each unit is drawn, if `wanted[place]` are drawn from that place's stratum.

    They are drawn in rounds of a bootstrap's draws, of which the last is cut short. So a larger
    sample holds every smaller one, and one of the data's own size is the bootstrap's replicate.
    """
    size = jnp.maximum(plan.size, 1)
    left = wanted - (jnp.arange(len(size), dtype=jnp.int32) - plan.first)

    def add_round(done: Array, counts: Array) -> Array:
        return counts + draw_counts(jax.random.fold_in(key, done), plan, done * size < left)

    rounds = jnp.max(jnp.where(plan.size > 0, -(-wanted // size), 0))
    return lax.fori_loop(jnp.int32(1), rounds, add_round, draw_counts(key, plan, left > 0))


@dataclass(frozen=True)
class _Resized:
    estimate: WeightedEstimator

    def __call__(self, shared: Any, index: Array) -> tuple[Array, Array]:
        (prepared, plan, seed, stream), wanted = shared
        key = jax.random.fold_in(replicate_key(seed, index), stream)
        counts = draw_resized(key, plan, wanted)
        return sandwich(Placed(self.estimate), (prepared, plan.unit), counts, plan.stratum)


def resized_parts(samples: Sequence[Sample], units: NDArray[Any], seed: int) -> list[Part]:
    """Each sample's estimates and covariance, from so many `units` of each of the `strata_of`."""
    parts, before = [], 0
    for sample, part in zip(samples, sample_parts(samples, seed, _Resized), strict=True):
        codes = before + _codes(sample.design)
        wanted = units[codes[sample.design.members]].astype(np.int32)
        parts.append(Part(part.function, (part.shared, wanted)))
        before = codes.max() + 1
    return parts
