"""Laws on the host. Importing SciPy would outlast most analyses, so only the t and F laws do."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_FEW = 100_000
"""Up to so many values, a loop in Python is done before SciPy is imported."""


def _quantile(p: float) -> float:
    if 0 < p < 1:
        return NormalDist().inv_cdf(p)
    return -math.inf if p == 0 else math.inf if p == 1 else math.nan


def _each(function: Any, values: ArrayLike, name: str) -> Any:
    x = np.asarray(values, float)
    if x.size > _FEW:
        import scipy.special

        return getattr(scipy.special, name)(x)
    return np.array([function(one) for one in x.ravel().tolist()]).reshape(x.shape)[()]


def normal_cdf(z: ArrayLike) -> Any:
    """The chance that a standard normal is below each value."""
    return _each(lambda x: math.erfc(-x / math.sqrt(2)) / 2, z, "ndtr")


def normal_quantile(p: ArrayLike) -> Any:
    """The inverse of `normal_cdf`."""
    return _each(_quantile, p, "ndtri")


def student_cdf(t: ArrayLike, df: ArrayLike) -> Any:
    """The chance that Student's t is below each value. With infinite `df` it is the normal's."""
    if np.isinf(df).all():
        return normal_cdf(t)
    from scipy.special import stdtr

    return stdtr(df, t)


def student_quantile(p: ArrayLike, df: ArrayLike) -> Any:
    """The inverse of `student_cdf`."""
    if np.isinf(df).all():
        return normal_quantile(p)
    from scipy.special import stdtrit

    return stdtrit(df, p)


def expected_excess(t: ArrayLike, df: ArrayLike) -> Any:
    """The mean of max(T − t, 0). It has none with one degree of freedom, so two are the fewest."""
    t, df = np.asarray(t, float), np.maximum(df, 2)
    if np.isinf(df).all():
        return np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi) - t * normal_cdf(-t)
    from scipy.special import beta

    density = (1 + t**2 / df) ** (-(df + 1) / 2) / (np.sqrt(df) * beta(0.5, df / 2))
    return (df + t**2) / (df - 1) * density - t * student_cdf(-t, df)


def wald_tail(df: int, x: float, denominator: float = math.inf) -> float:
    """The p-value of a Wald statistic: by the F law if its covariance has a `denominator` df."""
    if math.isinf(denominator) or df < 1:
        return chi_squared_tail(df, x)
    from scipy.special import fdtrc

    return float(fdtrc(df, denominator, x / df))


def chi_squared_tail(df: int, x: float) -> float:
    """The chance that a chi-squared with a whole number of degrees of freedom is above `x`."""
    if df < 1 or not x >= 0:
        return math.nan
    if (half := x / 2) in (0, math.inf):
        return float(half == 0)
    # Each two degrees of freedom add one term of a Poisson law (Abramowitz and Stegun, 26.4).
    powers = (k / 2 for k in range(df % 2, df, 2))
    terms = (math.exp(k * math.log(half) - half - math.lgamma(k + 1)) for k in powers)
    return min(math.fsum(terms) + (math.erfc(math.sqrt(half)) if df % 2 else 0), 1.0)
