"""Tests of coefficients: Wald's, the likelihood ratio, and whether two models are nested."""

import numpy as np
import pandas as pd

from jaxcost.errors import DataError
from jaxcost.inference.distributions import chi_squared_tail, normal_cdf
from jaxcost.inference.estimates import Estimates
from jaxcost.tables.columns import Floats


def quadratic_form(values: Floats, covariance: Floats) -> float:
    """The chi-square statistic of values whose mean is zero."""
    scale = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(scale, scale)
    if np.linalg.eigvalsh(correlation).min(initial=1) < 1e-13:
        raise DataError("The test has too many terms for the clusters or replicates behind it.")
    return float(values / scale @ np.linalg.solve(correlation, values / scale))


def wald(estimates: Estimates, contrasts: Floats) -> tuple[float, int]:
    """The statistic, and its degrees of freedom, for the test that these contrasts are all zero."""
    found = estimates.estimate(contrasts), estimates.covariance(contrasts)
    return quadratic_form(*found), len(contrasts)


def with_z(table: pd.DataFrame, nulls: Floats | float = 0.0) -> pd.DataFrame:
    """A tidy table with Wald's `z` and `p_value`."""
    z = ((table["estimate"] - nulls) / table["se"]).fillna(0)
    return table.assign(z=z, p_value=2 * normal_cdf(-z.abs()))


def exponentiated(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The rows of a table from `with_z` as ratios."""
    with np.errstate(over="ignore"):
        ratios = np.exp(table[["estimate", "lower", "upper"]])
    return pd.concat([table[keys], ratios, table["p_value"]], axis=1).reset_index(drop=True)


def outside(embedding: Floats) -> Floats:
    """The contrasts that are zero in a nested model, from its map into the larger one."""
    return np.linalg.svd(embedding)[0][:, embedding.shape[1] :].T


def chi_square_table(key: str, tests: dict[str, tuple[float, int]]) -> pd.DataFrame:
    """Statistics and degrees of freedom, with their p-values."""
    rows = [
        (name, max(x, 0), df, chi_squared_tail(df, max(x, 0))) for name, (x, df) in tests.items()
    ]
    return pd.DataFrame(rows, columns=[key, "statistic", "df", "p_value"])


def span_map(small: Floats, large: Floats) -> Floats:
    """The matrix A with small = large @ A; there is none unless the models are nested."""
    matrix = np.linalg.lstsq(large, small)[0]
    if np.abs(large @ matrix - small).max(initial=0) > 1e-6:
        raise DataError("The smaller model is not nested in the larger. Compare their aic instead.")
    return matrix
