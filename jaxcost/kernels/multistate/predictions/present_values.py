"""Discounted amounts that accrue in states and at transitions. Sirbu (2004), (1.3)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcost.kernels.multistate.process import Flow, Graph
from jaxcost.kernels.numerics.arithmetic import product, remaining_sum, safe_divide, take
from jaxcost.kernels.numerics.searches import count_passed


class Tabulated(NamedTuple):
    """A function of time, which is linear between its nodes."""

    nodes: Array
    values: Array
    """[node], or [node, function] for several."""

    def at(self, time: Array) -> Array:
        """Its values."""
        left = jnp.clip(count_passed(self.nodes, time) - 1, 0, len(self.nodes) - 2)
        begins, ends = take(self.nodes, left), take(self.nodes, left + 1)
        share = safe_divide(time - begins, ends - begins)
        share = jnp.where(
            share < 0, 0, jnp.where(share > 1, 1, share)
        )  # At a node, clip halves slopes.
        share = share if self.values.ndim == 1 else share[..., None]
        return (1 - share) * take(self.values, left) + share * take(self.values, left + 1)


def remaining(nodes: Array, times: Array, rates: Array, discount: Array) -> Tabulated:
    """What a rate would still yield after each node, from its values at `times[span, 2]`."""
    spans = jnp.diff(nodes) * jnp.mean(rates * jnp.exp(-discount * times), axis=1)
    return Tabulated(nodes, jnp.append(remaining_sum(spans), 0))


def by_move(found: list[Flow], initial: Array, amounts: Callable[[Array], Array]) -> Array:
    """[move, amount] The expected sums of `amounts(times)[time, amount]`.

    The moves are the start in each living state, and then each flow's transitions.
    """
    times = [jnp.zeros(1, initial.dtype), *(flow.time for flow in found)]
    paid = jnp.split(amounts(jnp.concatenate(times)), np.cumsum([len(x) for x in times[:-1]]))
    masses = [initial[None], *(flow.mass for flow in found)]
    return jnp.concatenate([product(x.T, own) for x, own in zip(masses, paid, strict=True)])


def signs(graph: Graph, found: list[Flow], kind: str, at: int) -> NDArray[Any]:
    """[move] How each of those moves counts toward a price.

    Entering a state gains all that remains of its rate, and leaving it gives that up.
    """
    start, moves = np.zeros(graph.living), np.concatenate([x.transitions for x in found])
    if kind in ("start", "start_loss"):
        return np.append(start + 1, 0 * moves)
    if kind in ("transition", "transition_loss"):
        return np.append(start, moves == at)
    if kind == "lifetime":
        return np.append(start, np.array(graph.target)[moves] >= graph.living)
    start[at] = 1
    return np.append(start, (graph.enters - graph.leaves)[moves, at])
