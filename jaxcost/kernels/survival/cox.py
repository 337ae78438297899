"""The Cox partial likelihood on start-stop rows, with strata, weights and tied events.

`log_likelihood` defines the model, and its autodiff gives every influence function. `derivatives`
is the same score and information assembled from sums, in a fraction of the time, and `influence`
the same influence on the coefficients.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from jaxcost.kernels.numerics.arithmetic import (
    AnyArray,
    add_at,
    gram,
    product,
    running_sum,
    safe_divide,
    take,
)
from jaxcost.kernels.numerics.loops import over_blocks
from jaxcost.kernels.numerics.solver import Derivatives
from jaxcost.kernels.survival import time_varying as varying
from jaxcost.kernels.survival.risk_sets import (
    RiskSets,
    event_sums,
    event_weights,
    sum_back,
)
from jaxcost.kernels.survival.time_varying import Varying


class CoxData(NamedTuple):
    """Prepared rows. Covariates are centred and scaled."""

    sets: RiskSets
    x: AnyArray
    """[row, coefficient], or one row per pattern if `varying` has patterns."""
    event_x: AnyArray
    """[event, coefficient] At the event's own time."""
    rank: AnyArray
    """[event] How many events of its cell come before it."""
    efron: AnyArray
    """1 for Efron's treatment of ties, 0 for Breslow's."""
    varying: Varying | None
    offset: AnyArray | None = None
    """[row] What is added to the linear predictor."""

    def event_offset(self) -> Array:
        """[event] The offset, which must be there."""
        return take(jnp.asarray(self.offset), self.sets.event_row)

    def exposed(self, values: Array) -> Array:
        """[event] These values, times the relative risk that any offset gives."""
        return values if self.offset is None else values * jnp.exp(self.event_offset())


class Terms(NamedTuple):
    """What does not depend on the coefficients. Each event lends one term to its cell's sum."""

    exposure: Array
    event_weight: Array
    mass: Array
    """[event] The term's share of the cell's event weight."""
    gone: Array
    """[event] The fraction of the tied events that has left the risk set for this term."""


def prepare(data: CoxData, weights: Array) -> Terms:
    """The part of the work that the iterations of a fit can share."""
    sets = data.sets
    event_weight = event_weights(sets, weights)
    # As in R, ties are counted in rows, whatever their weight; but a row of weight zero is absent.
    sums = event_sums(sets, jnp.stack([event_weight, event_weight > 0], axis=1))
    total, tied = take(sums, sets.event_cell).T
    used = data.rank < tied
    exposure = sets.weight * weights
    if data.offset is not None:
        exposure *= jnp.exp(data.offset)
    if data.varying is not None:
        exposure = varying.exposure(sets, data.varying, exposure, len(data.x))
    gone = jnp.where(used, data.efron * safe_divide(data.rank, tied), 0)
    return Terms(exposure, event_weight, jnp.where(used, safe_divide(total, tied), 0), gone)


def _with_moments(risk: Array, x: Array, moments: bool) -> Array:
    return risk[:, None] * jnp.column_stack([jnp.ones_like(risk), x]) if moments else risk


def _sums(data: CoxData, terms: Terms, beta: Array, moments: bool) -> tuple[Array, Array]:
    """Per cell, the risk of those at risk and of the events; with `moments`, times (1, x)."""
    sets = data.sets

    def add(sums: Array, rows: tuple[Any, ...]) -> Array:
        x, weight, cell, before = rows
        risk = _with_moments(weight * jnp.exp(product(x, beta)), x, moments)
        sums = add_at(sums, cell, risk)
        return sums if before is None else add_at(sums, before, -risk)

    shape = (len(sets.continues), len(beta) + 1)[: 1 + moments]
    zeros = jnp.zeros(shape, jnp.result_type(terms.exposure, data.x, beta))
    # Derivatives are taken only without moments, and blocks would slow them.
    summed = partial(over_blocks, add) if moments else add
    events = summed(zeros, (data.event_x, data.exposed(terms.event_weight), sets.event_cell, None))
    if data.varying is not None and data.varying.constant:
        risk = _with_moments(jnp.exp(product(data.x, beta)), data.x, moments)
        return sum_back(data.sets, product(terms.exposure, risk)), events
    if data.varying is not None:
        return varying.risk_sums(data.varying, data.x, terms.exposure, beta, moments), events
    return sum_back(sets, summed(zeros, (data.x, terms.exposure, sets.last, sets.before))), events


