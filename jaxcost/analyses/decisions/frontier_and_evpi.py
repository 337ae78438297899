"""Choosing among arms: the frontier, the chance of being best, and the value of information.

The estimates run arm by arm: cost, then effect. Their sampling distribution stands for what is
known of the true means: the replicates after a bootstrap, otherwise the normal law, or after
multiple imputation the t law.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.results.result import interval_columns
from jaxcost.inference.covariances import (
    ROUNDING,
)
from jaxcost.inference.distributions import expected_excess, normal_quantile, student_cdf
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.intervals import Floats

_NORMAL_POINTS_LOG2 = 16


class Choice(NamedTuple):
    """The uncertainty of the choice at each willingness to pay."""

    probability: Floats
    """[wtp, arm] Of having the highest net benefit. Tied arms share it."""
    evpi: Floats
    """[wtp] The expected gain per patient from choosing with no uncertainty."""


def frontier(arms: Sequence[str], cost: Floats, effect: Floats) -> pd.DataFrame:
    """The arms by rising effect, each marked as on the frontier or dominated.

    >>> table = frontier("ABCD", np.array([0.0, 60, 80, 90]), np.array([0.0, 1, 2, 1.5]))
    >>> table[["group", "status", "versus", "icer"]]
      group                status versus  icer
    0     A              frontier          NaN
    1     B  extendedly dominated          NaN
    2     D             dominated          NaN
    3     C              frontier      A  40.0
    """
    cost, effect = _merge_rounding(cost), _merge_rounding(effect)
    order = np.lexsort((cost, effect))
    no_worse = (cost[:, None] <= cost) & (effect[:, None] >= effect)
    dominated = (no_worse & ~no_worse.T).sum(axis=0) > 0
    twin = (no_worse & no_worse.T).argmax(axis=0)

    def icer(base: int, arm: int) -> float:
        return (cost[arm] - cost[base]) / (effect[arm] - effect[base])

    hull: list[int] = []
    for arm in order[~dominated[order] & (twin[order] == order)]:
        while len(hull) > 1 and icer(hull[-2], hull[-1]) > icer(hull[-1], arm):
            hull.pop()
        hull.append(arm)
    before = dict(zip(hull[1:], hull, strict=False))
    rows = []
    for arm in order:
        off = "dominated" if dominated[arm] else "extendedly dominated"
        base = before.get(twin[arm])
        step = ("", np.nan) if base is None else (arms[base], icer(base, arm))
        rows.append(
            (arms[arm], cost[arm], effect[arm], "frontier" if twin[arm] in hull else off, *step)
        )
    return pd.DataFrame(rows, columns=["group", "cost", "effect", "status", "versus", "icer"])


def _merge_rounding(values: Floats) -> Floats:
    return values[np.isclose(values[:, None], values, rtol=ROUNDING, atol=0).argmax(axis=0)]


def net_benefit(estimates: Estimates, pair: Floats, wtp: Floats) -> dict[str, Floats]:
    """The columns of the net benefit of a pair of contrasts, cost and effect, at each wtp."""
    contrasts = np.outer(wtp, pair[1]) - pair[0]
    return interval_columns(estimates, contrasts) | {
        "probability": _chance_positive(estimates, contrasts)
    }


def _chance_positive(estimates: Estimates, contrasts: Floats) -> Floats:
    """The probability that each contrast is above zero, with a tie counted as half."""
    if estimates.resampled is not None:
        return np.array([(np.sign(estimates.replicates(c)).mean() + 1) / 2 for c in contrasts])
    return student_cdf(_standardised(estimates, contrasts), estimates.degrees_of_freedom(contrasts))


def _standardised(estimates: Estimates, contrasts: Floats) -> Floats:
    values, errors = estimates.estimate(contrasts), estimates.se(contrasts)
    return np.where(errors > 0, values / np.where(errors > 0, errors, 1), np.sign(values) * 40)


def choice(estimates: Estimates, wtp: Floats) -> Choice:
    """Each arm's probability of being best, and the expected value of perfect information."""
    if estimates.resampled is None and len(estimates.values) == 4:
        contrasts = np.outer(wtp, [0, -1, 0, 1]) + np.array([1, 0, -1, 0])
        z, df = _standardised(estimates, contrasts), estimates.degrees_of_freedom(contrasts)
        chances = np.column_stack([student_cdf(-z, df), student_cdf(z, df)])
        return Choice(chances, estimates.se(contrasts) * expected_excess(np.abs(z), df))

    draws = estimates.replicates() if estimates.resampled else _normal_points(estimates)
    cost, effect = np.ascontiguousarray(draws[:, 0::2].T), np.ascontiguousarray(draws[:, 1::2].T)
    probability, evpi = [], []
    for value in wtp:
        benefit = value * effect - cost
        regret = benefit.max(axis=0) - benefit
        best = regret <= ROUNDING * np.abs(benefit).max(axis=0)
        probability.append((best / best.sum(axis=0)).mean(axis=1))
        evpi.append(regret.mean(axis=1).min())
    return Choice(np.array(probability), np.array(evpi))


def _normal_points(estimates: Estimates) -> Floats:
    """A fixed low-discrepancy sample of the estimates' law.

    A joint t law has one number of degrees of freedom, and takes the least of any estimate's.
    """
    from scipy.special import chdtri
    from scipy.stats import qmc

    errors = estimates.se()
    scale = np.where(errors > 0, errors, 1)
    variances, directions = np.linalg.eigh(estimates.covariance() / np.outer(scale, scale))
    root = errors[:, None] * (directions * np.sqrt(np.maximum(variances, 0)) @ directions.T)
    df = max(estimates.degrees_of_freedom().min(), 2)
    sobol = qmc.Sobol(len(errors) + int(df < np.inf), rng=0)
    uniform = sobol.random_base2(_NORMAL_POINTS_LOG2) + 2.0**-31
    stretch = np.sqrt(df / chdtri(df, uniform[:, -1:])) if df < np.inf else 1
    return estimates.values + stretch * normal_quantile(uniform[:, : len(errors)]) @ root.T
