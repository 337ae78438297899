"""Follow-up on a grid of time, and the product-limit curves of death and of censoring.

A grid is a sorted array of `edges`. Cell 0 is [0, edges[0]] and cell k is (edges[k−1], edges[k]].
An edge may be repeated: the extra cells are empty and change nothing.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost.kernels.numerics.arithmetic import (
    TIME_TOLERANCE,
    AnyArray,
    following,
    group_sum,
    namespace,
    previous,
    remaining_sum,
    running_product,
    safe_divide,
)
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.kernels.numerics.searches import count_passed
from jaxcost.kernels.numerics.sorting import in_order


class FollowUp(NamedTuple):
    """Where and how each subject's follow-up ends, restricted to a horizon."""

    edges: AnyArray
    """[cell] The grid. It holds every censoring time and ends at the horizon."""
    cell: AnyArray
    """[subject] The cell in which follow-up ends."""
    complete: AnyArray
    """[subject] True for a death, and for follow-up that reaches the horizon."""


class Censoring(NamedTuple):
    """The Kaplan-Meier curve K of censoring, and the weighted counts behind it, by cell."""

    censored: Array
    at_risk: Array
    """At risk of censoring at the cell's edge."""
    after: Array
    """K just after the edge."""
    uncensored: Array
    """The probability that a subject who completes in the cell is seen to: K(t−)."""
    identified: Array
    """False if everyone left is censored at some time before the horizon."""


def locate(edges: AnyArray, times: AnyArray) -> AnyArray:
    """The cell of each time. A time that passes an edge only by rounding is at that edge."""
    bounds = edges * (1 + TIME_TOLERANCE)
    if namespace(edges, times) is np:
        return np.minimum(np.searchsorted(bounds, times), len(edges) - 1).astype(np.int32)
    return count_passed(bounds, times, strictly=True, most=len(edges) - 1)


def reaches(time: AnyArray, limit: AnyArray) -> AnyArray:
    """Whether `time` is at or past `limit`, but for rounding."""
    return time * (1 + TIME_TOLERANCE) >= limit


@usual_promotion()
def follow_up(time: AnyArray, event: AnyArray, horizon: AnyArray) -> FollowUp:
    """Place each subject's follow-up on a grid of time, for `censoring`.

    The grid has one edge for each subject and one for the horizon, so its shape is fixed. A cell is
    the time after one edge and up to the next.

    Args:
        time: Each subject's time of death or censoring, [subject].
        event: True for a death and false for censoring, [subject].
        horizon: The time at which all follow-up is cut.

    Returns:
        A named tuple of the `edges`, [subject + 1]; the `cell` in which each subject's follow-up
        ends; and whether each is `complete`, by dying or reaching the horizon.

    >>> import numpy as np
    >>> follow_up(np.array([3.0, 1.0, 9.0]), np.array([False, True, False]), 5.0).complete
    array([False,  True,  True])
    """
    xp = namespace(time, event, horizon)
    end = xp.minimum(time, horizon)
    edges = xp.concatenate(
        [(np.sort if xp is np else in_order)(end), xp.full(1, horizon, end.dtype)]
    )
    return FollowUp(edges, locate(edges, end), event | reaches(time, horizon))


def surviving(hazard: AnyArray, continues: Array | None = None) -> AnyArray:
    """The product-limit curve after each step, from the share who leave at it.

    Every Kaplan-Meier curve is this, on the host or in JAX. It restarts as `running_sum` does.
    """
    return running_product(1 - hazard, continues)


@usual_promotion()
def kaplan_meier(events: Array, at_risk: Array) -> Array:
    """The Kaplan-Meier survival just after each distinct time, from weighted counts.

    To start from patients' times, use `survival_curve`.

    Args:
        events: The number of events at each time, in order of time.
        at_risk: The number at risk at each. Where it is zero, the curve stays level.

    Returns:
        An array of probabilities, [time].

    >>> kaplan_meier(events=jnp.array([1.0, 1.0]), at_risk=jnp.array([4.0, 2.0])).tolist()
    [0.75, 0.375]
    """
    return surviving(jnp.asarray(safe_divide(events, at_risk)))


def exit_sums(follow: FollowUp, values: Array) -> tuple[Array, Array]:
    """Per cell, the sums of `values` over the subjects who complete and who are censored there."""
    cells = follow.edges.shape[0]
    slot = jnp.where(follow.complete, follow.cell, follow.cell + cells)
    sums = group_sum(values, slot, 2 * cells)
    return sums[:cells], sums[cells:]


def survival(follow: FollowUp, weights: Array) -> Array:
    """[cell] The weighted Kaplan-Meier curve of completing, just after each edge."""
    completed, censored = exit_sums(follow, weights)
    return kaplan_meier(completed, remaining_sum(completed + censored))


@usual_promotion()
def censoring(follow: FollowUp, weights: Array, *, deaths_first: bool = True) -> Censoring:
    """The chance K of being still uncensored, as a weighted Kaplan-Meier curve.

    Args:
        follow: The subjects' follow-up, from `follow_up`.
        weights: How many like subjects each one stands for, [subject]. Ones give the plain
            estimate.
        deaths_first: If true, someone who dies at t is not at risk of censoring at t, and is
            weighted by K(t−). If false they are at risk and weighted by K(t), as in Stata's hcost.
            The grid must then hold the death times too, as that of `follow_up` does.

    Returns:
        A named tuple of four arrays by cell, and one flag.

        - `censored` and `at_risk` are the weighted counts at the cell's edge.
        - `after` is K just after that edge.
        - `uncensored` is the K by which a subject who completes in the cell is weighted.
        - `identified` is false if everyone left is censored at some time before the horizon.

    >>> from jaxcost import kernels as k
    >>> import jax.numpy as jnp
    >>> follow = k.follow_up(jnp.array([1.0, 2.0, 4.0]), jnp.array([False, True, False]), 3.0)
    >>> bool(k.censoring(follow, jnp.ones(3)).identified)
    True
    """
    completed, censored = exit_sums(follow, weights)
    later = following(remaining_sum(completed + censored), 0)
    at_risk = later + censored if deaths_first else later + censored + completed
    after = kaplan_meier(censored, at_risk)
    uncensored = previous(after, 1) if deaths_first else after
    identified = ~jnp.any((censored > 0) & (later == 0))
    return Censoring(censored, at_risk, after, uncensored, identified)


@usual_promotion()
def inverse_weights(follow: FollowUp, curve: Censoring) -> Array:
    """Each subject's weight for censoring, which is one over their chance of being complete.

    Args:
        follow: The subjects' follow-up, from `follow_up`.
        curve: Their curve of censoring, from `censoring`.

    Returns:
        An array, [subject]. It is zero for those who are censored before the horizon.

    >>> from jaxcost import kernels as k
    >>> import jax.numpy as jnp
    >>> follow = k.follow_up(jnp.array([1.0, 2.0, 4.0]), jnp.array([False, True, False]), 3.0)
    >>> [round(float(x), 3) for x in k.inverse_weights(follow, k.censoring(follow, jnp.ones(3)))]
    [0.0, 1.5, 1.5]
    """
    return jnp.where(follow.complete, safe_divide(1, curve.uncensored)[follow.cell], 0)
