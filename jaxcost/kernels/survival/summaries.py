"""What is read from risk sets without a model: areas, the log-rank test, and competing risks."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcost.kernels.numerics.arithmetic import (
    AnyArray,
    add_at,
    gram,
    product,
    safe_divide,
    take,
)
from jaxcost.kernels.survival.risk_sets import (
    RiskSets,
    counts,
    event_weights,
    mean_count,
    product_limit,
    risk_sums,
)


class Areas(NamedTuple):
    """Risk sets by group, and how long each step of their curves lasts before a horizon."""

    sets: RiskSets
    first: AnyArray
    """[group] The time before the first step."""
    width: AnyArray
    """[cell] Zero for padding."""
    group: AnyArray
    """[cell]"""


def restricted_means(areas: Areas, weights: Array) -> Array:
    """[group] The area under the Kaplan-Meier curve."""
    parts = product_limit(areas.sets, weights) * areas.width
    return add_at(jnp.asarray(areas.first), areas.group, parts)


class Compared(NamedTuple):
    """Risk sets by stratum, of rows that belong to groups."""

    sets: RiskSets
    member: AnyArray
    """[row, group] 1 for the row's own group."""


def _shares(rows: Compared, weights: Array) -> tuple[Array, Array, Array]:
    """Per cell: the events, the weight at risk, and each group's share of that."""
    events, at_risk = counts(rows.sets, weights)
    each = risk_sums(rows.sets, (rows.sets.weight * weights)[:, None] * rows.member)
    return events, at_risk, safe_divide(each, jnp.where(events > 0, at_risk, 0)[:, None])


def excess_events(rows: Compared, weights: Array) -> Array:
    """[group] The events observed, less those expected if all groups had one hazard."""
    events, _, share = _shares(rows, weights)
    observed = product(event_weights(rows.sets, weights), take(rows.member, rows.sets.event_row))
    return observed - product(events, share)


def log_rank_moments(rows: Compared, counted: Array) -> tuple[Array, Array]:
    """`excess_events` and its covariance.

    If `counted` is 1 the weights count people, and tied events are drawn without replacement.
    """
    ones = jnp.ones_like(rows.sets.weight)
    events, at_risk, share = _shares(rows, ones)
    spread = events * jnp.where(counted > 0, safe_divide(at_risk - events, at_risk - 1), 1)
    return excess_events(rows, ones), jnp.diag(product(spread, share)) - gram(share, spread)


def cumulative_incidences(prepared: tuple[RiskSets, AnyArray], weights: Array) -> Array:
    """The chance of each cause by each cell, cause after cause. Aalen and Johansen (1978).

    With the risk sets of any event comes [cause, event]: 1 where the event is of that cause.
    """
    sets, causes = prepared
    each = (sets._replace(event_weight=sets.event_weight * own) for own in causes)
    return jnp.concatenate([mean_count((own, sets), weights) for own in each])
