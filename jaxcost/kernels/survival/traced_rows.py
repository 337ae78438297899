"""Rows that are made inside a trace: shapes are checked at once, and values give a flag."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.numerics.arithmetic import AnyArray, safe_divide
from jaxcost.kernels.survival.product_limit import reaches

_FURTHEST = 20
"""How many standard deviations out a row of weight zero may lie, so that its risk is finite."""


class Subjects(NamedTuple):
    """What is given by subject, and whether its values can be used."""

    x: Array
    weight: Array
    stratum: Array | None
    cluster: Array | None
    valid: Array


class TracedRows(NamedTuple):
    """Each array is [row]. A row is at risk on (entry, exit], and at its entry too if `closed`."""

    subjects: Subjects
    subject: Array | None
    """None if each row is a subject."""
    entry: Array | None
    exit: Array
    event: Array
    weight: Array
    closed: Array | bool = False

    def spread(self, values: Array) -> Array:
        """Values by subject as values by row."""
        return values if self.subject is None else values[self.subject]


def require_option(name: str, value: str, options: Sequence[str]) -> str:
    """`value`, which must be one of the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be {' or '.join(map(repr, options))}, not {value!r}.")
    return value


def by_subject(name: str, values: AnyArray, size: int | None = None, axes: int = 1) -> Array:
    """An array with so many axes, whose first has one place for each subject."""
    found = jnp.asarray(values)
    if found.ndim != axes or len(found) == 0 or size not in (None, len(found)):
        wanted = f"[{size or 'subjects'}{', any' * (axes - 1)}]"
        raise ValueError(f"{name} must have the shape {wanted}, not {list(found.shape)}.")
    return found


def _codes(name: str, values: AnyArray | None, used: Array) -> tuple[Array | None, Array]:
    if values is None:
        return None, jnp.asarray(True)
    codes = by_subject(name, values, len(used))
    if jnp.issubdtype(codes.dtype, jnp.inexact):
        raise ValueError(f"{name} must hold integer codes from 0, not {codes.dtype}.")
    codes = jnp.where(used, codes.astype(int), 0)
    return codes, jnp.all((codes >= 0) & (codes < len(used)))


def read_subjects(
    size: int,
    x: AnyArray | None,
    weights: AnyArray | None,
    strata: AnyArray | None,
    cluster: AnyArray | None,
) -> Subjects:
    """The covariates, case weights and codes. A subject of weight zero may hold anything."""
    x = jnp.zeros((size, 0)) if x is None else jnp.asarray(x, float)
    x = by_subject("x", x[:, None] if x.ndim == 1 else x, size, 2)
    weight = jnp.ones(size) if weights is None else by_subject("weights", weights, size)
    weight, used = weight.astype(float), weight > 0
    strata, known_strata = _codes("strata", strata, used)
    cluster, known_clusters = _codes("cluster", cluster, used)
    valid = jnp.all(weight >= 0) & known_strata & known_clusters
    if cluster is not None:  # The scores of a single cluster sum to zero.
        valid &= jnp.any(used & (cluster != cluster.max()))
    x = jnp.where(used[:, None] | jnp.isfinite(x), x, 0)
    return Subjects(x, weight, strata, cluster, valid)


def read_rows(
    x: AnyArray | None,
    time: AnyArray,
    event: AnyArray,
    entry: AnyArray | None,
    strata: AnyArray | None,
    weights: AnyArray | None,
    cluster: AnyArray | None,
) -> TracedRows:
    """One row for each subject."""
    exit = by_subject("time", time).astype(float)
    event = by_subject("event", event, len(exit))
    subjects = read_subjects(len(exit), x, weights, strata, cluster)
    sound = (exit >= 0) & (exit < jnp.inf) & ((event == 0) | (event == 1))
    if entry is not None:
        entry = by_subject("entry", entry, len(exit)).astype(float)
        sound &= (entry >= 0) & jnp.where(event, ~reaches(entry, exit), reaches(exit, entry))
        entry = jnp.where(sound, entry, 0)
    subjects = subjects._replace(valid=subjects.valid & jnp.all(sound | (subjects.weight == 0)))
    exit, event = jnp.where(sound, exit, 0), sound & (event == 1)
    return TracedRows(subjects, None, entry, exit, event, subjects.weight)


def standardised(
    x: Array, weight: Array, stratum: Array | None = None
) -> tuple[Array, Array, Array]:
    """Covariates centred within strata and scaled; each row's centre; and the scales.

    No estimate depends on the centres and scales, so they have no derivative.
    """
    fixed, used = lax.stop_gradient(x), (weight > 0)[:, None].astype(x.dtype)
    if stratum is None:
        centre = jnp.sum(used * fixed, axis=0, keepdims=True) / used.sum()
    else:
        sums = (jax.ops.segment_sum(values, stratum, len(x)) for values in (used * fixed, used))
        centre = safe_divide(next(sums), next(sums))[stratum]
    scale = jnp.sqrt(jnp.sum((used * (fixed - centre)) ** 2, axis=0) / used.sum())
    scaled = (x - centre) / scale
    return jnp.where(used, scaled, jnp.clip(scaled, -_FURTHEST, _FURTHEST)), centre, scale
