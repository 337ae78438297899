"""Confidence limits for one quantity from its bootstrap replicates (Efron and Tibshirani 1993)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxcost.inference.distributions import normal_cdf, normal_quantile
from jaxcost.kernels.numerics.arithmetic import safe_divide

Floats = NDArray[np.floating[Any]]

BOOTSTRAP_INTERVALS = ("percentile", "bca", "studentized")
_UNBOUNDED = 1e100
"""Stands in for an infinite pivot, which would turn interpolation into NaN."""


def critical_value(level: float) -> float:
    """The two-sided normal quantile."""
    return float(normal_quantile((1 + level) / 2))


def _tails(level: float) -> Floats:
    return np.array([1 - level, 1 + level]) / 2


def _quantiles(values: Floats, probabilities: ArrayLike) -> Floats:
    # The p-quantile of B replicates is the (B + 1)p-th smallest.
    return np.quantile(values, np.asarray(probabilities, float), axis=0, method="weibull")


def percentile_limits(replicates: Floats, level: float) -> Floats:
    """The replicates' own quantiles."""
    return _quantiles(replicates, _tails(level))


def bca_limits(estimate: float, replicates: Floats, moments: Floats, level: float) -> Floats:
    """Quantiles corrected for median bias and skewness.

    `moments` holds the sums of the squares and of the cubes of the influence.
    """
    count = len(replicates)
    # A replicate that equals the estimate but for rounding counts half.
    slack = 1e-9 * replicates.std()
    below = ((replicates < estimate - slack).sum() + (replicates <= estimate + slack).sum()) / 2
    bias = normal_quantile(np.clip(below, 0.5, count - 0.5) / count)
    acceleration = safe_divide(moments[1], 6 * moments[0] ** 1.5)
    shifted = bias + normal_quantile(_tails(level))
    stretch = np.maximum(1 - acceleration * shifted, 1e-12)
    return _quantiles(replicates, normal_cdf(bias + shifted / stretch))


def studentized_limits(
    estimate: float, error: float, replicates: Floats, errors: Floats, level: float
) -> Floats:
    """The bootstrap-t limits, from each replicate's own standard error."""
    gap = replicates - estimate
    usable = errors > 1e-9 * error
    pivots = np.where(usable, gap / np.where(usable, errors, 1), np.sign(gap) * _UNBOUNDED)
    quantiles = _quantiles(pivots, _tails(level))[::-1]
    if error == 0:
        return np.array([estimate, estimate])
    endless = np.abs(quantiles) > np.sqrt(_UNBOUNDED)
    return estimate - error * np.where(endless, np.copysign(np.inf, quantiles), quantiles)
