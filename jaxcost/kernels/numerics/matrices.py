"""Stacks of small matrices, in array operations that vectorise without LAPACK."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.numerics.platforms import on_cpu, usual_promotion

_SQUARINGS = 32
LARGEST_EXPONENT = 1e9
"""Up to this size of an entry, `exponentials` is stable."""


def times(left: Array, right: Array) -> Array:
    """The matrix product over the last two axes."""
    return jnp.sum(left[..., :, :, None] * right[..., None, :, :], axis=-2)


def apply(row: Array, matrix: Array) -> Array:
    """A row vector times a matrix."""
    return jnp.sum(row[..., :, None] * matrix, axis=-2)


def fundamental(jumps: Array) -> Array:
    """(I − jumps)⁻¹: the expected visits to each state. Such a matrix needs no pivoting."""
    visits = jumps
    for k in range(jumps.shape[-1]):
        through = visits[..., :, k, None] / (1 - visits[..., k, k, None, None])
        visits = visits + through * visits[..., k, None, :]
    return visits + jnp.eye(jumps.shape[-1], dtype=jumps.dtype)


def pivoted(matrix: Array, k: Array, pivot: Array) -> Array:
    """One step of a sweep: row `k` of a symmetric matrix, with `pivot` in place of its diagonal."""
    own = jnp.arange(len(matrix)) == k
    edge = jnp.where(own, -1, matrix[k])
    return jnp.where(own[:, None] | own[None, :], 0, matrix) - jnp.outer(edge, edge) / pivot


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def sweep(matrix: Array, count: int) -> tuple[Array, Array]:
    """Sweep the first rows of a symmetric matrix; also the log determinant of their block."""

    def step(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, logs = state
        pivot = matrix[k][k]
        return pivoted(matrix, k, pivot), logs + jnp.log(pivot)

    return lax.fori_loop(0, count, step, (matrix, jnp.zeros((), matrix.dtype)), unroll=count < 3)


@sweep.defjvp
@usual_promotion()
def _swept_change(count: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    """In closed form, which is a far smaller program than the derivative of the loop."""
    (swept, logs), change = sweep(primals[0], count), tangents[0]
    done = jnp.arange(len(swept)) < count
    through = jnp.where(done[:, None], -swept, jnp.eye(len(swept), dtype=swept.dtype))
    moved = times(through.T, times(change, through))
    return (swept, logs), (moved, jnp.sum(through * done * change))


def exponentials(generator: Array) -> tuple[Array, Array]:
    """exp(A), and the mean of exp(sA) over s in [0, 1].

    Squaring exp(A) − I, and not exp(A), loses no digits however often it is done. So the count is
    fixed, and equal or nearly equal rates need no care.
    """
    identity = jnp.eye(generator.shape[-1], dtype=generator.dtype)
    small = generator / 2.0**_SQUARINGS
    mean = identity + times(small, identity + small / 3) / 2

    def double(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        change, mean = state
        return 2 * change + times(change, change), mean + times(mean, change) / 2

    change, mean = lax.fori_loop(0, _SQUARINGS, double, (times(small, mean), mean))
    return identity + change, mean


def before_each(start: Array, matrices: Array) -> Array:
    """`start` times the product of the matrices before each one, [matrix, state]."""
    if on_cpu():
        return lax.scan(lambda row, matrix: (apply(row, matrix), row), start, matrices)[1]
    after = apply(start, lax.associative_scan(times, matrices))
    return jnp.concatenate([start[None], after[:-1]])
