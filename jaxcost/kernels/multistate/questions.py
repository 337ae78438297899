"""Whole questions put to hazards inside a trace, by the readers that the front door uses.

Each function takes what fixes its program first, and then arrays. What the front door would refuse
for the value of a number is NaN here, in its derivative too.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.kernels.multistate.fitting.estimator import Inputs, known_hazards
from jaxcost.kernels.multistate.predictions.expected_moves import flows
from jaxcost.kernels.multistate.predictions.present_values import Tabulated, remaining
from jaxcost.kernels.multistate.predictions.quantities import FarTails, Occupancy, Reading
from jaxcost.kernels.multistate.predictions.valuation import GAUSS
from jaxcost.kernels.multistate.process import Hazards, Process
from jaxcost.kernels.numerics.arithmetic import (
    AnyArray,
    add_at,
    all_finite,
    namespace,
    nan_unless,
    product,
    take,
)
from jaxcost.kernels.numerics.composing import Chain, Reader

TAIL_TOLERANCE = 1e-4
"""The share of a mean that may lie in a tail too far to follow."""
HORIZONS = np.geomspace(1e-9, 1e15, 81)
MOST_DISCOUNT_PER_CELL = 0.05
SMOOTH = 1e-5
"""A table that its spline follows this closely has no detail that a grid would miss."""
SHARES = np.concatenate(
    [[0], np.geomspace(1e-10, 2**-8, 2048, endpoint=False), np.arange(2**6, 2**14 + 1) / 2**14]
)
"""Of the horizon, at which a function of time is tabulated. Most may be gone long before it."""
_SEARCH_GRID = 256


def at_points(read: Reader, hazards: Hazards, points: Array, extra: Any) -> Array:
    """[point, value] What a reader gives."""
    found = Chain(known_hazards, read)(((points[:0], hazards), points, extra), points[:0])
    found = found.reshape(len(points), -1)
    valid = all_finite((hazards, extra)) & jnp.isfinite(points)[:, None] & jnp.isfinite(found)
    return nan_unless(valid, found)


def discount_fits(read: Reading, hazards: Hazards, horizon: AnyArray, rate: AnyArray) -> AnyArray:
    """Whether the grid, if there is one, is fine enough for so much discounting."""
    return not read.gridded(hazards) or rate * horizon <= MOST_DISCOUNT_PER_CELL * read.process.grid


def by_mean_sojourns(process: Process) -> bool:
    """Whether the time in each state over all of life follows from the mean sojourns."""
    everywhere = all(process.graph.exits(k) for k in range(process.graph.living))
    return everywhere and (process.constant or not (process.forward or process.dependent))


def light_tails(process: Process, hazards: Hazards, used: Array) -> Array:
    """Whether the sojourns in all `used` states have means that can be found."""
    inputs = Inputs(lax.stop_gradient(hazards), hazards.eta[:0])
    return jnp.all(~used | (FarTails(process)(inputs, hazards.eta[:0], None) < TAIL_TOLERANCE))


def survivors(process: Process, hazards: Hazards) -> Occupancy:
    """The reader with which to find how long life lasts."""
    if process.dependent and Occupancy(process).gridded(hazards):  # A rough one is far quicker.
        return Occupancy(replace(process, grid=min(process.grid, _SEARCH_GRID)))
    return Occupancy(process)


def outlived_by_none(alive: AnyArray) -> AnyArray:
    """The first of `HORIZONS` that holds the whole mean, from the chance of being alive at each.

    It is NaN if the tail is too heavy. A chance below rounding could hide any tail, so less
    precision allows fewer.
    """
    xp = namespace(alive)
    horizons, rounding = xp.asarray(HORIZONS, alive.dtype), 256 * float(xp.finfo(alive.dtype).eps)
    mean = xp.cumsum(alive * xp.diff(horizons, prepend=0))
    over = (alive * horizons < 1e-3 * TAIL_TOLERANCE * mean) | ((alive < rounding) & (mean > 0))
    first = xp.argmax(over)
    near = horizons[first] <= min(1e3, 3e-3 / rounding) * mean[first]
    return xp.where(over[first] & near, horizons[first], np.nan)


def life_span(process: Process, hazards: Hazards) -> Array:
    """A horizon that nobody outlives, or NaN. It has no derivative."""
    read, horizons = survivors(process, hazards), jnp.asarray(HORIZONS, hazards.eta.dtype)
    found = at_points(read, lax.stop_gradient(hazards), horizons, None)
    return outlived_by_none(jnp.sum(found[:, : process.graph.living], axis=1))


def table_nodes(process: Process, hazards: Hazards, horizon: Array) -> Array:
    """Where functions of time are tabulated. With steps, that is at every move too.

    They have no derivative: nodes that moved with the horizon would drag a function's jumps along.
    """
    hazards, horizon = lax.stop_gradient((hazards, horizon))
    nodes = horizon * jnp.asarray(SHARES, horizon.dtype)
    if process.smooth:
        return nodes
    moves = [jnp.minimum(flow.time, horizon) for flow in flows(process, hazards, horizon)]
    return jnp.sort(jnp.concatenate([nodes, *moves]))


def rate_times(nodes: Array) -> Array:
    """The times at which `tabulate` needs a rate: two in each span, and the last node."""
    inner = nodes[:-1, None] + jnp.diff(nodes)[:, None] * jnp.asarray(GAUSS, nodes.dtype)
    return jnp.append(jnp.maximum(inner.ravel(), 1e-11 * nodes[-1]), nodes[-1])


class Spline(NamedTuple):
    """The least-squares fit of a cubic spline to values at `SHARES`."""

    column: AnyArray
    """[node, 4] The basis functions that are not zero there."""
    basis: AnyArray
    """[node, 4]"""
    weight: AnyArray
    """[node]"""
    inverse: AnyArray
    """Of the weighted products of the basis functions."""

    def fitted(self, values: Array) -> Array:
        """[node] The spline's values."""
        parts = self.basis * (self.weight * values)[:, None]
        sums = add_at(jnp.zeros(len(self.inverse), values.dtype), self.column, parts)
        return jnp.sum(take(product(self.inverse, sums), self.column) * self.basis, axis=1)


def tabulate(
    is_rate: bool,
    values: Array,
    nodes: Array,
    horizon: Array,
    discount: Array,
    spline: Spline | None,
) -> Array:
    """[node] What `Values` takes for a function, from its values at the nodes or at `rate_times`.

    A `spline` takes out the detail that the points of a grid would hit or miss by chance.
    """
    table = values
    if is_rate:
        times, rates = (x[:-1].reshape(-1, 2) for x in (rate_times(nodes), values))
        table = remaining(nodes, times, rates, discount).values
    if spline is not None:
        fitted = spline.fitted(table)
        fitted = fitted.at[0].set(table[0]) if is_rate else fitted
        close = jnp.max(jnp.abs(fitted - table)) <= SMOOTH * jnp.max(jnp.abs(table))
        table = jnp.where(close, table, fitted)
    if is_rate:  # This adds nothing, but gives the derivative in the horizon.
        table += (horizon - lax.stop_gradient(horizon)) * values[-1] * jnp.exp(-discount * horizon)
    return nan_unless(all_finite(values), table)


def accumulate(_: None, values: Array, nodes: Array, discount: Array) -> Tabulated:
    """What `Values` takes for a function of the time since entry, from it at `rate_times`."""
    times, rates = (x[:-1].reshape(-1, 2) for x in (rate_times(nodes), values))
    rest = remaining(nodes, times, rates, discount).values
    return Tabulated(nodes, nan_unless(all_finite(values), rest[0] - rest))
