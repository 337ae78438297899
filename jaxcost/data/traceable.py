"""Checks of numbers that JAX may be tracing.

A plain number gets its usual check. A traced one has no value yet, so only its shape can be
refused. Where its value turns out bad it becomes NaN, and so does its derivative.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcost import arguments
from jaxcost.errors import DataError
from jaxcost.kernels.numerics.arithmetic import AnyArray, nan_unless


def _floats(name: str, given: Any, most_axes: int) -> Array:
    wanted = "a number or a flat list of at least one number" if most_axes else "one number"
    try:
        found = jnp.asarray(given, jnp.result_type(float))
    except (TypeError, ValueError):
        raise DataError(f"{name} must be {wanted}, not {given!r}.") from None
    if found.ndim > most_axes or not found.size:
        raise DataError(f"{name} must be {wanted}, but has the shape {found.shape}. Use jax.vmap.")
    return nan_unless(jnp.isfinite(found), found)


def number(name: str, value: Any) -> AnyArray:
    """A finite number."""
    return _floats(name, value, 0) if arguments.is_traced(value) else arguments.number(name, value)


def positive(name: str, value: Any) -> AnyArray:
    """A number above zero."""
    if not arguments.is_traced(value):
        return arguments.positive(name, value)
    found = _floats(name, value, 0)
    return nan_unless(found > 0, found)


def fraction(name: str, value: Any, *, zero: bool = False) -> AnyArray:
    """A number between 0 and 1."""
    if not arguments.is_traced(value):
        return arguments.fraction(name, value, zero=zero)
    found = _floats(name, value, 0)
    return nan_unless((found >= 0 if zero else found > 0) & (found < 1), found)


def non_negative_values(name: str, given: Any) -> AnyArray:
    """One number or a sequence of them as a vector, none below zero."""
    if not arguments.is_traced(given):
        return arguments.non_negative_values(name, given)
    found = jnp.atleast_1d(_floats(name, given, 1))
    return nan_unless(found >= 0, found)


def shares(chances: Array) -> Array:
    """Traced chances, which must sum to 1 but for rounding."""
    total, room = jnp.sum(chances), max(1e-6, 64 * float(jnp.finfo(chances.dtype).eps))
    return nan_unless(jnp.all(chances >= 0) & (jnp.abs(total - 1) <= room), chances / total)