def _denominators(data: CoxData, terms: Terms, at_risk: Array, events: Array) -> Array:
    cell = data.sets.event_cell
    return jnp.where(terms.mass > 0, take(at_risk, cell) - terms.gone * take(events, cell), 1)


def _value(data: CoxData, terms: Terms, beta: Array, denominators: Array) -> Array:
    eta = product(data.event_x, beta)
    linear = terms.event_weight * (eta if data.offset is None else eta + data.event_offset())
    return jnp.sum(linear - terms.mass * jnp.log(denominators))


def log_likelihood(data: CoxData, beta: Array, weights: Array) -> Array:
    """The log partial likelihood. Cox (1972); Efron (1977); Andersen and Gill (1982)."""
    terms = prepare(data, weights)
    return _value(data, terms, beta, _denominators(data, terms, *_sums(data, terms, beta, False)))


def _shares(data: CoxData, terms: Terms, denominators: Array) -> tuple[Array, ...]:
    """Per cell, the hazard and the part of it that its events are spared; and three more sums.

    A term's mean is (at_risk − gone · events) / denominator. Expanding it, or its square, leaves
    these numbers to add up in place of vectors.
    """
    share, gone = terms.mass / denominators, terms.gone
    each = [share, share * gone, *(share / denominators * gone**power for power in range(3))]
    return tuple(event_sums(data.sets, jnp.stack(each, axis=1)).T)


def _risk_gram(x: Array, weights: Array, beta: Array) -> Array:
    """`gram`, with each row's weight times its relative risk."""

    def add(total: Array, rows: tuple[Array, Array]) -> Array:
        return total + gram(rows[0], rows[1] * jnp.exp(product(rows[0], beta)))

    return over_blocks(add, jnp.zeros(beta.shape * 2, weights.dtype), (x, weights))


def derivatives(
    data: CoxData, terms: Terms, beta: Array, factor: Array | None = None
) -> Derivatives:
    """The log-likelihood, score and information, with each cell's part times its `factor`."""
    sets = data.sets
    at_risk, events = _sums(data, terms, beta, True)
    denominators = _denominators(data, terms, at_risk[:, 0], events[:, 0])
    event_weight = data.exposed(terms.event_weight)
    if factor is not None:
        own = take(factor, sets.event_cell)
        terms = terms._replace(event_weight=own * terms.event_weight, mass=own * terms.mass)
    hazard, relief, a, b, c = _shares(data, terms, denominators)
    if data.varying is not None and data.varying.constant:
        expected = product(running_sum(hazard, sets.continues), terms.exposure)
        second = _risk_gram(data.x, expected, beta)
    elif data.varying is not None:
        second = varying.second_moments(data.varying, data.x, terms.exposure, beta, hazard)
    else:
        cumulative = running_sum(hazard, sets.continues)
        exposure = terms.exposure * _over_risk(cumulative, sets.last, sets.before)
        second = _risk_gram(data.x, exposure, beta)
    second -= _risk_gram(data.event_x, event_weight * take(relief, sets.event_cell), beta)

    whole, tied = at_risk[:, 1:], events[:, 1:]
    mixed = product((whole * b[:, None]).T, tied)
    squares = gram(whole, a) - mixed - mixed.T + gram(tied, c)
    score = (
        product(terms.event_weight, data.event_x) - product(hazard, whole) + product(relief, tied)
    )
    return Derivatives(_value(data, terms, beta, denominators), score, second - squares)


def _over_risk(cumulative: Array, last: Array, before: Array | None) -> Array:
    """Per row, the rise of a running sum over the cells in which it is at risk."""
    reached = take(cumulative, last)
    return reached if before is None else reached - take(cumulative, before)


