"""Statistics of a study's replicates, each with its Monte Carlo error at any number
of replicates.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

_SURROGATE_STUDIES = 2000
_THREE_SIGMA = (0.00135, 0.99865)


class Cell(NamedTuple):
    value: float
    error: Callable[[int], float]
    truth: float | None = None
    """To be judged against, in place of the printed value."""
    note: str = ""
    scale: float = 0.0
    """What a tolerance is set against when the cell is near zero, as a bias is."""
    by_algebra: bool = False
    """Whether it has this value whatever the data are."""

    def times(self, factor, plus=0.0):
        """The cell in other units. If `plus` takes a known value off it, that is its scale."""
        return self._replace(
            value=self.value * factor + plus,
            error=lambda n: self.error(n) * abs(factor),
            scale=max(self.scale * abs(factor), abs(plus)),
        )


def _from_influence(value, influence):
    spread = np.std(influence, ddof=1)
    return Cell(value, lambda replicates: spread / replicates**0.5)


def exact(value):
    return Cell(value, lambda replicates: 0.0)


def identity(value):
    """What holds by algebra, and so tests no estimator."""
    return exact(value)._replace(by_algebra=True)


def mean(draws):
    """Its scale is the spread of the draws, beside which a bias is large or small."""
    return _from_influence(np.mean(draws), draws)._replace(scale=np.std(draws, ddof=1))


def variance(draws):
    return _from_influence(np.var(draws, ddof=1), (draws - np.mean(draws)) ** 2)


def deviation(draws):
    """The standard deviation."""
    spread = variance(draws)
    return Cell(spread.value**0.5, lambda n: spread.error(n) / (2 * spread.value**0.5))


def ratio_of_means(top, bottom):
    value = top.mean() / bottom.mean()
    return _from_influence(value, (top - value * bottom) / bottom.mean())


def ratio_statistics(parts, errors):
    """The mean and SD of parts[:, 0] / parts[:, 1], and the mean of its delta-method `errors`.

    Such a ratio has no finite variance, and one replicate can decide a statistic, so the spread of
    the replicates at hand understates the Monte Carlo error. Its two parts are close to normal,
    though. So the whole study is repeated many times on their fitted normal law, and the error is
    a sixth of the range that holds 99.73% of the results, as it would be for a normal statistic.
    """
    centre, covariance = parts.mean(axis=0), np.cov(parts.T)

    def statistics(ratios, errors):
        return np.array([ratios.mean(axis=-1), ratios.std(axis=-1, ddof=1), errors.mean(axis=-1)])

    @cache
    def spread(replicates):
        rng, found = np.random.default_rng(0), []
        for _ in range(_SURROGATE_STUDIES):
            x, y = (
                np.linalg.cholesky(covariance) @ rng.standard_normal((2, replicates))
                + centre[:, None]
            )
            r = x / y
            se = np.sqrt(
                covariance[0, 0] - 2 * r * covariance[0, 1] + r**2 * covariance[1, 1]
            ) / np.abs(y)
            found.append(statistics(r, se))
        return np.ptp(np.quantile(found, _THREE_SIGMA, axis=0), axis=0) / 6

    values = statistics(parts[:, 0] / parts[:, 1], errors)
    return [Cell(value, lambda n, at=at: spread(n)[at]) for at, value in enumerate(values)]
