"""A vector of estimates with its uncertainty, from which any linear contrast gets an interval."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxcost import arguments
from jaxcost.errors import ConvergenceError, DataError, warn
from jaxcost.inference import intervals
from jaxcost.inference.bootstrap import Resamplable
from jaxcost.inference.bootstrap_ratios import invert_limits
from jaxcost.inference.covariances import (
    ROUNDING,
    block_diagonal,
    covariance_of,
    without_rounding,
)
from jaxcost.inference.distributions import student_quantile
from jaxcost.inference.execution.deferred import Deferred
from jaxcost.inference.execution.snapshots import Snapshot
from jaxcost.inference.intervals import Floats
from jaxcost.inference.replicate_draws import Replicates
from jaxcost.inference.samples import Sample, design, expect, linearise
from jaxcost.kernels.decisions.ratios import INTERVAL, RatioSet, fieller
from jaxcost.kernels.numerics.composing import WeightedEstimator


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates(Resamplable):
    """A vector of estimates with its covariance and intervals, as `infer` returns it.

    Read it with `estimate`, `se`, `covariance` and `limits`. Each takes `contrasts`, for weighted
    sums of the estimates such as a difference. `bootstrap` gives the same with bootstrap errors.

    Attributes:
        values: The estimates, [estimate].
        analytic: Their covariance without a bootstrap, [estimate, estimate].
        influence: A function of no arguments. It gives an array [unit, estimate] for each sample,
            with the influence of each subject or cluster.
        samples: The estimator with its data and design, for each independent sample.
        level: The confidence level.
        interval: "normal", or after a bootstrap "percentile", "bca" or "studentized".
        resampled: The record of the bootstrap, or None if there has been none.
        differentiable: If false, only the percentile bootstrap gives errors.
        given: The `jaxcost.Uncertain` inputs, which each replicate draws afresh.

    >>> import jaxcost as jc
    >>> fit = jc.inference.infer(lambda x, w: w @ x / w.sum(), np.array([1.0, 3.0]), subjects=2)
    >>> fit.estimate().item(), fit.se().round(3).item()
    (2.0, 0.707)
    """

    values: Floats
    analytic: Floats = field(repr=False)
    """The covariance without a bootstrap."""
    influence: Callable[[], Sequence[Floats]] = field(repr=False)
    """Gives the influence [unit, estimate] of each sample, which a fit computes only if asked."""

    @classmethod
    def from_samples(cls, samples: Sequence[Sample], level: float) -> Self:
        """Estimate each of several independent samples, and put the estimates end to end.

        `infer` is the usual way to call this.

        Args:
            samples: Each holds an estimator, its data and its design, as in the attribute
                `samples`.
            level: The confidence level.

        Returns:
            The `Estimates`. Those of different samples have no covariance.

        Raises:
            ConvergenceError: If an estimate or its derivative is not finite.
        """
        expect(*samples[:-1])
        values, scores = zip(*map(linearise, samples), strict=True)
        if not all(np.isfinite(part).all() for part in (*values, *scores)):
            raise ConvergenceError("The estimates or their derivatives are not finite.")
        covariance = block_diagonal(list(map(covariance_of, scores, values)))
        for score, varies in zip(scores, _split(np.diag(covariance) > 0, scores), strict=True):
            score[:, ~varies] = 0
        return cls(
            values=np.concatenate(values),
            analytic=covariance,
            influence=Deferred(tuple, scores),
            samples=tuple(samples),
            level=level,
        )

    def _check_bootstrap(self) -> None:
        if self.interval == "studentized" and self.se()[np.diag(self.analytic) == 0].any():
            raise DataError("An estimate has no derivative to studentize by. Use 'percentile'.")

    def estimate(self, contrasts: ArrayLike | None = None) -> Floats:
        """The estimates, or contrasts of them.

        Args:
            contrasts: A matrix, [contrast, estimate], with a row of coefficients for each quantity
                wanted. By default the quantities are the estimates themselves.

        Returns:
            An array, [contrast]. A value that is only rounding error is given as 0.
        """
        matrix = self._matrix(contrasts)
        values = matrix @ self.values
        return np.where(np.abs(values) <= self._rounding(matrix), 0.0, values)

    def covariance(self, contrasts: ArrayLike | None = None) -> Floats:
        """The covariance of the estimates. After a bootstrap it is that of the replicates.

        Args:
            contrasts: A matrix, [contrast, estimate], with a row of coefficients for each quantity
                wanted. By default the quantities are the estimates themselves.

        Returns:
            An array, [contrast, contrast].
        """
        matrix = self._matrix(contrasts)
        return matrix @ self._covariance @ matrix.T

    def se(self, contrasts: ArrayLike | None = None) -> Floats:
        """The standard errors. After a bootstrap they are the replicates' standard deviations.

        Args:
            contrasts: A matrix, [contrast, estimate], with a row of coefficients for each quantity
                wanted. By default the quantities are the estimates themselves.

        Returns:
            An array, [contrast].
        """
        matrix = self._matrix(contrasts)
        return np.sqrt(np.maximum(((matrix @ self._covariance) * matrix).sum(axis=1), 0))

    def degrees_of_freedom(self, contrasts: ArrayLike | None = None) -> Floats:
        """The degrees of freedom of the t law behind each interval.

        Args:
            contrasts: A matrix, [contrast, estimate], with a row of coefficients for each quantity
                wanted. By default the quantities are the estimates themselves.

        Returns:
            An array, [contrast]. They are infinite, which means a normal law, except after multiple
            imputation.
        """
        return np.full(len(self._matrix(contrasts)), np.inf)

    def limits(self, contrasts: ArrayLike | None = None) -> Floats:
        """The confidence limits, at this `level` and with this kind of `interval`.

        Args:
            contrasts: A matrix, [contrast, estimate], with a row of coefficients for each quantity
                wanted. By default the quantities are the estimates themselves.

        Returns:
            An array, [contrast, 2], with the lower limit first.
        """
        matrix = self._matrix(contrasts)
        values, errors = self.estimate(matrix), self.se(matrix)
        critical = student_quantile((1 + self.level) / 2, self.degrees_of_freedom(matrix))
        limits = values[:, None] + np.outer(errors * critical, [-1, 1])
        if self.resampled is not None:
            for row in np.flatnonzero(errors > 0):
                limits[row] = self._bootstrap_limits(matrix[row], self.resampled.replicates)
        return limits

    def replicates(self, contrasts: ArrayLike | None = None) -> Floats:
        """The estimates, or contrasts of them, in each bootstrap replicate that succeeded.

        Args:
            contrasts: A matrix, [contrast, estimate], with a row of coefficients for each quantity
                wanted. By default the quantities are the estimates themselves.

        Returns:
            An array, [replicate, contrast].

        Raises:
            DataError: If `bootstrap` has not been called.
        """
        matrix = self._matrix(contrasts)
        draws = self.drawn() @ matrix.T
        return np.where(np.abs(draws) <= self._rounding(matrix), 0.0, draws)

    def ratio_set(self, numerator: ArrayLike, denominator: ArrayLike) -> RatioSet:
        """Fieller's confidence set for a ratio of two contrasts, such as an ICER.

        It holds each ratio r for which the interval of numerator − r · denominator holds zero.
        After a bootstrap, those are the bootstrap's intervals.

        Args:
            numerator, denominator: Each is a vector with one coefficient for each estimate.

        Returns:
            A `jaxcost.kernels.RatioSet`. It is unbounded if the denominator may be zero.

        Fieller (1954).
        """
        pair = np.array([numerator, denominator], float)
        values, errors = self.estimate(pair), self.se(pair)
        normal = self.resampled is None and np.isinf(self.degrees_of_freedom(pair)).all()
        if normal or not values.any() or not errors.any():
            critical = intervals.critical_value(self.level)
            return fieller(values[0], values[1], self.covariance(pair), critical)
        if errors[1] == 0 and values[1] != 0:
            return RatioSet(INTERVAL, *np.sort(self.limits(pair[:1])[0] / values[1]))
        if not errors.all() and not values[errors == 0].any():
            # One part is exactly zero, so only the other's sign is in doubt.
            lower, upper = self.limits(pair[errors > 0])[0]
            critical = 0.0 if lower * upper > 0 else 2 * np.abs(values).max() / errors.max()
            return fieller(values[0], values[1], self.covariance(pair), critical)
        scale = np.where(errors > 0, errors, np.abs(values))
        if self.resampled is None:
            return invert_limits(values, scale, lambda c: self.limits(c @ pair)[0])
        replicates = self.resampled.replicates
        return invert_limits(values, scale, lambda c: self._bootstrap_limits(c @ pair, replicates))

    def _matrix(self, contrasts: ArrayLike | None) -> Floats:
        if contrasts is None:
            return np.eye(len(self.values))
        return np.atleast_2d(np.asarray(contrasts, float))

    def _rounding(self, matrix: Floats) -> Floats:
        return ROUNDING * (np.abs(matrix) @ np.abs(self.values))

    @cached_property
    def _covariance(self) -> Floats:
        if self.resampled is None:
            return self.analytic
        covariance = np.atleast_2d(np.cov(self.resampled.replicates.values, rowvar=False))
        return without_rounding(covariance, self.values)

    def _bootstrap_limits(self, contrast: Floats, replicates: Replicates) -> Floats:
        draws, value = replicates.values @ contrast, float(contrast @ self.values)
        if self.interval == "percentile":
            return intervals.percentile_limits(draws, self.level)
        influence = self.influence()
        parts = _split(contrast, influence)
        scores = np.concatenate([s @ part for s, part in zip(influence, parts, strict=True)])
        if self.interval == "bca":
            moments = np.array([scores @ scores, (scores * scores) @ scores])
            return intervals.bca_limits(value, draws, moments, self.level)
        assert replicates.covariances is not None
        blocks = zip(replicates.covariances, parts, strict=True)
        variances = sum(np.tensordot(block, np.outer(part, part)) for block, part in blocks)
        errors = np.sqrt(np.maximum(variances, 0))
        error = float(np.linalg.norm(scores))
        return intervals.studentized_limits(value, error, draws, errors, self.level)


def _split(vector: NDArray[Any], influence: Sequence[Floats]) -> list[NDArray[Any]]:
    """A vector by estimate, cut into each sample's part."""
    return np.split(vector, np.cumsum([score.shape[1] for score in influence])[:-1])


