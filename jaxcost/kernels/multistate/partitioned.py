"""Partitioned survival: the share in each state is the gap between two survival curves.

Whatever is asked of it is linear in the curves. So the host makes the weights once, and a reader
only finds survival at a few times and multiplies. Woods et al. (2017), NICE DSU document 19.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcost.kernels.multistate.fitting.estimator import Inputs
from jaxcost.kernels.numerics.arithmetic import AnyArray, product
from jaxcost.kernels.numerics.composing import WeightedEstimator
from jaxcost.kernels.regression.estimator import CostModel
from jaxcost.kernels.survival.families import log_time
from jaxcost.kernels.survival.lifetimes import LifeCurve, Parameters, with_ratio

NO_HAZARDS: Any = None
"""In place of a process and its hazards, of which a partitioned model says nothing."""


class CurveArrays(NamedTuple):
    """What one curve takes beside the fitted parameters."""

    arrays: Any
    """For a known law, the law itself."""
    ratio: Any
    """It multiplies the hazard, beneath any background mortality."""


@dataclass(frozen=True)
class Known(LifeCurve):
    """The curve of a law that is given. Its arrays are that law."""

    def both(self, parameters: Parameters, arrays: Any, times: Array) -> tuple[Array, Array]:
        law, eta, own = arrays.as_kernel()
        each = jax.vmap(law, in_axes=(0, None, None))
        cumulative, log_hazard = each(log_time(times), eta, jnp.array(own, times.dtype))
        return jnp.where(times > 0, cumulative, 0), jnp.exp(log_hazard)


@dataclass(frozen=True)
class Partition:
    """The curves, from the innermost. Each is of the time until its state is left for good."""

    curves: tuple[LifeCurve, ...]
    places: tuple[tuple[tuple[int, int], ...], ...]
    """[curve, fit] Where that fit's parameters begin and end among all."""

    def uncut(self, parameters: Array, arrays: Any, times: Array) -> list[Array]:
        """Each curve's survival at the times, as it was fitted."""
        found = []
        for curve, places, own in zip(self.curves, self.places, arrays, strict=True):
            changed, taken = with_ratio(curve, *own)
            theta = tuple(parameters[start:stop] for start, stop in places)
            found.append(jnp.exp(-changed(theta, taken, jnp.asarray(times))))
        return found

    def __call__(self, parameters: Array, arrays: Any, times: Array) -> list[Array]:
        """The same, with each cut to the next where it would lie above."""
        found = self.uncut(parameters, arrays, times)
        for at in reversed(range(len(found) - 1)):
            found[at] = jnp.where(found[at] > found[at + 1], found[at + 1], found[at])
        return found


@dataclass(frozen=True)
class Refitted:
    """The parameters of several fits, end to end, as the first stage of a prediction."""

    fits: WeightedEstimator

    def __call__(self, prepared: tuple[Array, Any], weights: Array) -> Inputs:
        each = self.fits(prepared[1], weights)
        return Inputs(NO_HAZARDS, jnp.concatenate([jnp.zeros(0, weights.dtype), *each]))


@dataclass(frozen=True)
class Shares:
    """The share in each state at a time, and last the dead. The extra is each `CurveArrays`."""

    partition: Partition

    def __call__(self, inputs: Inputs, point: Array, extra: Any) -> Array:
        return self.together(inputs, point[None], extra)[0]

    def together(self, inputs: Inputs, points: Array, extra: Any) -> Array:
        """[point, state]"""
        curves = jnp.stack(self.partition(inputs.parameters, extra, points), axis=1)
        return jnp.diff(curves, prepend=0, append=1, axis=1)


class Weights(NamedTuple):
    """What makes the prices' values from survival. A row is a price, or a node of a regression."""

    nodes: AnyArray
    on_curves: AnyArray
    """[curve, row, node]"""
    offsets: AnyArray
    """[row]"""
    covariates: tuple[Any, ...]
    """[price] Those of a regression at its rows, or None."""


@dataclass(frozen=True)
class PartitionedValues:
    """Sums of the prices' values. The extra is each `CurveArrays`, the `Weights` and a matrix."""

    partition: Partition
    regressions: tuple[tuple[int, CostModel] | None, ...]
    """[price] Which regression gives it, if any."""

    def amounts(self, costs: Any, covariates: Any) -> list[Array | None]:
        """[price] A regression's mean at each of its rows, or None."""
        pairs = zip(self.regressions, covariates, strict=True)
        return [own and own[1].means(costs[own[0]], *x)[0] for own, x in pairs]

    def __call__(self, inputs: Inputs, point: Array, extra: Any) -> Array:
        arrays, weights, sums = extra
        rows = weights.offsets
        for at, curve in enumerate(self.partition(inputs.parameters, arrays, weights.nodes)):
            rows = rows + product(weights.on_curves[at], curve)
        if not any(self.regressions):
            return product(sums, rows)
        values, end = [], 0
        for means in self.amounts(inputs.costs, weights.covariates):
            own = rows[end : (end := end + (1 if means is None else len(means)))]
            values.append(own[0] if means is None else product(means, own))
        return product(sums, jnp.stack(values))
