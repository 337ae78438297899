"""The scenarios' figures in tables, for programs and for readers."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd

from jaxcost.analyses.costs.effectiveness import TrialEffectiveness
from jaxcost.analyses.decisions.ratios import set_in_words
from jaxcost.report.summary import Section, format_number

Results: TypeAlias = Mapping[str, TrialEffectiveness]


def per(result: TrialEffectiveness) -> str:
    """The unit of effect, as in a price per that."""
    return str(result.icers()["per"].iloc[0])


def stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One below another, after a column of their `scenario`."""
    table = pd.concat(tables, names=["scenario"]).reset_index(level=0).reset_index(drop=True)
    table.attrs = {}
    return table


def with_units(result: TrialEffectiveness) -> pd.DataFrame:
    """A result's tidy table, with the units in a column, since another's may differ."""
    table = result.tidy()
    return table.assign(unit=table["term"].map(table.attrs["unit"]))


def frontiers(results: Results) -> pd.DataFrame:
    """Each scenario's, with what its ICERs are `per`."""
    return stacked({name: x.frontier().assign(per=per(x)) for name, x in results.items()})


def comparisons(result: TrialEffectiveness) -> pd.DataFrame:
    """One scenario's rows of `Scenarios.table`."""
    table, rows = result.icers(), result.tidy().set_index(["term", "group"])
    table.insert(1, "subjects", int(result.follow_up()["subjects"].sum()))
    for term in ("cost", "effect"):
        for end in ("upper", "lower"):
            own = rows.loc[term, end].loc[table["group"]].to_numpy()
            table.insert(list(table).index(term) + 1, f"{term}_{end}", own)
    if not result.settings["wtp"]:
        return table
    names = {"estimate": "net_benefit", "lower": "net_benefit_lower", "upper": "net_benefit_upper"}
    benefit = result.net_benefit().drop(columns=["per", "se"]).rename(columns=names)
    best = result.acceptability().query("best").drop_duplicates("wtp")
    best = best[["wtp", "group", "probability"]].set_axis(
        ["wtp", "best", "best_probability"], axis=1
    )
    return table.merge(benefit, on="group").merge(best, on="wtp")


def _interval(row: Mapping[Any, Any], name: str) -> str:
    value, lower, upper = (row[f"{name}{end}"] for end in ("", "_lower", "_upper"))
    return f"{format_number(value, 3)} ({format_number(lower, 3)} to {format_number(upper, 3)})"


def _icer(row: Mapping[Any, Any]) -> str:
    if not row["cost"] * row["effect"] > 0:
        return str(row["label"])
    return format_number(row["icer"], 3) + (" saved per unit lost" if row["effect"] < 0 else "")


def sections(table: pd.DataFrame, results: Results) -> list[Section]:
    """The table in parts that fit a page. What all rows share is said once, below them."""
    first = table.drop_duplicates("scenario")[["scenario", "subjects", "changes"]]
    groups, units = table["group"].unique(), table["per"].unique()
    keys = ["scenario", *["group"] * (len(groups) > 1), *["per"] * (len(units) > 1)]
    unit = f"per {units[0]}" if len(units) == 1 else "per unit of effect"
    lines = [f"The differences are of {groups[0]}."] if len(groups) == 1 else []
    if len(units) > 1:
        lines.append("The unit of effect differs, so compare only rows with the same “per”.")
    rows = table.drop_duplicates(["scenario", "group"]).to_dict("records")
    differences = pd.DataFrame(
        {key: row[key] for key in keys}
        | {name: _interval(row, name) for name in ("cost", "effect")}
        | {f"ICER {unit}": _icer(row)}
        | {"Fieller set": set_in_words(row["shape"], row["low"], row["high"], 3)}
        for row in rows
    )
    found = [
        Section("Scenarios", first),
        Section("Differences by scenario", differences, [*lines, *_uncertainty(results)]),
    ]
    if several := {name: x for name, x in results.items() if len(x.arms) > 2}:
        steps = frontiers(several)[[*dict.fromkeys([*keys, "group"]), "status", "versus", "icer"]]
        line = f"Each ICER here is {unit}, against the next best arm and not the comparator."
        shown = steps.astype(object).where(steps.notna(), "")
        found.append(Section("Frontier by scenario", shown, [line]))
    if "wtp" in table:
        benefit = pd.DataFrame(
            {key: row[key] for key in (*keys, "wtp")}
            | {"net_benefit": _interval(row, "net_benefit")}
            | {"probability": round(row["probability"], 3), "best": row["best"]}
            for _, own in table.groupby(["per", "wtp"], sort=False)
            for row in own.to_dict("records")
        )
        line = "The probability is that of a net benefit above zero, and “best” has the highest."
        found.append(
            Section(f"Net benefit by scenario, by willingness to pay {unit}", benefit, [line])
        )
    return found


def _uncertainty(results: Results) -> list[str]:
    kinds: dict[str, list[str]] = {}
    for name, result in results.items():
        own, said = result.settings, f"{100 * result.level:g}% intervals"
        if "replicates" in own:
            said += f" from {own['replicates']:,} bootstrap replicates"
        kinds.setdefault(said, []).append(f"“{name}”")
    usual, *others = kinds
    return [
        f"In brackets are {usual}.",
        *(f"In {', '.join(kinds[x])} they are {x}." for x in others),
    ]
