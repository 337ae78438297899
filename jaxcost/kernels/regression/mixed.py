"""The linear model with random effects by group, from sums whose size does not grow with a group's.

Its parameters are the lower triangle of a root of the effects' covariance, relative to the residual
variance. The coefficients and that variance are profiled out, as in Bates et al. (2015).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost.kernels.numerics import matrices
from jaxcost.kernels.numerics.arithmetic import (
    AnyArray,
    gram,
    group_sum,
    product,
    safe_divide,
    take,
)
from jaxcost.kernels.numerics.solver import Derivatives


class GroupSums(NamedTuple):
    """All that the likelihood needs of the rows. The columns of v are x and then y."""

    zz: Array
    """[group, effect, effect]"""
    zv: Array
    """[group, effect, column]"""
    vv: Array
    """[column, column] Over all groups, each as often as it is counted."""
    counts: Array
    """[group]"""
    rows: Array


def group_sums(
    x: Array, z: Array, y: Array, group: Array, counts: Array, inverse: Array, precision: bool
) -> GroupSums:
    """The sums when each group is counted so often, and each row has an `inverse` probability.

    Those weights are scaled to sum to their group's effective size, Σw·Σw / Σw², which keeps both
    variances unbiased (Pfeffermann et al. 1998). As a `precision`, a weight instead divides its
    row's variance, which inflates the residual variance by about the mean weight.
    """
    if not precision:
        sums = group_sum(jnp.stack([inverse, inverse**2], axis=1), group, len(counts))
        inverse *= take(safe_divide(sums[:, 0], sums[:, 1]), group)
    v, counted, size = jnp.column_stack([x, y]), take(counts, group), z.shape[1]
    columns = jnp.column_stack([z, v])
    own = group_sum((inverse[:, None] * z)[:, :, None] * columns[:, None], group, len(counts))
    rows = jnp.sum(counted * (inverse > 0 if precision else inverse))
    return GroupSums(own[..., :size], own[..., size:], gram(v, counted * inverse), counts, rows)


def counted_sums(products: AnyArray, size: int, counts: AnyArray) -> GroupSums:
    """The same when no row has a weight, from each group's `products` of the columns z, x and y.

    There are `size` columns of z, and the first of x is the intercept.
    """
    vv = (counts[:, None, None] * products[:, size:, size:]).sum(axis=0)
    return GroupSums(products[:, :size, :size], products[:, :size, size:], vv, counts, vv[0, 0])


class Profiled(NamedTuple):
    """The best fit for given parameters."""

    log_likelihood: Array
    beta: Array
    covariance: Array
    """Of `beta`, under the model."""
    random: Array
    residual: Array


@dataclass(frozen=True)
class MixedLikelihood:
    """The likelihood, `restricted` or not. `GroupSums` take the place of weights."""

    restricted: bool
    concave: bool = False

    def _with_score(self, theta: Array, sums: GroupSums) -> tuple[Profiled, Array]:
        size, width, times = sums.zz.shape[-1], len(sums.vv) - 1, matrices.times
        lower, counts = np.tril_indices(size), sums.counts[:, None, None]
        places = np.zeros((size, size), int)
        places[lower] = np.arange(len(theta))
        root = jnp.tril(take(theta, places))
        scaled = times(root.T, sums.zz)
        inner = jnp.eye(size) + times(scaled, root)
        inverse, logs = jax.vmap(lambda matrix: matrices.sweep(matrix, size))(inner)
        # With V for a group's covariance, these are root' z' V⁻¹ z and root' z' V⁻¹ v.
        own = times(root.T, sums.zv)
        solved_z, solved = times(-inverse, scaled), times(-inverse, own)
        taken = product(own.reshape(-1, width + 1).T, (counts * solved).reshape(-1, width + 1))
        swept, fixed = matrices.sweep(sums.vv - taken, width)
        free = sums.rows - width * self.restricted
        residual = swept[-1, -1] / free
        deviance = jnp.sum(sums.counts * logs) + free * (1 + jnp.log(2 * np.pi * residual))
        beta, covariance = swept[:-1, -1], -swept[:-1, :-1]
        found = Profiled(
            -(deviance + fixed * self.restricted) / 2,
            beta,
            residual * covariance,
            residual * times(root, root.T),
            residual,
        )

        # The deviance's slope in v' V⁻¹ v, and from that the likelihood's in the root.
        errors = jnp.append(-beta, 1)
        slope = jnp.outer(errors, errors) / residual + self.restricted * jnp.pad(covariance, (0, 1))
        left = sums.zv - times(scaled.mT, solved)
        score = jnp.sum(counts * (times(product(left, slope), solved.mT) - solved_z.mT), axis=0)
        return found, score[lower]

    def profiled(self, theta: Array, sums: GroupSums) -> Profiled:
        """The coefficients and variances that go with the parameters."""
        return self._with_score(theta, sums)[0]

    def value(self, data: None, theta: Array, weights: GroupSums) -> Array:
        """The log-likelihood."""
        return self.profiled(theta, weights).log_likelihood

    def score(self, data: None, theta: Array, weights: GroupSums) -> Array:
        """Its gradient, in a closed form whose derivatives are smaller programs than autodiff's."""
        return self._with_score(theta, weights)[1]

    def derivatives(self, data: None, sums: GroupSums) -> Callable[[Array], Derivatives]:
        """Both, and the information, as a function of the parameters."""

        def slope(theta: Array) -> tuple[Array, tuple[Array, Array]]:
            found, score = self._with_score(theta, sums)
            return score, (found.log_likelihood, score)

        def derivatives(theta: Array) -> Derivatives:
            curvature, (value, score) = jax.jacfwd(slope, has_aux=True)(theta)
            return Derivatives(value, score, -curvature)

        return derivatives
