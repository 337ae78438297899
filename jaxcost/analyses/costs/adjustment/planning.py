"""From an adjustment and a trial to a checked estimator."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcost.analyses.costs.adjustment import checks
from jaxcost.analyses.costs.adjustment.censored import read_records
from jaxcost.analyses.costs.adjustment.covariates import (
    Layout,
    Subjects,
    lay_out,
    own_arrays,
    subjects_of,
)
from jaxcost.analyses.costs.adjustment.description import tell
from jaxcost.analyses.costs.adjustment.models import Models
from jaxcost.analyses.costs.adjustment.subsets import members_of
from jaxcost.analyses.costs.adjustment.weighting import (
    Weighted,
    covariates_of,
    judge_weighting,
    weigh,
)
from jaxcost.analyses.costs.questions import Plan
from jaxcost.compiling import program
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.settings import CostSettings
from jaxcost.data.costs.subject_columns import cluster_codes
from jaxcost.data.subjects import unit_labels
from jaxcost.inference.samples import Design, Sample, bucket, design, expect, pad
from jaxcost.kernels.adjustment.means import AdjustedMeans, Own, Regression
from jaxcost.tables.columns import Flags, Floats

_found = program(AdjustedMeans.found, "self")


class Arranged(NamedTuple):
    """The subjects and their covariates, before any outcome is read."""

    subjects: Subjects
    layout: Layout
    members: list[Flags]
    """For each subgroup, [subject] who is analysed."""
    estimator: AdjustedMeans
    x: Floats
    """[slot, column]"""
    own: Own

    def weighted(self) -> list[Weighted]:
        """The subjects of each subgroup, with their weights."""
        return weigh(self.estimator, self.subjects, self.x, self.own, self.members)


def arrange(models: Models, data: Costs) -> Arranged:
    """Code the covariates, and make the estimator of complete totals."""
    subjects = subjects_of(data, models)
    members = [members_of(x, subjects.frame) & (subjects.survey > 0) for x in models.subsets]
    for subset, flags in zip(models.subsets, members, strict=True):
        checks.require_arms(subjects, subset, flags)
    layout = lay_out(subjects, models)
    regressions = {
        name: Regression(outcome.model, layout.terms(outcome.formula))
        for name, outcome in models.outcomes.items()
    }
    estimator = AdjustedMeans(
        regressions.get("cost"),
        regressions.get("effect"),
        None if models.propensity is None else layout.terms(models.propensity),
        len(layout.subsets),
        models.by_category,
    )
    x = layout(subjects.frame)
    own = own_arrays(subjects, x, np.any(members, axis=0))
    return Arranged(subjects, layout, members, estimator, pad(x, bucket(len(x))), own)


def _design(models: Models, data: Costs, arm: np.ndarray, cluster: str | None) -> Design:
    """The arms' sizes are fixed in a trial. In a cohort or a survey they are part of the chance."""
    fixed = models.propensity is None and models.weights is None
    codes = None if cluster is None else cluster_codes(data, cluster)
    labels = unit_labels(data.with_columns([cluster]).subjects, cluster)
    return design(len(arm), bucket(len(arm)), arm if fixed else None, codes, labels)


def _judge_subgroups(
    models: Models, arranged: Arranged, seen: list[Flags], clusters: tuple[str, np.ndarray] | None
) -> tuple[list[Weighted], tuple[str, ...]]:
    """Each subgroup's weights, and the warnings about its size, its terms and those weights."""
    subjects, layout, members = arranged[:3]
    x, notes = arranged.x[: len(subjects.arm)], tuple[str, ...]()
    fitted: dict[str, Flags | None] = {} if models.propensity is None else {models.propensity: None}
    for name, outcome in models.outcomes.items():
        own, earlier = seen[name == "effect"], fitted.get(outcome.formula)
        fitted[outcome.formula] = own if earlier is None else own & earlier
    for subset, flags in zip(models.subsets, members, strict=True):
        notes += checks.judge_sizes(subjects, subset, flags, clusters)
        for formula, rows in fitted.items():
            notes += checks.judge_terms(subjects, layout, x, formula, subset, flags, rows)
    weighted = arranged.weighted()
    scored = {text: own for text, own in layout.coded.items() if text == models.propensity}
    terms = covariates_of(subjects, scored)
    for subset, flags, found in zip(models.subsets, members, weighted, strict=True):
        notes += judge_weighting(found, terms.among(flags), subset)
    return weighted, notes


def make_plan(models: Models, data: Costs, settings: CostSettings, totals: Floats | None) -> Plan:
    """The estimator of the means [subgroup, arm, outcome], with all that must be said of it."""
    arranged = arrange(models, data)
    subjects, layout, members, estimator, x, own = arranged
    size, analysed = len(subjects.arm), np.any(members, axis=0)
    notes = tuple(text for coded in layout.coded.values() for text in coded.coding.warnings)
    if totals is None:
        records = read_records(data, settings, models, members)
        estimator = replace(estimator, censoring=records.estimator)
        y, own, notes = None, own._replace(censored=records.groups), notes + records.warnings
        amounts, seen = records.amounts, records.seen
    else:
        y, cost = pad(np.asarray(totals, float), len(x)), totals[:, :-1].sum(axis=1)
        each = [*totals.T[:-1], cost] if models.by_category else [cost, totals[:, -1]]
        amounts, seen = [values[None] for values in each], [np.ones(size, bool)] * len(each)
    names = ["cost", "effect"]
    if models.by_category:
        names = [*(f"cost of {name!r}" for name in data.categories), "cost"]
    for name, values in zip(names, amounts, strict=True):
        if (outcome := models.effect if name == "effect" else models.cost) is not None:
            checks.require_support(name, outcome, values * analysed, subjects.frame.index)
    cluster = settings.cluster
    # The front door judges the clusters of those whom it analyses, or of all censored records.
    judged = cluster is None or (totals is not None and not models.split)
    clusters = None if judged else (str(cluster), cluster_codes(data, str(cluster)))
    drawn = _design(models, data, subjects.arm, cluster)
    weighted, cautions = _judge_subgroups(models, arranged, seen, clusters)
    if any(outcome.model != "linear" for outcome in models.outcomes.values()):
        expect(Sample(estimator, (x, y, own), drawn))
        cautions += checks.judge_fits(
            models, names, _found(estimator, (x, y, own), np.ones(len(x)))
        )
    widths = [layout.terms(outcome.formula).width for outcome in models.outcomes.values()]
    return Plan(
        estimator,
        x,
        y,
        own,
        drawn,
        layout,
        len(subjects.labels) + max(widths, default=0),
        notes + cautions,
        tell(models, subjects, weighted, settings if totals is None else None),
        members,
    )
