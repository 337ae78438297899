"""Pointwise inference for long vectors of estimates, with no subjects × points matrix."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.inference import intervals
from jaxcost.inference.influence import WeightedEstimator, centred
from jaxcost.inference.intervals import Floats
from jaxcost.inference.resamplable import Resamplable
from jaxcost.inference.samples import Design, Sample, by_unit
from jaxcost.kernels.arithmetic import product, safe_divide

_ENTRIES_AT_ONCE = 2**21


@partial(jax.jit, static_argnames="estimate")
def _evaluate(estimate: WeightedEstimator, prepared: Any, plan: Design) -> Array:
    return by_unit(estimate, plan.unit)(prepared, (plan.size > 0).astype(float))


@partial(jax.jit, static_argnames=("estimate", "whole"))
def _sweep(estimate: WeightedEstimator, prepared: Any, plan: Design, whole: bool) -> Array:
    """For each point, its covariances with all points if `whole`, else its influence's moments."""
    counts = (plan.size > 0).astype(float)
    values, linear = jax.linearize(partial(by_unit(estimate, plan.unit), prepared), counts)
    transpose = jax.linear_transpose(linear, counts)

    def point(at: Array) -> Array:
        derivative = transpose((jnp.arange(len(values)) == at).astype(float))[0]
        scores = counts * centred(derivative[:, None], counts, plan.stratum)[:, 0]
        return linear(scores) if whole else jnp.stack([jnp.sum(scores**2), jnp.sum(scores**3)])

    most = max(_ENTRIES_AT_ONCE // len(counts if plan.unit is None else plan.unit), 1)
    size = max(k for k in range(1, min(most, 32) + 1) if len(values) % k == 0)
    return lax.map(point, jnp.arange(len(values)), batch_size=size)


def evaluate(sample: Sample) -> Floats:
    """The sample's estimates, a vector."""
    with jax.enable_x64(True):
        return np.array(_evaluate(*sample))


@dataclass(frozen=True)
class _Combined:
    estimate: WeightedEstimator

    def __call__(self, prepared: tuple[Any, Array], weights: Array) -> Array:
        values, matrix = self.estimate(prepared[0], weights), prepared[1]
        return product(matrix, values[: matrix.shape[1]])


@dataclass(frozen=True, eq=False, kw_only=True)
class Curves(Resamplable):
    """The first `len(values)` outputs of one sample's estimator; any others are padding.

    Errors come from the influence function of `linear`, which need only be right to first order,
    unless a model gives them: then `variance` is set, and `factor()` is a root of the covariance.
    """

    values: Floats
    linear: Sample = field(repr=False)
    scale: str
    """Where normal intervals are symmetric: "log", or "log-log" for probabilities."""
    variance: Floats | None = field(default=None, repr=False)
    factor: Callable[[], Floats] | None = field(default=None, repr=False)

    _intervals: ClassVar[tuple[str, ...]] = ("percentile", "bca")

    def replicates(self) -> Floats:
        """The bootstrap replicates that succeeded, [replicate, point]."""
        return self.drawn()[:, : len(self.values)]

    def se(self) -> Floats:
        """The standard error at each point."""
        if self.resampled is not None:
            return self.replicates().std(axis=0, ddof=1)
        return np.sqrt(self._moments[:, 0] if self.variance is None else self.variance)

    def covariance(self) -> Floats:
        """The covariance of all points."""
        if self.resampled is not None:
            return np.atleast_2d(np.cov(self.replicates(), rowvar=False))
        if self.factor is not None:
            root = self.factor()
            return root @ root.T
        with jax.enable_x64(True):
            return np.array(_sweep(*self.linear, whole=True))[
                : len(self.values), : len(self.values)
            ]

    def limits(self) -> Floats:
        """The pointwise confidence limits, [point, 2]."""
        if self.interval == "percentile":
            return intervals.percentile_limits(self.replicates(), self.level).T
        if self.interval == "bca":
            points = zip(self.values, self.replicates().T, self._moments, strict=True)
            return np.array([intervals.bca_limits(*point, self.level) for point in points])
        values = self.values[:, None]
        spread = np.outer(self.se(), [-1, 1]) * intervals.critical_value(self.level)
        if self.scale == "log":
            return values * np.exp(np.minimum(safe_divide(spread, values), 700))
        slope = values * np.log(np.where(values > 0, values, 1))
        return values ** np.exp(np.minimum(safe_divide(spread, slope), 700))

    def combined(self, matrix: Floats) -> Self:
        """The curve whose points are these sums of the present ones."""
        exact, linear = (
            Sample(_Combined(estimate), (prepared, matrix), plan)
            for estimate, prepared, plan in (self.samples[0], self.linear)
        )
        curves = replace(self, values=matrix @ self.values, samples=(exact,), linear=linear)
        if self.factor is None:
            return curves
        root = matrix @ self.factor()
        return replace(curves, variance=(root**2).sum(axis=1), factor=lambda: root)

    @cached_property
    def _moments(self) -> Floats:
        with jax.enable_x64(True):
            return np.array(_sweep(*self.linear, whole=False))[: len(self.values)]
