"""When transitions happen: the expected number of each, as masses on points of time.

Occupancy, time in a state and present values are all sums over these masses.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.kernels import small
from jaxcost.kernels.arithmetic import TIME_TOLERANCE, add_at, safe_divide
from jaxcost.kernels.sojourns import TOWARD_THE_END, endings, evaluate, log_time
from jaxcost.kernels.states import Hazards, Process

_MOST_PAIRS = 2**21


class Flow(NamedTuple):
    """Expected moves by one transition. A transition may have several flows, which add up."""

    transition: int
    time: Array
    mass: Array


def slack(process: Process) -> float:
    """The factor on a limit by which a step that passes it only by rounding is at it."""
    return 1.0 if process.smooth else 1 + TIME_TOLERANCE


def onward(process: Process, state: int) -> list[tuple[int, int]]:
    """The exits of a state that lead to a living one: the place among its exits, and the target."""
    graph = process.graph
    targets = [graph.target[at] for at in graph.exits(state)]
    return [(place, to) for place, to in enumerate(targets) if to < graph.living]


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


def _markov(process: Process, hazards: Hazards, limit: Array, start: Array | None) -> list[Flow]:
    if not process.smooth:
        time, steps = forward_steps(process, hazards)
        within = time <= limit * slack(process)
        within &= True if start is None else time > start * slack(process)
        parts = [(time, product_integral(process, hazards.initial, steps * within[:, None]))]
    else:
        count, origin = process.grid // 8, 0 if start is None else start
        # The slices are shortest where a hazard may be infinite. Their error is of second order,
        # and Richardson's weights on two sets of them cancel it.
        shares = jnp.linspace(0, 1, 2 * count + 1, dtype=hazards.eta.dtype) ** 4
        edges = origin + (limit - origin) * shares
        both = jnp.stack([edges, jnp.concatenate([edges[::2], jnp.full(count, edges[-1])])])
        time, steps = jax.vmap(lambda edges: slices(process, hazards, edges))(both)
        moves = jax.vmap(lambda steps: product_integral(process, hazards.initial, steps))(steps)
        parts = [(time.ravel(), jnp.concatenate([4 / 3 * moves[0], -moves[1] / 3]))]
    return [Flow(at, time, mass) for time, moves in parts for at, mass in enumerate(moves.T)]


def _common_step(values: Array, divisors: tuple[int, ...]) -> Array:
    """The largest of a few fractions of the least gap of which all values are multiples, or 0."""
    gaps = jnp.diff(jnp.sort(jnp.append(values, 0)))
    least = jnp.min(jnp.where(gaps > 1e-7 * jnp.max(values), gaps, jnp.inf))
    steps = jnp.where(least < jnp.inf, least, 1) / jnp.asarray(divisors, values.dtype)
    multiples = values[:, None] / steps
    return jnp.max(
        jnp.where(jnp.all(jnp.abs(multiples - jnp.round(multiples)) < 1e-6, axis=0), steps, 0)
    )


def cell_width(
    process: Process, hazards: Hazards, limit: Array, pace: Array, cells: int
) -> tuple[Array, Array]:
    """The width of a grid up to `limit`, and whether every step falls on one of its points.

    They do if times are whole numbers of some unit, the paces are round, and the cells are enough.
    """
    times = [steps.time for steps in hazards.steps if steps is not None]
    if any(process.laws) or (process.forward and len(times[0]) > process.grid):
        return limit / cells, jnp.asarray(False)
    unit = _common_step(jnp.concatenate(times), (1, 2, 3, 4, 5, 10))
    unit = lax.stop_gradient(unit * _common_step(pace, tuple(range(1, 21))))
    exact = limit < unit * cells
    return jnp.where(exact, unit, limit / cells), exact


def lattice(process: Process, hazards: Hazards, limit: Array, pace: Array) -> list[Flow]:
    """Flows on the reset clock for any graph, on a scale that runs at `pace[state]`.

    Each sojourn's mass is shared between the two nearest points of an even grid so as to keep its
    mean. The renewal equation is then a division of Fourier transforms. A first sojourn stays
    exact.
    """
    graph, cells, dtype = process.graph, process.grid, hazards.eta.dtype
    limit = jnp.maximum(limit * slack(process), jnp.finfo(dtype).tiny ** 0.25)
    width, exact = cell_width(process, hazards, limit, pace, cells)
    points = jnp.arange(cells + 2, dtype=dtype)
    first: list[Flow] = []
    kernels: dict[int, Array] = {}
    for state in filter(graph.exits, range(graph.living)):
        edges = safe_divide(width * points[1:], pace[state], jnp.inf)
        length, mass = endings(process, hazards, state, edges)
        place = jnp.minimum(length * pace[state] / width, cells + 1)
        below = jnp.floor(place)
        upper, index = (place - below)[:, None] * mass, below.astype(jnp.int32)
        kernel = add_at(jnp.zeros((cells + 3, mass.shape[1]), dtype), index, mass - upper)
        kernels |= dict(zip(graph.exits(state), add_at(kernel, index + 1, upper).T, strict=True))
        own = hazards.initial[state] * (length * pace[state] <= limit)[:, None] * mass
        first += [Flow(at, place * width, own[:, k]) for k, at in enumerate(graph.exits(state))]

    # Damping keeps what lies beyond the transform's period from wrapping round.
    damping = (jnp.finfo(dtype).eps ** (0.2 * points[:-1] / cells))[:, None]
    stacked = jnp.stack([kernels[at][: cells + 1] for at in sorted(kernels)], axis=1)
    waves = jnp.fft.rfft(stacked * damping, 4 * cells, axis=0)
    entries = small.apply(hazards.initial, small.fundamental(graph.matrix(waves)))
    later = (entries - hazards.initial)[:, np.array(graph.source)] * waves
    moves = jnp.fft.irfft(later, 4 * cells, axis=0)[: cells + 1] / damping
    within = jnp.where(exact, points * width <= limit, jnp.where(points == cells, 0.5, 1))
    moves *= within[:-1, None]
    return first + [Flow(at, points[:-1] * width, mass) for at, mass in enumerate(moves.T)]


def _pairs(process: Process, hazards: Hazards, limit: Array) -> list[Flow]:
    """Flows on the reset clock where a path has at most two sojourns, summed over both."""
    graph, limit, found = process.graph, limit * slack(process), []
    shares = jnp.asarray(TOWARD_THE_END, hazards.eta.dtype)
    for state in filter(graph.exits, range(graph.living)):
        length, mass = endings(process, hazards, state, limit * shares)
        mass *= hazards.initial[state] * (length <= limit)[:, None]
        found += [Flow(at, length, mass[:, k]) for k, at in enumerate(graph.exits(state))]
        for place, to in onward(process, state):
            if not graph.exits(to):
                continue

            def second(before: Array, to: int = to) -> tuple[Array, Array]:
                rest = jnp.maximum(limit - before, 0)
                length, mass = endings(process, hazards, to, rest[None], before)
                return before + length, mass * (before + length <= limit)[:, None]

            time, then = jax.vmap(second)(length)
            both = mass[:, place, None, None] * then
            exits = enumerate(graph.exits(to))
            found += [Flow(at, time.ravel(), both[..., k].ravel()) for k, at in exits]
    return found


def summed_in_pairs(process: Process, hazards: Hazards) -> bool:
    """Whether flows on the reset clock are sums over two sojourns, and need no grid."""
    if process.dependent:
        return True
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
    sums = [
        jnp.sum(flow.mass * (1 if values is None else values[at])) for at, flow in enumerate(found)
    ]
    return (
        jnp.zeros(len(process.laws), sums[0].dtype)
        .at[np.array([flow.transition for flow in found])]
        .add(jnp.stack(sums))
    )
