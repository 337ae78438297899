"""What a report says of curves and models of survival."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcost.analyses.results.told import Counted, Told, drawn
from jaxcost.analyses.results.wording import listed
from jaxcost.data.survival.life_tables import Rates
from jaxcost.data.survival.spells import Spells, describe_errors, strata_columns
from jaxcost.kernels.survival.forms import Form
from jaxcost.omissions import LeftOut
from jaxcost.tables.columns import Labels, count

_CURVES = {
    "survival": (
        "Survival was estimated by the Kaplan-Meier method",
        "Kaplan EL, Meier P (1958). Journal of the American Statistical Association 53:457.",
    ),
    "cumulative incidence": (
        "The chance of each cause by each time was estimated by the Aalen-Johansen method, with "
        "the other causes as competing risks",
        "Aalen OO, Johansen S (1978). Scandinavian Journal of Statistics 5:141.",
    ),
    "cumulative hazard": (
        "The cumulative hazard was estimated by the Nelson-Aalen method",
        "Aalen O (1978). Annals of Statistics 6:701.",
    ),
}
COX = "Cox DR (1972). Journal of the Royal Statistical Society B 34:187."


def of_rows(spells: Spells, variance: str, groups: Labels | None = None) -> Told:
    """The rows, their weights and their errors."""
    used, sizes = spells.weight > 0, ()
    if groups is not None:
        each = np.bincount(groups.codes[used], minlength=len(groups.levels)).tolist()
        sizes = tuple(zip(groups.text(), each, strict=True))  # type: ignore[assignment]
    more = f"They had {count(int(spells.event[used].sum()), 'event')}"
    if spells.cluster is not None:
        clusters = np.count_nonzero(np.bincount(spells.cluster[used]))
        more += f", and form {count(int(clusters), 'cluster')} by {spells.cluster_name}"
    said = ["Rows entered the risk set at their own start times."] * (spells.entry is not None)
    if (spells.weight != 1).any():
        said.append(f"Rows were weighted, and their weights sum to {spells.weight.sum():,.6g}.")
    if not spells.event[used].all():
        said.append("Censoring was assumed to say nothing about when the event would have come.")
    return Told(
        methods=said,
        left_out=[] if used.all() else [LeftOut("their weight was zero", rows=int((~used).sum()))],
        counted=[Counted(int(used.sum()), "row", sizes, f"{more}.", kind="group")],
        errors=describe_errors(spells, variance),
        resampled=drawn(spells.cluster_name, "rows"),
    )


def in_groups(group: str | Sequence[str] | None) -> str:
    """The words that end a sentence on an estimate that was made in each group."""
    names = strata_columns(group)
    return f", separately for each value of {listed(names)}" if names else ""


def of_curve(quantity: str, group: str | Sequence[str] | None) -> Told:
    """Kaplan-Meier or Nelson-Aalen."""
    said, source = _CURVES[quantity]
    return Told(methods=[f"{said}{in_groups(group)}."], references=[source])


def with_terms(formula: object) -> str:
    """The covariates of a model."""
    plain = str(formula).strip() in ("1", "None")
    return "with no covariates" if plain else f"with the formula “{formula}”"


def of_cox(options: Mapping[str, Any], efron: bool, recurrent: bool) -> Told:
    """A Cox model, from the options of its call."""
    what = "the rate of events" if recurrent else "the hazard"
    terms = with_terms(options.get("formula"))
    said = [
        f"We fitted a Cox model of {what}, {terms}.",
        f"Tied times were handled by {'Efron' if efron else 'Breslow'}'s method.",
    ]
    if strata := strata_columns(options.get("strata")):
        also = " and its own coefficients" if options.get("by_stratum") else ""
        said.append(f"Each value of {listed(strata)} had its own baseline{also}.")
    if varying := options.get("time_varying"):
        names = listed(strata_columns(varying))
        said.append(f"The effect of {names} was allowed to change with time.")
    return Told(methods=said, references=[COX])


def acting(form: Form) -> str:
    """What a family's coefficients do, to follow "exp(coefficients)" or "its terms"."""
    return f"multiply the {form.multiplied}" if form.multiplied else "shift the probit of the risk"


def of_parametric(
    options: Mapping[str, Any], form: Form, by: str | None, rates: Rates | None
) -> Told:
    """A parametric model, from the options of its call."""
    terms, sources = with_terms(options.get("formula")), []
    acts = f" Its terms {acting(form)}." if terms.startswith("with the") else ""
    said = [f"We fitted the {form.title} model by maximum likelihood, {terms}.{acts}"]
    more = [f"Each value of {by} had all its own parameters."] if by else []
    if form.cure is not None:
        sources.append("Boag JW (1949). Journal of the Royal Statistical Society B 11:15.")
        if form.cure.strip() != "1":
            more.append(f"The log odds of cure followed the formula “{form.cure}”.")
        elif acts:
            more.append("The cure fraction did not depend on the terms of the formula.")
    if form.knots is not None:
        sources.append("Royston P, Parmar MKB (2002). Statistics in Medicine 21:2175.")
    if rates is not None:
        more.append(excess_over(rates))
    return Told(lines=more, methods=said + more, references=sources)


def excess_over(rates: Rates) -> str:
    """The sentence on background mortality."""
    return (
        "The model is of the excess hazard, over that of people of the same age and sex in "
        f"{rates.describe()}."
    )
