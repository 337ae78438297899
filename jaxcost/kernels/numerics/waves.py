"""Fourier transforms of real sequences, in which a convolution is a product.

A transform is an array [frequency, …]. TPUs have no complex numbers in double precision. There it
is real, with all its real parts and then all its imaginary ones, and matrix products find it. Sums,
real multiples and the first row, which is the sequence's total, mean the same in both forms.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost.kernels.numerics import matrices
from jaxcost.kernels.numerics.arithmetic import product
from jaxcost.kernels.numerics.platforms import on_tpu


def _turns(rows: int, columns: int, period: int) -> tuple[Array, Array]:
    """The parts of exp(−2πi · row · column / period)."""
    angles = np.outer(np.arange(rows), np.arange(columns)) % period * (-2 * np.pi / period)
    return jnp.asarray(np.cos(angles)), jnp.asarray(np.sin(angles))


def _in_real_numbers(real: Array, imaginary: Array, period: int) -> tuple[Array, Array]:
    """The transform of [point, column], by Cooley and Tukey's split into two short ones."""
    short = 1 << (period.bit_length() // 2)
    long, rest = period // short, ((0, period - len(real)), (0, 0))
    x, y = (jnp.pad(part, rest).T.reshape(-1, short, long) for part in (real, imaginary))
    cos, sin = _turns(short, short, short)
    x, y = product(cos, x) - product(sin, y), product(sin, x) + product(cos, y)
    cos, sin = _turns(short, long, period)
    x, y = cos * x - sin * y, sin * x + cos * y
    cos, sin = _turns(long, long, long)
    x, y = product(x, cos) - product(y, sin), product(x, sin) + product(y, cos)
    return x.T.reshape(period, -1), y.T.reshape(period, -1)


def transform(values: Array, period: int) -> Array:
    """The transform of `values[point, column]`, padded with zeros to a `period` of a power of 2."""
    if not (on_tpu() and values.dtype == np.float64):
        return jnp.fft.rfft(values, period, axis=0)
    parts = _in_real_numbers(values, jnp.zeros_like(values), period)
    return jnp.concatenate([part[: period // 2 + 1] for part in parts])


def restore(waves: Array, period: int) -> Array:
    """[point, column] The values whose `transform` with this `period` is `waves`."""
    if jnp.iscomplexobj(waves):
        return jnp.fft.irfft(waves, period, axis=0)
    real, imaginary = jnp.split(waves, 2)
    # Each frequency but the first and the last also stands for its mirror image.
    shares = np.r_[1, np.full(period // 2 - 1, 2), 1][:, None] / period
    return _in_real_numbers(shares * real, -shares * imaginary, period)[0]


def at_zero(like: Array) -> Array:
    """[frequency, 1] The transform of a unit mass at the first point, in the form of `like`."""
    ones = np.arange(len(like)) < len(like) // (1 if jnp.iscomplexobj(like) else 2)
    return jnp.asarray(ones[:, None], like.dtype)


def convolved(first: Array, second: Array) -> Array:
    """The transform of a convolution, from those of its two sequences."""
    if jnp.iscomplexobj(first):
        return first * second
    (a, b), (x, y) = jnp.split(first, 2), jnp.split(second, 2)
    return jnp.concatenate([a * x - b * y, a * y + b * x])


def returns(initial: Array, jumps: Array) -> Array:
    """[frequency, state] All entries after the start, from `jumps[frequency, from, to]`."""
    if jnp.iscomplexobj(jumps):
        return matrices.apply(initial, matrices.fundamental(jumps)) - initial
    # A complex number acts as a real 2 × 2 block. With each block's rows next to each other, the
    # pivots are those of the complex matrix in two steps, and none is zero.
    (x, y), size = jnp.split(jumps, 2), 2 * len(initial)
    blocks = jnp.stack([jnp.stack([x, y], axis=-1), jnp.stack([-y, x], axis=-1)], axis=2)
    start = jnp.stack([initial, jnp.zeros_like(initial)], axis=-1).ravel()
    entries = matrices.apply(start, matrices.fundamental(blocks.reshape(-1, size, size))) - start
    return jnp.concatenate([entries[:, ::2], entries[:, 1::2]])
