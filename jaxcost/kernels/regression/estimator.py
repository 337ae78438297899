"""A cost regression as a function of one weight per subject."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.numerics.arithmetic import AnyArray, group_sum, product, safe_divide, take
from jaxcost.kernels.numerics.fits import Fitted, refit
from jaxcost.kernels.regression.glm import QuasiLikelihood, least_squares
from jaxcost.kernels.regression.mixed import GroupSums, MixedLikelihood, counted_sums, group_sums
from jaxcost.kernels.regression.repeated import random_effects, unstructured
from jaxcost.kernels.survival.families import Law
from jaxcost.kernels.weighting.inverse_probability import InverseProbability, Part

_CERTAIN = 50.0


class Groups(NamedTuple):
    """The groups that have random effects."""

    of_row: AnyArray
    of_subject: AnyArray
    share: AnyArray
    """[subject] One over the size of their group."""
    slots: AnyArray
    """[group] Zeros, for the shape."""
    products: AnyArray | None = None
    """[group, column, column] If nobody is censored, the sums that `counted_sums` takes."""


class CostArrays(NamedTuple):
    """Prepared rows. Covariates are centred and scaled, after an intercept."""

    x: AnyArray
    y: AnyArray
    """[block, row] In units of `unit`, or the logarithm of that."""
    unit: AnyArray
    seen: AnyArray
    """[block, row] 0 if censored or padding; for a sojourn, its relative length; or else 1."""
    subject: AnyArray
    censoring: tuple[Part, ...]
    earlier: AnyArray | None = None
    z: AnyArray | None = None
    """What has random effects; or under an unstructured covariance, which occasion a row is."""
    groups: Groups | None = None
    solutions: tuple[tuple[AnyArray, AnyArray], ...] = ()
    """Each likelihood's maximum and inverse information; by block for a quasi-likelihood."""
    offset: AnyArray | None = None
    """[row] A Poisson model's, centred. Every model's has been taken out of `y` already."""


class Coefficients(NamedTuple):
    """A fitted cost model, in money and on the kernel's covariates."""

    beta: Array
    """[block, coefficient]"""
    positive: Array | None
    """[block, coefficient] Of the log odds of any cost."""
    log_factor: Array
    """[block] What turns exp(x·β) into a mean, but for random effects."""
    random: Array
    """[effect, effect]"""
    residual: Array
    """[block]"""


@dataclass(frozen=True)
class CostModel:
    """The form of the mean."""

    amount: str
    """"linear", "log", "gamma" or "poisson"."""
    two_part: bool = False
    smearing: bool = True
    repeated: bool = False
    restricted: bool = True
    precision: bool = False
    given_time: bool = False
    """Whether the formula holds the time of each cost. Censoring then says nothing more of a cost,
    so variances need no weights; large ones would pass for differences between groups' slopes."""
    marginal: bool = False
    """Whether random effects leave the coefficients to least squares. Censoring weights that
    depend on the cost undo its selection only in an equation that is linear in them."""
    unstructured: bool = False

    def means(self, found: Coefficients, x: Array, z: Array) -> Array:
        """[block, row] The mean amounts. Any offset is one more column of `x`, the last."""
        x, offset = x[:, : found.beta.shape[1]], x[:, found.beta.shape[1] :]
        eta = product(found.beta, x.T) + offset.T if offset.size else product(found.beta, x.T)
        if self.amount == "linear":
            return eta
        eta += found.log_factor[:, None] + _spread(found.random, z) / 2
        if found.positive is not None:
            eta += jax.nn.log_sigmoid(product(found.positive, x.T))
        return jnp.exp(eta)

    def likelihoods(self) -> list[QuasiLikelihood]:
        """The models that are fitted by iteration, but for random effects."""
        families = (["logistic"] if self.two_part else []) + [self.amount]
        return [QuasiLikelihood(x) for x in families if x not in ("linear", "log")]


def certain(arrays: CostArrays) -> AnyArray:
    """[block] Whether no cost is zero. A stand-in is then fitted, and its odds set to certainty."""
    return ((arrays.y > -jnp.inf) | (arrays.seen == 0)).all(axis=1)


def _spread(random: Array, z: Array) -> Array:
    return jnp.sum(product(z, random) * z, axis=1)


