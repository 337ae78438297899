"""Are imputed estimates unbiased, and do they cover? `python -m simulations.imputation_coverage`.

The simulated trial has 150 patients an arm, skewed costs, and 35% dropout at random. The manual's
bootstrap rows were run with `--replicates 400`.
"""

from dataclasses import replace
from functools import partial

import numpy as np

import jaxcost as jc
from simulations.adjustment_coverage import DIFFERENCE, differences
from simulations.coverage import main, outcome

DROPOUT = 0.35
BASELINES = {"cost": "baseline_cost", "effect": "baseline_utility"}
ROLES = {"id": "id", "group": "arm", "time": "month", "utility": "utility", "cost": "cost"}
compare = partial(jc.cost_effectiveness, comparator="standard", adjust=BASELINES)


def dropout(seed, clusters=0, deaths=0.0):
    """Imputation and complete cases, beside the same trial with nobody lost."""
    truth = jc.simulate.questionnaire_truth(deaths=deaths).loc[DIFFERENCE]
    draw = partial(jc.simulate.questionnaire_data, seed, clusters=clusters, deaths=deaths)
    data, imputation = draw(dropout=DROPOUT), jc.Imputation("age + severe", seed=seed)
    result = compare(data, missing=imputation)
    yield from differences(result, "imputed", truth)
    means = jc.simulate.questionnaire_truth(deaths=deaths).stack()
    for key, row in result.tidy().set_index(["group", "term"]).head(4).iterrows():
        yield outcome(row, means[key], case="imputed", quantity=" ".join(key))
    if not clusters and not deaths:
        plain = replace(imputation, corrected=False)
        yield from differences(compare(data, missing=plain), "plain matching", truth)
    yield from differences(compare(data, missing="complete_case"), "complete cases", truth)
    yield from differences(compare(draw()), "nobody lost", truth)


def covariates(seed):
    """A fifth of the ages and severities are missing too, more of them at a high baseline cost."""
    table, rng = jc.simulate.questionnaire_table(seed, dropout=DROPOUT), np.random.default_rng(seed)
    first = table[table["month"] == 0]
    chance = np.where(first["cost"] > first["cost"].median(), 0.3, 0.1)
    for name in ("age", "severe"):
        table[name] = table[name].mask(np.repeat(rng.random(len(first)) < chance, 5))
    data = jc.CostData.from_visits(table, time_unit="months", **ROLES)
    adjust = "age + severe + baseline_utility"
    result = compare(data, adjust=adjust, missing=jc.Imputation(seed=seed))
    yield from differences(result, "imputed", jc.simulate.questionnaire_truth().loc[DIFFERENCE])


def bootstrap(seed, clusters=0):
    """200 replicates of two imputations each, around the mean of ten imputations."""
    data = jc.simulate.questionnaire_data(seed, dropout=DROPOUT, clusters=clusters)
    imputation = jc.Imputation("age + severe", imputations=10, iterations=3, seed=seed)
    result = compare(data, missing=imputation).bootstrap(200, seed, progress=False)
    yield from differences(result, "bootstrap", jc.simulate.questionnaire_truth().loc[DIFFERENCE])


STUDIES = {
    "imputation": dropout,
    "imputation-clusters": partial(dropout, clusters=15),
    "imputation-deaths": partial(dropout, deaths=0.15),
    "imputation-covariates": covariates,
    "imputation-bootstrap": bootstrap,
    "imputation-bootstrap-clusters": partial(bootstrap, clusters=15),
}

if __name__ == "__main__":
    main(STUDIES, replicates=1000)
