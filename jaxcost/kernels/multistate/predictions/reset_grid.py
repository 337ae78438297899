"""Flows on the reset clock for paths of any length, by convolution on an even grid.

Each sojourn's mass is shared between the two nearest points so as to keep its mean. Sums of
sojourns are then products of Fourier transforms. A first sojourn stays exact.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.kernels.multistate.process import Flow, Hazards, Process, onward, slack
from jaxcost.kernels.multistate.sojourns import Endings, endings
from jaxcost.kernels.numerics.arithmetic import add_at, safe_divide
from jaxcost.kernels.numerics.waves import at_zero, convolved, restore, returns, transform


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


class _Grid(NamedTuple):
    width: Array
    pace: Array
    damping: Array
    """[point, 1] It keeps what lies beyond the transform's period from wrapping round."""

    def edges(self, state: int) -> Array:
        """The lengths of a sojourn that reach each point after the first, and one more."""
        points = jnp.arange(1, len(self.damping) + 1, dtype=self.width.dtype)
        return safe_divide(self.width * points, self.pace[state], jnp.inf)

    def place(self, state: int, length: Array) -> Array:
        """Where sojourns end, in cells."""
        return jnp.minimum(length * self.pace[state] / self.width, len(self.damping))

    def waves(self, state: int, length: Array, mass: Array) -> Array:
        """[frequency, column] The transform of `mass[length, column]`."""
        size, place = len(self.damping), self.place(state, length)
        below = jnp.floor(place)
        upper, index = (place - below)[:, None] * mass, below.astype(jnp.int32)
        kernel = add_at(jnp.zeros((size + 2, mass.shape[1]), mass.dtype), index, mass - upper)
        kernel = add_at(kernel, index + 1, upper)[:size]
        return transform(kernel * self.damping, 4 * (size - 1))

    def masses(self, waves: Array) -> Array:
        """[point, column] What has these transforms."""
        size = len(self.damping)
        return restore(waves, 4 * (size - 1))[:size] / self.damping


def _renewed(process: Process, hazards: Hazards, grid: _Grid, first: dict[int, Endings]) -> Array:
    """[frequency, transition] Moves after the first, if sojourns are independent."""
    graph, columns = process.graph, dict[int, Array]()
    for state, ends in first.items():
        columns |= dict(zip(graph.exits(state), grid.waves(state, *ends).T, strict=True))
    waves = jnp.stack([columns[at] for at in sorted(columns)], axis=1)
    entries = returns(hazards.initial, graph.matrix(waves))
    return convolved(entries[:, np.array(graph.source)], waves)


class _Nodes(NamedTuple):
    """Lengths that stand for all sojourns before a state: `middle` + `scale` · sinh(u), u even."""

    middle: Array
    scale: Array
    u: Array

    @classmethod
    def around(cls, length: Array, mass: Array, slope: Array, count: int) -> "_Nodes":
        """Nodes from 0 to the longest, and closest among the shorter of the likely lengths."""
        top = jnp.maximum(1.01 * jnp.max(length), jnp.finfo(length.dtype).tiny ** 0.25)
        scale = 1 / (slope + 1 / top)
        mass += jnp.finfo(length.dtype).tiny ** 0.5
        middle = -scale * jax.nn.logsumexp(-length / scale, b=mass / jnp.sum(mass))
        low, high = (jnp.arcsinh((x - middle) / scale) for x in (0, top))
        return cls(middle, scale, jnp.linspace(low, high, count))

    def lengths(self) -> Array:
        """[node]"""
        return jnp.maximum(self.middle + self.scale * jnp.sinh(self.u), 0)

    def shares(self, length: Array) -> Array:
        """[length, node] The weights of cubic interpolation, which sum to 1."""
        count, u = len(self.u), jnp.arcsinh((length - self.middle) / self.scale)
        place = jnp.minimum((u - self.u[0]) / (self.u[1] - self.u[0]), count - 1)
        first = jnp.clip(jnp.floor(place) - 1, 0, count - 4)[:, None]
        offset, t = jnp.arange(count) - first, place[:, None] - first
        cubics = (math.prod((t - j) / (k - j) for j in range(4) if j != k) for k in range(4))
        return sum((jnp.where(offset == k, x, 0) for k, x in enumerate(cubics)), 0 * offset)


