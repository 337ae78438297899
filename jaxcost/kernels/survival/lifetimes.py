"""Survival curves over a lifetime: of one fit, averaged, floored, or with an effect that wanes.

A curve takes `parameters`, a tuple with a vector for each fit behind it; its own arrays; and a
vector of times.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.kernels.numerics.arithmetic import AnyArray, namespace, previous, running_sum
from jaxcost.kernels.numerics.fits import Fitted, Likelihood, refit
from jaxcost.kernels.survival.families import Law
from jaxcost.kernels.survival.flexible import SplineLaw
from jaxcost.kernels.survival.parametric import Ancillary, local, on_curve

Parameters = tuple[Array, ...]
_WANING_CELLS = 64
_NO_WEIGHT = -500.0
"""A log weight that leaves a family out of an average."""


class LifeCurve(ABC):
    """Called, it gives the cumulative hazard."""

    @abstractmethod
    def both(self, parameters: Parameters, arrays: Any, times: Array) -> tuple[Array, Array]:
        """The cumulative hazard and the hazard at each time."""

    def __call__(self, parameters: Parameters, arrays: Any, times: Array) -> Array:
        return self.both(parameters, arrays, times)[0]

    def hazard(self, parameters: Parameters, arrays: Any, times: Array) -> Array:
        """The hazard. That of a spline can be negative."""
        return self.both(parameters, arrays, times)[1]


class Profile(NamedTuple):
    """One row of covariates."""

    x: AnyArray
    """[1, coefficient]"""
    ancillary: Ancillary | None


@dataclass(frozen=True)
class OfLaw(LifeCurve):
    """A family's curve. Its arrays are a `Profile`."""

    law: Law

    def both(self, parameters: Parameters, arrays: Profile, times: Array) -> tuple[Array, Array]:
        eta, own, constants = local(arrays.x, parameters[0], arrays.ancillary)
        if isinstance(self.law, SplineLaw):
            return self.law.along(jnp.asarray(times), eta[0], own.ravel(), constants.ravel())
        own = jnp.concatenate([own.ravel(), constants.ravel()])
        return jax.vmap(lambda time: on_curve(self.law, time, eta[0], own))(jnp.asarray(times))


@dataclass(frozen=True)
class Averaged(LifeCurve):
    """A weighted mean of survival curves, with the parameters that `Weighed` gives."""

    curves: tuple[LifeCurve, ...]
    sizes: tuple[int, ...]

    def both(self, parameters: Parameters, arrays: Any, times: Array) -> tuple[Array, Array]:
        *each, scores = jnp.split(parameters[0], np.cumsum(self.sizes))
        parts = zip(self.curves, each, arrays, strict=True)
        found = [curve.both((theta,), own, times) for curve, theta, own in parts]
        spent, hazards = (jnp.stack(x) for x in zip(*found, strict=True))
        logs = jax.nn.log_softmax(scores)[:, None] - spent
        cumulative = jnp.where(times > 0, -jax.nn.logsumexp(logs, axis=0), 0)
        return cumulative, jnp.sum(jax.nn.softmax(logs, axis=0) * hazards, axis=0)


@dataclass(frozen=True)
class Weighed:
    """The parameters of several families, end to end, and then the logs of their weights.

    It takes each one's `Fitted`, and what is taken from each log-likelihood as its penalty. A
    family that cannot be fitted under some weights is left out, as it would be from the data.
    """

    likelihoods: tuple[Likelihood, ...]

    def __call__(self, prepared: tuple[list[Fitted], Array], weights: Array) -> Array:
        each, heights, solved = [], [], []
        for likelihood, fitted in zip(self.likelihoods, prepared[0], strict=True):
            theta = refit(likelihood, fitted, weights)
            solved.append(jnp.isfinite(theta).all())
            each.append(jnp.where(solved[-1], theta, fitted.theta))
            heights.append(likelihood.value(fitted.data, each[-1], weights))
        found, scores = jnp.stack(solved), jnp.stack(heights) - prepared[1]
        best = lax.stop_gradient(jnp.max(jnp.where(found, scores, -jnp.inf)))
        logs = jax.nn.log_softmax(jnp.where(found, scores - best, _NO_WEIGHT))
        return jnp.concatenate([*each, logs]) * jnp.where(found.any(), 1, jnp.nan)


