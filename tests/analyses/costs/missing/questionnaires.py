"""A simulated trial with dropout, and its analysis in plain NumPy."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import jaxcost as jc

ROLES = {"id": "id", "group": "arm", "time": "month", "utility": "utility", "cost": "cost"}
ROLES["time_unit"] = "months"
SETS, ADJUST = 20, "age + baseline_utility"


def table(**options):
    """Some ages and baseline utilities are missing too."""
    rows = jc.simulate.questionnaire_table(3, 90, dropout=0.3, **options)
    rows.loc[rows["id"] % 9 == 0, "age"] = np.nan
    rows.loc[(rows["id"] % 11 == 0) & (rows["month"] == 0), "utility"] = np.nan
    return rows


def visits(rows, **options):
    return jc.CostData.from_visits(rows, **ROLES | options)


def compare(data, missing=None, **options):
    """Without the warnings, which stay in the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.DataWarning)
        options = {"comparator": "standard", "adjust": ADJUST, "wtp": 20_000} | options
        return jc.cost_effectiveness(data, missing=missing, **options)


def imputation(**options):
    return jc.Imputation("severe", **{"imputations": SETS} | options)


@cache
def imputed():
    return compare(visits(table()), imputation())


def answers(sets, kind):
    """[row, visit] From the table of `imputed()`."""
    return sets.filter(like=f"{kind} at ").to_numpy()


def difference(result, term):
    return result.tidy().set_index(["group", "term"]).loc["new vs standard", term]


def by_least_squares(one):
    """The arm's coefficients for cost and QALYs in one completed set, and their HC1 variances."""
    x = np.column_stack([one["group"] == "new", 1 + 0 * one["age"], one["age"]])
    x = np.column_stack([x, answers(one, "utility")[:, 0]]).astype(float)
    cost, qalys = answers(one, "cost")[:, 1:].sum(axis=1), np.trapezoid(answers(one, "utility"))
    y, solve = np.column_stack([cost, qalys / 4]), np.linalg.pinv(x)
    scores = within_arms(solve[0, :, None] * (y - x @ solve @ y), one["group"])
    return solve[0] @ y, (scores**2).sum(axis=0) * len(x) / (len(x) - 4)


def within_arms(scores, arms):
    """Less their arm's mean, since the arms' sizes are fixed."""
    return scores - pd.DataFrame(scores).groupby(np.asarray(arms)).transform("mean").to_numpy()
