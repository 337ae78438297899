"""Utilities that change with the time since the start, as tables of their integrals."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcost.kernels.multistate.predictions.present_values import Tabulated
from jaxcost.kernels.numerics.arithmetic import AnyArray


class Accrual(NamedTuple):
    """What stands for the vector of utilities if any of them varies.

    Whoever is alive at the last node, in a state that then has some utility, passes every q.
    """

    nodes: AnyArray
    gained: AnyArray
    """[living state, node] The utility's integral from zero."""
    rates: AnyArray
    """[living state, node] The utility just after each node."""

    def when(self, state: int, amount: Array) -> Array:
        """The time at which a state's integral passes each amount, or else the last node."""
        return Tabulated(jnp.asarray(self.gained[state]), jnp.asarray(self.nodes)).at(amount)


Pace = Array | Accrual
"""The utilities of the living states."""


def accrued(utilities: Pace, state: int, time: Array) -> Array:
    """The QAL of one who is in a state from zero to each time."""
    if not isinstance(utilities, Accrual):
        return utilities[state] * time
    return Tabulated(jnp.asarray(utilities.nodes), jnp.asarray(utilities.gained[state])).at(time)
