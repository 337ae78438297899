"""JAX's own uniform numbers, drawn faster on a CPU."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.kernels.numerics.loops import as_one_kernel
from jaxcost.kernels.numerics.platforms import on_cpu

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)


def _threefry(key: Array, counter: Array) -> tuple[Array, Array]:
    """The two words of Threefry-2x32 for counters below 2³². Salmon et al. (2011)."""
    words = key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA)
    left, right = words[0], counter + words[1]
    for done in range(1, 6):
        for bits in _ROTATIONS[(done - 1) % 2]:
            left = left + right
            right = (right << bits | right >> (32 - bits)) ^ left
        left, right = left + words[done % 3], right + (words[(done + 1) % 3] + done)
    return left, right


def _doubles(size: int, key: Array) -> Array:
    high, low = (x.astype(jnp.uint64) for x in _threefry(key, jnp.arange(size, dtype=jnp.uint32)))
    bits = high << 20 | low >> 12 | np.float64(1).view(np.uint64)
    return lax.bitcast_convert_type(bits, jnp.float64) - 1


def uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """The numbers of `jax.random.uniform`, in one pass over memory where that takes many.

    >>> key = jax.random.key(0)
    >>> bool((uniform(key, (2, 3)) == jax.random.uniform(key, (2, 3))).all())
    True
    """
    size, usual = math.prod(shape), jax.random.key_impl(key) == "threefry2x32"
    usual &= jax.threefry_partitionable.value and jnp.result_type(float) == jnp.float64
    if not (usual and on_cpu() and size < 2**32 and jax.random.key_data(key).ndim == 1):
        return jax.random.uniform(key, shape)
    # As a kernel of its own, it is not repeated in everything that reads it.
    return as_one_kernel(partial(_doubles, size))(jax.random.key_data(key)).reshape(shape)
