"""The errors of a curve on which each unit's influence changes its form at only a few points.

One pass along the curve then gives all its moments, and a sparse product gives multiplier draws.
Memory is linear in the changes. `sweeps` gives the same for any curve, by one pass for each point.
"""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array

from jaxcost import limits
from jaxcost.compiling import compiled
from jaxcost.inference.execution.jobs import seed_words
from jaxcost.inference.intervals import Floats
from jaxcost.inference.samples import Design
from jaxcost.inference.sweeps import multipliers

_UNITS_AT_ONCE = 2**13
"""So many stay in the cache, and are too few for BLAS to wake its threads at every point."""
_DRAWS_AT_ONCE, _NOISE_AT_ONCE = 32, 2**23


class Changes(NamedTuple):
    """Amounts that units add to their coefficient of one term, from a point onward."""

    term: int
    unit: Any
    point: Any
    """A change at one past the last point is never made."""
    amount: Floats


class Increments(NamedTuple):
    """At each point, a unit's influence is `basis` times the sums of its changes so far.

    The influence must sum to zero over the units, which form one stratum.
    """

    basis: Floats
    """[point, quantity, term]"""
    changes: Any
    """[point and term, unit] A sparse matrix with no entry repeated."""

    @classmethod
    def of(cls, basis: Floats, units: int, batches: Iterable[Sequence[Changes]]) -> "Increments":
        """From changes that come a batch at a time, so that they need not all exist at once."""
        from scipy.sparse import csr_array

        points, _, terms = basis.shape
        total = csr_array((points * terms, units))
        for batch in batches:
            made = [(x, (x.amount != 0) & (x.point < points)) for x in batch]
            parts = [(x.point[at] * terms + x.term, x.unit[at], x.amount[at]) for x, at in made]
            row, unit, amount = map(np.concatenate, zip(*parts, strict=True))
            total += csr_array((amount, (row.astype(np.int32), unit.astype(np.int32))), total.shape)
        return cls(basis, total)


class Stepwise(Protocol):
    """What one sample knows of its own curve. It must pickle."""

    def values(self) -> Floats:
        """What its estimator gives, end to end."""

    def increments(self, points: Any) -> Increments:
        """The influence at these points, which rise."""


def stepwise_moments(curve: Stepwise, points: int) -> tuple[Floats, Floats]:
    """As `sweep`, for the first points.

    Every unit's influence is formed at every point. Running sums of squares would be quicker, but
    their rounding would give an error to an estimate that has none.
    """
    basis, changes = curve.increments(np.arange(points))
    (_, quantities, terms), units = basis.shape, changes.shape[1]
    second, third = np.zeros((points, quantities, quantities)), np.zeros((points, quantities))
    for first in range(0, units, _UNITS_AT_ONCE):
        block = changes[:, first : first + _UNITS_AT_ONCE].tocoo()
        sums = np.zeros((terms, block.shape[1]))
        flat, place = sums.ravel(), block.row % terms * np.intp(block.shape[1]) + block.col
        edges = np.searchsorted(block.row, np.arange(points + 1) * terms).tolist()
        for at in range(points):
            own = slice(edges[at], edges[at + 1])
            flat[place[own]] += block.data[own]
            scores = basis[at] @ sums
            second[at] += np.vecdot(scores[:, None], scores)
            third[at] += np.vecdot(scores * scores, scores)
    return second, third


@compiled("units", optimise=True)
def _noise(units: int, seed: Array, stream: Array, indices: Array) -> Array:
    return jax.vmap(lambda index: multipliers(seed, stream, index, units)[:, 0])(indices)


def stepwise_draws(
    curve: Stepwise, plan: Design, points: Any, count: int, seed: int, stream: int
) -> Floats:
    """[draw, point, quantity] As `multiplier_draws`, for the sample with this random stream."""
    basis, changes = curve.increments(points)
    limits.OUTPUT_BYTES.check(count * basis[..., 0].nbytes, "The replicates would fill")
    changes, slots = changes.tocsc(), len(plan.size)
    size = min(max(_NOISE_AT_ONCE // slots, 1), _DRAWS_AT_ONCE)
    found = np.empty((count, *basis.shape[:2]))

    def fill(first: int) -> None:
        indices = np.arange(first, first + size, dtype=np.uint32)
        noise = _noise(slots, seed_words(seed), np.uint32(stream), indices)
        sums = changes @ noise[: count - first, : changes.shape[1]].T.astype(float, order="C")
        sums = np.cumsum(sums.reshape(len(basis), basis.shape[2], -1), axis=0)
        found[first : first + size] = np.moveaxis(basis @ sums, 2, 0)

    fill(0)  # Alone, so that only one thread compiles.
    pool = ThreadPoolExecutor(limits.cores())
    try:
        list(pool.map(fill, range(size, count, size)))
    finally:
        pool.shutdown(cancel_futures=True)
    return found
