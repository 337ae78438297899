"""Survival of quality-adjusted lifetime with no model, by weighting those who are seen long enough.

Censoring must be independent of the whole path. Pradhan (2009), §1.7, §3.3 and §5.5.3.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcost.kernels.multistate.predictions.accrual import Accrual, accrued
from jaxcost.kernels.numerics.arithmetic import (
    TIME_TOLERANCE,
    AnyArray,
    add_at,
    following,
    group_sum,
    previous,
    remaining_sum,
    safe_divide,
    take,
)
from jaxcost.kernels.numerics.searches import count_passed
from jaxcost.kernels.survival.product_limit import (
    FollowUp,
    censoring,
    kaplan_meier,
    survival,
    surviving,
)

_ABOVE, _BELOW = 1 + TIME_TOLERANCE, 1 - TIME_TOLERANCE


class QalSample(NamedTuple):
    """Paths on the times at which anyone is censored. Over a row, QAL is level + utility · time."""

    times: AnyArray
    """[cell] In order. They hold every censoring time, and may hold others."""
    subject: AnyArray
    """[row]"""
    level: AnyArray
    utility: AnyArray
    first: AnyArray
    """[row] The row covers the cells from `first` up to, but not including, `last`."""
    last: AnyArray
    gained: AnyArray
    """[row, 2] The QAL at its start and at its end."""
    total: AnyArray
    """[subject] The QAL seen."""
    complete: AnyArray
    """[subject] Whether that is all of it."""
    accruing: AnyArray
    """[subject] Whether follow-up ends in a state with some utility."""
    cell: AnyArray
    """[subject] How many times come before the end of follow-up."""
    table: Accrual | None = None
    """If utilities vary. Then `utility` is [row, state], and picks the integral that is time."""


class Weighted(NamedTuple):
    """The estimates at one q, with the variances that their authors give."""

    simple: Array
    improved: Array
    simple_variance: Array
    improved_variance: Array


def zhao_tsiatis(sample: QalSample, weights: Array, q: Array) -> Weighted:
    """The simple estimate of Zhao and Tsiatis (1997), and their improved one (1999).

    An outcome is known at death, or once QAL passes q. The improved estimate also uses the QAL
    that the censored had accrued. The cost is linear in the rows.
    """
    cells, subjects = len(sample.times), len(weights)
    open_ended = ~sample.complete & sample.accruing
    passed = jnp.where(open_ended, sample.total >= q * _BELOW, sample.total > q * _ABOVE)
    censored = ~passed & ~sample.complete
    crossing = (sample.gained[:, 0] <= q * _ABOVE) & (sample.gained[:, 1] > q * _ABOVE)
    a, b = sample.level, sample.utility.reshape(len(sample.level), -1)
    if (table := sample.table) is None:
        u, passing = sample.times[:, None], safe_divide(q - a, sample.utility)
    else:
        states = range(b.shape[1])
        u = jnp.stack([accrued(table, k, jnp.asarray(sample.times)) for k in states], axis=1)
        passing = jnp.sum(b * jnp.stack([table.when(k, q - a) for k in states], axis=1), axis=1)
    when = group_sum(jnp.where(crossing, passing, 0), sample.subject, subjects)
    # Outcomes come before censorings at the same time.
    known = jnp.minimum(count_passed(sample.times * _ABOVE, when), sample.cell)
    end = jnp.where(sample.total > q * _ABOVE, known, sample.cell + censored)

    lost_weight = weights * censored
    exits = jnp.stack([weights, lost_weight, lost_weight * sample.total], axis=1)
    sums = add_at(jnp.zeros((cells + 1, 3), weights.dtype), end, exits)[1:]
    at_risk, lost, lost_qal = remaining_sum(sums[:, 0]), sums[:, 1], sums[:, 2]
    uncensored = kaplan_meier(lost, at_risk)
    inverse = safe_divide(1, uncensored)
    counted = weights * passed * take(_from_one(inverse), end)
    size = jnp.sum(weights)
    simple = jnp.sum(counted) / size

    own, outcome, limit = (take(x, sample.subject) for x in (weights, counted, end))
    slopes = [own[:, None] * b, (own * a)[:, None] * b, own[:, None] * b * b, outcome[:, None] * b]
    terms = jnp.column_stack([own * a, own * a * a, outcome, outcome * a, *slopes])
    net = jnp.zeros((cells + 1, terms.shape[1]), a.dtype)
    net = add_at(net, jnp.minimum(sample.last, limit), terms)
    net = remaining_sum(add_at(net, jnp.minimum(sample.first, limit), -terms)[1:])
    levels, squared, passers, their_levels = net[:, :4].T
    paces, crossed, squared_paces, their_paces = jnp.split(net[:, 4:], 4, axis=1)
    mean = safe_divide(levels + jnp.sum(paces * u, axis=1), at_risk)
    squares = squared + jnp.sum(u * (2 * crossed + u * squared_paces), axis=1)
    share = safe_divide(lost, at_risk) * inverse
    top = jnp.sum(share * (their_levels + jnp.sum(their_paces * u, axis=1) - mean * passers))
    bottom = jnp.sum(share * inverse * (squares - at_risk * mean**2))
    # If all who are at risk always have the same QAL, only rounding is left, and no correction.
    varies = bottom > 1e5 * jnp.finfo(a.dtype).eps * jnp.sum(share * inverse * squares)
    slope = safe_divide(top, jnp.where(varies, bottom, 0))
    improved = simple + slope * jnp.sum(inverse * (lost_qal - lost * mean)) / size

    later = safe_divide(passers * uncensored, at_risk - lost)
    cost = jnp.sum(lost * inverse**2 * later * (1 - later)) / size
    variances = (
        (simple * (1 - simple) + cost) / size,
        (improved * (1 - improved) + cost - slope * top / size) / size,
    )
    return Weighted(simple, improved, *variances)


def _from_one(curve: Array) -> Array:
    """[cell + 1] A curve before any cell, and after each."""
    return jnp.concatenate([jnp.ones_like(curve[:1]), curve])


def naive(lifetimes: FollowUp, weights: Array, q: Array) -> Array:
    """Kaplan-Meier on the QAL seen. It is biased, since censoring on that scale is informative."""
    return _from_one(survival(lifetimes, weights))[count_passed(lifetimes.edges, q * _ABOVE)]


class TwoSojourns(NamedTuple):
    """A first sojourn and the one after it, which is of length 0 after a direct death."""

    first: FollowUp
    second: FollowUp
    """Only of those whose first has ended."""
    whole: FollowUp
    utilities: AnyArray


def _inverse_censoring(whole: FollowUp, weights: Array, time: Array, strictly: bool) -> Array:
    curve = _from_one(censoring(whole, weights).after)
    passed = count_passed(whole.edges, time * _BELOW - 1e-300 if strictly else time * _ABOVE)
    return take(safe_divide(1, curve), passed)


def lin_sun_ying(sample: TwoSojourns, weights: Array, q: Array) -> Array:
    """Pradhan's (5.21), from the joint distribution of Lin, Sun and Ying (1999)."""
    x, y = (take(part.edges, part.cell) for part in sample[:2])
    rest = q * _ABOVE - sample.utilities[0] * x
    needed = safe_divide(jnp.maximum(rest, 0), sample.utilities[1])
    lasts = (y > needed) & (sample.utilities[1] > 0)
    moved = _inverse_censoring(sample.whole, weights, x, True)
    alive = _inverse_censoring(sample.whole, weights, x + needed, False)
    died = (sample.first.complete & (rest >= 0)) * (moved - lasts * alive)
    return 1 - jnp.sum(weights * died) / jnp.sum(weights)


