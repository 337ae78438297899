"""A Cox fit with fixed shapes and one pass per iteration, for simulation studies under `vmap`."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.arithmetic import following, previous
from jaxcost.kernels.solver import Derivatives, Solution, maximise

_MOST_TO_RANK = 512


def descending_order(time: Array) -> Array:
    """The positions of the times from the latest to the earliest."""
    size = len(time)
    if size > _MOST_TO_RANK:
        return jnp.argsort(-time)
    # Counting the later times is quadratic, but vectorises: XLA's sort does not, on a CPU.
    position = jnp.arange(size, dtype=jnp.int32)

    def count(rank: Array, other: tuple[Array, Array]) -> tuple[Array, None]:
        ahead = (other[0] > time) | ((other[0] == time) & (other[1] < position))
        return rank + ahead, None

    rank = lax.scan(count, jnp.zeros_like(position), (time, position), unroll=20)[0]
    return jnp.zeros_like(position).at[rank].set(position, unique_indices=True)


def fit_cox(x: Array, time: Array, event: Array, weights: Array | None = None) -> Solution:
    """Fit proportional hazards to right-censored rows `x[row, covariate]`; ties by Breslow.

    The covariates should be of moderate scale. The result has `parameters`, their model-based
    `covariance`, and a `status` that is 0 for a fit that converged; otherwise those two are NaN.

    >>> x = jnp.array([[1.0], [0.0], [1.0], [0.0]])
    >>> fit = fit_cox(x, jnp.array([1.0, 2.0, 3.0, 4.0]), jnp.ones(4, bool))
    >>> int(fit.status), round(float(fit.parameters[0]), 3)
    (0, 0.941)
    """
    order = descending_order(time)
    x, time = (x - jnp.mean(x, axis=0, keepdims=True))[order], time[order]
    weight = jnp.ones_like(time, x.dtype) if weights is None else weights[order]
    died = weight * event[order]
    observed = jnp.sum(died[:, None] * x, axis=0)
    # Tied events all meet the risk set as it stands after the last row of their time.
    closes = following(time, -jnp.inf) != time

    def gather(total: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        total = jnp.where(row[1], 0, total) + row[0]
        return total, total

    tied = lax.scan(gather, jnp.zeros((), x.dtype), (died, previous(closes, True)))[1] * closes

    def derivatives(beta: Array) -> Derivatives:
        risk = weight * jnp.exp(jnp.sum(x * beta[None, :], axis=1))

        def add(sums: tuple[Array, ...], row: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
            s0, s1, s2, expected, information = sums
            own, r, d = row
            s0, s1, s2 = s0 + r, s1 + r * own, s2 + r * jnp.outer(own, own)
            safe = jnp.where(d > 0, s0, 1)
            mean = s1 / safe
            information += d * (s2 / safe - jnp.outer(mean, mean))
            return (s0, s1, s2, expected + d * mean, information), safe

        vector, matrix = jnp.zeros_like(beta), jnp.zeros(beta.shape * 2, beta.dtype)
        start = (jnp.zeros((), beta.dtype), vector, matrix, vector, matrix)
        (*_, expected, information), totals = lax.scan(add, start, (x, risk, tied))
        value = jnp.sum(observed * beta) - jnp.sum(tied * jnp.log(totals))
        return Derivatives(value, observed - expected, information)

    found = maximise(derivatives, jnp.zeros_like(observed), concave=True)
    failed = jnp.where(found.status == 0, 0, jnp.nan).astype(x.dtype)
    return found._replace(
        parameters=found.parameters + failed, covariance=found.covariance + failed
    )
