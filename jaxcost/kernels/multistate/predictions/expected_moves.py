"""When transitions happen: the expected number of each, as masses on points of time.

Occupancy, time in a state and present values are all sums over these masses.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost.kernels.multistate.predictions.reset_grid import lattice
from jaxcost.kernels.multistate.process import Flow, Hazards, Process, onward, short_paths, slack
from jaxcost.kernels.multistate.sojourns import TOWARD_THE_END, endings, evaluate
from jaxcost.kernels.numerics import matrices as small
from jaxcost.kernels.survival.families import log_time

_MOST_PAIRS = 2**21


def forward_steps(process: Process, hazards: Hazards) -> tuple[Array, Array]:
    """The times [cell] and hazards [cell, transition] of steps on the forward clock.

    Probabilities that sum to more than 1 are scaled down to it, as they are on the reset clock.
    """
    graph = process.graph
    columns: dict[int, Array] = {}
    for state, steps in enumerate(hazards.steps):
        if steps is not None:
            time = steps.time
            total = jnp.sum(steps.hazard, axis=1) if process.product else 1
            hazard = steps.hazard.T / jnp.maximum(total, 1)
            columns |= dict(zip(graph.exits(state), hazard, strict=True))
    return time, jnp.stack([columns[at] for at in sorted(columns)], axis=1)


def slices(process: Process, hazards: Hazards, edges: Array) -> tuple[Array, Array]:
    """Smooth hazards on the forward clock as steps in the middle of each slice of time."""
    logs = log_time(edges)
    sums = [evaluate(process, hazards, at, logs)[0] for at in range(len(process.laws))]
    steps = jnp.diff(jnp.stack(sums, axis=1), axis=0)
    largest = jnp.max(steps, axis=1, keepdims=True) / small.LARGEST_EXPONENT
    return (edges[1:] + edges[:-1]) / 2, steps / jnp.maximum(largest, 1)


def step_matrices(process: Process, steps: Array) -> tuple[Array, Array | None]:
    """Each step's transition matrix among the living, and its mean if it takes time."""
    generator = process.graph.matrix(steps, generator=True)
    if process.smooth or not process.product:
        return small.exponentials(generator)
    return generator + jnp.eye(process.graph.living, dtype=steps.dtype), None


def product_integral(process: Process, initial: Array, steps: Array) -> Array:
    """The expected moves [cell, transition] under Markov steps. Aalen and Johansen (1978)."""
    matrices, means = step_matrices(process, steps)
    present = small.before_each(initial, matrices)
    present = present if means is None else small.apply(present, means)
    return present[:, np.array(process.graph.source)] * steps


def slice_cells(process: Process) -> tuple[Any, int]:
    """For a smooth Markov flow: the coarser slice that each point lies in, and how many there are.

    Slice k begins at the share (k / count)⁴ of the time.
    """
    count = process.grid // 8
    return np.append(np.arange(2 * count) // 2, np.arange(2 * count)), count


def _markov(process: Process, hazards: Hazards, limit: Array, start: Array | None) -> list[Flow]:
    if not process.smooth:
        time, steps = forward_steps(process, hazards)
        within = time <= limit * slack(process)
        within &= True if start is None else time > start * slack(process)
        moves = product_integral(process, hazards.initial, steps * within[:, None])
    else:
        count, origin = process.grid // 8, 0 if start is None else start
        # The slices are shortest where a hazard may be infinite. Their error is of second order,
        # and Richardson's weights on two sets of them cancel it.
        shares = jnp.linspace(0, 1, 2 * count + 1, dtype=hazards.eta.dtype) ** 4
        edges = origin + (limit - origin) * shares
        both = jnp.stack([edges, jnp.concatenate([edges[::2], jnp.full(count, edges[-1])])])
        time, steps = jax.vmap(lambda edges: slices(process, hazards, edges))(both)
        moves = jax.vmap(lambda steps: product_integral(process, hazards.initial, steps))(steps)
        time, moves = time.ravel(), jnp.concatenate([4 / 3 * moves[0], -moves[1] / 3])
    return [Flow(range(len(process.laws)), time, moves)]


def _pairs(process: Process, hazards: Hazards, limit: Array) -> list[Flow]:
    """Flows on the reset clock where a path has at most two sojourns, summed over both."""
    graph, limit, found = process.graph, limit * slack(process), []
    shares = jnp.asarray(TOWARD_THE_END, hazards.eta.dtype)
    for state in filter(graph.exits, range(graph.living)):
        length, mass = endings(process, hazards, state, limit * shares)
        mass *= hazards.initial[state] * (length <= limit)[:, None]
        found.append(Flow(graph.exits(state), length, mass))
        for place, to in onward(process, state):
            if not graph.exits(to):
                continue

            def second(before: Array, to: int = to) -> tuple[Array, Array]:
                rest = jnp.maximum(limit - before, 0)
                length, mass = endings(process, hazards, to, rest[None], before)
                return before + length, mass * (before + length <= limit)[:, None]

            time, then = jax.vmap(second)(length)
            both = mass[:, place, None, None] * then
            found.append(Flow(graph.exits(to), time.ravel(), both.reshape(time.size, -1)))
    return found


def summed_in_pairs(process: Process, hazards: Hazards) -> bool:
    """Whether flows on the reset clock are sums over two sojourns, and need no grid."""
    if process.dependent:
        return short_paths(process)
    sizes = [0 if steps is None else len(steps.time) for steps in hazards.steps]
    pairs = sum(
        size * sizes[to] for state, size in enumerate(sizes) for _, to in onward(process, state)
    )
    return process.graph.longest <= 2 and not any(process.laws) and pairs <= _MOST_PAIRS


def flows(
    process: Process, hazards: Hazards, limit: Array, start: Array | None = None
) -> list[Flow]:
    """The flows up to `limit`. A `start`, after which they begin, needs a Markov process."""
    if process.forward or process.constant:
        return _markov(process, hazards, limit, start)
    if summed_in_pairs(process, hazards):
        return _pairs(process, hazards, limit)
    return lattice(process, hazards, limit, jnp.ones_like(hazards.initial))


def totals(process: Process, found: list[Flow], values: list[Array] | None = None) -> Array:
    """[transition] The expected number of moves, or of each flow's `values` at its moves."""
    masses = [
        x.mass if values is None else x.mass * values[at][:, None] for at, x in enumerate(found)
    ]
    sums = jnp.concatenate([jnp.sum(mass, axis=0) for mass in masses])
    transitions = np.concatenate([flow.transitions for flow in found])
    return jnp.zeros(len(process.laws), sums.dtype).at[transitions].add(sums)
