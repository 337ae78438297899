"""How alike the arms are in their covariates, before and after they are weighted."""

import warnings
from typing import NamedTuple

import pandas as pd

from jaxcost.analyses.costs.adjustment.covariates import code_formula, subjects_of
from jaxcost.analyses.costs.adjustment.models import Models
from jaxcost.analyses.costs.adjustment.planning import arrange
from jaxcost.analyses.costs.adjustment.weighting import Covariates, Weighted, covariates_of
from jaxcost.data.costs.arms import Costs
from jaxcost.data.formula import formula_columns
from jaxcost.errors import DataError, DataWarning


class Balance(NamedTuple):
    """The weighted subjects of an analysis, and what they are compared in."""

    weighted: Weighted
    covariates: Covariates

    def table(self, comparator: int) -> pd.DataFrame:
        """See the method `balance` of a comparison."""
        found, covariates = self
        if not covariates.names:
            raise DataError(
                "The analysis has no covariate that varies. Name some, as in balance('age + sex')."
            )
        tables, base = [], covariates.means(found, comparator)
        for at, label in enumerate(found.labels):
            if at != comparator:
                own = covariates.means(found, at)
                before, after = covariates.differences(found, at, comparator)
                table = {
                    "group": f"{label} vs {found.labels[comparator]}",
                    "term": covariates.names,
                }
                means = {"mean": own[0], "comparator_mean": base[0]}
                means |= {"weighted_mean": own[1], "weighted_comparator_mean": base[1]}
                tables.append(pd.DataFrame(table | means | {"before": before, "after": after}))
        return pd.concat(tables, ignore_index=True)

    def scores(self) -> pd.DataFrame:
        """See the method `propensity_scores` of a comparison."""
        found = self.weighted
        if found.chances is None:
            raise DataError("The analysis has no propensity scores. Ask for them with propensity=.")
        table = {"group": [found.labels[at] for at in found.arm], "weight": found.weights}
        chances = {
            f"chance_of_{x}": own for x, own in zip(found.labels, found.chances.T, strict=True)
        }
        return pd.DataFrame(table | chances, found.ids)


def balance_of(models: Models, data: Costs, formula: str | None = None) -> Balance:
    """In the terms of a formula, or else in those of the models."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The analysis itself has given them.
        arranged = arrange(models, data)
    subjects, coded = arranged.subjects, arranged.layout.coded
    if formula is not None:
        subjects = subjects_of(data, models, formula_columns(formula))
        coded = {formula: code_formula(subjects, formula)}
    return Balance(
        arranged.weighted()[0], covariates_of(subjects, coded).among(arranged.members[0])
    )