@dataclass(frozen=True)
class CostEstimator:
    """The coefficients of a model, under the weights of a censoring model with this `law`."""

    model: CostModel
    law: Law | None
    known_weights: bool = False
    """Whether derivatives leave out the estimation of the censoring weights."""

    def inverse(self, arrays: CostArrays, weights: Array) -> Array:
        """[block, row] The inverse probability of each row that is seen."""
        weights = lax.stop_gradient(weights) if self.known_weights else weights
        return arrays.seen * InverseProbability(self.law)(arrays.censoring, weights)

    def sums(self, arrays: CostArrays, weights: Array, inverse: Array) -> GroupSums:
        """A group is counted as often as its subjects are."""
        groups = arrays.groups
        assert groups is not None
        assert arrays.z is not None
        counts = group_sum(weights * groups.share, groups.of_subject, len(groups.slots))
        if groups.products is not None:
            return counted_sums(groups.products, arrays.z.shape[1], counts)
        x, y, precision = arrays.x, arrays.y[0], self.model.precision
        return group_sums(x, arrays.z, y, groups.of_row, counts, inverse[0], precision)

    def variance_sums(self, arrays: CostArrays, weights: Array, inverse: Array) -> GroupSums:
        """The sums from which the variances are estimated."""
        return self.sums(arrays, weights, arrays.seen if self.model.given_time else inverse)

    def problems(self, arrays: CostArrays, counted: Array) -> list[tuple[Array, Array]]:
        """The responses and weights, [block, row], of the chance of any cost and of its amount."""
        if arrays.offset is not None and self.model.amount == "poisson":
            counted = counted * jnp.exp(arrays.offset)  # A rate counts as much as its exposure.
        if not self.model.two_part:
            return [(arrays.y, counted)]
        positive = jnp.isfinite(arrays.y)
        chance = jnp.where(certain(arrays)[:, None], 0.5, 1.0 * positive)
        return [(chance, counted), (jnp.where(positive, arrays.y, 0), counted * positive)]

    def __call__(self, arrays: CostArrays, weights: Array) -> Coefficients:
        return self.fit(arrays, weights, self.inverse(arrays, weights))

    def fit(self, arrays: CostArrays, weights: Array, inverse: Array) -> Coefficients:
        """The coefficients, given the rows' inverse probabilities."""
        model, x, blocks = self.model, arrays.x, len(arrays.y)
        problems = self.problems(arrays, inverse * take(weights, arrays.subject))
        iterated = [
            jax.vmap(partial(refit, likelihood), (Fitted((None, 0), 0, 0), 0))(
                Fitted((x, y), *solution), counted
            )
            for likelihood, (y, counted), solution in zip(
                model.likelihoods(), problems, arrays.solutions, strict=False
            )
        ]
        (y, counted), zeros = problems[-1], jnp.zeros(blocks, x.dtype)
        positive, random = iterated[0] if model.two_part else None, jnp.zeros((1, 1), x.dtype)
        if positive is not None:
            positive = positive.at[:, 0].add(_CERTAIN * certain(arrays))
        if model.amount in ("gamma", "poisson"):
            beta = iterated[-1].at[:, 0].add(jnp.log(arrays.unit))
            return Coefficients(beta, positive, zeros, random, zeros)

        z, residual = jnp.ones_like(x[:, :1]) if arrays.z is None else arrays.z, None
        if arrays.groups is not None:
            likelihood = MixedLikelihood(model.restricted)
            sums = self.variance_sums(arrays, weights, inverse)
            theta = refit(likelihood, Fitted(None, *arrays.solutions[0]), sums)
            found = likelihood.profiled(theta, sums)
            beta, random, residual = found.beta[None], found.random, found.residual[None]
            if model.given_time:
                beta = likelihood.profiled(theta, self.sums(arrays, weights, inverse)).beta[None]
            elif model.marginal:
                beta = least_squares(x, y[0], counted[0])[None]
        elif model.repeated:
            own = (
                unstructured(x, y[0], z, counted[0])
                if model.unstructured
                else random_effects(x, y[0], z, counted[0], arrays.earlier)
            )
            beta, random, residual = own.beta[None], own.between, own.within[None]
        else:
            beta = jax.vmap(partial(least_squares, x))(y, counted)
        errors = jnp.where(counted > 0, y - product(beta, x.T), 0)

        def mean(values: Array) -> Array:
            return safe_divide(jnp.sum(counted * values, axis=1), jnp.sum(counted, axis=1))

        residual = mean(errors**2) if residual is None else residual
        if model.amount == "linear":
            unit = arrays.unit
            return Coefficients(beta * unit, None, zeros, random * unit**2, residual * unit**2)
        factor = (
            jnp.log(mean(jnp.exp(errors - _spread(random, z) / 2)))
            if model.smearing
            else residual / 2
        )
        return Coefficients(
            beta.at[:, 0].add(jnp.log(arrays.unit)), positive, factor, random, residual
        )