def influence(data: CoxData, beta: Array, covariance: Array, unit: Array, units: int) -> Array:
    """[unit, coefficient] The derivative of the maximum in each unit's weight, at the data's own.

    Each row has a `unit`. It is for rows that are not `varying`. Lin and Wei (1989).
    """
    sets, terms = data.sets, prepare(data, jnp.ones_like(data.sets.weight))
    at_risk, events = _sums(data, terms, beta, True)
    denominators = _denominators(data, terms, at_risk[:, 0], events[:, 0])
    hazard, relief, a, b, c = (x[:, None] for x in _shares(data, terms, denominators))
    whole, tied = at_risk[:, 1:], events[:, 1:]
    cumulative = running_sum(jnp.hstack([hazard, a * whole - b * tied]), sets.continues)
    spared = jnp.hstack([relief, b * whole - c * tied])
    mean = safe_divide(hazard * whole - relief * tied, event_sums(sets, terms.mass)[:, None])

    def expected(x: Array, sums: Array) -> Array:
        return jnp.exp(product(x, beta))[:, None] * (x * sums[:, :1] - sums[:, 1:])

    def add_rows(scores: Array, rows: tuple[Any, ...]) -> Array:
        x, weight, own, *span = rows
        return add_at(scores, own, -weight[:, None] * expected(x, _over_risk(cumulative, *span)))

    def add_events(scores: Array, rows: tuple[Any, ...]) -> Array:
        x, weight, risk, own, cell = rows
        relieved = risk[:, None] * expected(x, take(spared, cell))
        return add_at(scores, own, weight[:, None] * (x - take(mean, cell)) + relieved)

    scores = jnp.zeros((units, len(beta)), beta.dtype)
    scores = over_blocks(add_rows, scores, (data.x, terms.exposure, unit, sets.last, sets.before))
    counted = terms.event_weight, data.exposed(terms.event_weight)
    ended = data.event_x, *counted, take(unit, sets.event_row), sets.event_cell
    return product(over_blocks(add_events, scores, ended), covariance)


def baseline_steps(data: CoxData, beta: Array, weights: Array) -> tuple[Array, Array]:
    """Per cell, the step of the cumulative hazard at x = 0, and its variance given `beta`."""
    terms = prepare(data, weights)
    denominators = _denominators(data, terms, *_sums(data, terms, beta, False))
    share = terms.mass / denominators
    return event_sums(data.sets, share), event_sums(data.sets, share / denominators)


def martingale_residuals(data: CoxData, beta: Array, weights: Array) -> Array:
    """Per row, the event less its expectation."""
    data = data._replace(sets=data.sets._replace(weight=jnp.ones_like(weights)))
    real = (data.sets.event_weight > 0).astype(weights.dtype)
    data = data._replace(sets=data.sets._replace(event_weight=real))
    mass = prepare(data, weights).mass

    def logs(weights: Array) -> Array:
        terms = prepare(data, weights)
        return jnp.sum(mass * jnp.log(_denominators(data, terms, *_sums(data, terms, beta, False))))

    # A row's expected events are the derivative of the denominators' part in its case weight.
    return add_at(jnp.zeros_like(weights), data.sets.event_row, real) - jax.grad(logs)(weights)


def schoenfeld_residuals(data: CoxData, beta: Array, weights: Array) -> Array:
    """Per event, its covariates less their mean over the risk set."""
    terms = prepare(data, weights)
    at_risk, events = (take(sums, data.sets.event_cell) for sums in _sums(data, terms, beta, True))
    left = at_risk - terms.gone[:, None] * events
    sums = event_sums(data.sets, terms.mass[:, None] * safe_divide(left, left[:, :1]))
    return data.event_x - take(safe_divide(sums[:, 1:], sums[:, :1]), data.sets.event_cell)


class Profiles(NamedTuple):
    """Points at which to read cumulative hazards."""

    x: AnyArray
    """[profile, coefficient]"""
    profile: AnyArray
    """[point]"""
    cell: AnyArray
    """[point] The last cell at or before the time, in the profile's stratum; or the spare."""
    offset: AnyArray | None = None
    """[profile]"""


