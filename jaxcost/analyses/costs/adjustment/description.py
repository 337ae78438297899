"""What an adjusted analysis says of itself, in its summary and its report."""

import numpy as np

from jaxcost.analyses.costs.adjustment.censored import method_of
from jaxcost.analyses.costs.adjustment.covariates import Subjects
from jaxcost.analyses.costs.adjustment.models import Models, Outcome
from jaxcost.analyses.costs.adjustment.subsets import members_of
from jaxcost.analyses.costs.adjustment.weighting import Weighted
from jaxcost.analyses.results.told import Told, joined
from jaxcost.data.costs.settings import CostSettings
from jaxcost.omissions import LeftOut
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Flags

_REGRESSIONS = {
    "linear": "a linear regression",
    "gamma": "a gamma regression with a log link",
    "poisson": "a Poisson regression with a log link",
    "two_part": "a two-part regression (logistic for any amount, and gamma for its size)",
    "logistic": "a logistic regression",
}
_PROPENSITY = "Rosenbaum PR, Rubin DB (1983). Biometrika 70:41."
_DOUBLY_ROBUST = "Robins JM, Rotnitzky A, Zhao LP (1994). JASA 89:846."


def _terms(outcome: Outcome) -> str:
    return "the arm alone" if outcome.formula == "1" else f"the arm and {outcome.formula}"


def _of_regressions(models: Models) -> Told:
    outcomes = models.outcomes
    if not outcomes:
        return Told()
    if len(outcomes) == 2 and models.cost == models.effect:
        outcomes = {"cost and effect": outcomes["cost"]}
    lines, said = [], []
    for name, outcome in outcomes.items():
        lines.append(f"Model of {name}: {outcome.model.replace('_', '-')}, on {_terms(outcome)}")
        verb = "were each" if " " in name else "was"
        said.append(
            f"{name.capitalize()} {verb} modelled by {_REGRESSIONS[outcome.model]} on "
            f"{_terms(outcome)}."
        )
    if len(models.outcomes) == 1 and not models.by_category:
        said.append(f"{'Effect' if models.cost else 'Cost'} had no regression.")
    said.append(
        "Each arm's mean is the average prediction over all patients analysed, had they been in "
        "that arm."
    )
    return Told(lines, methods=said, covers=["adjustment"])


def _of_propensity(models: Models, arms: int) -> Told:
    if models.propensity is None:
        return Told()
    kind = "logistic" if arms == 2 else "multinomial logistic"
    terms = "no covariates" if models.propensity == "1" else models.propensity
    said = [f"Each patient's chance of their arm was estimated by a {kind} regression on {terms}."]
    if models.outcomes:
        use, cited = "doubly robust", [_PROPENSITY, _DOUBLY_ROBUST]
        said.append(
            "Each arm's mean residual, weighted by the inverse of that chance, was added to its "
            "average prediction. Such an estimate is doubly robust: it is consistent if either the "
            "regression or the propensity model is right."
        )
    else:
        use, cited = "inverse weighting", [_PROPENSITY]
        said.append("Patients were weighted by the inverse of that chance.")
    said.append(
        "The weights were scaled to sum to one in each arm, and were not trimmed. The comparison "
        "assumes that no unmeasured cause of cost or effect decided the arm."
    )
    lines = [f"Propensity: {kind}, on {terms} ({use})"]
    return Told(lines, methods=said, references=cited, covers=["adjustment"])


def _of_censoring(models: Models, settings: CostSettings) -> Told:
    """How the regressions met censoring. Lifetimes and survival always have simple weights."""
    ways = {
        "bt": "the totals of patients with complete follow-up, each weighted by the inverse of the "
        "chance of that",
        "partitioned": "each interval apart, with weights for being followed through it, and the "
        "intervals' means were added",
    }
    increments = (
        "each patient's sum of amounts, each divided by the chance of being followed so long"
    )
    lines, by_way = [], dict[str, list[str]]()
    for name, outcome in models.outcomes.items():
        recorded = name == "cost" or settings.effect == "qaly"
        method = method_of(outcome, settings) if recorded else "bt"
        by_way.setdefault(ways.get(method, increments), []).append(name)
        if recorded and method != settings.method:
            lines.append(f"The model of {name} needs whole totals, so it has simple weights [bt]")
    said = [
        f"To allow for censoring, the model{'s' if len(names) > 1 else ''} of "
        f"{' and '.join(names)} {'were' if len(names) > 1 else 'was'} fitted to {way}."
        for way, names in by_way.items()
    ]
    return Told(lines, methods=said)


def _left_out(subjects: Subjects, flags: Flags, why: str) -> list[LeftOut]:
    sizes = np.bincount(subjects.arm[flags], minlength=len(subjects.labels)).tolist()
    by_arm = tuple(zip(subjects.labels, sizes, strict=True))
    return [LeftOut(why, sum(sizes), by_arm)] if flags.any() else []


def _of_subjects(models: Models, subjects: Subjects) -> Told:
    inside, title = members_of(models.subgroup, subjects.frame), models.subgroup_title
    left_out = _left_out(subjects, ~inside, "they were not in the subgroup")
    left_out += _left_out(subjects, inside & (subjects.survey == 0), "their survey weight was zero")
    lines, said = [], []
    if title:
        lines.append(f"Subgroup: {title} ({inside.sum():,} of {len(inside):,} subjects)")
        said.append(f"The analysis was restricted to the subgroup where {title}.")
    if models.weights is not None:
        lines.append(f"Survey weights: {models.weights}")
        said.append(f"Every mean and model was weighted by the survey weights in {models.weights}.")
    return Told(lines, methods=said, left_out=left_out, subgroup=title)


def tell(
    models: Models, subjects: Subjects, weighted: list[Weighted], censored: CostSettings | None
) -> Told:
    """The account of these models. The settings are given if the costs are `censored`."""
    parts = [_of_subjects(models, subjects), _of_regressions(models)]
    parts += [] if censored is None else [_of_censoring(models, censored)]
    parts.append(_of_propensity(models, len(subjects.labels)))
    if models.model_formulas:
        kept = "" if models.by_category else ", and keep the correlation of cost with effect"
        parts.append(Told(methods=[f"The errors count the fitting of every model{kept}."]))
    if (models.propensity or models.weights) and not models.split:
        lines = ["Weights are relative to the arm's mean. The effective size is (Σw)² / Σw²."]
        parts.append(Told(sections=[Section("Weights", weighted[0].sizes(), lines)]))
    return joined(*parts)
