"""Estimates at many points, with their uncertainty point by point.

`Estimates` holds a whole covariance and every unit's influence, which curves are too long for.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from jaxcost import arguments, limits
from jaxcost.inference import intervals
from jaxcost.inference.bootstrap import Resamplable
from jaxcost.inference.covariances import block_diagonal, covariance_of, without_rounding
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.execution.deferred import Deferred
from jaxcost.inference.increments import Stepwise, stepwise_draws, stepwise_moments
from jaxcost.inference.intervals import Floats
from jaxcost.inference.replicate_draws import Replicates
from jaxcost.inference.samples import Sample, flat_values
from jaxcost.inference.sweeps import multiplier_draws, sweep
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.kernels.numerics.composing import Summed


def _moments(
    samples: Sequence[Sample], places: Sequence[Any], values: Floats, stepwise: Sequence[Stepwise]
) -> tuple[Floats, Floats]:
    each = [stepwise_moments(own, len(values)) for own in stepwise] or map(sweep, samples, places)
    second, third = zip(*each, strict=True)
    blocks = without_rounding(block_diagonal(second), values.reshape(len(values), -1))
    return blocks, np.hstack(third)


@dataclass(frozen=True, eq=False, kw_only=True)
class Curves(Resamplable):
    """One quantity at each point; or several, side by side, from one or more samples.

    Errors come from the influence, unless a model gives them: then `variance` and `model` are set.
    """

    values: Floats
    """[point], or [point, quantity]"""
    places: tuple[Any, ...] = field(repr=False)
    """Per sample, [point, quantity]: where each value is in its flattened, padded output."""
    positions: Any = field(repr=False)
    """Like `values`: where each is in the outputs of all samples."""
    moments: Callable[[], tuple[Floats, Floats]] = field(repr=False)
    """Of the influence: the second [point, quantity, quantity] and the third [point, quantity]."""
    scale: str = "log"
    """Where normal intervals are symmetric: "log", or "log-log" for probabilities."""
    variance: Floats | None = field(default=None, repr=False)
    model: Callable[[], Floats] | None = field(default=None, repr=False)
    """Gives the covariance of all points."""
    stepwise: tuple[Stepwise, ...] = field(default=(), repr=False)
    """Per sample, a quicker way to its moments and multiplier draws, if there is one."""

    @property
    def _intervals(self) -> tuple[str, ...]:
        return ("percentile", "bca") if self.values.ndim == 1 else ("percentile",)

    @classmethod
    def of(cls, sample: Sample, values: Floats, scale: str, level: float = 0.95) -> Self:
        """The first outputs of a sample, which have these `values`."""
        positions = np.arange(len(values))
        return cls._placed([sample], [positions[:, None]], positions, values, scale, level)

    @classmethod
    def side_by_side(
        cls,
        samples: Sequence[Sample],
        shape: tuple[int, int],
        points: int,
        level: float,
        stepwise: Sequence[Stepwise] = (),
    ) -> Self:
        """The first `points` of samples that each give arrays [padded point, quantity]."""
        flat = [own.values() for own in stepwise] or [flat_values(sample) for sample in samples]
        places = [np.hstack(list(np.arange(len(x)).reshape(-1, *shape)))[:points] for x in flat]
        offsets = np.cumsum([0, *map(len, flat[:-1])])
        positions = np.hstack([own + at for own, at in zip(places, offsets, strict=True)])
        values = np.concatenate(flat)[positions]
        return cls._placed(samples, places, positions, values, "log", level, stepwise)

    @classmethod
    def _placed(
        cls,
        samples: Sequence[Sample],
        places: list[Any],
        positions: Any,
        values: Floats,
        scale: str,
        level: float,
        stepwise: Sequence[Stepwise] = (),
    ) -> Self:
        return cls(
            values=values,
            samples=tuple(samples),
            places=tuple(places),
            positions=positions,
            moments=Deferred(_moments, samples, places, values, stepwise),
            stepwise=tuple(stepwise),
            scale=scale,
            level=level,
        )

    def with_root(self, root: Floats) -> Self:
        """These curves with a model's errors, from a root [source, point]."""
        return replace(self, variance=(root**2).sum(axis=0), model=Deferred(covariance_of, root))

    def with_covariance(self, covariance: Floats) -> Self:
        """These curves with errors that are known already."""
        return replace(self, variance=np.diag(covariance), model=Deferred(np.asarray, covariance))

    def combined(self, matrix: Floats) -> Self:
        """The curve whose points are these sums of the present ones."""
        estimate, prepared, plan = self.samples[0]
        sample = Sample(Summed(estimate), (prepared, matrix), plan)
        curves = self.of(sample, matrix @ self.values, self.scale, self.level)
        curves = curves.resting_on(self.given)
        if self.model is None:
            return curves
        return curves.with_covariance(matrix @ self.model() @ matrix.T)

    def replicates(self) -> Floats:
        """The bootstrap replicates that succeeded, each like `values`."""
        return self.drawn()[:, self.positions]

    def se(self) -> Floats:
        """The standard error of each value."""
        if self.resampled is not None:
            return self.replicates().std(axis=0, ddof=1)
        if self.variance is not None:
            return np.sqrt(self.variance)
        return np.sqrt(np.einsum("pqq->pq", self.moments()[0])).reshape(self.values.shape)

    def covariance(self, points: Any = slice(None)) -> Floats:
        """The covariance of the values at these points, with their axes twice."""
        shape = self.values[points].shape * 2
        if self.resampled is not None:
            return np.cov(self.drawn()[:, self.positions[points].ravel()].T).reshape(shape)
        if self.model is not None:
            return self.model()[points][:, points]
        blocks = [
            sweep(sample, own[points], whole=True)[0][:, :, own[points]].transpose(0, 2, 1, 3)
            for sample, own in zip(self.samples, self.places, strict=True)
        ]
        return block_diagonal(blocks).transpose(0, 2, 1, 3).reshape(shape)

    def at(self, point: int) -> Estimates:
        """The quantities at one point, with their replicates if there are any."""
        if (resampled := self.resampled) is not None:
            drawn = Replicates(self.drawn()[:, self.positions[point]], None)
            resampled = replace(resampled, replicates=drawn)
        return Estimates(
            values=self.values[point],
            analytic=self.moments()[0][point],
            influence=tuple,
            samples=(),
            level=self.level,
            interval=self.interval,
            resampled=resampled,
        )

    def draws(self, multipliers: int, seed: int, points: Any) -> Floats:
        """Errors of the estimates, each like `values[points]`, for bands. The points must rise."""
        count = arguments.whole("multipliers", multipliers, 100, limits.MULTIPLIERS)
        seed = arguments.whole("seed", seed, 0)
        if not self.stepwise:
            return multiplier_draws(self.samples, count, seed)[:, self.positions[points]]
        each = enumerate(zip(self.stepwise, self.samples, strict=True))
        found = [stepwise_draws(own, x.design, points, count, seed, at) for at, (own, x) in each]
        return np.concatenate(found, axis=2)

    def limits(self) -> Floats:
        """The pointwise confidence limits of one quantity, [point, 2]."""
        if self.interval == "percentile":
            return intervals.percentile_limits(self.replicates(), self.level).T
        if self.interval == "bca":
            second, third = self.moments()
            moments = np.column_stack([second[:, 0], third])
            points = zip(self.values, self.replicates().T, moments, strict=True)
            return np.array([intervals.bca_limits(*point, self.level) for point in points])
        values = self.values[:, None]
        spread = np.outer(self.se(), [-1, 1]) * intervals.critical_value(self.level)
        if self.scale == "log":
            return values * np.exp(np.minimum(safe_divide(spread, values), 700))
        inside = np.where((values > 0) & (values < 1), values, 0.5)
        limits = inside ** np.exp(np.minimum(spread / (inside * np.log(inside)), 700))
        # A weighted estimate can reach 0 or 1, or pass it, and still have an error.
        plain = np.clip(values + spread, np.minimum(values, 0), np.maximum(values, 1))
        return np.where((inside == values) & (spread != 0), limits, plain)
