"""The inverse chance of being uncensored under a censoring model, fitted under the weights."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcost.kernels.numerics.arithmetic import AnyArray, product, safe_divide, take
from jaxcost.kernels.numerics.fits import refit
from jaxcost.kernels.survival import cox, risk_sets
from jaxcost.kernels.survival.cox import PartialLikelihood
from jaxcost.kernels.survival.families import Law, log_time
from jaxcost.kernels.survival.parametric import FullLikelihood


class Part(NamedTuple):
    """One arm's fit, and the rows of which it is asked. Those of other arms have `own` false."""

    data: Any
    """Risk sets, or a `Fitted` with covariates `x`."""
    x: AnyArray | None
    members: AnyArray
    own: AnyArray
    subject: AnyArray
    """[row] Among the members."""
    at: AnyArray
    """[row] The last cell before its time, or that time itself under a parametric law."""


@dataclass(frozen=True)
class InverseProbability:
    """One over the chance of being uncensored just before each row's time, under subject weights.

    It is NaN if nobody can stand for some who are censored.
    """

    law: Law | None

    def __call__(self, parts: tuple[Part, ...], weights: Array) -> Array:
        inverse = jnp.ones((), weights.dtype)
        for part in parts:
            own = take(weights, part.members)
            if part.x is None:
                curve = risk_sets.product_limit(part.data, own)
                found = take(safe_divide(1, curve), part.at) + jnp.where(
                    jnp.all(curve > 0), 0, jnp.nan
                )
            else:
                found = jnp.exp(jnp.minimum(self._hazards(part, part.x, own), 100))
            inverse = jnp.where(part.own, found, inverse)
        return inverse

    def _hazards(self, part: Part, x: Array, weights: Array) -> Array:
        """[row] The cumulative hazard of censoring under a model with covariates."""
        if (law := self.law) is None:
            beta = refit(PartialLikelihood(), part.data, weights)
            at = cox.Profiles(x, part.subject, part.at)
            return cox.cumulative_hazards(part.data.data, beta, weights, at)
        theta = refit(FullLikelihood(law), part.data, weights)
        eta, own = take(product(x, theta[: x.shape[1]]), part.subject), theta[x.shape[1] :]
        logs = log_time(jnp.where(part.at > 0, part.at, 1))
        return jnp.where(part.at > 0, jnp.vectorize(lambda t, e: law(t, e, own)[0])(logs, eta), 0)


@dataclass(frozen=True)
class ShareGaps:
    """Each kind of subject's share among the complete, once weighted, less its share among all."""

    inverse: InverseProbability

    def __call__(self, prepared: tuple[Array, Array, tuple[Part, ...]], weights: Array) -> Array:
        kinds, complete, parts = prepared
        counted = weights * complete * self.inverse(parts, weights)
        return product(counted / jnp.sum(counted) - weights / jnp.sum(weights), kinds)
