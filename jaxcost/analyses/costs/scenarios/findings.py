"""Whether the scenarios agree with the base case, in sentences."""

from collections.abc import Iterator, Mapping

import pandas as pd

from jaxcost.analyses.results.wording import listed, money, named, opening, percent

_VERBS = {"dominant": "dominated", "dominated": "was dominated by", "equivalent": "did as well as"}


def _names(rows: pd.DataFrame) -> str:
    names = [f"“{x}”" for x in rows["scenario"]]
    return f"the scenario{'s' if len(names) > 1 else ''} {listed(names)}"


def of_choices(table: pd.DataFrame, currency: str | None) -> Iterator[str]:
    """The best arm at each willingness to pay, and the scenarios in which another is."""
    choices = table.drop_duplicates(["scenario", "wtp"])
    for _, rows in choices.groupby(["per", "wtp"], sort=False):
        first, total = rows.iloc[0], len(rows)
        price = f"At {money(first['wtp'], currency)} per {first['per']}"
        same = rows[rows["best"] == first["best"]]
        where = f"in {len(same):,} of the {total:,} analyses"
        if total == 1:
            where = f"in “{first['scenario']}”"
        elif len(same) == total:
            where = "in both analyses" if total == 2 else f"in all {total:,} analyses"
        if 1 < total < table["scenario"].nunique():
            where += " at that price"
        chances = dict.fromkeys(map(percent, same["best_probability"].agg(["min", "max"])))
        text = (
            f"{price}, {named(first['best'])} had the highest estimated net benefit {where}, with "
            f"a probability of {' to '.join(chances)} of being the best."
        )
        for arm, own in rows[rows["best"] != first["best"]].groupby("best", sort=False):
            text += f" {opening(named(str(arm)))} had the highest in {_names(own)}."
        yield text


def of_ratios(
    table: pd.DataFrame, comparators: Mapping[str, str], currency: str | None
) -> Iterator[str]:
    """How far the ICER of two arms moves. Only ratios in one quadrant and unit make a range."""
    rows = table.drop_duplicates(["scenario", "group"])
    rows = rows[~rows["scenario"].duplicated(keep=False)]
    for _, own in rows.groupby(["group", "per", "label"], sort=False):
        first = own.iloc[0]
        where = "every scenario" if len(own) == table["scenario"].nunique() else None
        where = where or listed(f"“{x}”" for x in own["scenario"])
        other = comparators[first["scenario"]]
        arm = first["group"].removesuffix(f" vs {other}")
        verb = _VERBS.get(first["label"], f"was {first['label'].replace(',', ' and')} than")
        text = f"In {where}, {named(arm)} {verb} {named(other)}"
        if first["cost"] * first["effect"] > 0:
            per = f"per {first['per']}" if first["effect"] > 0 else f"saved per {first['per']} lost"
            low, high = (own.iloc[at] for at in own["icer"].to_numpy().argsort()[[0, -1]])
            ends = [money(x["icer"], currency) for x in (low, high)]
            text += (
                f", at {ends[0]} {per}"
                if ends[0] == ends[1]
                else f", at between {ends[0]} (“{low['scenario']}”) and {ends[1]} "
                f"(“{high['scenario']}”) {per}"
            )
        yield f"{text}."
