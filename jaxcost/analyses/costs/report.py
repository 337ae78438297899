"""What a report adds for costs by arm: tables of the data, and curves over time."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

from jaxcost.analyses.costs.characteristics import with_data
from jaxcost.analyses.costs.description import basis_of, describe
from jaxcost.analyses.costs.over_time import cost_effectiveness_curve
from jaxcost.analyses.decisions.arms import MeansByArm, middle_wtp
from jaxcost.analyses.decisions.method import Method
from jaxcost.analyses.results.wording import money, named
from jaxcost.data.costs.container import CostData, costs_of
from jaxcost.data.costs.settings import METHODS, CostSettings
from jaxcost.errors import DataWarning
from jaxcost.report.page import Contents, Figure


def _over_time(
    result: MeansByArm, data: CostData, settings: CostSettings, currency: str | None
) -> list[Figure]:
    """Figures of the analysis at every earlier horizon, where that is possible."""
    if not data.has_history or settings.censoring:
        return []
    names = ("effect", "effect_unit", "discount", "effect_discount", "compounding", "cluster")
    options: dict[str, Any] = {name: getattr(settings, name) for name in names}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The analysis itself has given them.
        curve = cost_effectiveness_curve(
            data, [settings.horizon], comparator=result.comparator, level=result.level, **options
        )
    same = settings.method in ("zt", "cook_lawless") and settings.convention == "standard"
    how = " Each band holds at all times at once (1,000 Gaussian multipliers, seed 0)."
    if not same:
        how += " The curve is Zhao-Tian's under the standard rules, so its end may differ"
        how += " from the table."
    draw, caption = partial(curve.plot, currency=currency), f"Mean cost up to each time.{how}"
    figures = [Figure("Cost over time", caption, partial(draw, kind="cost"))]
    compared = "wtp" in result.settings
    if wtp := result.settings.get("wtp"):
        middle = middle_wtp(wtp)
        caption = (
            f"At {money(middle, currency)} per {basis_of(settings).per}, for each earlier "
            f"horizon. Above zero, an arm is better value than {named(result.comparator)}.{how}"
        )
        net_benefit = partial(draw, kind="net_benefit", wtp=middle)
        figures.append(Figure("Net benefit over time", caption, net_benefit))
    elif (
        compared
        and len(curve.start) == 1
        and all(x < settings.horizon for x in curve.start.values())
    ):
        caption = f"The ICER at each earlier horizon, from when the effects clearly differ.{how}"
        figures.append(Figure("The ratio over time", caption, partial(draw, kind="icer")))
    return figures


def _add_to_report(
    data: CostData,
    settings: CostSettings,
    result: MeansByArm,
    contents: Contents,
    currency: str | None,
) -> Contents:
    findings = contents.findings
    if (method := METHODS[settings.method]).bias:
        findings = [f"Caution: the method, {method.title}, {method.bias}.", *findings]
    figures = [*contents.figures, *_over_time(result, data, settings, currency)]
    contents = contents._replace(findings=findings, figures=figures)
    return with_data(costs_of(data).named_as(result.comparator), result, contents, currency)


def reported_method(data: CostData, settings: CostSettings) -> Method:
    """The method, with all that a report can say of it."""
    method = describe(settings, costs_of(data))
    return replace(method, report=partial(_add_to_report, data, settings))
