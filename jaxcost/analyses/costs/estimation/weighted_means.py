"""Mean costs and effects when censoring depends on covariates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxcost.analyses.costs.estimation.arm_means import (
    Checked,
    CostFit,
    arm_samples,
    check_costs,
    fit_costs,
)
from jaxcost.analyses.costs.estimation.bias_and_skew import warn_of_skewed_means
from jaxcost.analyses.weighting.censoring import (
    Censoring,
    CensoringModel,
    fit_censoring,
    read_censoring,
)
from jaxcost.analyses.weighting.weight_checks import judge_weights
from jaxcost.data.costs import regression_rows
from jaxcost.data.costs.amounts import amounts_of
from jaxcost.data.costs.arms import Arm, Costs
from jaxcost.data.costs.followed_subjects import Followed, follow_costs
from jaxcost.data.costs.settings import CostSettings
from jaxcost.data.formula import formula_columns
from jaxcost.data.time import index_times
from jaxcost.errors import DataError, naming
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.costs import accrual
from jaxcost.kernels.costs.accrual import Records, discounted_length
from jaxcost.kernels.costs.weighted_means import Amounts, WeightedMeans
from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE
from jaxcost.kernels.survival.product_limit import surviving
from jaxcost.kernels.weighting.inverse_probability import InverseProbability
from jaxcost.tables.columns import Floats

WEIGHTED_METHODS = ("zt", "cook_lawless", "bt", "partitioned")
_MOST_PIECES, _FEWEST_CUTS, _SMOOTH_CUTS = 2**22, 32, 256


def cut_records(records: Records, fit: Censoring, rate: float, most_pieces: int) -> Records:
    """Pieces over which the weight hardly changes, so that it can be read at their middles.

    Under steps it does not change at all, unless that would make too many pieces. Then the largest
    steps are kept, and each piece is corrected as the arm's Kaplan-Meier weight would need.
    """
    followed = fit.followed
    records = accrual.truncate(records, followed.end)
    times, weights = _plain_weights(followed)
    most = max(most_pieces // len(followed.end), _FEWEST_CUTS)
    cuts, coarse = times[1:], fit.law is None and len(times) > most
    if fit.law is not None or coarse:
        cuts = np.linspace(0, followed.end.max(), min(most, _SMOOTH_CUTS) // (1 + coarse) + 1)
    if coarse:
        levels = np.geomspace(1, weights[-1], len(cuts))[1:]
        cuts = np.union1d(cuts, times[np.searchsorted(weights, levels).clip(max=len(times) - 1)])
    first: Any = np.searchsorted(cuts, records.start, side="right")
    counts = np.maximum(np.searchsorted(cuts, records.stop) - first, 0) + 1
    record = np.repeat(np.arange(len(counts)), counts)
    place = first[record] + np.arange(len(record)) - np.repeat(np.cumsum(counts) - counts, counts)
    edges = np.concatenate([[-np.inf], cuts, [np.inf]])
    start = np.maximum(records.start[record], edges[place])
    stop = np.minimum(records.stop[record], edges[place + 1])
    length = (records.stop - records.start)[record]
    share = np.where(length > 0, (stop - start) / np.where(length > 0, length, 1), 1)
    share = share * _corrections(start, stop, times, weights, rate) if coarse else share
    return Records(records.subject[record], start, stop, records.amount[record] * share)


def _plain_weights(followed: Followed) -> tuple[Floats, Floats]:
    """Zero and the censoring times, and one over the Kaplan-Meier curve just after each."""
    times, position = index_times(followed.end)
    lost = np.bincount(position, ~followed.complete)
    staying = len(position) - np.cumsum(np.bincount(position))
    weights = 1 / surviving(lost[lost > 0] / (lost + staying)[lost > 0])
    return np.append(0, times[lost > 0]), np.append(1, weights)


def _corrections(
    start: Floats, stop: Floats, times: Floats, weights: Floats, rate: float
) -> Floats:
    """Each piece's mean weight under discounting, over the weight at its middle."""
    so_far = np.append(0, np.cumsum(weights[:-1] * discounted_length(times[:-1], times[1:], rate)))
    first, last = np.searchsorted(times, start, "right") - 1, np.searchsorted(times, stop) - 1
    middle = np.searchsorted(times * (1 + TIME_TOLERANCE), (start + stop) / 2) - 1
    own, found = last > first, np.ones(len(start))
    ends = [
        so_far[at] + weights[at] * discounted_length(times[at], time, rate)
        for at, time in ((first[own], start[own]), (last[own], stop[own]))
    ]
    length = discounted_length(start[own], stop[own], rate)
    found[own] = (ends[1] - ends[0]) / length / weights[middle[own]]
    return found


