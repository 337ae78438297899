"""Estimates from several imputations: Rubin's rules, and a bootstrap that imputes again."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxcost.errors import ConvergenceError, DataError
from jaxcost.inference.bootstrap import Bootstrap
from jaxcost.inference.covariances import ROUNDING, without_rounding
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.execution.chunks import Running, run_chunks
from jaxcost.inference.execution.deferred import Deferred
from jaxcost.inference.execution.jobs import Job, Part, replicate_key, seed_words
from jaxcost.inference.intervals import Floats
from jaxcost.inference.replicate_draws import Replicates, draw_counts
from jaxcost.inference.samples import Sample, influences
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.kernels.numerics.composing import Placed, WeightedEstimator
from jaxcost.kernels.numerics.influence import sandwich


@dataclass(frozen=True)
class _Analysed:
    estimate: WeightedEstimator

    def __call__(self, shared: Any, index: Array) -> tuple[Array, Array]:
        prepared, plan = shared
        own, counts = ((prepared, index), plan.unit), (plan.size > 0).astype(float)
        return sandwich(Placed(self.estimate), own, counts, plan.stratum)


def analyse_each(sample: Sample, imputations: int) -> tuple[Floats, Floats]:
    """The estimates [imputation, estimate], and the mean of their covariances.

    The estimator takes its arrays and the number of an imputation.
    """
    job = Job([Part(_Analysed(sample.estimate), (sample.prepared, sample.design))], 0)
    ((values, covariances),) = run_chunks(job, imputations, "analysis", Running())
    if failed := int((~Replicates(values, (covariances,)).succeeded()).sum()):
        raise ConvergenceError(
            f"The analysis gave no estimate in {failed:,} of {imputations:,} imputed data sets. "
            "Use a simpler model, or check that it suits the imputed values."
        )
    return values, covariances.mean(axis=0)


@dataclass(frozen=True)
class _Redrawn:
    estimate: WeightedEstimator

    def __call__(self, shared: Any, index: Array) -> Array:
        prepared, plan, seed = shared
        resampling, imputing = jax.random.split(replicate_key(seed, index))
        own = (prepared, imputing), plan.unit
        return Placed(self.estimate)(own, draw_counts(resampling, plan))


@dataclass(frozen=True, eq=False, kw_only=True)
class Pooled(Estimates):
    """The mean of several imputations' estimates, with t intervals.

    Rubin (1987); Barnard and Rubin (1999), Biometrika 86:948.
    """

    interval: str = "t"
    each: Floats = field(repr=False)
    """[imputation, estimate]"""
    complete_df: Floats
    """[estimate] The degrees of freedom, had nothing been missing."""
    again: Callable[[], Sample] = field(repr=False)
    """For a bootstrap: its estimator takes its arrays and a key, and gives [set, estimate]."""

    @classmethod
    def of(
        cls,
        each: Floats,
        within: Floats,
        units: Floats,
        parameters: int,
        averaged: Sample,
        again: Callable[[], Sample],
        level: float,
    ) -> Self:
        """Pool what `analyse_each` gave. The `averaged` estimator gives the mean of `each`.

        `units` are the subjects or clusters behind each estimate.
        """
        df, values = np.maximum(units - parameters, 1), each.mean(axis=0)
        factor = np.sqrt(units / df)
        total = within * np.outer(factor, factor) + (1 + 1 / len(each)) * _between(each)
        return cls(
            values=values,
            analytic=without_rounding(total, values),
            influence=Deferred(influences, averaged),
            samples=(averaged,),
            level=level,
            each=each,
            complete_df=df,
            again=again,
        )

    @cached_property
    def between(self) -> Floats:
        """The covariance of the imputations' estimates."""
        return _between(self.each)

    def _variances(self, covariance: Floats, contrasts: ArrayLike | None) -> Floats:
        matrix = self._matrix(contrasts)
        return np.maximum(((matrix @ covariance) * matrix).sum(axis=1), 0)

    def _share(self, contrasts: ArrayLike | None) -> Floats:
        """Of each variance, the part that is due to the missing values."""
        added = (1 + 1 / len(self.each)) * self._variances(self.between, contrasts)
        return np.minimum(safe_divide(added, self._variances(self.analytic, contrasts)), 1 - 1e-6)

    def degrees_of_freedom(self, contrasts: ArrayLike | None = None) -> Floats:
        """Barnard and Rubin's, which never pass those of complete data."""
        share, read = self._share(contrasts), self._matrix(contrasts) != 0
        complete = np.where(read, self.complete_df, self.complete_df.max()).min(axis=1)
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        return np.maximum(1 / (share**2 / (len(self.each) - 1) + 1 / observed), 1)

    def fraction_missing(self, contrasts: ArrayLike | None = None) -> Floats:
        """The fraction of missing information of each contrast, as R's mice defines it."""
        share = self._share(contrasts)
        return share + (1 - share) * 2 / (self.degrees_of_freedom(contrasts) + 3)

    def monte_carlo_error(self, contrasts: ArrayLike | None = None) -> Floats:
        """The standard deviation of each contrast over seeds."""
        return np.sqrt(self._variances(self.between, contrasts) / len(self.each))

    def with_interval(self, interval: str) -> Self:
        """As for other estimates. "t" and "normal" both go back to Rubin's rules."""
        if interval in ("t", "normal"):
            return replace(self, interval="t", resampled=None)
        return super().with_interval(interval)

    def _choose(self, interval: str, kinds: tuple[str, ...]) -> str:
        if super()._choose(interval, kinds) != "percentile":
            raise DataError(
                f"interval={interval!r} needs a derivative, and imputation by matching has none. "
                "Use interval='percentile'."
            )
        return interval

    def _resample(self, replicates: int, seed: int, precision: str, running: Running) -> Bootstrap:
        """Von Hippel and Bartlett (2021), Statistical Science 36:400.

        A replicate is the mean of its imputations. Their differences show how much of its variance
        is the noise of imputing so few, which is replaced by the noise that the estimate has.
        """
        estimate, prepared, plan = self.again()
        part = Part(_Redrawn(estimate), (prepared, plan, seed_words(seed)))
        (found,) = run_chunks(Job([part], seed, precision), replicates, "bootstrap", running)
        found = np.asarray(found, float)
        draws, (_, times, size) = found.mean(axis=1), found.shape
        if (kept := np.isfinite(draws).all(axis=1)).sum() > 1:
            gaps = (found - draws[:, None])[kept].reshape(-1, size)
            noise = gaps.T @ gaps / (kept.sum() * times * max(times - 1, 1))
            change = self.between / len(self.each) - noise
            draws[kept] = self.values + _respread(draws[kept], change)
        return Bootstrap(replicates, seed, Replicates(draws, None), (), precision)


def _between(each: Floats) -> Floats:
    return without_rounding(np.atleast_2d(np.cov(each, rowvar=False)), each.mean(axis=0))


def _respread(draws: Floats, change: Floats) -> Floats:
    """The draws about zero, moved as little as will add `change` to their covariance."""
    centred, errors = draws - draws.mean(axis=0), draws.std(axis=0, ddof=1)
    varies = errors > ROUNDING * np.abs(draws).max(axis=0)
    inverse = safe_divide(1, np.where(varies, errors, 0))
    white, lengths, directions = np.linalg.svd(centred * inverse, full_matrices=False)
    real = lengths > 1e-6 * lengths.max()
    white, lengths, directions = white[:, real], lengths[real], directions[real]
    whiten = directions * inverse / lengths[:, None] * np.sqrt(len(draws) - 1)
    gains, axes = np.linalg.eigh(whiten @ change @ whiten.T)
    stretch = axes * np.sqrt(np.maximum(1 + gains, 0)) @ axes.T
    return white @ stretch * lengths @ directions * (errors * varies)