def accumulate(data: CoxData, beta: Array, steps: Array, at: Profiles) -> Array:
    """At each point, the sum of `steps` times the profile's relative risk."""
    if at.offset is not None:
        return (
            accumulate(data, beta, steps, at._replace(offset=None)) * jnp.exp(at.offset)[at.profile]
        )
    if data.varying is None or data.varying.constant:
        risk = jnp.exp(product(at.x, beta))
        return running_sum(steps, data.sets.continues)[at.cell] * risk[at.profile]
    risk = jnp.exp(product(varying.coefficients(data.varying, data.varying.basis, beta), at.x.T))
    return running_sum(steps[:, None] * risk, data.sets.continues)[at.cell, at.profile]


def cumulative_hazards(data: CoxData, beta: Array, weights: Array, at: Profiles) -> Array:
    """The cumulative hazard at each point: Breslow's estimate, or its form for Efron's ties."""
    return accumulate(data, beta, baseline_steps(data, beta, weights)[0], at)


def survivals(data: CoxData, beta: Array, weights: Array, at: Profiles) -> Array:
    """The chance of no event by each point."""
    return jnp.exp(-cumulative_hazards(data, beta, weights, at))


def model_errors(data: CoxData, beta: Array, at: Profiles) -> tuple[Array, ...]:
    """The variances of the baseline's steps; and per point their sum, and the slope in beta."""
    ones = jnp.ones_like(data.sets.weight)
    steps = baseline_steps(data, beta, ones)[1]
    slope = jax.jacfwd(cumulative_hazards, argnums=1)(data, beta, ones, at)
    twice = at if at.offset is None else at._replace(offset=2 * at.offset)
    return steps, accumulate(data, 2 * beta, steps, twice), slope


def derivatives_by_powers(data: CoxData, beta: Array, g: Array) -> Derivatives:
    """`derivatives` with each cell's part times g, and times its square."""
    terms = prepare(data, jnp.ones_like(data.sets.weight))
    return jax.vmap(partial(derivatives, data, terms, beta))(jnp.stack([g, g**2]))


@dataclass(frozen=True)
class PartialLikelihood:
    """The Cox likelihood, for `numerics.fits`."""

    concave: bool = True

    def value(self, data: CoxData, theta: Array, weights: Array) -> Array:
        return log_likelihood(data, theta, weights)

    def derivatives(self, data: CoxData, weights: Array) -> Callable[[Array], Derivatives]:
        return partial(derivatives, data, prepare(data, weights))


@dataclass(frozen=True)
class SharedLikelihood:
    """The sum of the transitions' partial likelihoods, in the coefficients that are free.

    The data and the weights are lists by transition. With the data comes the map from the free
    coefficients to all, whose columns are orthonormal.
    """

    concave: bool = True

    @staticmethod
    def _split(data: Any, free: Array) -> list[Array]:
        sizes = [own.event_x.shape[1] for own in data[0]]
        return jnp.split(product(data[1], free), np.cumsum(sizes)[:-1])

    def value(self, data: Any, theta: Array, weights: Any) -> Array:
        """The log-likelihood."""
        parts = zip(data[0], self._split(data, theta), weights, strict=True)
        return jnp.sum(jnp.stack([PartialLikelihood().value(*part) for part in parts]))

    def derivatives(self, data: Any, weights: Any) -> Callable[[Array], Derivatives]:
        """That, its score and its information, as a function of the free coefficients."""
        each = [PartialLikelihood().derivatives(*x) for x in zip(data[0], weights, strict=True)]

        def derivatives(free: Array) -> Derivatives:
            found = (own(beta) for own, beta in zip(each, self._split(data, free), strict=True))
            values, scores, blocks = zip(*found, strict=True)
            information = product(data[1].T, product(block_diag(*blocks), data[1]))
            score = product(jnp.concatenate(scores), data[1])
            return Derivatives(jnp.sum(jnp.stack(values)), score, information)

        return derivatives
