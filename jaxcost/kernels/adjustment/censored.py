"""Censored amounts as one row for each subject, which a regression can take."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcost.kernels.costs.weighted_means import Amounts
from jaxcost.kernels.numerics.arithmetic import AnyArray, group_sum, previous, running_sum, take
from jaxcost.kernels.numerics.fits import anew
from jaxcost.kernels.weighting.inverse_probability import InverseProbability, Part


class Spans(NamedTuple):
    """Records that accrue under one step function of weights, which their subjects all share.

    Each is a `head` in its first step, a `tail` in its last, and a `rate` through those between.
    So the work is linear, where cutting every record at every step would be quadratic.
    """

    subject: AnyArray
    first: AnyArray
    last: AnyArray
    head: AnyArray
    tail: AnyArray
    rate: AnyArray
    lengths: AnyArray
    """[step] Discounted, as the head and the tail are."""
    censoring: tuple[Part, ...]
    """Asked of each step."""

    def totals(self, inverse: AnyArray, subjects: int) -> AnyArray:
        """[subject] The amounts, under each step's weight."""
        inverse = inverse + 0 * self.lengths
        areas = inverse * self.lengths
        until = running_sum(areas) if isinstance(areas, Array) else areas.cumsum()
        between = self.rate * (previous(until, 0)[self.last] - until[self.first])
        ends = self.head * inverse[self.first] + self.tail * inverse[self.last]
        return group_sum(ends + between, self.subject, subjects)


class Censored(NamedTuple):
    """Subjects who share a model of censoring: an arm, or its part in one subgroup."""

    members: AnyArray
    """[own slot] Their places among all subjects; −1 for padding."""
    outcomes: tuple[Amounts | Spans, ...]


class Series(NamedTuple):
    """An outcome as blocks, each with a regression of its own. Their means add up."""

    y: AnyArray
    """[block, slot]"""
    seen: AnyArray | None
    """[block, slot] One over the chance of being seen, and zero if censored. None if all count."""


@dataclass(frozen=True)
class Uncensored:
    """Each outcome's `Series`, with every model of censoring fitted under the weights.

    Amounts that are increments are each divided by their chance of being seen, and summed within
    subjects. Such a sum has the mean of the uncensored total, given any covariates.
    """

    inverse: InverseProbability
    reweighted: bool
    """Whether the weights are other than those under which the models were first fitted."""

    def __call__(self, groups: tuple[Censored, ...], weights: Array) -> list[Series]:
        with anew(self.reweighted):
            count = len(groups[0].outcomes)
            return [self._series(groups, at, weights) for at in range(count)]

    def _series(self, groups: tuple[Censored, ...], at: int, weights: Array) -> Series:
        y, seen = jnp.zeros((), weights.dtype), None
        for members, outcomes in groups:
            own, real, places = outcomes[at], members >= 0, jnp.maximum(members, 0)
            inverse = self.inverse(own.censoring, real * take(weights, places))
            amount, complete = by_subject(own, inverse, len(members))
            everyone = jnp.zeros((len(amount), len(weights)), weights.dtype).at[:, places]
            y += everyone.add(real * amount)
            if complete is not None:
                seen = everyone.add(real * complete) + (0 if seen is None else seen)
        return Series(y, seen)


def by_subject(own: Amounts | Spans, inverse: AnyArray, subjects: int) -> Series:
    """One group's outcome, given the inverse chance of each of its parts."""
    if isinstance(own, Spans):
        return Series(own.totals(inverse, subjects)[None], None)
    if own.seen is None:
        return Series(group_sum((own.amount * inverse)[0], own.subject[0], subjects)[None], None)
    return Series(own.amount, own.seen * inverse)
