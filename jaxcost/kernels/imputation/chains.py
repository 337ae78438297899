"""Chained equations: each incomplete variable is imputed in turn, given all the others.

The result is the row that each missing value is copied from, whatever its type. So a bootstrap
needs only other weights.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.imputation import predictions
from jaxcost.kernels.imputation.matching import Scale, corrected, match
from jaxcost.kernels.numerics.arithmetic import AnyArray, take


class Incomplete(NamedTuple):
    """The data to impute. Every array has the arm as a first axis, besides those listed."""

    members: AnyArray
    """[row] Each row's subject, or −1 for padding."""
    columns: AnyArray
    """[column, row] A constant, and the variables as predictors, standardised within the arm."""
    complete: AnyArray
    """[column] Those that have no holes, from which a chain starts."""
    own: AnyArray
    """[variable, part] Each variable's columns, repeated to fill. The first is the one modelled."""
    uses: AnyArray
    """[variable, column] Its predictors."""
    gives: AnyArray
    """[variable, row] Whether the row may be a donor."""
    holes: AnyArray
    """[variable, hole] The rows to fill. Padding is past the last row."""
    cluster: AnyArray = None
    """[row] Numbered within the arm."""
    scales: Scale | None = None
    """For each variable, if donors' values are to be corrected."""


class Chain(NamedTuple):
    """One imputation. Every array has the arm as a first axis."""

    donors: Array
    """[variable, hole] The subject that each is filled from."""
    beyond: Array
    """[variable, hole] What is added to that one's value, in standardised units. Mostly zero."""
    means: Array
    """[iteration, variable] Of the imputed values, in the standardised units of the variable."""
    filled: Array
    """Whether every hole that counts had a donor."""


@dataclass(frozen=True)
class ChainedEquations:
    """`chains(data, key, weights)` imputes each arm once. Weights count copies of subjects.

    Van Buuren (2007), Statistical Methods in Medical Research 16:219.
    """

    iterations: int
    donors: int
    clusters: int = 0
    """The most in any arm, or 0 for no random intercept."""
    ties: bool = False
    """Whether many subjects may have the same predictors."""

    def __call__(self, data: Incomplete, key: Array, weights: Array) -> Chain:
        own = jnp.where(data.members >= 0, take(weights, jnp.maximum(data.members, 0)), 0)
        return jax.vmap(self._arm)(data, jax.random.split(key, len(own)), own)

    def _draws(self, data: Incomplete, key: Array) -> tuple[Array, Array, Array]:
        """Those of every step at once. They are single, so that both precisions draw the same."""
        steps, keys = self.iterations * len(data.own), jax.random.split(key, 3)
        normals = jax.random.normal(keys[0], (steps, len(data.columns) + self.clusters), "float32")
        chances = jax.random.uniform(keys[1], (steps, data.holes.shape[1]), "float32")
        return normals.astype(float), chances.astype(float), jax.random.split(keys[2], steps)

    def _tie_breaks(self, key: Array, rows: int, holes: int) -> tuple[Array, Array] | None:
        if not self.ties:
            return None
        drawn = jax.random.uniform(key, (rows + holes,), "float32").astype(float)
        return -jnp.log1p(-drawn[:rows]), drawn[rows:]

    def _arm(self, data: Incomplete, key: Array, weights: Array) -> Chain:
        rows, count = len(weights), len(data.own)
        real, places = data.holes < rows, jnp.minimum(data.holes, rows - 1)
        giving = jnp.where(data.gives, weights, 0)

        def step(state: Any, given: Any) -> tuple[Any, Array]:
            (columns, ready, ratios, donors, extra), (at, (normals, chances, key)) = state, given
            own, counts = data.own[at], giving[at]
            model = columns, data.uses[at] & ready, own[0], counts, normals
            if self.clusters:
                found = predictions.clustered(*model, data.cluster, ratios[at])
            else:
                found = predictions.independent(*model)
            ties = self._tie_breaks(key, rows, len(chances))
            wanted = take(found.drawn, places[at])
            chosen, tied = match(found.fitted, counts, wanted, chances, self.donors, ties)
            observed, beyond = data.columns[own], jnp.zeros_like(wanted)
            if data.scales is not None:
                # The bootstrap among equals has drawn the model's uncertainty already.
                gap = jnp.where(tied, take(found.fitted, places[at]), wanted)
                scale, gap = Scale(*(x[at] for x in data.scales)), gap - take(found.fitted, chosen)
                chosen, beyond = corrected(scale, chosen, take(observed[0], chosen), gap)
            values = observed[:, chosen] + beyond
            columns = columns.at[own[:, None], data.holes[at]].set(values, mode="drop")
            ratios, donors = ratios.at[at].set(found.ratio), donors.at[at].set(chosen)
            total = jnp.sum(jnp.where(real[at], values[0], 0))
            return (
                columns,
                ready.at[own].set(True),
                ratios,
                donors,
                extra.at[at].set(beyond),
            ), total

        empty = jnp.zeros(real.shape, jnp.int32), jnp.zeros(real.shape)
        start = data.columns, data.complete, jnp.zeros(count), *empty
        turns = jnp.tile(jnp.arange(count), self.iterations)
        (*_, donors, beyond), totals = lax.scan(step, start, (turns, self._draws(data, key)))
        needed = jnp.any(real & (take(weights, places) > 0), axis=1)
        return Chain(
            take(data.members, donors),
            beyond,
            totals.reshape(-1, count) / jnp.maximum(jnp.sum(real, axis=1), 1).astype(float),
            jnp.all(~needed | jnp.any(giving > 0, axis=1)),
        )
