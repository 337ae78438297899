"""The present value of each price, from the hazards and the cost models."""

from dataclasses import dataclass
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
from jaxcost.kernels.numerics.arithmetic import product
from jaxcost.kernels.numerics.composing import Placed, WeightedEstimator
from jaxcost.kernels.regression.estimator import CostModel

GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_FORMS = {
    "state": "cost",
    "life": "effect",
    "qaly": "effect",
    "transition": "lump",
    "lifetime": "lump",
}
"""How each kind of price is paid: at a move, or over time under one of the two discount rates."""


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

    The extra is the horizon, both discount rates, the nodes, the tables, and the sums' matrix.
    """

    prices: tuple[tuple[str, int, tuple[int, CostModel] | None], ...]
    """The kind and place of each, and which regression gives it, if any."""

    def __call__(self, inputs: Inputs, point: Array, extra: Any) -> Array:
        horizon, rates, nodes, tables, sums = extra
        kinds = [kind for kind, _, _ in self.prices]
        amounts = [self._amount(at, inputs, nodes, x, rates) for at, x in enumerate(tables)]
        # Those alive at the horizon pay a lifetime's last amount, so a death pays the difference.
        final = {at: amounts[at][-1] for at, kind in enumerate(kinds) if kind == "lifetime"}
        amounts = [x[:-1] - final[at] if at in final else x for at, x in enumerate(amounts)]
        tabled = [at for at, x in enumerate(amounts) if x.ndim]
        # Constant prices of one form share a column, which each of them scales.
        keys: list[Any] = [at if at in tabled else _FORMS[kind] for at, kind in enumerate(kinds)]
        forms = [form for form in ("cost", "effect", "lump") if form in keys]

        def columns(time: Array) -> Array:
            """[time, column] The tables, and then the forms."""
            discount, found = jnp.exp(-rates[0] * time)[:, None], []
            if tabled:
                table = Tabulated(nodes, jnp.stack([amounts[at] for at in tabled], axis=1))
                lumps = np.array([kinds[at] == "transition" for at in tabled])
                found.append(table.at(time) * jnp.where(lumps, discount, 1))
            lasting = [rates[form == "effect"] for form in forms if form != "lump"]
            if lasting:
                begin = jnp.minimum(time, horizon)[:, None]
                found.append(discounted_length(begin, horizon, jnp.stack(lasting)))
            return jnp.hstack([*found, discount] if "lump" in forms else found)

        found = flows(self.process, inputs.hazards, horizon)
        moves = kernel.by_move(found, inputs.hazards.initial, columns)
        counted = np.zeros((len(kinds), *moves.shape), moves.dtype)
        for at, (kind, place, _) in enumerate(self.prices):
            column = [*tabled, *forms].index(keys[at])
            counted[at, :, column] = kernel.signs(self.process.graph, found, kind, place)
        values = product(jnp.asarray(counted.reshape(len(kinds), -1)), moves.ravel())
        values *= jnp.stack([moves.dtype.type(1) if x.ndim else x for x in amounts])
        for at, amount in final.items():
            values = values.at[at].add(amount)
        return product(sums, values)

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
