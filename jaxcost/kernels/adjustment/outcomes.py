"""What each subject's cost or effect would be in every arm, by a regression."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.adjustment.fitting import least_squares, maximum, spanned
from jaxcost.kernels.numerics.arithmetic import nan_unless, product, safe_divide
from jaxcost.kernels.regression.glm import QuasiLikelihood

MODELS = ("linear", "gamma", "poisson", "two_part", "logistic")


class Rows(NamedTuple):
    """The subjects, as a regression sees them."""

    own: Array
    """[slot, coefficient] In the arm that each was in."""
    each: Array
    """[arm, slot, coefficient] Had all been in that arm."""
    given: Array
    """[slot, arm] One in the subject's own arm."""


def rows_of(covariates: Array, given: Array) -> Rows:
    """Put an intercept and the arm before covariates that are [arm or 1, slot, column]."""
    slots, arms = given.shape
    first = jnp.eye(arms, dtype=given.dtype).at[:, 0].set(1)
    each = jnp.concatenate(
        [
            jnp.broadcast_to(first[:, None], (arms, slots, arms)),
            jnp.broadcast_to(covariates, (arms, *covariates.shape[1:])),
        ],
        axis=2,
    )
    return Rows(jnp.sum(each * given.T[:, :, None], axis=0), each, given)


class Predicted(NamedTuple):
    """A model's means, which are NaN if it could not be fitted."""

    means: Array
    """[arm, slot]"""
    separated: Array


def _occurs(flags: Array, rows: Rows, counted: Array) -> Array:
    """[arm] Whether the flag is true of anyone who counts."""
    return jnp.any((flags & (counted > 0))[:, None] & (rows.given > 0), axis=0)


def _linear_predictor(
    family: str, rows: Rows, y: Array, counted: Array, fitted: Array, weights: Array
) -> Predicted:
    """From the subjects of the arms that are `fitted`."""
    counted = counted * product(rows.given, fitted.astype(counted.dtype))
    free = spanned(rows.own, counted).free
    found = maximum(QuasiLikelihood(family), (rows.own, y), counted, free)
    wanted = (weights > 0) & fitted[:, None]
    return Predicted(jnp.where(wanted, product(rows.each, found.beta), 0), found.separated)


def _chances(rows: Rows, y: Array, counted: Array, weights: Array) -> Predicted:
    """A logistic model. An arm of all zeros, or of all ones, has that for its mean."""
    some, not_all = _occurs(y != 0, rows, counted), _occurs(y != 1, rows, counted)
    odds, separated = _linear_predictor("logistic", rows, y, counted, some & not_all, weights)
    return Predicted(
        some[:, None] * jnp.where(not_all[:, None], jax.nn.sigmoid(odds), 1), separated
    )


def _amounts(family: str, rows: Rows, y: Array, counted: Array, weights: Array) -> Predicted:
    """A model with a log link. An arm of all zeros, as an intervention's cost has, gets zero."""
    some = _occurs(y != 0, rows, counted)
    unit = lax.stop_gradient(safe_divide(product(counted, jnp.abs(y)), jnp.sum(counted)))
    logs, separated = _linear_predictor(family, rows, safe_divide(y, unit), counted, some, weights)
    return Predicted(some[:, None] * unit * jnp.exp(logs), separated)


def predict(model: str, rows: Rows, y: Array, counted: Array, weights: Array) -> Predicted:
    """Fit a model to the rows as they are `counted`, for all subjects who have `weights`.

    The means are NaN if those rows cannot tell the arms from the covariates.
    """
    span = spanned(rows.own, counted)
    if model == "linear":
        beta = least_squares(rows.own, y, counted, span)
        means, separated = product(rows.each, beta), jnp.asarray(False)
    elif model == "logistic":
        means, separated = _chances(rows, y, counted, weights)
    elif model == "two_part":
        chances, separated = _chances(rows, (y != 0).astype(y.dtype), counted, weights)
        means = chances * _amounts("gamma", rows, y, counted * (y != 0), weights).means
    else:
        means, separated = _amounts(model, rows, y, counted, weights)
    typical = product(weights, rows.each) / jnp.sum(weights)
    return Predicted(nan_unless(span.determines(typical), means), separated)
