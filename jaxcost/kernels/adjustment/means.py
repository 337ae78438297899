"""Each arm's mean cost and effect, had every subject been in that arm.

With a regression m and the inverse propensities v, the mean of arm a is

    mean over all of m(a, x)  +  mean over arm a, weighted by v, of y − m(a, x).

The first term alone is standardisation, and with m = 0 the second is inverse weighting. Together
they are right if either model is. Robins, Rotnitzky and Zhao (1994), JASA 89:846.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from jaxcost.kernels.adjustment.censored import Censored, Series, Uncensored
from jaxcost.kernels.adjustment.fitting import log_propensities
from jaxcost.kernels.adjustment.outcomes import predict, rows_of
from jaxcost.kernels.numerics.arithmetic import AnyArray, product


@dataclass(frozen=True)
class Terms:
    """Where a formula's columns lie in x."""

    start: int
    width: int
    versions: int = 1
    """If the formula reads the arm, its columns come once for each arm, one set after another."""

    def read(self, x: AnyArray) -> AnyArray:
        """[version, slot, column]"""
        own = x[:, self.start : self.start + self.width * self.versions]
        return own.reshape(len(x), self.versions, self.width).transpose(1, 0, 2)


@dataclass(frozen=True)
class Regression:
    """The model of one outcome, which is among `outcomes.MODELS`."""

    model: str
    terms: Terms


class Own(NamedTuple):
    """What imputation leaves as it is."""

    given: AnyArray
    """[slot, arm] One in the subject's own arm."""
    survey: AnyArray
    """[slot] The survey weight, or one; zero for padding."""
    centre: AnyArray
    scale: AnyArray
    """[column] These two put x on a moderate scale. No result depends on them."""
    censored: tuple[Censored, ...] = ()


Prepared: TypeAlias = tuple[AnyArray, AnyArray, Own]


class Found(NamedTuple):
    """The estimates, and what became of the models behind them."""

    means: Array
    """[subgroup, arm, outcome]"""
    separated: Array
    """[subgroup, outcome]"""


@dataclass(frozen=True)
class AdjustedMeans:
    """The means [subgroup, arm, outcome] as one vector. It takes x, the totals y, and `Own`.

    The outcomes are cost and effect, or each category's cost and then the whole cost. Every model
    is fitted within each subgroup, and depends on no stored solution.
    """

    cost: Regression | None = None
    effect: Regression | None = None
    propensity: Terms | None = None
    subgroups: int = 0
    """So many of the last columns of x flag the subgroups. With none, everyone counts."""
    by_category: bool = False
    censoring: Uncensored | None = None
    """If there is one, the amounts are in `Own.censored`, and y is not read."""

    def __call__(self, prepared: Prepared, weights: Array) -> Array:
        return self.found(prepared, weights).means.ravel()

    def found(self, prepared: Prepared, weights: Array) -> Found:
        """The means before they are flattened, with the state of their models."""
        series = self._series(prepared, weights * prepared[2].survey)
        x, counted = self._subjects(prepared, weights)
        within = partial(self._within, x, prepared[2].given, series)
        if len(counted) == 1:  # Batching would slow the compiler, for nothing.
            return Found(*(part[None] for part in within(counted[0])))
        return jax.vmap(within)(counted)

    def propensities(self, prepared: Prepared, weights: Array) -> tuple[Array, Array]:
        """[subgroup, slot, arm] Each arm's chance; and [subgroup] whether arms are separated."""
        x, counted = self._subjects(prepared, weights)
        logs, separated = jax.vmap(partial(self._logs, x, prepared[2].given))(counted)
        return jnp.exp(logs), separated

    def _subjects(self, prepared: Prepared, weights: Array) -> tuple[Array, Array]:
        """The scaled covariates, and [subgroup, slot] the weights."""
        x, _, own = prepared
        x, weights = jnp.where(own.survey[:, None] > 0, x, 0), weights * own.survey
        counted = x[:, -self.subgroups :].T * weights if self.subgroups else weights[None]
        return (x - own.centre) / own.scale, counted

    def _series(self, prepared: Prepared, weights: Array) -> list[Series]:
        _, y, own = prepared
        if self.censoring is not None:
            return self.censoring(own.censored, weights)
        y = jnp.where(own.survey[:, None] > 0, y, 0).T
        cost = jnp.sum(y[:-1], axis=0)
        return [
            Series(x[None], None) for x in ([*y[:-1], cost] if self.by_category else [cost, y[-1]])
        ]

    def _logs(self, x: Array, given: Array, weights: Array) -> tuple[Array, Array]:
        assert self.propensity is not None
        covariates = jnp.pad(self.propensity.read(x)[0], ((0, 0), (1, 0)), constant_values=1)
        return log_propensities(covariates, given, weights)

    def _within(self, x: Array, given: Array, series: list[Series], weights: Array) -> Found:
        inverse = given
        if self.propensity is not None:
            logs = jnp.sum(given * self._logs(x, given, weights)[0], axis=1, keepdims=True)
            inverse = given * jnp.exp(-logs)
        mean = partial(self._mean, x, given, inverse.T, weights)
        if self.by_category:
            # Categories have the same blocks and the same model, so they are fitted side by side.
            stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *series)
            means, separated = jax.vmap(partial(mean, self.cost))(stacked)
            return Found(means.T, separated)
        cost, effect = map(mean, (self.cost, self.effect), series)
        return Found(jnp.stack([cost[0], effect[0]], axis=1), jnp.stack([cost[1], effect[1]]))

    def _mean(
        self,
        x: Array,
        given: Array,
        inverse: Array,
        weights: Array,
        regression: Regression | None,
        series: Series,
    ) -> tuple[Array, Array]:
        """[arm] The means of one outcome, and whether its model is separated in any block."""

        def block(y: Array, seen: Array | None) -> tuple[Array, Array]:
            counted = weights if seen is None else weights * seen
            shares = inverse * counted
            if regression is None:
                return product(shares, y) / jnp.sum(shares, axis=1), jnp.asarray(False)
            rows = rows_of(regression.terms.read(x), given)
            fitted, separated = predict(regression.model, rows, y, counted, weights)
            means = product(fitted, weights) / jnp.sum(weights)
            if self.propensity is not None:
                means += jnp.sum(shares * (y - fitted), axis=1) / jnp.sum(shares, axis=1)
            return means, separated

        if len(series.y) == 1:
            return block(*jax.tree.map(lambda part: part[0], series))
        means, separated = jax.vmap(block)(*series)
        return jnp.sum(means, axis=0), jnp.any(separated)
