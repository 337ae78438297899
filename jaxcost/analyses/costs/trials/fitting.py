"""From the arguments of `cost_effectiveness` or `mean_cost` to each arm's estimates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.costs.adjustment.options import Adjustment
from jaxcost.analyses.costs.estimation import bias_and_skew
from jaxcost.analyses.costs.estimation.arm_means import check_costs
from jaxcost.analyses.costs.estimation.weighted_means import fit_arm_means
from jaxcost.analyses.costs.missing.diagnostics import warn_of_few_imputations
from jaxcost.analyses.costs.missing.options import as_setting, read_missing
from jaxcost.analyses.costs.report import reported_method
from jaxcost.analyses.costs.trials.answers import Answer, Trial
from jaxcost.analyses.costs.trials.description import describe_trial
from jaxcost.analyses.decisions.method import Method
from jaxcost.arguments import Options
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.container import CostData
from jaxcost.data.costs.horizon_checks import describe_follow_up
from jaxcost.data.costs.settings import CostSettings
from jaxcost.data.costs.subject_columns import judge_arm_clusters
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.pooling import Pooled
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.kernels.survival.product_limit import reaches


class TrialFit(NamedTuple):
    """The estimates run arm by arm: cost, then effect."""

    estimates: Estimates
    warnings: tuple[str, ...]
    method: Method
    arms: pd.DataFrame
    trial: Trial
    answer: Answer | None
    """None for plain means of censored records, which have estimators of their own."""


def _table_of_arms(data: Costs, settings: CostSettings) -> pd.DataFrame:
    if (panel := data.panel) is None:
        return describe_follow_up(data.arms, settings.horizon)
    table = pd.DataFrame({"group": data.labels, "subjects": [len(x.members) for x in data.arms]})
    if panel.death is not None:
        died = reaches(settings.horizon, panel.lifetime) & np.isfinite(panel.lifetime)
        table["deaths"] = [died[arm.members].sum() for arm in data.arms]
    return table


def _warn_of_skew(answer: Answer, analysed: Costs, members: np.ndarray) -> tuple[str, ...]:
    if answer.imputed is None:
        return bias_and_skew.warn_of_skewed_means(analysed.labels, answer.estimates, 2)
    if answer.plan.y is None:
        return ()
    # The influence of every imputation would be dear, so the first one's costs stand in for it.
    costs = answer.plan.y[: len(members), :-1].sum(axis=1)[members]
    gaps = [costs[arm.members] - costs[arm.members].mean() for arm in analysed.arms]
    skewness = np.array([safe_divide((x**3).sum(), (x**2).sum() ** 1.5) for x in gaps])
    return bias_and_skew.warn_of_skew(analysed.labels, skewness, np.array([*map(len, gaps)]), None)


def fit_trial(
    container: CostData, data: Costs, settings: CostSettings, given: Options, question: Adjustment
) -> TrialFit:
    """Answer the question under the rule for missing values that was `given`."""
    missing = read_missing(given.missing)
    options = {name: x for name, x in question.options().items() if hasattr(given, name)}
    options["missing"] = as_setting(missing)
    if data.panel is None and question.plain:
        found, notes, settings, arms = fit_arm_means(data, settings, given.level, given.censoring)
        method = reported_method(container, settings)
        method = replace(method, options={**method.options, **options})
        return TrialFit(
            found, notes, method, arms, Trial(data, settings, missing, given.level), None
        )

    settings = question.settings_for(data, settings)
    if data.panel is None:
        notes, settings, _ = check_costs(data, settings)
    else:
        given.refuse("method intervals", "to totals or visits, which are not censored")
        if settings.variance != "influence":
            given.refuse("variance", "to totals or visits, which are not censored")
        notes = data.warnings + settings.warnings
    trial = Trial(data, settings, missing, given.level)
    answer = trial.answer(question)
    members = question.members(answer.data)
    analysed, notes = answer.data.select(members), notes + answer.warnings
    if data.panel is not None and settings.cluster is not None:
        notes += judge_arm_clusters(analysed, settings.cluster)
    notes += _warn_of_skew(answer, analysed, members)
    if isinstance(answer.estimates, Pooled):
        means = np.eye(2 * len(data.arms)).reshape(len(data.arms), 2, -1)
        gaps = (means[:, None] - means).reshape(-1, means.shape[-1])
        notes += warn_of_few_imputations(answer.estimates, gaps if gaps.any() else means[0])
    method = describe_trial(data, settings, question, answer, options)
    return TrialFit(
        answer.estimates, notes, method, _table_of_arms(analysed, settings), trial, answer
    )
