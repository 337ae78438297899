"""The law of the gap between recurrent events, alone and jointly with each event's cost."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcost.kernels.numerics.arithmetic import AnyArray, previous, running_sum, safe_divide
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.kernels.numerics.sorting import in_order
from jaxcost.kernels.survival.product_limit import locate
from jaxcost.kernels.survival.risk_sets import (
    RiskSets,
    counts,
    event_sums,
    event_weights,
    product_limit,
)


class GapSample(NamedTuple):
    """One row per gap.

    A subject's gaps share a case weight of 1, as Wang and Chang (1999) propose.
    """

    sets: RiskSets
    subject: AnyArray
    """[row]"""
    cheap: AnyArray
    """[event, limit] Whether the event's cost is at most each limit."""
    cell: AnyArray
    """[time] The last cell at or before each time wanted."""


@usual_promotion()
def gap_cost(sample: GapSample, weights: Array) -> Array:
    """The joint distribution of the gap between repeated events and the cost of the event.

    It is G(t, m) = P(gap ≤ t, cost ≤ m) = Σ S(s−) F(ds, m) / H(s). Here S is the gaps' survival, F
    counts events that cost at most m, and H counts gaps at risk. Each subject's gaps share a weight
    of 1, and must have one law. Censoring must be independent of gaps and costs.

    Args:
        sample: The data, from `gap_sample`.
        weights: How many like subjects each one stands for, [subject]. Ones give the plain
            estimate.

    Returns:
        An array of probabilities, [time, limit], at the sample's times and limits.

    >>> gaps, costs = jnp.array([[1.0, 9.0], [9.0, 9.0]]), jnp.ones((2, 2))
    >>> sample = gap_sample(gaps, costs, 4.0, jnp.array([2.0]), jnp.array([5.0]))
    >>> gap_cost(sample, jnp.ones(2)).item()
    0.5

    Yee (2014), §2.2.2; Wang and Chang (1999).
    """
    sets, by_row = sample.sets, weights[sample.subject]
    reaching = jnp.where(sets.continues, previous(product_limit(sets, by_row), 1), 1)
    mass = event_sums(sets, event_weights(sets, by_row)[:, None] * sample.cheap)
    steps = mass * safe_divide(reaching, counts(sets, by_row)[1])[:, None]
    return running_sum(steps, sets.continues)[sample.cell]


@usual_promotion()
def gap_sample(
    gaps: Array, costs: Array, follow_up: AnyArray, times: Array, limits: Array
) -> GapSample:
    """Prepare the gaps between repeated events, and their costs, for `gap_cost`.

    The shapes are fixed, so it runs under `jit` and `vmap`. Nothing is checked.

    Args:
        gaps: The times between each subject's events before any censoring, [subject, event]. Each
            subject needs enough gaps to outlast their follow-up.
        costs: The cost of the event that ends each gap, in the same shape.
        follow_up: One time, or one for each subject. Later events are unseen.
        times: The lengths of gap at which the distribution is wanted, [time].
        limits: The costs at which it is wanted, [limit].

    Returns:
        A named tuple of arrays, to pass on as it is.

    >>> gaps, costs = jnp.array([[1.0, 2.0, 9.0], [9.0, 9.0, 9.0]]), jnp.ones((2, 3))
    >>> sample = gap_sample(gaps, costs, 4.0, jnp.array([1.0, 2.0]), jnp.array([5.0]))
    >>> gap_cost(sample, jnp.ones(2)).round(3).ravel().tolist()
    [0.25, 0.5]
    """
    follow_up = jnp.broadcast_to(follow_up, len(gaps))[:, None]
    seen = jnp.cumsum(gaps, axis=1) <= follow_up
    number = seen.sum(axis=1, keepdims=True)
    # An unfinished gap counts only where it is the first.
    unfinished = (number == 0) & (jnp.arange(gaps.shape[1]) == 0)[None, :]
    event_weight = (seen / jnp.maximum(number, 1)).astype(gaps.dtype).ravel()
    length = jnp.where(seen, gaps, follow_up).ravel()
    edges = in_order(jnp.concatenate([length, times]))
    cell, row = locate(edges, length), jnp.arange(len(length))
    sets = RiskSets(
        cell,
        None,
        event_weight + unfinished.ravel(),
        jnp.arange(len(edges)) > 0,
        row,
        cell,
        event_weight,
    )
    return GapSample(
        sets, row // gaps.shape[1], costs.reshape(-1, 1) <= limits[None, :], locate(edges, times)
    )