def _chained(
    process: Process, hazards: Hazards, grid: _Grid
) -> tuple[Array, dict[int, tuple[Array, Array]]]:
    """The same if each sojourn depends on the one before, on a graph without loops; and entries.

    Those who enter a state are sorted by the length of the sojourn that they ended, among a few
    nodes. Each node has its own law of the next sojourn. Pradhan's (2.6).
    """
    # The nodes grow with every grid, so that halving it also shows their error.
    graph, count = process.graph, round(3.2 * process.grid ** (1 / 3))
    order = sorted(filter(graph.exits, range(graph.living)), key=graph.depths.__getitem__)
    zeros = jnp.zeros_like(transform(grid.damping, 4 * process.grid))
    # By state: lengths of the sojourn before, and the entries [frequency, length] after each.
    # The first length stands for those who start there.
    entered: dict[int, tuple[Array, Array]] = {}
    arriving: dict[int, list[tuple[int, int]]] = {state: [] for state in order}
    later = jnp.tile(zeros, len(process.laws))

    def follow(state: int, place: int | None, nodes: _Nodes | None, skip: int = 0) -> Array:
        """[frequency, exit] The moves out of a state, or [frequency, node] those by one exit."""

        @jax.checkpoint
        def add(total: Array, item: tuple[Array, Array]) -> tuple[Array, None]:
            length, mass = endings(process, hazards, state, grid.edges(state), item[0])
            mass = mass if nodes is None else mass[:, place, None] * nodes.shares(length)
            return total + convolved(item[1][:, None], grid.waves(state, length, mass)), None

        before, waves = entered[state]
        start = jnp.tile(zeros, len(graph.exits(state)) if nodes is None else count)
        return lax.scan(add, start, (before[skip:], waves.T[skip:]))[0]

    def survey(state: int, place: int) -> tuple[Array, Array]:
        """The lengths at which a state is left by one exit, and roughly how many leave then."""
        (before, waves), fixed, end = lax.stop_gradient(
            (entered[state], hazards, grid.edges(state)[-1:])
        )
        length, mass = jax.vmap(lambda x: endings(process, fixed, state, end, x))(before)
        mass = jnp.abs(waves[0])[:, None] * mass[..., place] * (length <= end)
        return jnp.minimum(length, end).ravel(), mass.ravel()

    for state in order:
        exits = np.array(graph.exits(state))
        before, waves = jnp.zeros(1, grid.width.dtype), at_zero(zeros) * hazards.initial[state]
        entered[state] = before, waves
        if sources := arriving[state]:
            length, mass = map(jnp.concatenate, zip(*(survey(*x) for x in sources), strict=True))
            slope = jnp.max(jnp.abs(lax.stop_gradient(hazards.slope[exits])))
            nodes = _Nodes.around(length, mass, slope, count)
            entries = sum((follow(*source, nodes) for source in sources), zeros)
            entered[state] = jnp.append(before, nodes.lengths()), jnp.hstack([waves, entries])
            later = later.at[:, exits].set(follow(state, None, None, skip=1))
        for place, to in onward(process, state):
            arriving.get(to, []).append((state, place))
    return later, entered


def _grid_to(
    process: Process, hazards: Hazards, limit: Array, pace: Array
) -> tuple[_Grid, Array, Array]:
    """The grid, the limit with room for rounding, and how much of each point is within it."""
    cells, dtype = process.grid, hazards.eta.dtype
    limit = jnp.maximum(limit * slack(process), jnp.finfo(dtype).tiny ** 0.25)
    width, exact = cell_width(process, hazards, limit, pace, cells)
    points = jnp.arange(cells + 1, dtype=dtype)
    grid = _Grid(width, pace, (jnp.finfo(dtype).eps ** (0.2 * points / cells))[:, None])
    within = jnp.where(exact, points * width <= limit, jnp.where(points == cells, 0.5, 1))
    return grid, limit, within[:, None]


def lattice(process: Process, hazards: Hazards, limit: Array, pace: Array) -> list[Flow]:
    """The flows up to `limit`, on a scale that runs at `pace[state]`.

    The last holds all moves but a path's first, on the points of the grid.
    """
    graph, (grid, limit, within) = process.graph, _grid_to(process, hazards, limit, pace)
    leaving = filter(graph.exits, range(graph.living))
    first = {state: endings(process, hazards, state, grid.edges(state)) for state in leaving}
    found: list[Flow] = []
    for state, (length, mass) in first.items():
        time = grid.place(state, length) * grid.width
        own = hazards.initial[state] * (length * pace[state] <= limit)[:, None] * mass
        found.append(Flow(graph.exits(state), time, own))
    later = (
        _chained(process, hazards, grid)[0]
        if process.dependent
        else _renewed(process, hazards, grid, first)
    )
    points = jnp.arange(process.grid + 1, dtype=hazards.eta.dtype) * grid.width
    return [*found, Flow(range(len(process.laws)), points, grid.masses(later) * within)]


def entries_by_sojourn(
    process: Process, hazards: Hazards, limit: Array, state: int
) -> tuple[Array, Array]:
    """With dependence: lengths of the sojourn before a state, and the entries [point, length]."""
    grid, _, within = _grid_to(process, hazards, limit, jnp.ones_like(hazards.initial))
    before, waves = _chained(process, hazards, grid)[1][state]
    return before[1:], grid.masses(waves[:, 1:]) * within
