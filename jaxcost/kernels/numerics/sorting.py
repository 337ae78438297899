"""Sorting inside a trace."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.kernels.numerics.arithmetic import take
from jaxcost.kernels.numerics.platforms import on_cpu

_LARGEST = np.iinfo(np.int64).max


def _as_integers(values: Array) -> Array:
    """Whole numbers in the order of the values. Both zeros are one number, and NaN comes last."""
    bits = lax.bitcast_convert_type(values, jnp.int64)
    return jnp.where(values == values, jnp.where(bits < 0, -(bits & _LARGEST), bits), _LARGEST)


def ascending_order(values: Array) -> Array:
    """The positions of a vector's values from the least to the greatest. Ties keep their order.

    >>> ascending_order(jnp.array([3.0, 1.0, 3.0, 2.0])).tolist()
    [1, 3, 0, 2]
    """
    values = lax.stop_gradient(jnp.asarray(values))
    if not on_cpu() or values.dtype != jnp.float64:
        return jnp.argsort(values).astype(jnp.int32)
    # On a CPU, XLA sorts one array of integers five times as fast as values with their positions.
    # So the positions take the place of the values' last bits.
    keys, last = _as_integers(values), (1 << len(values).bit_length()) - 1
    packed = lax.sort(keys & ~last | jnp.arange(len(values)), is_stable=False)

    def unsorted(order: Array) -> Array:
        return jnp.any(take(keys, order[1:]) < take(keys, order[:-1]))

    # Values that differ only in those bits need a full sort. A batched `cond` would always run.
    return lax.while_loop(
        unsorted,
        lambda order: lax.sort((take(keys, order), order), num_keys=1)[1],
        (packed & last).astype(jnp.int32),
    )


def in_order(values: Array) -> Array:
    """A vector's values from the least to the greatest."""
    return take(values, ascending_order(values))