def weighted_amounts(arm: Arm, fit: Censoring, settings: CostSettings, outcome: str) -> Amounts:
    """An arm's "cost" or "effect", each part with the time at which its weight is read."""
    accrues, seen = outcome == "cost" or settings.effect == "qaly", None
    if accrues and settings.method in ("zt", "cook_lawless"):
        records, rate = amounts_of(arm, settings, outcome)
        pieces = cut_records(records, fit, rate, _MOST_PIECES)
        middle = (pieces.start + pieces.stop) / 2
        parts = pieces.subject, middle, accrual.present_values(pieces, rate)
        subject, time, amount = (pad(x, bucket(len(x)))[None] for x in parts)
    else:
        # Time zero is an interval of its own, as it is under Kaplan-Meier weights.
        ends = None if not accrues or settings.intervals is None else (0.0, *settings.intervals)
        own, slots = replace(settings, intervals=ends), bucket(len(arm.time))
        time, seen = regression_rows.interval_times(fit.followed, own)
        amount = regression_rows.by_interval(arm, own, outcome)
        subject = pad(np.arange(len(arm.time)), slots)[None]
        time, amount, seen = (pad((x * seen).T, slots).T for x in (time, amount, 1.0))
    return Amounts(subject, amount, seen, fit.ask(subject, time))


def without_columns(model: CensoringModel, constant: set[str]) -> CensoringModel:
    """The model without the factors of its formula that read only these columns."""
    import formulaic

    terms = []
    for term in formulaic.Formula(model.formula):
        factors = [
            f"`{factor.expr}`" if factor.eval_method.value == "lookup" else f"{{{factor.expr}}}"
            for factor in term.factors
            if factor.eval_method.value != "literal"
        ]
        terms.append(":".join(x for x in factors if not set(formula_columns(x)) <= constant))
    return replace(model, formula=" + ".join(filter(None, terms)) or "1")


def fit_by_arm(data: Costs, horizon: float, model: CensoringModel) -> list[Censoring]:
    """Each arm's own fit, without any covariate that varies only in other arms, as uptake may."""
    followed, fits = follow_costs(data.with_columns(model.columns), horizon), []
    followed.refuse_outcomes("1", model.columns)
    names = [name for name in formula_columns(model.formula) if name in followed.frame]
    varying = [name for name in names if followed.frame[name].nunique() > 1]
    for arm in data.arms:
        own = followed.select(arm.members)
        known = (name for name in varying if own.frame[name].notna().all())
        constant = {name for name in known if own.frame[name].nunique() == 1}
        with naming(f"arm {arm.label!r}" if len(data.labels) > 1 else None):
            fits.append(fit_censoring(own, without_columns(model, constant) if constant else model))
    return fits


def require_weighted(
    data: Costs, settings: CostSettings, model: CensoringModel | None, subject: str
) -> None:
    """Refuse the options that a weighted mean cannot follow. `subject` begins the message."""
    standard = settings.convention == "standard" and settings.variance == "influence"
    if settings.method not in WEIGHTED_METHODS or not standard:
        raise DataError(
            f"{subject} with the methods {', '.join(map(repr, WEIGHTED_METHODS))}, "
            "the standard convention and variance='influence'."
        )
    if model is not None and not model.by_arm and len(data.labels) > 1:
        raise DataError("Means by arm fit the censoring model in each arm. Leave out by_arm.")


def check_weighted_costs(
    data: Costs, settings: CostSettings, censoring: object
) -> tuple[Checked, list[Censoring]]:
    """As `check_costs`, with each arm's fit of the censoring model, whose weights are judged."""
    model = read_censoring(censoring)
    require_weighted(data, settings, model, "A censoring model goes")
    settings = replace(settings, censoring=model.title)
    notes, settings, follow_up = check_costs(data, settings)
    fits = fit_by_arm(data, settings.horizon, model)
    summary, cautions = judge_weights(pd.concat([fit.table() for fit in fits]))
    follow_up = follow_up.assign(**summary[["largest_weight", "sum_of_weights", "effective_size"]])
    return Checked(notes + cautions, settings, follow_up), fits


def _plain_mean(values: Floats) -> Amounts:
    slots = bucket(len(values))
    return Amounts(pad(np.arange(len(values)), slots)[None], pad(values, slots)[None], None, ())


def fit_means(
    data: Costs,
    settings: CostSettings,
    level: float,
    censoring: object,
    baseline: Floats | None = None,
) -> CostFit:
    """As `fit_costs`, under each arm's own fit of the censoring model if there is one."""
    if censoring is None:
        return fit_costs(data, settings, level, baseline)
    (notes, settings, follow_up), fits = check_weighted_costs(data, settings, censoring)
    prepared = [
        tuple(weighted_amounts(arm, fit, settings, outcome) for outcome in ("cost", "effect"))
        + (() if baseline is None else (_plain_mean(baseline[arm.members]),))
        for arm, fit in zip(data.arms, fits, strict=True)
    ]
    samples = arm_samples(
        data, WeightedMeans(InverseProbability(fits[0].law)), prepared, settings.cluster
    )
    return CostFit(Estimates.from_samples(samples, level), notes, settings, follow_up)


def fit_arm_means(data: Costs, settings: CostSettings, level: float, censoring: object) -> CostFit:
    """`fit_means`, for a result that reports each arm's own mean cost with an interval."""
    fit = fit_means(data, settings, level, censoring)
    # The hcost command, which has this convention, has no bootstrap of its own.
    remedy = "a bootstrap"
    if settings.convention == "stata":
        remedy += ", which 'jaxcost cea' and the library have,"
    notes = warn_of_skewed_means(data.labels, fit.estimates, 2, remedy)
    return fit._replace(warnings=fit.warnings + notes)