def wang_wells(sample: TwoSojourns, weights: Array, q: Array) -> Array:
    """Pradhan's (5.23) for a vector of q, from the joint survival of Wang and Wells (1998).

    It holds a table of the first sojourn's lengths by the second's.
    """
    first, second, whole, utilities = sample
    shape, places = (len(first.edges), len(second.edges)), (first.cell, second.cell)
    ended, moved = (
        jnp.zeros(shape, weights.dtype).at[places].add(weights * first.complete * own)
        for own in (second.complete, True)
    )
    inverse = _inverse_censoring(whole, weights, first.edges[:, None] + second.edges, True)
    at_risk = remaining_sum(remaining_sum(moved.T).T * inverse)
    hazard = safe_divide(remaining_sum(ended * inverse), at_risk)
    conditional = _from_one(surviving(hazard.T)).T
    marginal = _from_one(survival(first, weights))
    joint = marginal[:-1, None] * conditional
    later = marginal[1:, None] * following(conditional, 1)

    rest = q[:, None] * _ABOVE - utilities[0] * first.edges
    passed = count_passed(second.edges, safe_divide(jnp.maximum(rest, 0), utilities[1]))
    lasts = (joint - later)[jnp.arange(shape[0]), passed] * (utilities[1] > 0)
    return 1 - jnp.sum((rest >= 0) * (previous(marginal, 1)[1:] - marginal[1:] - lasts), axis=1)


def own_weights(prepared: tuple[Any, None], weights: Array) -> Array:
    """The first stage of a chain whose reader is the whole estimator."""
    return weights


@dataclass(frozen=True)
class WeightedSurvival:
    """The reader of one method's estimate at a q. Its inputs are the weights."""

    method: str

    def __call__(self, weights: Array, q: Array, sample: Any) -> Array:
        if self.method == "naive":
            return naive(sample, weights, q)
        if self.method == "lsy":
            return lin_sun_ying(sample, weights, q)
        if self.method == "ww":
            return wang_wells(sample, weights, q[None])[0]
        found = zhao_tsiatis(sample, weights, q)
        return found.improved if self.method == "zt" else found.simple