class Background(NamedTuple):
    """The population's hazard, constant from each edge to the next, and beyond the last."""

    edges: AnyArray
    """[cell] From zero, in order."""
    cumulative: AnyArray
    """[cell] At each edge."""
    hazard: AnyArray

    def at(self, times: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
        """The cell of each time, and the cumulative hazard and the hazard there."""
        xp = namespace(times, *self)
        edges, cumulative, hazard = map(xp.asarray, self)
        cell = xp.maximum(xp.searchsorted(edges, times, side="right") - 1, 0)
        return cell, cumulative[cell] + hazard[cell] * (times - edges[cell]), hazard[cell]


@dataclass(frozen=True)
class WithBackground(LifeCurve):
    """An excess hazard plus the population's. It takes the curve's arrays and a `Background`."""

    excess: LifeCurve

    def both(self, parameters: Parameters, arrays: Any, times: Array) -> tuple[Array, Array]:
        cumulative, hazard = self.excess.both(parameters, arrays[0], times)
        _, expected, rate = arrays[1].at(times)
        return cumulative + expected, hazard + rate


@dataclass(frozen=True)
class Floored(LifeCurve):
    """The larger of a curve's hazard and the population's, with the arrays of `WithBackground`.

    The larger is chosen cell by cell, which is exact but in a cell where the two cross.
    """

    curve: LifeCurve

    def both(self, parameters: Parameters, arrays: Any, times: Array) -> tuple[Array, Array]:
        background, cells = arrays[1], len(arrays[1].edges)
        everywhere = jnp.concatenate([background.edges, times])
        cumulative, hazard = self.curve.both(parameters, arrays[0], everywhere)
        lead = background.cumulative - cumulative[:cells]
        added = running_sum(jnp.maximum(lead - previous(lead, 0), 0))
        cell, expected, rate = background.at(times)
        own = cumulative[cells:]
        total = own + added[cell] + jnp.maximum(expected - own - lead[cell], 0)
        return total, jnp.maximum(hazard[cells:], rate)


@dataclass(frozen=True)
class Waned(LifeCurve):
    """A curve whose hazard ratio to another moves in a straight line to 1, from start to end.

    It takes the arrays of both, the start and the end. With w rising from 0 to 1 and D the gap
    between the cumulative hazards, ∫w dD = w·(D − the mean of D since the start).
    """

    curve: LifeCurve
    toward: LifeCurve
    places: tuple[int, ...]
    """Of the other's fits among all."""

    def both(self, parameters: Parameters, arrays: Any, times: Array) -> tuple[Array, Array]:
        (first, second, start, end), last = arrays, _WANING_CELLS - 1
        # Squares crowd the cells toward the start, where a hazard is steep if that is time zero.
        edges = jnp.linspace(0, 1, _WANING_CELLS + 1, dtype=times.dtype) ** 2
        span = jnp.where(end > start, end - start, 1)
        share = jnp.where(end > start, jnp.clip((times - start) / span, 0, 1), times > start)
        cell = jnp.minimum(jnp.floor(jnp.sqrt(lax.stop_gradient(share)) * _WANING_CELLS), last)
        cell = cell.astype(jnp.int32)
        shares = [edges, (edges[1:] + edges[:-1]) / 2, (edges[cell] + share) / 2, share]
        grid = start + (end - start) * jnp.concatenate(shares)
        theirs = tuple(parameters[at] for at in self.places)
        own, hazard = self.curve.both(parameters, first, jnp.append(grid, jnp.minimum(times, end)))
        other, rate = self.toward.both(theirs, second, jnp.append(grid, times))
        size = len(grid)
        cuts = np.cumsum([len(x) for x in shares[:-1]])
        ends, middles, halfway, here = jnp.split((other - own)[:size], cuts)
        whole = jnp.diff(edges) * (ends[:-1] + 4 * middles + ends[1:]) / 6
        area = previous(running_sum(whole), 0)[cell]
        area += (share - edges[cell]) * (ends[cell] + 4 * halfway + here) / 6
        cumulative = (1 - share) * own[size:] + share * other[size:] - area
        return cumulative, (1 - share) * hazard[size:] + share * rate[size:]


@dataclass(frozen=True)
class Multiplied(LifeCurve):
    """A curve's hazard times a ratio. It takes the curve's arrays and the ratio."""

    curve: LifeCurve

    def both(self, parameters: Parameters, arrays: Any, times: Array) -> tuple[Array, Array]:
        cumulative, hazard = self.curve.both(parameters, arrays[0], times)
        return arrays[1] * cumulative, arrays[1] * hazard


def with_ratio(curve: LifeCurve, arrays: Any, ratio: Any) -> tuple[LifeCurve, Any]:
    """A curve and its arrays, with a ratio on all of the hazard but the population's."""
    if isinstance(curve, Floored):
        inner, own = with_ratio(curve.curve, arrays[0], ratio)
        return replace(curve, curve=inner), (own, *arrays[1:])
    if isinstance(curve, WithBackground):
        inner, own = with_ratio(curve.excess, arrays[0], ratio)
        return replace(curve, excess=inner), (own, *arrays[1:])
    if isinstance(curve, Waned):
        inner, own = with_ratio(curve.curve, arrays[0], ratio)
        toward, theirs = with_ratio(curve.toward, arrays[1], ratio)
        return replace(curve, curve=inner, toward=toward), (own, theirs, *arrays[2:])
    return Multiplied(curve), (arrays, ratio)