def infer(
    estimate: WeightedEstimator,
    prepared: Any,
    subjects: int,
    *,
    arm: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    level: float = 0.95,
) -> Estimates:
    """Standard errors, intervals and a bootstrap for an estimator of your own.

    Write the estimator as a function of the data and of one weight per subject. Its derivative in a
    subject's weight is that subject's influence, from which the covariance follows (the
    infinitesimal jackknife). An estimate that moves in steps, such as a median, needs the bootstrap
    instead.

    It computes in float64. The function, the variables that it reads and the data are kept as they
    are at this call.

    Args:
        estimate: A pure JAX function `estimate(prepared, weights)`, in which a weight of 2 means
            two like subjects. Its output is flattened into one vector.
        prepared: The data, as an array or a tuple or dictionary of arrays (any pytree).
        subjects: The number of subjects, which is the length of the weights.
        arm: One label per subject. The arms' sizes are taken as fixed, and the bootstrap resamples
            within arms, unless a cluster lies in several.
        cluster: One label per subject. The errors then allow for dependence within clusters, and
            the bootstrap resamples them whole.
        level: The confidence level.

    Returns:
        The `Estimates`, with `estimate()`, `se()`, `limits()` and `bootstrap()`.

    Raises:
        DataError: If there are fewer than two subjects or clusters, a subject lacks a label, or
            `prepared` is traced. Inside a trace, use `influence_covariance`.
        ConvergenceError: If an estimate or its derivative is not finite.

    >>> mean = infer(lambda x, w: w @ x / w.sum(), np.array([1.0, 2.0, 6.0, 7.0]), subjects=4)
    >>> mean.estimate(), mean.se().round(3)
    (array([4.]), array([1.275]))
    >>> mean.bootstrap(2000, seed=0).se().round(1)
    array([1.3])
    """
    subjects = arguments.whole("subjects", subjects, 2)
    arms, clusters = _codes("arm", arm, subjects), _codes("cluster", cluster, subjects)
    if clusters is not None and clusters.max() == 0:
        raise DataError("cluster holds one label only, and errors need at least two clusters.")
    arrays = jax.tree.map(np.array, arguments.untraced("prepared", prepared))
    as_now = Snapshot(estimate, arrays, np.empty(subjects))
    plan = design(subjects, subjects, arms, clusters)
    estimates = Estimates.from_samples([Sample(as_now, arrays, plan)], level)
    if (flat := np.flatnonzero(estimates.se() == 0)).size:
        warn(
            f"Estimate {flat[0]} has a standard error of 0. Either nothing varies within an arm, "
            "or it is a step function of the weights, like a median, and needs a bootstrap."
        )
    return estimates


def _codes(name: str, labels: ArrayLike | None, subjects: int) -> NDArray[np.intp] | None:
    import pandas as pd

    if labels is None:
        return None
    codes = pd.factorize(np.ravel(labels), sort=True)[0]
    if np.shape(labels) != (subjects,) or codes.min() < 0:
        raise DataError(f"{name} must hold one label for each of the {subjects:,} subjects.")
    return codes
