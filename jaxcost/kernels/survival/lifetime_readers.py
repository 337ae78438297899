"""What is read of curves over a lifetime: their heights and their areas.

A reader takes the parameters, a point that it ignores, and its extra.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.numerics.arithmetic import AnyArray, product
from jaxcost.kernels.numerics.composing import Reader, WeightedEstimator
from jaxcost.kernels.survival.lifetimes import LifeCurve, Parameters


@dataclass(frozen=True)
class Reading:
    """The "survival", "cumulative_hazard" or "hazard" of a curve. It takes its arrays and times."""

    curve: LifeCurve
    kind: str

    def __call__(self, parameters: Parameters, point: Any, extra: tuple[Any, Array]) -> Array:
        cumulative, hazard = self.curve.both(parameters, *extra)
        if self.kind == "hazard":
            return hazard
        return jnp.exp(-cumulative) if self.kind == "survival" else cumulative


class Nodes(NamedTuple):
    """Times, and the weights [sum, time] with which survival there is added up."""

    times: AnyArray
    weights: AnyArray


@dataclass(frozen=True)
class Areas:
    """[curve, sum] Sums of survival. It takes the arrays and the `Nodes` of each curve."""

    curves: tuple[LifeCurve, ...]
    places: tuple[tuple[int, ...], ...]
    """Of each curve's fits among all."""

    def __call__(self, parameters: Parameters, point: Any, extra: list[tuple[Any, Nodes]]) -> Array:
        found = []
        for curve, places, (arrays, nodes) in zip(self.curves, self.places, extra, strict=True):
            cumulative = curve(tuple(parameters[at] for at in places), arrays, nodes.times)
            found.append(product(nodes.weights, jnp.exp(-cumulative)))
        return jnp.stack(found)


@dataclass(frozen=True)
class FromParameters:
    """What a reader gives of an estimator. It takes its arrays and the `extra`."""

    estimate: WeightedEstimator
    read: Reader

    def __call__(self, prepared: tuple[Any, Any], weights: Array) -> Array:
        parameters = self.estimate(prepared[0], weights)
        # A failed fit must fail every output, even one that does not read what failed.
        failed = sum(0 * jnp.sum(lax.stop_gradient(theta)) for theta in jax.tree.leaves(parameters))
        return jnp.ravel(self.read(parameters, weights[:0], prepared[1])) + failed
