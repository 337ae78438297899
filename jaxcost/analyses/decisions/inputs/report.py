"""What a report says of the inputs that a decision rests on."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import pandas as pd

from jaxcost.analyses.decisions.inputs.information import REFERENCE, Draws
from jaxcost.analyses.decisions.inputs.names import FITS
from jaxcost.analyses.decisions.inputs.population import Affected
from jaxcost.analyses.decisions.inputs.sensitivity import Sensitivity
from jaxcost.analyses.results.told import Told
from jaxcost.analyses.results.wording import continued, duration, listed, money, named, percent
from jaxcost.report.page import Figure
from jaxcost.report.summary import Section, format_number

EVERYTHING = "everything"
DRAWS = 5000
"""For the value of information, if the result has no draws of its own."""
_MOST_FIGURES, _MOST_QUOTED = 6, 3


def _name(name: str) -> str:
    return "the models fitted to the patients" if name == FITS else f"“{name}”"


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    """Without the keys that never change, and with blanks for what does not exist."""
    constant = [x for x in ("group", "wtp") if x in table and table[x].nunique() == 1]
    table = table.drop(columns=constant)
    return table.astype(object).where(table.notna(), "")


def _figures(table: Sensitivity, currency: str | None) -> Iterator[Figure]:
    keys = list(dict.fromkeys(zip(table["group"], table["wtp"], strict=True)))
    caption = (
        "Each bar shows the net benefit as one input moves between its limits, with the others at "
        "their base case. The numbers at its ends are those limits. Where a bar crosses zero, that "
        "input alone can change which of the two is better."
    )
    for group, wtp in keys[:_MOST_FIGURES]:
        title = f"Tornado: {group}, at {money(wtp, currency)} per {table.attrs['per']}"
        yield Figure(title, caption, partial(_draw, table, group, wtp, currency))


def _draw(table: Sensitivity, group: str, wtp: float, currency: str | None, ax: Any) -> None:
    table.plot(ax, group=group, wtp=wtp, currency=currency)


def _of_shares(table: pd.DataFrame) -> Iterator[str]:
    for group, part in table.groupby("group", sort=False):
        top = part.nlargest(_MOST_QUOTED, "share")
        each = [
            f"{_name(x.input)} ({percent(x.share)})" for x in top.itertuples() if x.share > 0.05
        ]
        which = f" of {group}" if table["group"].nunique() > 1 else ""
        if each:
            yield f"most of the variance of the net benefit{which} comes from {listed(each)}"


def _of_turns(turns: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    ranges = table.drop_duplicates("input").set_index("input")
    said = []
    for name, own in ranges.iterrows():
        for row in turns[turns["input"] == name].itertuples():
            if own["low"] <= row.threshold <= own["high"]:
                side = "below" if row.threshold < row.value else "above"
                said.append(
                    f"With {_name(row.input)} {side} {format_number(row.threshold, 4)}, in place "
                    f"of {format_number(row.value, 4)}, {named(getattr(row, side), 'strategy')} "
                    "would be the best choice."
                )
    return said[:_MOST_QUOTED] or ["No input changes the best choice alone, within its limits."]


def _of_values(values: pd.DataFrame, scale: Affected | None, currency: str | None) -> list[str]:
    *each, whole = values.itertuples()
    if not whole.evppi:
        return []
    said = f"Removing all uncertainty would be worth {money(whole.evppi, currency)} per patient"
    if scale:
        total = money(float(f"{whole.population_evppi:.3g}"), currency)
        span = duration(scale.years, "years")
        said += f", or {total} for {format_number(scale.patients)} patients a year over {span}"
    best = max(each, key=lambda row: row.evppi)
    most = (
        f"Most is to be gained on {_name(best.input)}: {money(best.evppi, currency)} per patient."
    )
    return [f"{said}.", *([most] if len(each) > 1 and best.evppi else [])]


def _methods(draws: Draws, valued: bool) -> list[str]:
    said = [
        "\n\nDerivatives of the net benefit came from automatic differentiation, and gave each "
        "input's share of its variance. The tornado and the thresholds came from the whole model, "
        "with one input moved at a time."
    ]
    fits = "by a bootstrap" if draws.refits else "from their normal law"
    fits = f", with the fitted parameters drawn {fits}" if draws.estimates.sampling.any() else ""
    value = (
        f"The value of information was estimated by regression on {draws.count:,} draws "
        f"(seed {draws.seed}){fits}."
    )
    return [*said, value] if valued else said


def told(
    sensitivity: Sensitivity,
    thresholds: Sequence[pd.DataFrame],
    values: pd.DataFrame,
    draws: Draws,
    scale: Affected | None,
    per: str,
    currency: str | None,
) -> Told:
    """The tables, figures and sentences, from what the comparison's own methods give."""
    table, findings, valued = sensitivity.tidy(), [], len(values) > values["wtp"].nunique()
    turns = pd.concat(thresholds, ignore_index=True) if thresholds else None
    for wtp, part in table.groupby("wtp"):
        start = f"At {money(wtp, currency)} per {per}, "
        findings += [f"{start}{x}." for x in _of_shares(part)]
        if turns is not None:
            first, *rest = _of_turns(turns[turns["wtp"] == wtp], part)
            alone = not part["share"].any()
            findings += [start + continued(first) if alone else first, *rest]
        findings += _of_values(values[values["wtp"] == wtp], scale, currency)
    shown = table.drop(columns=["se", "net_benefit", "note"]).round({"share": 3})
    lines = [
        "The derivative and the elasticity are of the incremental net benefit, and the share is of "
        "its variance. The last two columns have the net benefit at each limit."
    ]
    sections = [Section("Sensitivity to each input", _shown(shown), lines)]
    if turns is not None:
        named_turns = turns.rename(columns={"below": "best below", "above": "best above"})
        sections.append(Section("Where the decision turns", _shown(named_turns)))
    if valued:
        names = {"evppi": "per patient", "mc_se": "Monte Carlo error"}
        names["population_evppi"] = "for the population"
        worth = values.drop(columns="population_mc_se", errors="ignore")
        for name in set(names) & set(worth):
            worth[name] = worth[name].round(0 if worth[name].max() >= 10 else 3)
        lines = ["Each row is the most that it could be worth to learn that input exactly."]
        sections.append(Section("Value of information", _shown(worth.rename(columns=names)), lines))
    return Told(
        sections=sections,
        methods=_methods(draws, valued),
        references=[REFERENCE] if valued else [],
        figures=list(_figures(sensitivity, currency)),
        findings=findings,
        covers=["sensitivity"],
    )
