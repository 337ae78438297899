"""When a state is entered, in a form that can be cut off at any time.

What is paid some time after entry counts only if the entry is early enough for the horizon. So the
sum over entries ends at a different time for each payment, and that end is on no grid.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost.kernels.multistate.predictions.expected_moves import forward_steps, slice_cells
from jaxcost.kernels.multistate.predictions.reset_grid import cell_width, entries_by_sojourn
from jaxcost.kernels.multistate.process import Flow, Hazards, Process, onward, slack
from jaxcost.kernels.multistate.sojourns import endings
from jaxcost.kernels.numerics.arithmetic import previous, running_sum

_ORDER = 6
"""Of the interpolation between the edges of slices."""
_MOST_CUTS = 1024
"""If each entry has its own law. With more payments than this, each jump is small."""


class Entries(NamedTuple):
    """Expected entries to one state, as masses on points of time."""

    time: Array
    """[point]"""
    mass: Array
    """[point]"""
    before: Any = 0.0
    """As `staying` takes it: one number if all have the same law of the stay, or else [point]."""
    cells: Any = 0
    """As `staying` takes it."""
    share: Callable[[Array], Array] | None = None
    """From a time, how much of each mass is before it. None if each is wholly at its point; those
    are then in order."""


def uneven_shares(cells: int) -> Any:
    """Edges, as shares of a range, that crowd toward its end. None but the last is round.

    An edge that met a cut would leave a panel of no width, which has a derivative but no side.
    """
    even = (np.arange(cells) + 0.618) / cells
    return np.concatenate([even, 1 - 0.382 / cells * 0.5 ** np.arange(1, 13), [1]])


def _into(process: Process, flow: Flow, state: int) -> Array:
    return jnp.sum(flow.mass * process.graph.enters[np.array(flow.transitions), state], axis=1)


def _share_of_slices(process: Process, horizon: Array, cut: Array) -> Array:
    """A sum up to an edge is of fourth order, and so is the polynomial through a few such sums."""
    cell, count = slice_cells(process)
    order, begun = min(_ORDER, count + 1), cut > 0
    place = count * jnp.where(begun, jnp.where(begun, cut / horizon, 1) ** 0.25, 0)
    first = jnp.clip(jnp.floor(place) - (order // 2 - 1), 0, count + 1 - order)
    share = jnp.zeros(len(cell), place.dtype)
    for k in range(order):
        weight = math.prod((place - first - j) / (k - j) for j in range(order) if j != k)
        share += jnp.where(jnp.asarray(cell, place.dtype) < first + k, weight, 0)
    return share


def _share_of_lattice(time: Array, exact: Array, cut: Array) -> Array:
    """A point stands for the half cells beside it, unless the grid holds every step."""
    low, high = jnp.maximum(time - time[1] / 2, 0), jnp.minimum(time + time[1] / 2, time[-1])
    return jnp.where(exact, time < cut, jnp.clip((cut - low) / (high - low), 0, 1))


def _markov(process: Process, hazards: Hazards, flow: Flow, state: int, horizon: Array) -> Entries:
    mass = _into(process, flow, state)
    if process.smooth:
        before = 0.0 if process.constant else flow.time
        return Entries(flow.time, mass, before, share=partial(_share_of_slices, process, horizon))
    if not process.product and (exits := process.graph.exits(state)):
        # One step can then hold several moves, and only those who are there after it have entered.
        gained = process.graph.net(flow.mass)[:, state]
        present = hazards.initial[state] + previous(running_sum(gained), 0)
        leaving = jnp.sum(forward_steps(process, hazards)[1][:, np.array(exits)], axis=1)
        mass = gained - present * jnp.expm1(-leaving)
    return Entries(flow.time, mass, flow.time, jnp.arange(1, len(mass) + 1))


def after_first_sojourns(
    process: Process, hazards: Hazards, state: int, horizon: Array, cuts: Array
) -> list[Entries]:
    """On the reset clock, the entries that end a first sojourn. No panel crosses one of `cuts`."""
    own = process.dependent and bool(process.graph.exits(state))
    cuts = cuts[:: len(cuts) // _MOST_CUTS + 1] if own else cuts
    shares = jnp.asarray(uneven_shares(max(process.grid // (16 if own else 4), 4)), horizon.dtype)
    edges, found = jnp.sort(jnp.append(horizon * shares, jnp.maximum(cuts, 0))), []
    for source in range(process.graph.living):
        for place in [place for place, to in onward(process, source) if to == state]:
            time, mass = endings(process, hazards, source, edges)
            found.append(
                Entries(time, hazards.initial[source] * mass[:, place], time if own else 0.0)
            )
    return found


def later_entries(
    process: Process, hazards: Hazards, found: list[Flow], state: int, horizon: Array, cuts: Array
) -> list[Entries]:
    """All entries but those at the start, from the flows up to the horizon.

    If the mass of any is [point, law], its `before` is [law].
    """
    graph = process.graph
    if state not in graph.target:
        return []
    if process.forward or process.constant:
        return [_markov(process, hazards, found[0], state, horizon)]
    if graph.depths[state] < min(2, graph.living):
        return after_first_sojourns(process, hazards, state, horizon, cuts)
    pace, time = jnp.ones_like(hazards.initial), found[-1].time
    exact = cell_width(process, hazards, horizon * slack(process), pace, process.grid)[1]
    share = partial(_share_of_lattice, time, exact)
    if process.dependent and graph.exits(state):
        before, mass = entries_by_sojourn(process, hazards, horizon, state)
        return [Entries(time, mass, before, share=share)]
    later = Entries(time, _into(process, found[-1], state), share=share)
    return [*after_first_sojourns(process, hazards, state, horizon, cuts), later]
