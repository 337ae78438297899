"""What a multi-state process is: a graph, a law per transition, and the numbers that fill them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE, AnyArray
from jaxcost.kernels.survival.families import Law, constant_rate, exponential

DEFAULT_GRID = 1024


@dataclass(frozen=True)
class Graph:
    """States 0, …, `living` − 1 have a utility; the others, up to `size`, are absorbing."""

    living: int
    size: int
    source: tuple[int, ...]
    target: tuple[int, ...]

    def exits(self, state: int) -> list[int]:
        """The transitions out of a state."""
        return [at for at, source in enumerate(self.source) if source == state]

    @cached_property
    def depths(self) -> tuple[int, ...]:
        """[living state] The most sojourns that can come before it; `living` after a loop."""
        reached, depths = set(range(self.living)), [0] * self.living
        for _ in range(self.living):
            moves = zip(self.source, self.target, strict=True)
            reached = {to for source, to in moves if source in reached and to < self.living}
            depths = [depth + (state in reached) for state, depth in enumerate(depths)]
        return tuple(depths)

    @property
    def longest(self) -> float:
        """The most sojourns on any path: infinite if there is a loop."""
        return max(self.depths) + 1 if max(self.depths) < self.living else np.inf

    @property
    def leaves(self) -> NDArray[Any]:
        """[transition, state] 1 at the state left."""
        return np.eye(self.size, dtype=np.int8)[list(self.source)]

    @property
    def enters(self) -> NDArray[Any]:
        """[transition, state] 1 at the state entered."""
        return np.eye(self.size, dtype=np.int8)[list(self.target)]

    def net(self, moves: Array) -> Array:
        """Per state, the `moves[…, transition]` into it less those out of it."""
        return jnp.sum(moves[..., None] * (self.enters - self.leaves), axis=-2)

    def matrix(self, moves: Array, *, generator: bool = False) -> Array:
        """`moves[…, transition]` between living states; a `generator` also has all that leave."""
        into = self.enters - self.leaves if generator else self.enters
        places = self.leaves[:, : self.living, None] * into[:, None, : self.living]
        return jnp.sum(moves[..., None, None] * places, axis=-3)


@dataclass(frozen=True)
class Process:
    """The part of a model that fixes the shape of its computations."""

    graph: Graph
    laws: tuple[Law | None, ...]
    """[transition] None for a hazard in steps. The exits of a state are all of one kind."""
    forward: bool = False
    """Whether hazards run on the time since the start, and not since the state was entered."""
    dependent: bool = False
    """Whether any hazard depends on the length of the sojourn before."""
    product: bool = True
    """Whether a step dA is a probability, or else has the probability 1 − exp(−dA)."""
    grid: int = DEFAULT_GRID
    sensitive: bool = False
    """Whether derivatives in points and utilities are wanted, and not only those in the hazards.

    A probability near 0 or 1 then keeps its derivative, and the forward grid's are smoothed.
    """

    @property
    def smooth(self) -> bool:
        """Whether no hazard is in steps."""
        return None not in self.laws

    @property
    def constant(self) -> bool:
        """Whether every hazard is."""
        return not self.dependent and all(x in (constant_rate, exponential) for x in self.laws)

    def stepped(self, state: int) -> bool:
        """Whether the hazards out of a state are in steps."""
        return any(self.laws[at] is None for at in self.graph.exits(state))


class Steps(NamedTuple):
    """The hazards out of one state. On the forward clock all states have the same times."""

    time: AnyArray
    """[cell] In order. A time that is repeated has its steps taken one after the other."""
    hazard: AnyArray
    """[cell, exit]"""


class Hazards(NamedTuple):
    """The numbers of a process, for one covariate profile."""

    initial: AnyArray
    """[living state] The probability of starting there."""
    eta: AnyArray
    """[transition] The linear predictor of each law."""
    own: tuple[AnyArray, ...]
    """[transition] Each law's other parameters."""
    slope: AnyArray
    """[transition] What a unit of the sojourn before adds to the linear predictor."""
    steps: tuple[Steps | None, ...]
    """[living state]"""
    centre: AnyArray | None = None
    """[transition] The length of the sojourn before at which `eta` and steps hold, if not 0."""
    ratio: AnyArray | None = None
    """[transition] What multiplies each smooth hazard, if not 1."""


class Flow(NamedTuple):
    """Expected moves by some transitions. A transition may be in several flows, which add up."""

    transitions: Sequence[int]
    time: Array
    """[point]"""
    mass: Array
    """[point, transition]"""


def slack(process: Process) -> float:
    """The factor on a limit by which a step that passes it only by rounding is at it."""
    return 1.0 if process.smooth else 1 + TIME_TOLERANCE


def onward(process: Process, state: int) -> list[tuple[int, int]]:
    """The exits of a state that lead to a living one: the place among its exits, and the target."""
    graph = process.graph
    targets = [graph.target[at] for at in graph.exits(state)]
    return [(place, to) for place, to in enumerate(targets) if to < graph.living]


def short_paths(process: Process) -> bool:
    """Whether sums over two sojourns apply. They cannot follow steps after a smooth hazard."""
    rough = any(
        process.stepped(to) and not process.stepped(state)
        for state in range(process.graph.living)
        for _, to in onward(process, state)
    )
    return process.graph.longest <= 2 and not rough


def constant_rates(process: Process, hazards: Hazards) -> Array:
    """[transition] The hazards of a constant process."""
    signs = np.array([1 if law is constant_rate else -1 for law in process.laws], np.int8)
    rates = jnp.exp(signs * hazards.eta)
    return rates if hazards.ratio is None else rates * hazards.ratio


def as_probability(values: Array, sensitive: bool = False) -> Array:
    """Values just beyond 0 or 1 as 0 or 1; unless `sensitive`, also those within rounding."""
    if sensitive:
        fixed = lax.stop_gradient(values)
        return jnp.clip(fixed, 0, 1) + (values - fixed)
    margin = 4096 * jnp.finfo(values.dtype).eps
    return jnp.where(values < margin, 0, jnp.where(values > 1 - margin, 1, values))
