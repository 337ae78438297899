"""One variable's regression on the others, fitted and then drawn from its posterior."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.numerics.arithmetic import group_sum, product, safe_divide, take

_COLLINEAR = 1e-4
"""A predictor is passed over if those before it leave only this share of its sum of squares."""


class Predictions(NamedTuple):
    """Each row's mean under the fitted model, and under one that is drawn."""

    fitted: Array
    drawn: Array
    ratio: Array
    """The variance between clusters over that within them, from this fit's residuals."""


def _coefficients(
    squares: Array, uses: Array, target: Array, rows: Array, normals: Array
) -> tuple[Array, Array]:
    """The coefficients [(least squares, drawn), column], and the drawn standard deviation.

    Each sweep adds one independent direction to the inverse, so the draw needs no factorisation.
    """
    places, least = jnp.arange(len(squares)), _COLLINEAR * jnp.diag(squares)

    def sweep(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        matrix, swept, noise = state
        own, column = places == k, matrix[k]
        enters = uses[k] & (column[k] > least[k])
        inverse = jnp.where(enters, 1 / jnp.where(enters, column[k], 1), 0)
        edge, own = jnp.where(own, -1, column), own & enters
        inner = jnp.where(own[:, None] | own[None, :], 0, matrix)
        swept = swept | own
        noise = noise + jnp.where(swept, edge, 0) * normals[k] * jnp.sqrt(inverse)
        return inner - jnp.outer(edge, edge) * inverse, swept, noise

    start = squares, jnp.zeros(len(squares), bool), jnp.zeros(len(squares), squares.dtype)
    matrix, swept, noise = lax.fori_loop(0, len(squares), sweep, start)
    df = jnp.maximum(rows - jnp.sum(swept.astype(rows.dtype)), 1)
    # Wilson and Hilferty's cube is a chi-squared over its degrees of freedom, with no rejections.
    root = jnp.maximum(1 - 2 / (9 * df) + normals[target] * jnp.sqrt(2 / (9 * df)), 0.1)
    spread = jnp.sqrt(jnp.maximum(matrix[target, target], 0) / (df * root**3))
    fitted = jnp.where(swept, matrix[target], 0)
    return jnp.stack([fitted, fitted + spread * noise]), spread


def independent(
    columns: Array, uses: Array, target: Array, weights: Array, normals: Array
) -> Predictions:
    """By a normal linear model with a flat prior (Rubin 1987, section 5.3).

    `columns` are [column, row]. The one at `target` is regressed on those that it `uses`.
    """
    squares = product(columns * weights, columns.T)
    both, _ = _coefficients(squares, uses, target, jnp.sum(weights), normals)
    fitted, drawn = product(both, columns)
    return Predictions(fitted, drawn, jnp.zeros((), columns.dtype))


def clustered(
    columns: Array,
    uses: Array,
    target: Array,
    weights: Array,
    normals: Array,
    cluster: Array,
    ratio: Array,
) -> Predictions:
    """With a random intercept, at the `ratio` of variances that the last fit found.

    There is one more of the `normals` for each cluster. A weight counts copies of a whole cluster.
    """
    own, count = normals[len(columns) :], len(normals) - len(columns)
    present = (weights > 0).astype(columns.dtype)
    sizes = group_sum(present, cluster, count)
    copies = safe_divide(group_sum(weights, cluster, count), sizes)
    sums = group_sum((columns * present).T, cluster, count).T
    shrunk = ratio / (1 + ratio * sizes)
    squares = product(columns * weights, columns.T) - product(sums * (copies * shrunk), sums.T)
    rows = jnp.sum(weights)
    both, spread = _coefficients(squares, uses, target, rows, normals)
    (left, drawn_left), (means, drawn) = sums[target] - product(both, sums), product(both, columns)

    # The next ratio, by the analysis of variance of the residuals.
    groups, between = jnp.sum(copies), jnp.sum(copies * safe_divide(left**2, sizes))
    total = jnp.sum(weights * (columns[target] - means) ** 2)
    within = safe_divide(total - between, rows - groups)
    typical = safe_divide(rows - safe_divide(jnp.sum(copies * sizes**2), rows), groups - 1)
    excess = safe_divide(safe_divide(between, groups - 1) - within, typical * within)
    intercepts = shrunk * drawn_left + spread * jnp.sqrt(shrunk) * own
    return Predictions(
        means + take(shrunk * left, cluster),
        drawn + take(intercepts, cluster),
        jnp.clip(excess, 0, 100),
    )
