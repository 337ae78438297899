"""Risk sets of rows that enter and leave, and the curves that need no covariates.

A cell is one distinct event time of one stratum. The strata lie end to end, followed by padding,
and the very last cell is a spare that takes whatever belongs nowhere.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcost.kernels.numerics.arithmetic import (
    AnyArray,
    add_at,
    following,
    previous,
    remaining_sum,
    running_sum,
    safe_divide,
    take,
)
from jaxcost.kernels.survival.product_limit import surviving


class RiskSets(NamedTuple):
    """Which rows are at risk in which cells, and which of them end in an event."""

    last: AnyArray
    """[row] The last cell at risk; the spare if there is none."""
    before: AnyArray | None
    """[row] The stratum's last cell before entry, or the spare. None if nobody enters late."""
    weight: AnyArray
    """[row] The case weight; zero for padding."""
    continues: AnyArray
    """[cell] Whether the cell before is of the same stratum."""
    event_row: AnyArray
    """[event] In the order of the cells."""
    event_cell: AnyArray
    event_weight: AnyArray
    """[event] The case weight; zero for padding."""


def risk_sums(sets: RiskSets, values: Array) -> Array:
    """Per cell, the sum of `values[row, …]` over the rows at risk."""
    net = add_at(
        jnp.zeros((len(sets.continues), *values.shape[1:]), values.dtype), sets.last, values
    )
    if sets.before is not None:
        net = add_at(net, sets.before, -values)
    return sum_back(sets, net)


def sum_back(sets: RiskSets, net: Array) -> Array:
    """Turn what leaves the risk set after each cell, less what enters, into what is in it."""
    return remaining_sum(net, following(sets.continues, False))


def event_sums(sets: RiskSets, values: Array) -> Array:
    """Per cell, the sum of `values[event, …]`."""
    zeros = jnp.zeros((len(sets.continues), *values.shape[1:]), values.dtype)
    return add_at(zeros, sets.event_cell, values)


def event_weights(sets: RiskSets, weights: Array) -> Array:
    """Each event's case weight times its row's weight."""
    return sets.event_weight * take(weights, sets.event_row)


def counts(sets: RiskSets, weights: Array) -> tuple[Array, Array]:
    """The weighted numbers of events, and of rows at risk, in each cell."""
    return event_sums(sets, event_weights(sets, weights)), risk_sums(sets, sets.weight * weights)


def hazard_steps(sets: RiskSets, weights: Array) -> Array:
    """Per cell, the share of those at risk who have an event."""
    events, at_risk = counts(sets, weights)
    return jnp.where(events > 0, safe_divide(events, at_risk), 0)


def nelson_aalen(sets: RiskSets, weights: Array) -> Array:
    """The cumulative hazard, or intensity of a recurrent event, after each cell."""
    return running_sum(hazard_steps(sets, weights), sets.continues)


def product_limit(sets: RiskSets, weights: Array) -> Array:
    """The Kaplan-Meier survival after each cell."""
    hazard = hazard_steps(sets, weights)
    everyone = hazard > 1 - 100 * jnp.finfo(hazard.dtype).eps
    return surviving(jnp.where(everyone, 1, hazard), sets.continues)


def mean_count(sets: tuple[RiskSets, RiskSets], weights: Array) -> Array:
    """The mean number of events when death ends them: the sum of S(t−) dN(t) / Y(t).

    The two `sets` have the same rows and cells: one holds the events, and one the deaths.
    Cook and Lawless (1997).
    """
    events, deaths = sets
    alive = jnp.where(deaths.continues, previous(product_limit(deaths, weights), 1), 1)
    return running_sum(alive * hazard_steps(events, weights), events.continues)
