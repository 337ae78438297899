"""What a report says of a regression of costs, and of what is predicted from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcost.analyses.costs.description import basis_of, of_data, of_totals
from jaxcost.analyses.decisions.description import counted_in, of_basis
from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.analyses.results.told import Counted, Told, drawn, joined
from jaxcost.analyses.results.wording import (
    discounting,
    duration,
    listed,
    quoted,
    quoted_money,
    quoted_ratio,
    readable_terms,
)
from jaxcost.analyses.survival.description import with_terms
from jaxcost.data.costs.container import CostData, costs_of
from jaxcost.tables.columns import Flags, count, show

_LIN = "Lin DY (2000). Biostatistics 1:35."
_MODELS = {
    "linear": "least squares",
    "log": "least squares on the log scale",
    "gamma": "a gamma model with a log link",
    "poisson": "a Poisson model with a log link",
    "two_part": "a logistic model of whether there was any cost, and a gamma model of its amount",
    "two_part_log": (
        "a logistic model of whether there was any cost, and least squares on its logarithm"
    ),
}


def _sample(prepared: Prepared) -> list[Counted]:
    rows = prepared.fit.rows
    if prepared.follow_up is not None:
        return counted_in(prepared.follow_up)
    if rows.kind == "plain" and prepared.options.id is None:
        return [Counted(len(rows.subject), "row")]
    more = f"They had {count(int(rows.seen.sum()), 'complete cost')}."
    return [Counted(len(rows.followed.end), more=more)]


def of_fit(prepared: Prepared, outcome: str | None = None) -> Told:
    """The model and its weights. `outcome` names what was regressed, if not the fit's own."""
    options, settings, censoring = prepared.options, prepared.settings, prepared.fit.censoring
    said = [
        f"We analysed the {outcome or prepared.quantity} by {_MODELS[options.model]}, "
        f"{with_terms(options.formula)}."
    ]
    if options.model in ("log", "two_part_log"):
        how = "a log-normal law" if options.retransform == "lognormal" else "a smearing factor"
        said.append(f"Means were brought back from the log scale with {how}.")
    if settings is not None and settings.intervals:
        how = "all in one regression" if options.pooled else "each with its own regression"
        said.append(f"Time was divided into {count(len(settings.intervals), 'interval')}, {how}.")
    slopes = "" if options.random.strip() == "1" else f" and random slopes in {options.random}"
    if options.random_by is not None:
        said.append(
            f"Each value of {options.random_by} had a random intercept{slopes}, fitted by "
            f"{'restricted ' if options.reml else ''}maximum likelihood."
        )
    elif options.repeated:
        free = options.repeated == "unstructured"
        shared = "had an unstructured covariance" if free else f"shared a random intercept{slopes}"
        said.append(f"A patient's rows {shared}, fitted by feasible generalised least squares.")
    if censoring.fits:
        said.append(
            "Only amounts that were complete before censoring entered the regression, each "
            "weighted by the inverse of its probability of being seen. Censoring was modelled by "
            f"{censoring.title}, and was assumed to depend on nothing else."
        )
    return Told(
        methods=said,
        references=[_LIN] if censoring.fits else [],
        counted=_sample(prepared),
        resampled=drawn(options.cluster or options.random_by, f"{_sample(prepared)[0].noun}s"),
    )


def of_source(prepared: Prepared) -> Told:
    """How the data gave each patient's totals."""
    if not isinstance(prepared.data, CostData) or prepared.settings is None:
        return Told()
    return joined(of_data(costs_of(prepared.data)), of_totals(prepared.settings))


def of_regression(prepared: Prepared) -> Told:
    """A regression on its own, with its horizon and discounting."""
    options, settings = prepared.options, prepared.settings
    if settings is not None and options.outcome != "cost":
        return joined(of_basis(basis_of(settings)), of_source(prepared), of_fit(prepared))
    horizon = options.horizon if settings is None else basis_of(settings).horizon
    said = [discounting({"costs": options.discount}, options.compounding)]
    if horizon is not None:
        span = duration(horizon, prepared.data.time_unit)
        said.insert(0, f"Costs were counted up to a horizon of {span}.")
    timing = Told(methods=said, covers=["discount", *(["horizon"] if said[1:] else [])])
    return joined(timing, of_source(prepared), of_fit(prepared))


def of_average(
    prepared: Prepared, subgroup: Mapping[str, Any] | None, chosen: Flags, varied: list[str]
) -> Told:
    """Predictions that are averaged over the `chosen` rows, with some covariates set."""
    condition = listed(f"{name} is {show(value)}" for name, value in (subgroup or {}).items())
    noun = _sample(prepared)[0].noun
    size = count(len(np.unique(prepared.fit.rows.subject[chosen])), noun)
    each = f", with {listed(varied)} set to each value in turn" if varied else ""
    if not condition:
        return Told(methods=[f"Predictions were averaged over all {size}{each}."])
    said = (
        f"The model was fitted to everyone, and its predictions were averaged over the {size} for "
        f"whom {condition}{each}."
    )
    (whole,) = _sample(prepared)
    more = f"{whole.more} The results are for the {size} in the subgroup.".strip()
    return Told(methods=[said], subgroup=condition, counted=[whole._replace(more=more)])


def of_comparison(cost: Prepared, average: Told) -> Told:
    """Adjusted costs and effects by arm, from the regression of the `cost`."""
    effect = Told(
        methods=["The effect was analysed by least squares with the same formula."],
        covers=["adjustment"],
    )
    fit = of_fit(cost, "cost")
    return joined(of_source(cost), fit._replace(methods=fit.methods[:1]), effect, fit, average)


def findings(
    prepared: Prepared, table: pd.DataFrame, level: float, in_money: bool, currency: str | None
) -> list[str]:
    """What each plain term of a tidy `table` does to the outcome."""
    table = table[~table["term"].str.contains(r"Intercept$|^any: |^interval \d")]
    rest = ", with the other terms held fixed" if len(table) > 1 else ""
    what, model, said = prepared.quantity, prepared.options.model, []
    what += " in an interval" if prepared.options.pooled else ""
    what += " of those who have any" if model.startswith("two_part") else ""
    for term, row in readable_terms(table):
        if model == "linear":
            amount = quoted_money(row, level, currency) if in_money else quoted(row, level)
            said.append(f"{term} changes the mean {what} by {amount}{rest}.")
        else:
            ratio = {x: np.exp(min(row[x], 700)) for x in ("estimate", "lower", "upper")}
            said.append(f"{term} multiplies the {what} by {quoted_ratio(ratio, level)}{rest}.")
    return said
