"""The tables of the JSON and the CSV. This imports pandas, so it is imported where it is used."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from jaxcost import (
    CostEffectiveness,
    MeanCost,
    Scenarios,
    TippingPoint,
    TrialEffectiveness,
    __version__,
    arguments,
)
from jaxcost.analyses.costs.adjustment.results.categories import Categories
from jaxcost.analyses.costs.adjustment.results.subgroups import Subgroups
from jaxcost.cli.inputs import Input
from jaxcost.errors import DataError, warn
from jaxcost.report.serialise import to_csv, to_json

_STACKED = {
    "estimates": ("main", None),
    "net_benefit": ("main", "net_benefit"),
    "categories": ("categories", "cost"),
    "subgroups": ("subgroups", None),
    "subgroup_net_benefit": ("subgroups", "net_benefit"),
    "tipping": ("tipping_point", "net_benefit"),
    "scenario_estimates": ("scenarios", None),
    "scenario_net_benefit": ("scenarios", "net_benefit"),
}
"""The tables of estimates in a CSV, each with its analysis and, if it has none, its term."""


@dataclass
class Further:
    """The analyses that go with the main one."""

    categories: Categories | None = None
    subgroups: dict[str, Subgroups] = field(default_factory=dict)
    tipping: list[TippingPoint] = field(default_factory=list)
    scenarios: Scenarios | None = None


def _stacked(tables: Sequence[tuple[Mapping[str, Any], pd.DataFrame]]) -> pd.DataFrame:
    """One below another, each after its keys."""
    keyed = [table.assign(**keys)[[*keys, *table]] for keys, table in tables]
    return pd.concat(keyed, ignore_index=True)


def data_tables(source: Input, of_trial: bool) -> dict[str, Any]:
    """What is missing from a trial's answers, and any unit costs."""
    found = {"missing": source.data.missing()} if of_trial else {}
    return found | ({} if source.prices is None else {"unit_costs": source.prices.tidy()})


def tables_of(result: TrialEffectiveness | MeanCost, further: Further) -> dict[str, Any]:
    """All that an analysis and those that go with it have, by name."""
    tables, priced = {"follow_up": result.follow_up(), "estimates": result.tidy()}, False
    if isinstance(result, CostEffectiveness):
        tables |= {"icers": result.icers(), "frontier": result.frontier()}
        if priced := bool(result.settings["wtp"]):
            tables["net_benefit"] = result.net_benefit()
            tables |= {"acceptability": result.acceptability(), "evpi": result.evpi()}
        with suppress(DataError):  # There is no covariate.
            tables["balance"] = result.balance()
    with suppress(DataError):  # Nothing was imputed.
        tables["missing_information"] = result.missing_information()
    if further.categories is not None:
        tables["categories"] = further.categories.tidy()
    calls = {"subgroups": "tidy", "subgroup_sizes": "sizes", "subgroup_icers": "icers"}
    calls |= {"interaction": "interaction"} | (
        {"subgroup_net_benefit": "net_benefit"} if priced else {}
    )
    for name, call in calls.items() if further.subgroups else ():
        own = []
        for by, each in further.subgroups.items():
            try:
                own.append(({"by": by}, getattr(each, call)()))
            except DataError as error:  # Too few clusters leave no test of interaction.
                warn(f"The table {name!r} has no rows for {by}. {error}")
        tables |= {name: _stacked(own)} if own else {}
    if further.tipping:
        keys = [
            {x: own.settings[x] for x in ("outcome", "by", "wtp", "per")} for own in further.tipping
        ]
        pairs = list(zip(keys, further.tipping, strict=True))
        tables["turning_points"] = _stacked([(key, x.turning_points()) for key, x in pairs])
        tables["tipping"] = _stacked([(key, x.tidy()) for key, x in pairs])
    if (found := further.scenarios) is not None:
        tables |= {"scenarios": found.table(), "scenario_estimates": found.tidy()}
        tables["scenario_frontier"] = found.frontier()
        if priced:
            own = [({"scenario": name}, found[name].net_benefit()) for name in found]
            tables["scenario_net_benefit"] = _stacked(own)
    return tables


def as_text(
    tables: Mapping[str, Any],
    settings: Mapping[str, Any],
    warnings: Sequence[str],
    output: str,
    chosen: str | None = None,
) -> str:
    """All tables as JSON; or as CSV the `chosen` one, or else all the estimates."""
    if output == "json":
        return to_json(
            {"jaxcost": __version__, "settings": settings, **tables, "warnings": warnings}
        )
    if chosen is not None:
        return to_csv(tables[arguments.choice("--table", chosen.replace("-", "_"), tables)])
    parts = {name: own for name, own in _STACKED.items() if name in tables}
    several = any(analysis != "main" for analysis, _ in parts.values())
    rows = [
        (
            {"analysis": analysis} if several else {},
            tables[x].assign(**{"term": term} if term else {}),
        )
        for x, (analysis, term) in parts.items()
    ]
    return to_csv(_stacked(rows))
