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

    Use it to show whether a conclusion holds under other assumptions. Every scenario's options are
    checked before any runs. An error or a warning names its scenario.

    Args:
        data: The data of the base case.
        variations: A dictionary from each scenario's name to the options that it changes, as in
            `{"No discounting": {"discount": 0}}`. Each option replaces that of the base case as a
            whole. "data" gives other data, such as the same trial at other prices, and "about" says
            in your own words what differs. If the first scenario has no options, it names the base
            case.
        base: The arguments of `cost_effectiveness` for the base case, by name, such as `horizon`,
            `comparator` (which is needed), `wtp` and `discount`.

    Returns:
        A `Scenarios`. Its `table()` and `plot()` set the scenarios side by side, and indexing it by
        a name gives that scenario's own result.

    Raises:
        DataError: If there is no scenario beside the base case, an option is unknown, only some
            scenarios have a `wtp`, or `cost_effectiveness` refuses a scenario.
        ConvergenceError: If a model of some scenario cannot be fitted.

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
