"""The present value of each price, from the hazards and the cost models."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcost.kernels.costs.accrual import discounted_length
from jaxcost.kernels.multistate.fitting.estimator import Inputs
from jaxcost.kernels.multistate.predictions import present_values as kernel
from jaxcost.kernels.multistate.predictions.expected_moves import flows
from jaxcost.kernels.multistate.predictions.present_values import Tabulated
from jaxcost.kernels.multistate.predictions.quantities import Reading
from jaxcost.kernels.multistate.predictions.stays import IN_STAYS, Stay
from jaxcost.kernels.multistate.process import Flow
from jaxcost.kernels.numerics.arithmetic import product
from jaxcost.kernels.numerics.composing import Placed, WeightedEstimator
from jaxcost.kernels.regression.estimator import CostModel

GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_FORMS = {
    "state": "cost",
    "life": "effect",
    "qaly": "effect",
    "transition": "lump",
    "start": "lump",
    "lifetime": "lump",
    "state_loss": "loss",
    "transition_loss": "loss",
    "start_loss": "loss",
}
"""How each kind of price is paid: over time or at a move, and as a cost or as an effect."""
_LASTING, _EFFECTS = ("cost", "effect"), ("effect", "loss")


@dataclass(frozen=True)
class WithCosts:
    """The hazards and the cost models, each under the weights of its own subjects."""

    hazards: WeightedEstimator
    costs: WeightedEstimator

    def __call__(self, prepared: Any, weights: Array) -> Inputs:
        parameters, (rest, position, costs) = prepared
        inputs = Placed(self.hazards)(((parameters, rest), position), weights)
        return inputs._replace(costs=tuple(self.costs(costs, weights)))


@dataclass(frozen=True)
class Values(Reading):
    """Sums of the prices' values.

    The extra is the horizon, both discount rates, the nodes, the tables, and the sums' matrix. The
    table of a price that follows the time since entry is one of `stays.IN_STAYS`.
    """

    prices: tuple[tuple[str, int, tuple[int, CostModel] | None], ...]
    """The kind and place of each, and which regression gives it, if any."""

    def __call__(self, inputs: Inputs, point: Array, extra: Any) -> Array:
        horizon, rates, nodes, tables, sums = extra
        found = flows(self.process, inputs.hazards, horizon)
        timed: dict[tuple[int, bool], list[int]] = {}
        for at, (kind, state, _) in enumerate(self.prices):
            if isinstance(tables[at], IN_STAYS):
                timed.setdefault((state, _FORMS[kind] in _EFFECTS), []).append(at)
        order, values = [at for own in timed.values() for at in own], []
        for (state, effect), places in timed.items():
            stay = Stay(self.process, inputs.hazards, state, horizon, rates[effect])
            values.append(jnp.stack(stay.values(found, [tables[at] for at in places])))
        if plain := [at for at in range(len(tables)) if at not in order]:
            rest = replace(self, prices=tuple(self.prices[at] for at in plain))
            own = horizon, rates, nodes, [tables[at] for at in plain]
            values.append(rest.at_moves(inputs, found, *own))
        each = jnp.concatenate(values)
        return product(sums, each[np.argsort(order + plain)] if order else each)

    def at_moves(
        self,
        inputs: Inputs,
        found: list[Flow],
        horizon: Array,
        rates: Any,
        nodes: Array,
        tables: Any,
    ) -> Array:
        """[price] The values, if all follow the time since the start, as sums over the moves."""
        kinds = [kind for kind, _, _ in self.prices]
        amounts = [self._amount(at, inputs, nodes, x, rates) for at, x in enumerate(tables)]
        # Those alive at the horizon pay a lifetime's last amount, so a death pays the difference.
        final = {at: amounts[at][-1] for at, kind in enumerate(kinds) if kind == "lifetime"}
        amounts = [x[:-1] - final[at] if at in final else x for at, x in enumerate(amounts)]
        tabled = [at for at, x in enumerate(amounts) if x.ndim]
        # Constant prices of one form share a column, which each of them scales.
        keys: list[Any] = [at if at in tabled else _FORMS[kind] for at, kind in enumerate(kinds)]
        forms = [form for form in (*_LASTING, "lump", "loss") if form in keys]

        def columns(time: Array) -> Array:
            """[time, column] The tables, and then the forms."""
            discount, found = jnp.exp(-rates[0] * time)[:, None], []
            later = jnp.exp(-rates[1] * time)[:, None]
            if tabled:
                table = Tabulated(nodes, jnp.stack([amounts[at] for at in tabled], axis=1))
                own = np.array([kinds[at] for at in tabled])
                factor = jnp.where(own == "transition", discount, 1)
                if (losses := own == "transition_loss").any():
                    factor = jnp.where(losses, later, factor)
                found.append(table.at(time) * factor)
            if lasting := [rates[form == "effect"] for form in forms if form in _LASTING]:
                begin = jnp.minimum(time, horizon)[:, None]
                found.append(discounted_length(begin, horizon, jnp.stack(lasting)))
            lumps = {"lump": discount, "loss": later}
            return jnp.hstack(found + [lumps[form] for form in forms if form in lumps])

        moves = kernel.by_move(found, inputs.hazards.initial, columns)
        counted = np.zeros((len(kinds), *moves.shape), moves.dtype)
        for at, (kind, place, _) in enumerate(self.prices):
            column = [*tabled, *forms].index(keys[at])
            counted[at, :, column] = kernel.signs(self.process.graph, found, kind, place)
        values = product(jnp.asarray(counted.reshape(len(kinds), -1)), moves.ravel())
        values *= jnp.stack([moves.dtype.type(1) if x.ndim else x for x in amounts])
        for at, amount in final.items():
            values = values.at[at].add(amount)
        return values

    def _amount(self, at: int, inputs: Inputs, nodes: Array, table: Any, rates: Any) -> Array:
        """A price as a number, or at the nodes. A rate is there as what remains of it."""
        kind, _, fitted = self.prices[at]
        if fitted is None:
            return table
        means = fitted[1].means(inputs.costs[fitted[0]], *table)[0]
        if _FORMS[kind] == "lump":
            return means
        times = nodes[:-1, None] + jnp.diff(nodes)[:, None] * jnp.asarray(GAUSS, nodes.dtype)
        return kernel.remaining(nodes, times, means.reshape(-1, 2), rates[kind != "state"]).values
