"""A trial's data in tables and in words: what is missing, and how totals were made."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxcost.data.costs.panels.cells import Cells
from jaxcost.data.costs.panels.panel import Panel
from jaxcost.errors import DataError
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Indices, count, some


def refuse_holes(cells: Cells, ids: pd.Index) -> None:
    """For an analysis that cannot deal with missing answers."""
    if not (lacking := cells.lacking).any():
        return
    names = [cell.name for cell, own in zip(cells.cells, lacking.T, strict=True) if own.any()]
    who = lacking.any(axis=1)
    raise DataError(
        f"This analysis needs every answer, but some are missing for {who.sum():,} of "
        f"{count(len(ids), 'subject')} (id {some(ids[who])}): {some(names)}. data.missing() "
        "counts them. cost_effectiveness and mean_cost can deal with them, by missing=."
    )


def describe_arms(panel: Panel, arms: Mapping[str, Indices]) -> Section:
    """Each arm's subjects, and how many gave every answer."""
    complete = np.isnan(panel.answers()[1]).sum(axis=1) == 0
    table = pd.DataFrame({"group": list(arms), "subjects": [len(x) for x in arms.values()]})
    table["complete"] = [complete[own].sum() for own in arms.values()]
    if panel.dead is not None:
        table["deaths"] = [panel.dead[own, -1].sum() for own in arms.values()]
    lines = ["A subject is complete if none of their answers is missing."]
    if panel.schedule:
        *first, last = panel.schedule
        earlier = some([f"{x:g}" if x else "baseline" for x in first], most=20)
        lines.insert(0, f"Visits are at {earlier} and {panel.visit_name(last)}.")
    return Section("Data", table, lines)


def count_missing(panel: Panel, arms: Mapping[str, Indices]) -> pd.DataFrame:
    """The table of `CostData.missing`."""
    cells, values, dead = panel.answers()
    about = pd.DataFrame(
        {
            "outcome": [cell.kind for cell in cells],
            "category": [cell.category or "" for cell in cells],
            "time": [np.nan if cell.time is None else cell.time for cell in cells],
        }
    )
    tables = []
    for label, own in arms.items():
        lost, gone = np.isnan(values[own]).sum(axis=0), dead[own].sum(axis=0)
        counts = {"subjects": len(own), "observed": len(own) - lost - gone, "dead": gone}
        table = about.assign(**counts, missing=lost, share_missing=lost / len(own))
        table.insert(0, "group", label)
        tables.append(table)
    unused = ["category"] * (not panel.categories) + ["time"] * (not panel.schedule)
    return pd.concat(tables, ignore_index=True).drop(columns=unused)


def answer_states(panel: Panel) -> pd.DataFrame:
    """[subject, (outcome, time)] 0 if observed, 1 if missing and 2 if dead.

    A visit's cost is missing if that of any category is.
    """
    cells, values, dead = panel.answers()
    found: dict[tuple[str, float], Indices] = {}
    for cell, own in zip(cells, np.where(dead, 2, np.isnan(values)).T, strict=True):
        name = "QALYs" if cell.kind == "qaly" else cell.kind
        if cell.time is None and panel.schedule:
            name = "one-off cost"
        key = name, cell.time or 0.0
        found[key] = np.maximum(found.get(key, 0), own)
    return pd.DataFrame(found)


def describe(panel: Panel, counted: bool) -> tuple[str, ...]:
    """How totals are made from visits. `counted` says whether costs are sums of records."""

    def at(visits: set[int]) -> str:
        names = [f"{panel.schedule[x]:g}" if x else "baseline" for x in sorted(visits)][:-1]
        last = panel.visit_name(panel.schedule[max(visits)])
        return f"{some(names, most=20)} and {last}" if names else last

    costs = {x for own in panel.series if own.kind == "cost" for x in own.visits or ()}
    said = [
        f"Costs were collected at {at(costs)}, and each was taken to accrue evenly since the visit "
        f"before.{' The cost at baseline was not counted.' if 0 in costs else ''}"
    ]
    if counted:
        said.append("At a visit that was answered, a resource with no record counted as not used.")
    if once := [str(x.category) for x in panel.series if x.visits is None]:
        said.append(f"One-off costs ({some(once, most=20)}) were counted at the start.")
    if panel.has_qalys:
        said.append(
            "QALYs were the area under straight lines through each patient's utilities at "
            f"{at(set(panel.series[-1].visits or ()))}."
        )
    if panel.when is not None:
        said.append(
            "Each visit was placed at its actual date, where that was known. If the last came "
            "before the horizon, what it showed was carried on to the horizon."
        )
    if panel.death is not None:
        falls = "Utility fell in a straight line from the last visit to zero at death. "
        said.append(
            f"{falls if panel.has_qalys else ''}The cost between the last visit and death was "
            "counted if it was recorded, and otherwise as zero. Nothing accrued after death, and "
            "nothing after it was treated as missing."
        )
    return tuple(said)
