"""Guarded arithmetic and running totals, shared by every kernel."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.kernels.numerics.loops import running_sum_p, running_total
from jaxcost.kernels.numerics.platforms import on_cpu, usual_promotion

AnyArray: TypeAlias = Any
"""A NumPy or a JAX array. Preparation runs on either: real data on the host, replicates in JAX."""

TIME_TOLERANCE = 2.0**-26
"""Times this close, relative to their size, are one time: the root of the float64 epsilon."""


def namespace(*arrays: AnyArray) -> Any:
    """`jax.numpy` if any of the arguments is a JAX array, otherwise `numpy`."""
    return jnp if any(isinstance(array, Array) for array in arrays) else np


@usual_promotion()
def safe_divide(numerator: AnyArray, denominator: AnyArray, fill: float = 0.0) -> AnyArray:
    """The quotient, or `fill` where the denominator is zero, with a finite gradient everywhere.

    Args:
        numerator, denominator: Numbers, or NumPy or JAX arrays that broadcast together.
        fill: The value to give where the denominator is zero.

    Returns:
        An array of their common shape. It is a JAX array if either of them is.

    >>> safe_divide(np.array([1.0, 1.0]), np.array([2.0, 0.0])).tolist()
    [0.5, 0.0]
    """
    xp = namespace(numerator, denominator)
    zero = denominator == 0
    return xp.where(zero, fill, numerator / xp.where(zero, 1, denominator))


def nan_unless(valid: AnyArray, values: Array) -> Array:
    """The values where they are valid. Elsewhere they are NaN, and so is their derivative."""
    return values * jnp.where(valid, 1, jnp.nan).astype(values.dtype)


def vector_log(values: Array) -> Array:
    """The logarithm, with no derivative, in arithmetic that vectorises.

    On a CPU, XLA calls the C library for each double.
    """
    if not on_cpu() or values.dtype != jnp.float64:
        return jnp.log(values)
    # Each value is a power of two times a number within a factor of √2 of one.
    bits = lax.bitcast_convert_type(values, jnp.int64)
    power = (bits - np.float64(0.5**0.5).view(np.int64)) >> 52
    near = lax.bitcast_convert_type(bits - (power << 52), jnp.float64)
    ratio, series = (near - 1) / (near + 1), jnp.zeros_like(near)
    for odd in range(19, 0, -2):
        series = series * ratio**2 + 2 / odd
    found = power.astype(jnp.int32) * np.log(2) + ratio * series
    edge = jnp.where(values == 0, -jnp.inf, jnp.where(values > 0, jnp.inf, jnp.nan))
    return jnp.where((values > 0) & (values < jnp.inf), found, edge)


def all_finite(arrays: Any) -> Array:
    """Whether every number in a pytree is."""
    return jnp.all(jnp.array([jnp.all(jnp.isfinite(x)) for x in jax.tree.leaves(arrays)]))


def group_sum(values: AnyArray, group: AnyArray, size: int) -> AnyArray:
    """The sum of `values` within each of the groups 0, …, size − 1."""
    if namespace(values, group) is np:
        return np.bincount(group, weights=values, minlength=size).astype(values.dtype, copy=False)
    return jax.ops.segment_sum(values, group, size)


def _accumulate(
    combine: Callable[[Array, Array], Array],
    identity: int,
    values: Array,
    continues: Array | None,
    reverse: bool,
) -> Array:
    keep = None if continues is None else jnp.reshape(continues, (-1,) + (1,) * (values.ndim - 1))

    def join(earlier: tuple[Array, Any], later: tuple[Array, Any]) -> tuple[Array, Any]:
        if keep is None:
            return combine(earlier[0], later[0]), None
        return combine(jnp.where(later[1], earlier[0], identity), later[0]), earlier[1] & later[1]

    if not on_cpu():
        return lax.associative_scan(join, (values, keep), reverse=reverse)[0]
    # On a CPU the plain loop runs faster, and its gradient compiles in a fraction of the time.
    if combine is not jnp.add:
        return running_total(combine, identity, values, keep, reverse=reverse)
    links = () if keep is None else (keep.astype(bool),)
    return running_sum_p.bind(jnp.asarray(values), *links, reverse=reverse)


def running_sum(values: Array, continues: Array | None = None) -> Array:
    """The sum up to and including each position of the first axis.

    It restarts wherever `continues` is false, and those segments share no rounding.
    """
    return _accumulate(jnp.add, 0, values, continues, reverse=False)


def remaining_sum(values: Array, continues: Array | None = None) -> Array:
    """The sum from each position, included, to the end. `continues` looks to the next position."""
    return _accumulate(jnp.add, 0, values, continues, reverse=True)


def running_product(values: AnyArray, continues: Array | None = None) -> AnyArray:
    """As `running_sum`, for a product."""
    if continues is None and namespace(values) is np:
        return np.cumprod(values, axis=0)
    return _accumulate(jnp.multiply, 1, values, continues, reverse=False)


def product(left: Array, right: Array) -> Array:
    """A matrix product in full precision, which accelerators do not give by default."""
    return jnp.matmul(left, right, precision="highest")


def gram(x: Array, weights: Array) -> Array:
    """The weighted sum of the outer products of the rows of x."""
    return product((x * weights[:, None]).T, x)


def take(values: Array, index: AnyArray) -> Array:
    """`values[index]` for indices known to be in range: checking them costs a pass."""
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_at(totals: Array, index: Array, values: Array) -> Array:
    """`totals` with `values` added at indices known to be in range."""
    return totals.at[index].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def previous(values: AnyArray, first: float) -> AnyArray:
    """Each position's predecessor on the first axis, and `first` for the first."""
    xp = namespace(values)
    return xp.concatenate([xp.full_like(values[:1], first), values[:-1]])


def following(values: AnyArray, last: float) -> AnyArray:
    """Each position's successor on the first axis, and `last` for the last."""
    xp = namespace(values)
    return xp.concatenate([values[1:], xp.full_like(values[:1], last)])
