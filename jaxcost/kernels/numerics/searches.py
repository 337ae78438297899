"""Searches by halving: for a place among sorted times, and for where a function turns true."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.numerics.arithmetic import add_at, running_sum, take
from jaxcost.kernels.numerics.platforms import on_cpu

_GUIDED_TIMES, _GUIDED_LIMITS = 256, 4
"""A table pays for itself with so many times, and so many limits for each."""


def bisect(
    passed: Callable[[Array], Array], like: Array, low: float, high: float, steps: int
) -> tuple[Array, Array]:
    """The bounds, after so many halvings, on where `passed` turns true; for each entry of `like`.

    They have no derivative, so `passed` should read nothing that has one.
    """

    def halve(done: Array, below: Array) -> Array:
        middle = below + (high - low) * 0.5 ** (done + 1).astype(below.dtype)
        return jnp.where(passed(middle), below, middle)

    below = lax.fori_loop(jnp.int32(0), jnp.int32(steps), halve, jnp.full_like(like, low))
    return below, below + (high - low) * 0.5**steps


def _guide(times: Array, limit: Array) -> tuple[Array, Array]:
    """From a table over equal bins: how many times are surely before each limit, and how many
    halvings find the rest. The latest time, which many may share, has a bin of its own.
    """
    bins = 2 * len(times)
    scale = bins / (times[-1] - times[0])

    def bin_of(time: Array) -> Array:
        place = (time - times[0]) * scale
        place = jnp.where(place > 0, jnp.minimum(place, bins - 1), 0).astype(jnp.int32)
        return jnp.where(time >= times[-1], bins, place)

    filled = add_at(jnp.zeros(bins + 1, jnp.int32), bin_of(times), jnp.int32(1))
    return take(running_sum(filled) - filled, bin_of(limit)), 32 - lax.clz(jnp.max(filled[:-1]))


def count_passed(
    times: Array, limit: Array, *, strictly: bool = False, most: int | None = None
) -> Array:
    """How many of the sorted times, but at `most` so many, are before each limit or else at it.

    It is half the work of `jnp.searchsorted`: one position per limit, and no checks.
    """
    steps, most = jnp.int32(len(times).bit_length()), len(times) if most is None else most
    times, limit = lax.stop_gradient((jnp.asarray(times), limit))
    start = jnp.zeros(jnp.shape(limit), jnp.int32)

    def passed(time: Array) -> Array:
        return time < limit if strictly else time <= limit

    many = _GUIDED_TIMES <= len(times) <= start.size // _GUIDED_LIMITS
    if many and on_cpu() and times.dtype == jnp.result_type(limit):
        start, steps = _guide(times, limit)
        start = jnp.where(passed(times[-1]), most, jnp.minimum(start, most))

    def narrow(done: Array, count: Array) -> Array:
        trial = jnp.minimum(count + (1 << (steps - 1 - done)).astype(jnp.int32), most)
        return jnp.where(passed(take(times, jnp.maximum(trial - 1, 0))), trial, count)

    return lax.fori_loop(jnp.int32(0), steps, narrow, start)
