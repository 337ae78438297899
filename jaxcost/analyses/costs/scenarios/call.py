"""Does the conclusion hold under other assumptions?"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxcost.analyses.costs.effectiveness import TrialEffectiveness, cost_effectiveness
from jaxcost.analyses.costs.scenarios.options import Scenario, read_scenarios
from jaxcost.analyses.costs.scenarios.result import Scenarios
from jaxcost.analyses.costs.scenarios.running import for_each
from jaxcost.analyses.costs.scenarios.tables import per
from jaxcost.data.costs.container import CostData
from jaxcost.errors import warn


def scenarios(
    data: CostData, variations: Mapping[str, Mapping[str, Any]], **base: Any
) -> Scenarios:
    """Run `cost_effectiveness` for a base case, and again for each named variation of it.

    Args:
        data: Those of the base case.
        variations: By name, the options that each scenario changes. Each replaces the base case's
            whole. "data" gives other data, such as the same trial at other prices, and "about"
            says in your own words what differs. If the first has no options, it names the base
            case.
        base: The arguments of `cost_effectiveness` for the base case, `horizon` among them.

    Every scenario's options are checked before any runs. An error or a warning names its scenario.

    >>> import jaxcost as jc
    >>> trial = jc.simulate.questionnaire_data(seed=0, dropout=0)
    >>> changes = {"Six months": {"horizon": 6}, "Discounted": {"discount": 0.035}}
    >>> found = jc.scenarios(trial, changes, comparator="standard", wtp=20_000)
    >>> found.table()[["scenario", "subjects", "changes"]]
         scenario  subjects          changes
    0   Base case       300
    1  Six months       300       horizon: 6
    2  Discounted       300  discount: 0.035
    """
    plans = {x.name: x for x in read_scenarios(variations, {"data": data} | base)}
    results = for_each(list(plans), lambda name: cost_effectiveness(**plans[name].options))
    notes = {name: tuple(_doubts(list(plans.values()), results, name)) for name in plans}
    for_each(list(plans), lambda name: [warn(text) for text in notes[name]])
    return Scenarios(results, {name: x.about for name, x in plans.items()}, notes)


def _doubts(
    plans: Sequence[Scenario], results: Mapping[str, TrialEffectiveness], name: str
) -> Iterator[str]:
    """What a scenario took from the base case, and may have meant otherwise."""
    base, own = plans[0], next(x for x in plans if x.name == name)
    if own is not base and not own.changed:
        yield "Its options are those of the base case, so it shows nothing new."
    unit, base_unit = per(results[name]), per(results[base.name])
    if unit != base_unit and own.options.get("wtp") is not None and "wtp" not in own.stated:
        yield (
            f"The base case's willingness to pay, which is per {base_unit}, is taken as per "
            f"{unit}. Give the scenario its own wtp= to change or confirm that."
        )
    unit, base_unit = (x.options["data"].time_unit or "its own unit" for x in (own, base))
    if unit != base_unit and own.options.get("horizon") is not None and "horizon" not in own.stated:
        yield (
            f"The base case's horizon, which is in {base_unit}, is taken as in {unit}. Give the "
            "scenario its own horizon= to change or confirm that."
        )
