"""The EM estimate of hazards in steps when some transitions happened at unknown times.

Each pair of sojourns with an unknown division is replaced by candidates, one per division that the
data offer. The algorithm shares the pair's weight among them. Pradhan (2009), §5.2.2 and §5.6.3.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.numerics.arithmetic import (
    AnyArray,
    group_sum,
    previous,
    safe_divide,
    take,
)
from jaxcost.kernels.survival.product_limit import surviving

_TOLERANCE, _MOST_ITERATIONS = 1e-6, 10_000


class Candidates(NamedTuple):
    """Each is [candidate]. The last is padding."""

    pair: AnyArray
    subject: AnyArray
    places: AnyArray
    """[candidate, 2] Where the likelihoods of its two sojourns are, in the states' `chances`."""
    real: AnyArray


def chances(hazard: Array) -> Array:
    """From a state's steps [cell, exit]: the mass of each, then 1, then survival by cell."""
    survival = surviving(jnp.minimum(jnp.sum(hazard, axis=1), 1))
    masses = previous(survival, 1)[:, None] * hazard
    return jnp.concatenate([masses.ravel(), jnp.ones_like(survival[:1]), survival])


def expected_shares(
    steps: Callable[[Array], list[Array]], candidates: Candidates, weights: Array
) -> Array:
    """Each candidate's share at the fixed point reached from equal ones; NaN if none is reached.

    `steps(shares)` gives each state's steps when the candidates have those shares.
    """
    size, present = len(candidates.pair), take(weights, candidates.subject) > 0

    def normalise(values: Array) -> Array:
        values *= candidates.real
        return safe_divide(values, take(group_sum(values, candidates.pair, size), candidates.pair))

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        table = jnp.concatenate([chances(hazard) for hazard in steps(state[0])])
        shares = normalise(jnp.prod(take(table, candidates.places), axis=1))
        return shares, jnp.max(jnp.abs(shares - state[0]) * present), state[2] + 1

    def running(state: tuple[Array, Array, Array]) -> Array:
        return (state[1] > _TOLERANCE) & (state[2] < _MOST_ITERATIONS)

    start = normalise(jnp.ones(size, weights.dtype)), jnp.ones((), weights.dtype), jnp.int32(0)
    shares, change, _ = lax.while_loop(running, advance, start)
    return jnp.where(change > 100 * _TOLERANCE, jnp.nan, shares)
