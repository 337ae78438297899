"""Likelihood-ratio tests between cost models with random effects."""

import numpy as np
import pandas as pd

from jaxcost.analyses.regression.fitting import CostFitting, Likelihoods
from jaxcost.analyses.results.coefficient_tests import chi_square_table, span_map
from jaxcost.errors import DataError, warn
from jaxcost.inference.distributions import chi_squared_tail


def likelihoods(fit: CostFitting) -> Likelihoods:
    """Those of a model with random effects."""
    if fit.likelihoods is None:
        raise DataError("Only a model with random_by= has a likelihood. Use wald_tests().")
    return fit.likelihoods


def _effects(fit: CostFitting) -> int:
    return 0 if fit.random is None else len(fit.random.names)


def parameter_count(fit: CostFitting) -> int:
    """The coefficients, the covariances of the random effects, and the residual variance."""
    return len(fit.fixed.names) + _effects(fit) * (_effects(fit) + 1) // 2 + 1


def likelihood_ratio(fit: CostFitting, other: CostFitting | None) -> pd.DataFrame:
    """See `CostRegression.compare`."""
    if other is None:
        small, large, fixed = 0, _effects(fit), 0
        gain = likelihoods(fit).fitted - likelihoods(fit).without
    else:
        less, more = sorted((fit, other), key=lambda x: (_effects(x), len(x.fixed.names)))
        gain = likelihoods(more).fitted - likelihoods(less).fitted
        small, large, fixed = _effects(less), _effects(more), _nested(less, more)
    df = fixed + (large * (large + 1) - small * (small + 1)) // 2
    if df == 0:
        raise DataError("The models are of one size, so neither is nested in the other.")
    table = chi_square_table("test", {"likelihood ratio": (2 * gain, df)})
    if large == small + 1:
        statistic = table["statistic"].item()
        table["p_value"] = (
            table["p_value"] + (chi_squared_tail(df - 1, statistic) if df > 1 else statistic == 0)
        ) / 2
    if fit.censoring.fits and not fit.estimator.model.given_time:
        warn("With censoring weights this is a pseudo-likelihood, so its test is approximate.")
    return table


def _nested(small: CostFitting, large: CostFitting) -> int:
    """How many more fixed effects the larger has, if it can be tested against the smaller."""
    groups = [fit.arrays.groups for fit in (small, large)]
    same = zip(
        *(
            (x.arrays.y, x.arrays.seen, g.of_row)
            for x, g in zip((small, large), groups, strict=True)
            if g
        ),
        strict=True,
    )
    if small.estimator.model.given_time != large.estimator.model.given_time:
        raise DataError(
            "Under censoring, likelihoods with and without time in the formula are weighted "
            "differently, and cannot be compared. Use wald_tests()."
        )
    alike = (
        small.estimator.model == large.estimator.model
        and small.censoring.title == large.censoring.title
    )
    if set(small.fixed.coding.offsets) != set(large.fixed.coding.offsets):
        raise DataError("The fits have different offsets, so they are not nested. Compare aic.")
    if not (alike and all(np.array_equal(*pair) for pair in same)):
        raise DataError(
            "The fits differ in their rows, groups, weights or kind, so they cannot be compared."
        )
    size, extra = len(small.rows.subject), len(large.fixed.names) - len(small.fixed.names)
    span_map(small.arrays.x[:size], large.arrays.x[:size])
    span_map(np.asarray(small.arrays.z)[:size], np.asarray(large.arrays.z)[:size])
    if small.estimator.model.restricted and small.fixed.names != large.fixed.names:
        raise DataError(
            "REML cannot compare models whose formulas differ. Fit both with reml=False."
        )
    return extra
