"""Feasible GLS of a subject's repeated amounts, each with its own weight. Sirbu (2004), (1.16).

Rows are in order of time within a subject, who has `earlier[row]` rows before it. Each row is
replaced by what the ones before do not predict, so its weight need only undo its own censoring.
The covariances are weighted moments of the least-squares residuals.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.kernels.numerics import matrices
from jaxcost.kernels.numerics.arithmetic import (
    AnyArray,
    product,
    running_sum,
    safe_divide,
    take,
)
from jaxcost.kernels.numerics.solver import at_solution, invert
from jaxcost.kernels.regression.glm import least_squares

MOST_SHARED = 0.999
"""The largest share of the variance that random effects may have."""


class Repeated(NamedTuple):
    """A fit."""

    beta: Array
    between: Array
    """[effect, effect]"""
    within: Array


def _before(earlier: AnyArray, values: Array) -> Array:
    """The sum over a subject's earlier rows."""
    return running_sum(values, jnp.asarray(earlier > 0)) - values


def _safe_root(value: Array) -> Array:
    return jnp.where(value > 0, jnp.sqrt(jnp.where(value > 0, value, 1)), 0)


def _nearest_root(moments: Array) -> Array:
    """Cholesky's root, with negative variances raised to 0 and impossible correlations shrunk."""
    root = jnp.zeros_like(moments)
    for k in range(len(moments)):
        row, variance = root[k], jnp.maximum(moments[k, k], 0)
        for j in range(k):
            row = row.at[j].set(safe_divide(moments[k, j] - jnp.sum(row * root[j]), root[j, j]))
        taken = jnp.sum(row**2)
        row *= jnp.where(taken > variance, _safe_root(safe_divide(variance, taken)), 1)
        root = root.at[k].set(row.at[k].set(_safe_root(variance - taken)))
    return root


def _shared_moments(z: Array, zz: Array, zr: Array, residual: Array, weights: Array) -> Array:
    """The effects' covariance, by least squares on products of two residuals; NaN if not unique.

    `zz` and `zr` are sums over the earlier rows.
    """
    size = z.shape[1]
    units = np.eye(size**2).reshape(size, size, size, size)[np.tril_indices(size)]
    basis = jnp.asarray(np.maximum(units, units.swapaxes(1, 2)), z.dtype)
    each = matrices.apply(z[:, None], basis)
    weighted = weights[:, None, None] * each
    normal = jnp.einsum("rma,rna->mn", matrices.times(weighted, zz), each, precision="highest")
    cross = jnp.sum(weighted * (residual[:, None] * zr)[:, None], axis=(0, 2))
    fixed, fixed_cross = lax.stop_gradient((normal, cross))
    inverse, definite = invert(fixed, 1e-11 * jnp.trace(fixed))
    found = at_solution(
        lambda g: jnp.sum(g * (cross - product(normal, g) / 2)),
        product(inverse, fixed_cross),
        inverse,
    )
    found = jnp.where(definite, found, 0 if size == 1 else jnp.nan)
    return jnp.sum(found[:, None, None] * basis, axis=0)


def random_effects(x: Array, y: Array, z: Array, weights: Array, earlier: AnyArray) -> Repeated:
    """The rows share random coefficients of `z`: an intercept, or as in Remark 1.4.1.1 slopes."""
    before, share = partial(_before, earlier), weights / jnp.sum(weights)
    residual = y - product(x, least_squares(x, y, weights))
    zz, total = before(z[:, :, None] * z[:, None]), jnp.sum(share * residual**2)
    moments = _shared_moments(z, zz, before(z * residual[:, None]), residual, weights)
    root = _nearest_root(moments) + 0 * moments
    shared = jnp.sum(share[:, None] * product(z, root) ** 2)
    kept = jnp.where(shared > MOST_SHARED * total, safe_divide(MOST_SHARED * total, shared), 1)
    root, within = root * _safe_root(kept), total - kept * shared

    # With effects scaled to a unit covariance, this is their precision given the earlier rows.
    precision = matrices.times(matrices.times(root.T, zz), root)
    precision += jnp.where(within > 0, within, 1) * jnp.eye(len(root), dtype=z.dtype)
    inverse = -jax.vmap(lambda matrix: matrices.sweep(matrix, len(root)))(precision)[0]
    gain = product(matrices.apply(product(z, root), inverse), root.T)
    both = jnp.column_stack([x, y])
    both -= matrices.apply(gain, before(z[:, :, None] * both[:, None]))
    beta = least_squares(both[:, :-1], both[:, -1], weights / (1 + jnp.sum(gain * z, axis=1)))
    return Repeated(beta, matrices.times(root, root.T), within)


def unstructured(x: Array, y: Array, occasion: Array, weights: Array) -> Repeated:
    """A subject's first, second, … rows, marked in `occasion[row, k]`, have any covariance. §1.4.3.

    It is built from the regression of each residual on those before, and so is never indefinite.
    """
    size, earlier = occasion.shape[1], jnp.argmax(occasion, axis=1)
    places, identity = jnp.arange(size), jnp.eye(size, dtype=x.dtype)
    rows = (jnp.arange(len(y)) - earlier)[:, None] + jnp.minimum(places, earlier[:, None])
    residual = y - product(x, least_squares(x, y, weights))
    history = take(residual, rows) * (places < earlier[:, None])

    def regress(k: Array) -> tuple[Array, Array]:
        own = weights * (earlier == k)
        # The added rows set to zero the slopes on this occasion and on later ones.
        slopes = least_squares(
            jnp.vstack([history, identity]),
            jnp.pad(residual, (0, size)),
            jnp.append(own, (places >= k) * jnp.sum(own)),
        )
        return slopes, jnp.sum(own * (residual - product(history, slopes)) ** 2) / jnp.sum(own)

    slopes, variances = lax.map(regress, places)
    both = jnp.column_stack([x, y])
    both -= matrices.apply(take(slopes, earlier), take(both, rows))
    beta = least_squares(both[:, :-1], both[:, -1], weights / take(variances, earlier))
    root = matrices.fundamental(slopes)
    return Repeated(beta, matrices.times(root * variances, root.T), jnp.zeros((), x.dtype))
