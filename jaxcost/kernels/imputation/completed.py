"""An estimator `estimate((x, y, own), weights)` on data whose holes have been filled.

`x` holds what follows from the covariates, and `y` each subject's totals.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.imputation.chains import Chain, ChainedEquations, Incomplete
from jaxcost.kernels.numerics.arithmetic import AnyArray, nan_unless, take
from jaxcost.kernels.numerics.composing import WeightedEstimator
from jaxcost.kernels.numerics.fits import exactly


class Completed(NamedTuple):
    """Several completed data sets. `x` and `y` are None where they are the same in all."""

    first: tuple[Any, Any, Any]
    """The estimator's arrays for the first of them."""
    x: AnyArray
    """[imputation, slot, column]"""
    y: AnyArray
    """[imputation, slot, total]"""

    @property
    def size(self) -> int:
        """The number of imputations."""
        return len(self.y if self.x is None else self.x)

    def one(self, at: Array) -> tuple[Any, Any, Any]:
        """The estimator's arrays for one imputation."""
        x, y, own = self.first
        return (
            x if self.x is None else take(self.x, at),
            y if self.y is None else take(self.y, at),
            own,
        )


@dataclass(frozen=True)
class InOne:
    """The estimate in one completed set. It takes `Completed` and that set's number."""

    estimate: WeightedEstimator

    def __call__(self, prepared: tuple[Completed, Array], weights: Array) -> Array:
        # A fit that was solved on the first set is only a start for the others.
        with exactly():
            return self.estimate(prepared[0].one(prepared[1]), weights)


@dataclass(frozen=True)
class Averaged:
    """The mean of the estimates of all completed sets, which stay as they are under any weights."""

    estimate: WeightedEstimator

    def __call__(self, completed: Completed, weights: Array) -> Array:
        each = InOne(self.estimate)
        found = lax.map(lambda at: each((completed, at), weights), jnp.arange(completed.size))
        return jnp.mean(found, axis=0)


@dataclass(frozen=True)
class InAny:
    """[1, estimate] The estimate in a completed set that is drawn at random."""

    estimate: WeightedEstimator

    def __call__(self, prepared: tuple[Completed, Array], weights: Array) -> Array:
        completed, key = prepared
        at = jax.random.randint(key, (), 0, completed.size, jnp.int32)
        return self.estimate(completed.one(at), weights)[None]


class Refill(NamedTuple):
    """How the donors of the holes give `x` and `y`. Parts that no hole touches are None."""

    first: tuple[Any, Any, Any]
    slots: AnyArray
    """[arm, variable, hole] The subject of each hole. Padding is past the last slot."""
    known: AnyArray
    """[slot, total] The totals with zero in each hole."""
    values: AnyArray
    """[variable, slot] What a donor gives."""
    spreads: AnyArray
    """[arm, variable] The unit in which the chains work."""
    slopes: AnyArray
    """[arm, variable, hole, total] What a unit in each hole adds."""
    covariates: AnyArray
    """[covariate] Their places among the variables."""
    base: AnyArray
    """[slot, column] Times the `factors` of each covariate's donor, it is `x`."""
    factors: AnyArray
    """[covariate, slot, column]"""

    def filled(self, chain: Chain) -> tuple[Any, Any, Any]:
        """The estimator's arrays in one imputation."""
        (x, y, own), donors = self.first, chain.donors
        if self.known is not None:
            given = self.values[jnp.arange(len(self.values))[:, None], donors]
            given = given + chain.beyond * self.spreads[..., None]
            y = self.known.at[self.slots].add(given[..., None] * self.slopes, mode="drop")
        if self.base is not None:
            x, rows = self.base, jnp.arange(len(self.base), dtype=donors.dtype)
            for at, factors in zip(self.covariates, self.factors, strict=True):
                x = x * factors[rows.at[self.slots[:, at]].set(donors[:, at], mode="drop")]
        return x, y, own


@dataclass(frozen=True)
class ImputedAgain:
    """[imputation, estimate] Two new imputations under the weights, and the estimate in each."""

    chains: ChainedEquations
    estimate: WeightedEstimator

    def __call__(self, prepared: tuple[tuple[Incomplete, Refill], Array], weights: Array) -> Array:
        (data, refill), key = prepared

        def once(key: Array) -> Array:
            chain = self.chains(data, key, weights)
            found = self.estimate(refill.filled(chain), weights)
            return nan_unless(jnp.all(chain.filled), found)

        return jax.vmap(once)(jax.random.split(key))
