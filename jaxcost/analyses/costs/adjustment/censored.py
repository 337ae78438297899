"""Censored records as the amounts and the models of censoring that an adjustment needs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.costs.adjustment.models import Models, Outcome
from jaxcost.analyses.costs.adjustment.subsets import Subset, title_of
from jaxcost.analyses.costs.estimation.weighted_means import (
    fit_by_arm,
    require_weighted,
    weighted_amounts,
    without_columns,
)
from jaxcost.analyses.weighting.censoring import Censoring, CensoringModel
from jaxcost.analyses.weighting.weight_checks import judge_weights
from jaxcost.data.costs import horizon_checks
from jaxcost.data.costs.amounts import amounts_of
from jaxcost.data.costs.arms import Arm, Costs
from jaxcost.data.costs.settings import CostSettings
from jaxcost.data.formula import formula_columns
from jaxcost.errors import DataError, naming, warn
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.adjustment.censored import Censored, Spans, Uncensored, by_subject
from jaxcost.kernels.costs import accrual
from jaxcost.kernels.costs.weighted_means import Amounts
from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE, safe_divide
from jaxcost.kernels.weighting.inverse_probability import InverseProbability
from jaxcost.tables import columns
from jaxcost.tables.columns import Flags, Floats

_INCREMENTS = ("zt", "cook_lawless")


def check_method(data: Costs, settings: CostSettings, models: Models) -> None:
    """Refuse the options for censored costs that an adjustment cannot follow."""
    censoring = models.censoring
    if data.panel is not None:
        if censoring is not None:
            raise DataError("Totals and visits are not censored. Leave out censoring=.")
        return
    require_weighted(data, settings, censoring, "Adjustment, weights, subgroups and categories go")


def method_of(outcome: Outcome | None, settings: CostSettings) -> str:
    """The method for an outcome. A sum of weighted increments has no chance of being zero or one
    that a model could describe, so such models take whole totals."""
    chance = outcome is not None and outcome.model in ("two_part", "logistic")
    return "bt" if chance and settings.method in _INCREMENTS else settings.method


class Records(NamedTuple):
    """The kernel's view of censored data, and what the checks need of it."""

    groups: tuple[Censored, ...]
    estimator: Uncensored
    amounts: list[Floats]
    """For each outcome, [block, subject] what was seen, before it is weighted."""
    seen: list[Flags]
    """For each outcome, [subject] who counts in the regression of its last block."""
    warnings: tuple[str, ...]


def _model_within(model: CensoringModel, data: Costs) -> CensoringModel:
    """Without the covariates that are constant in a subgroup, as its own column is."""
    frame = data.with_columns(model.columns).subjects
    names = formula_columns(model.formula)
    constant = {x for x in names if columns.column(frame, x).nunique(dropna=False) == 1}
    return without_columns(model, constant) if constant else model


def _judge_follow_up(part: Costs, horizon: float, subset: Subset) -> tuple[str, ...]:
    horizon_checks.require_follow_up(part.arms, horizon)
    table = horizon_checks.describe_follow_up(part.arms, horizon)
    thin = table[(table["censored"] > 0) & (table["at_horizon"] < horizon_checks.FEW_AT_HORIZON)]
    return tuple(
        warn(
            f"Few subjects are left at the horizon in arm {row.group!r} where {title_of(subset)}: "
            f"{row.at_horizon} of {row.subjects:,}. The late costs rest on them, and intervals may "
            "be too narrow. Consider an earlier horizon."
        )
        for row in (thin.itertuples() if subset else ())
    )


def _spans(records: accrual.Records, rate: float, fit: Censoring) -> Spans:
    """Records under a Kaplan-Meier curve, whose steps end at zero and at each censoring."""
    followed = fit.followed
    subject, start, stop, amount = records = accrual.truncate(records, followed.end)
    ends = np.unique([0.0, *followed.end[~followed.complete], followed.end.max()])
    begins = np.append(0, ends[:-1])
    after, reached = np.searchsorted(ends, start, "right"), np.searchsorted(ends, stop)
    # An amount at the very time of a censoring is seen, and so belongs to the step that ends then.
    middle, long = np.searchsorted(ends * (1 + TIME_TOLERANCE), (start + stop) / 2), reached > after
    first, last = (np.where(long, x, middle).astype(np.int32) for x in (after, reached))
    speed = long * safe_divide(amount, stop - start)
    head = speed * accrual.discounted_length(start, ends[first], rate)
    head = np.where(long, head, accrual.present_values(records, rate))
    tail = speed * accrual.discounted_length(begins[last], stop, rate)
    slots, steps = bucket(len(subject)), bucket(len(ends))
    return Spans._make(
        (
            *(pad(x, slots) for x in (subject, first, last, head, tail, speed)),
            pad(accrual.discounted_length(begins, ends, rate), steps),
            fit.ask(np.zeros(steps, int), pad(ends, steps)),
        )
    )


def _amounts(
    arm: Arm, fit: Censoring, settings: CostSettings, name: str, method: str, model: CensoringModel
) -> Amounts | Spans:
    accrues = name == "cost" or settings.effect == "qaly"
    if accrues and method in _INCREMENTS and model == CensoringModel():
        return _spans(*amounts_of(arm, settings, name), fit)
    return weighted_amounts(arm, fit, replace(settings, method=method), name)


def read_records(
    data: Costs, settings: CostSettings, models: Models, members: list[Flags]
) -> Records:
    """Fit the model of censoring in each arm of each subgroup, whose `members` are given."""
    groups, tables, notes = [], [], tuple[str, ...]()
    for subset, flags in zip(models.subsets, members, strict=True):
        part, places = data if flags.all() else data.select(flags), np.flatnonzero(flags)
        model = models.censoring or CensoringModel()
        with naming(f"the subgroup where {title_of(subset)}" if subset else None):
            notes += _judge_follow_up(part, settings.horizon, subset)
            fits = fit_by_arm(
                part, settings.horizon, _model_within(model, part) if subset else model
            )
        outcomes = [(part, "cost", models.cost), (part, "effect", models.effect)]
        if models.by_category:
            parts = [(part.of_category(name), "cost", models.cost) for name in data.categories]
            outcomes = [*parts, outcomes[0]]
        for at, (arm, fit) in enumerate(zip(part.arms, fits, strict=True)):
            amounts = tuple(
                _amounts(own.arms[at], fit, settings, name, method_of(outcome, settings), model)
                for own, name, outcome in outcomes
            )
            own = places[arm.members].astype(np.int32)
            groups.append(Censored(pad(own, bucket(len(own)), -1), amounts))
            if models.censoring is not None:
                label = f"{arm.label}, {title_of(subset)}" if subset else arm.label
                tables.append(fit.table().assign(group=label))
    notes += judge_weights(pd.concat(tables))[1] if tables else ()
    estimator = Uncensored(InverseProbability(fits[0].law), models.weights is not None)
    each = [_as_seen(groups, at, len(data.subjects)) for at in range(len(outcomes))]
    return Records(tuple(groups), estimator, [x[0] for x in each], [x[1] for x in each], notes)


def _as_seen(groups: list[Censored], at: int, size: int) -> tuple[Floats, Flags]:
    each = [by_subject(group.outcomes[at], 1.0, len(group.members)) for group in groups]
    values, seen = np.zeros((len(each[0].y), size)), np.ones(size, bool)
    for (members, _), (amount, complete) in zip(groups, each, strict=True):
        real = members >= 0
        values[:, members[real]] = amount[:, real]
        seen[members[real]] = True if complete is None else complete[-1, real] > 0
    return values, seen
