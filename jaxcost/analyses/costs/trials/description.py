"""A trial's analysis, described for its summary and its report."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from jaxcost.analyses.costs.adjustment.options import Adjustment
from jaxcost.analyses.costs.characteristics import characteristics
from jaxcost.analyses.costs.description import (
    basis_of,
    describe,
    of_censoring,
    of_data,
    of_estimator,
    of_totals,
)
from jaxcost.analyses.costs.trials.answers import Answer
from jaxcost.analyses.decisions.method import Method
from jaxcost.analyses.results.told import Told, joined
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.panels.description import answer_states
from jaxcost.data.costs.settings import CostSettings
from jaxcost.report.page import Contents, Figure

_FOR_RECORDS = ("method", "convention", "intervals", "totals", "discount_step", "censoring")


def _holes(data: Costs) -> list[Figure]:
    from jaxcost.report import missing_plots

    if (panel := data.panel) is None or not (panel.schedule and panel.has_holes):
        return []
    states = answer_states(panel)
    by_arm = {arm.label: states.iloc[arm.members] for arm in data.arms}
    caption = "The share of each arm's patients whose answer is missing at each visit."
    return [
        Figure(
            "Missing answers",
            caption,
            lambda ax: missing_plots.shares(ax, by_arm, panel.schedule, panel.time_unit),
        )
    ]


def _with_data(
    data: Costs, analysed: pd.Index, result: Any, contents: Contents, currency: str | None
) -> Contents:
    """The data as they were read, with their holes; and those analysed, before any imputation."""
    about, kept = data.section(), data.subjects.index.isin(analysed)
    if not kept.all():
        about = about._replace(lines=[*about.lines, "This table includes those who were left out."])
    # “Who was analysed” has the sizes of the arms already.
    head, *rest = (x for x in contents.sections if x.title != "Subjects analysed")
    sections = [head, about, *characteristics(data.select(kept)), *rest]
    return contents._replace(sections=sections, figures=[*contents.figures, *_holes(data)])


def describe_trial(
    data: Costs,
    settings: CostSettings,
    question: Adjustment,
    answer: Answer,
    options: Mapping[str, Any],
) -> Method:
    """The method of an analysis of totals or visits, or of an adjusted one of records."""
    method, told = describe(settings), answer.told
    applied = {**method.options, **options}
    if answer.imputed is not None:
        method = replace(method, errors="Rubin's rules")
        if any(x.column in answer.imputed.imputations.covariates for x in question.subgroup):
            said = "Who is in the subgroup was imputed for some, and its sizes are the first set's"
            told = joined(told, Told(lines=[said], methods=[f"{said}."]))
    if data.panel is not None:
        basis = basis_of(settings)
        applied |= dict.fromkeys(_FOR_RECORDS) | {"horizon": basis.horizon}
        method = replace(method, lines=tuple(basis.lines()))
    # Without a model, arms are compared by their means, which for records need an estimator.
    if question.outcomes or (question.model_formulas and data.panel is not None):
        estimation = of_censoring(answer.data, settings)
    elif data.panel is None:
        estimation = of_estimator(answer.data.select(question.members(answer.data)), settings)
    else:
        kind = "weighted" if question.weights else "plain"
        each = " in each arm" if len(data.arms) > 1 else ""
        estimation = Told(methods=[f"The estimates are {kind} means{each}, with no adjustment."])
    told = joined(of_data(data), of_totals(settings), estimation, told)
    analysed = answer.data.subjects.index[question.members(answer.data)]
    report = partial(_with_data, data.with_columns(question.columns), analysed)
    return replace(method, options=applied, told=told, report=report)
