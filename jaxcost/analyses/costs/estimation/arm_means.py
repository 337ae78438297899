"""Estimating each arm's mean cost and effect, with their covariance."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.costs.estimation import bias_and_skew
from jaxcost.compiling import program
from jaxcost.data.costs import horizon_checks
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.arrays import history_products, prepare_arm
from jaxcost.data.costs.settings import METHODS, CostSettings
from jaxcost.data.costs.subject_columns import cluster_codes, judge_arm_clusters
from jaxcost.data.subjects import unit_labels
from jaxcost.errors import DataError, warn
from jaxcost.inference.covariances import block_diagonal
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.intervals import Floats
from jaxcost.inference.samples import Sample, bucket, design, flat_values, pad
from jaxcost.kernels.costs import means as costs
from jaxcost.kernels.costs.closed_form import arm_covariance
from jaxcost.kernels.numerics.composing import Placed, Together, WeightedEstimator
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables.columns import count
from jaxcost.tables.time_units import PER_YEAR


class CostFit(NamedTuple):
    """The estimates run arm by arm: cost, then effect."""

    estimates: Estimates
    warnings: tuple[str, ...]
    settings: CostSettings
    follow_up: pd.DataFrame


class Checked(NamedTuple):
    """What is known of the data before anything is estimated."""

    warnings: tuple[str, ...]
    settings: CostSettings
    follow_up: pd.DataFrame


def check_costs(data: Costs, settings: CostSettings) -> Checked:
    """Refuse a horizon that follow-up does not reach, and gather the warnings."""
    arms = data.arms
    horizon_checks.require_follow_up(arms, settings.horizon)
    follow_up = horizon_checks.describe_follow_up(arms, settings.horizon)
    notes = data.warnings + settings.warnings + horizon_checks.warn_if_thin(arms, follow_up)
    if not data.has_history and settings.totals is None and data.panel is None:
        notes += _warn_of_prorating(data, settings.horizon)
        settings = replace(settings, totals="prorate")
    if settings.effect == "qaly":
        notes += _warn_of_excess_qalys(data)
    if settings.cluster is not None:
        notes += judge_arm_clusters(data, settings.cluster)
    return Checked(notes, settings, follow_up)


def fit_costs(
    data: Costs, settings: CostSettings, level: float, baseline: Floats | None = None
) -> CostFit:
    """Check, then estimate. The plain mean of a `baseline` value follows each arm's effect."""
    notes, settings, follow_up = check_costs(data, settings)
    samples, prepared = _samples(data, settings, baseline)
    estimates = Estimates.from_samples(samples, level)
    if settings.variance == "chen":
        estimates = replace(estimates, analytic=_closed_form(data, prepared, estimates, settings))
    notes += bias_and_skew.warn_of_naive_method(settings, follow_up)
    if settings.method in bias_and_skew.CONSISTENT and follow_up["censored"].any():
        other = replace(settings, method=bias_and_skew.CONSISTENT[settings.method], intervals=None)
        consistent = _samples(data, other, baseline)[0]
        values = np.concatenate([flat_values(sample) for sample in consistent])
        notes += bias_and_skew.warn_of_coarse_intervals(settings, data.labels, estimates, values)
    return CostFit(estimates, notes, settings, follow_up)


def _samples(
    data: Costs, settings: CostSettings, baseline: Floats | None
) -> tuple[list[Sample], list[costs.CostSample]]:
    prepared = [prepare_arm(arm, settings) for arm in data.arms]
    if baseline is not None:
        for at, (arm, (follow, outcomes)) in enumerate(zip(data.arms, prepared, strict=True)):
            extra = costs.Outcome(pad(baseline[arm.members], len(follow.cell)))
            prepared[at] = costs.CostSample(follow, (*outcomes, extra))
    stata = settings.convention == "stata"
    # Zhao-Tian is Cook-Lawless, which is quicker, unless ties are broken as Stata does.
    as_stata = stata and settings.method == "zt"
    mean = costs.zhao_tian if as_stata else METHODS[settings.method].estimator
    effect = mean if settings.effect == "qaly" else costs.bang_tsiatis
    means = (mean, effect) if baseline is None else (mean, effect, costs.available)
    return arm_samples(data, costs.ArmMeans(means, not stata), prepared, settings.cluster), prepared


def _warn_of_prorating(data: Costs, limit: float) -> tuple[str, ...]:
    beyond = sum(int((~reaches(limit, arm.time)).sum()) for arm in data.arms)
    message = (
        f"Follow-up passes the horizon for {count(beyond, 'subject')}, and their costs are undated,"
        " so each total is prorated by horizon / time. That is right only if costs accrue evenly. "
        "Set totals='prorate' to accept it, or totals='within_horizon' if they stop at the horizon."
    )
    return (warn(message),) if beyond else ()


def _warn_of_excess_qalys(data: Costs) -> tuple[str, ...]:
    if data.time_unit is None:
        return ()
    years = sum(arm.time.sum() for arm in data.arms) / PER_YEAR[data.time_unit]
    qalys = sum(arm.qaly.amount.sum() for arm in data.arms if arm.qaly is not None)
    message = (
        f"The records hold {qalys:,.1f} QALYs in {years:,.1f} years of follow-up, more than one a "
        "year. Each should be a utility times a duration in years."
    )
    return (warn(message),) if qalys > 1.05 * years else ()


def arm_samples(
    data: Costs, estimator: WeightedEstimator, prepared: list[Any], cluster: str | None
) -> list[Sample]:
    """One sample per arm, or one for them all if they share clusters."""
    pairs = [(arm.members, sample) for arm, sample in zip(data.arms, prepared, strict=True)]
    clusters = None if cluster is None else cluster_codes(data, cluster)
    labels = unit_labels(data.with_columns([cluster]).subjects, cluster)
    if clusters is not None:
        spanned = sum(len(np.unique(clusters[members])) for members, _ in pairs)
        if spanned > len(np.unique(clusters)):
            parts = [(part, pad(members, bucket(len(members)), -1)) for members, part in pairs]
            plan = design(len(clusters), len(clusters), None, clusters, labels)
            return [Sample(Together((Placed(estimator),) * len(parts)), parts, plan)]
    samples = []
    for members, part in pairs:
        own = None if clusters is None else clusters[members]
        plan = design(len(members), bucket(len(members)), None, own, labels[members])
        samples.append(Sample(estimator, part, plan))
    return samples


_arm_covariance = program(arm_covariance, "stata")


def _closed_form(
    data: Costs, prepared: list[costs.CostSample], estimates: Estimates, settings: CostSettings
) -> Floats:
    stata = settings.convention == "stata"
    blocks = []
    for at, (arm, sample) in enumerate(zip(data.arms, prepared, strict=True)):
        own = slice(2 * at, 2 * at + 2)
        weights = pad(np.ones(len(arm.time)), len(sample.follow.cell))
        products = history_products(sample, len(arm.time), deaths_first=not stata)
        found = _arm_covariance(sample, weights, products, estimates.values[own], stata)
        varies = np.diag(estimates.analytic)[own] > 0
        block = np.asarray(found) * np.outer(varies, varies)
        if block.diagonal().min() < 0 or block[0, 1] ** 2 > block.diagonal().prod() * (1 + 1e-8):
            raise DataError(
                f"The closed-form covariance of group {arm.label!r} is impossible (a negative "
                "variance, or a correlation beyond 1), as can happen with few subjects. "
                "Use variance='influence'."
            )
        blocks.append(block)
    return block_diagonal(blocks)
