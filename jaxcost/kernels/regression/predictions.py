"""What is read from a cost regression: its reported terms, and the means that it predicts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost.kernels.numerics.arithmetic import AnyArray, product, safe_divide, take
from jaxcost.kernels.regression.estimator import CostArrays, CostEstimator


class Targets(NamedTuple):
    """Rows whose predictions are averaged, each set of them into one number."""

    x: AnyArray
    """[target, row, coefficient]"""
    z: AnyArray
    chosen: AnyArray | None
    """[target, row] If they are the fit's own rows, those that count. None to add up all."""
    each: AnyArray = 1.0
    """How many rows make one subject's total."""


@dataclass(frozen=True)
class Predictions:
    """Several regressions of the same subjects; `prepared` holds arrays and targets for each.

    Averages are `weighted` for censoring if they are over complete rows only.
    """

    estimators: tuple[CostEstimator, ...]
    weighted: bool = False

    def __call__(self, prepared: Sequence[tuple[CostArrays, Targets]], weights: Array) -> Array:
        found = []
        for estimator, (arrays, targets) in zip(self.estimators, prepared, strict=True):
            inverse = estimator.inverse(arrays, weights)
            fitted = estimator.fit(arrays, weights, inverse)
            means = jax.vmap(estimator.model.means, in_axes=(None, 0, 0))(fitted, *targets[:2])
            if targets.chosen is None:
                found.append(jnp.sum(means, axis=(1, 2)))
                continue
            share = (
                targets.chosen
                * take(weights, arrays.subject)
                * (inverse[0] if self.weighted else 1)
            )
            total = jnp.sum(share * jnp.sum(means, axis=1), axis=1)
            found.append(targets.each * total / jnp.sum(share, axis=1))
        return jnp.stack(found, axis=1)


@dataclass(frozen=True)
class ReportedTerms:
    estimator: CostEstimator
    random: bool

    def __call__(self, prepared: Any, weights: Array) -> Array:
        arrays, fixed, random = prepared
        found = self.estimator(arrays, weights)
        parts = [product(x, fixed.T).ravel() for x in (found.beta, found.positive) if x is not None]
        if self.estimator.model.unstructured:
            parts.append(found.random[np.tril_indices(len(found.random))])
        elif self.random:
            between, within = product(product(random, found.random), random.T), found.residual
            icc = safe_divide(between[0, 0], between[0, 0] + within)
            parts += [between[np.tril_indices(len(random))], within, icc]
        if self.estimator.model.amount == "log":
            parts.append(jnp.exp(found.log_factor))
        return jnp.concatenate(parts)


@dataclass(frozen=True)
class LogResiduals:
    """Errors in the logarithm of a retransformed mean, averaged over the intervals.

    First, that of taking the residuals as normal. Then, for each covariate, half the change in
    their variance over one of its standard deviations.
    """

    estimator: CostEstimator

    def __call__(self, arrays: CostArrays, weights: Array) -> Array:
        inverse = self.estimator.inverse(arrays, weights)
        beta = self.estimator.fit(arrays, weights, inverse).beta
        y, counted = self.estimator.problems(arrays, inverse * take(weights, arrays.subject))[-1]
        shares = safe_divide(counted, jnp.sum(counted, axis=1, keepdims=True))

        def mean(values: Array) -> Array:
            return jnp.sum(shares * values, axis=1, keepdims=True)

        errors = jnp.where(counted > 0, y + jnp.log(arrays.unit) - product(beta, arrays.x.T), 0)
        variance = mean(errors**2)
        normal = variance / 2 - jnp.log(mean(jnp.exp(errors)))
        spread = product(shares * (errors**2 - variance), arrays.x[:, 1:]) / 2
        return jnp.mean(jnp.hstack([normal, spread]), axis=0)
