"""Regressions that are wanted for their predictions, fitted from nothing under any weights.

A subgroup or a replicate may lack a factor's level, and a covariate may part the zeros from the
rest. Some coefficients are then unknown or infinite, but the fitted means are not. So columns that
others explain are left out, and a likelihood that has stopped rising counts as maximised.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.numerics.arithmetic import gram, product
from jaxcost.kernels.numerics.fits import FIT_TOLERANCE, Likelihood
from jaxcost.kernels.numerics.matrices import pivoted
from jaxcost.kernels.numerics.solver import (
    FAILED,
    INFINITE,
    Derivatives,
    at_root,
    by_autodiff,
    holding,
    maximise,
)


class Spanned(NamedTuple):
    """What some weighted rows can tell. It has no derivative."""

    products: Array
    """[column, column] The weighted sums of the columns' products."""
    inverse: Array
    """Of those among the `free` columns, and zero elsewhere."""
    free: Array
    """[column] One, unless the columns before it explain it."""

    def determines(self, rows: Array) -> Array:
        """Whether a regression's value at each of these rows is the same in all its solutions."""
        rows = lax.stop_gradient(rows)
        gap = rows - product(product(rows, self.inverse), self.products)
        return jnp.all(jnp.abs(gap) < 10 * jnp.finfo(gap.dtype).eps ** (1 / 3))


def spanned(x: Array, weights: Array) -> Spanned:
    """Sweep the columns in order, and pass over each that has nothing of its own left."""
    products = gram(*lax.stop_gradient((x, weights)))
    size = len(products)
    least = 3 * jnp.finfo(products.dtype).eps ** (2 / 3) * jnp.diagonal(products)

    def sweep(k: Array, matrix: Array) -> Array:
        own = matrix[k][k]
        return pivoted(matrix, k, jnp.where(own > least[k], own, jnp.inf))

    inverse = -lax.fori_loop(0, size, sweep, products)
    return Spanned(products, inverse, (jnp.diagonal(inverse) > 0).astype(products.dtype))


def least_squares(x: Array, y: Array, weights: Array, span: Spanned) -> Array:
    """The coefficients, which are zero for the columns that are not free."""
    beta = product(span.inverse, product(weights * y, x))
    return at_root(lambda at: product(weights * (y - product(x, at)), x), beta, span.inverse)


class Maximum(NamedTuple):
    """The coefficients, which are NaN if the fit failed."""

    beta: Array
    separated: Array
    """Whether some are on their way to infinity, with fitted means at their limits."""


def maximum(likelihood: Likelihood, data: Any, weights: Array, free: Array) -> Maximum:
    """Maximise a concave likelihood in the `free` coefficients, from zero."""
    derivatives = holding(likelihood.derivatives(*lax.stop_gradient((data, weights))), free)
    found = maximise(derivatives, jnp.zeros_like(free), FIT_TOLERANCE, concave=True)
    score = partial(jax.grad(likelihood.value, argnums=1), data, weights=weights)
    beta = at_root(lambda at: free * score(at), found.parameters, found.covariance)
    return Maximum(beta + jnp.where(found.status == FAILED, jnp.nan, 0), found.status == INFINITE)


@dataclass(frozen=True)
class Multinomial:
    """The multinomial logistic model of data (x, [row, arm] flags), against the first arm."""

    concave: bool = True

    def logs(self, x: Array, theta: Array, weights: Array) -> Array:
        """[row, arm] The logarithm of each chance. Rows of no weight get equal chances."""
        odds = jnp.where(weights[:, None] > 0, product(x, theta.reshape(-1, x.shape[1]).T), 0)
        return jax.nn.log_softmax(jnp.pad(odds, ((0, 0), (1, 0))), axis=1)

    def value(self, data: tuple[Array, Array], theta: Array, weights: Array) -> Array:
        """The log-likelihood."""
        return jnp.sum(weights[:, None] * data[1] * self.logs(data[0], theta, weights))

    def derivatives(
        self, data: tuple[Array, Array], weights: Array
    ) -> Callable[[Array], Derivatives]:
        """That, its score and its information, as a function of the coefficients."""
        return partial(by_autodiff, partial(self.value, data, weights=weights))


def log_propensities(x: Array, given: Array, weights: Array) -> tuple[Array, Array]:
    """[row, arm] The logarithm of each arm's chance; and whether the covariates separate arms."""
    free = jnp.tile(spanned(x, weights).free, given.shape[1] - 1)
    found = maximum(Multinomial(), (x, given), weights, free)
    return Multinomial().logs(x, found.beta, weights), found.separated
