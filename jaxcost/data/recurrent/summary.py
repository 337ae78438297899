"""Describing a cohort of repeat visits, as in Wang (2014), §2.2.1."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxcost.data.recurrent.layouts import History
from jaxcost.report.summary import Section, Summary
from jaxcost.tables.calendar import holds_dates, months
from jaxcost.tables.columns import show

_MOST_LEVELS = 8
_POOLED_FROM = 6


def describe(history: History, roles: Collection[str | None], warnings: tuple[str, ...]) -> Summary:
    """The tables of `RecurrentData.summary`. The columns in `roles` are no covariates."""
    subject, entry, exit, _ = history.at_risk
    size = len(history.ids)
    visits = np.bincount(subject[history.event], minlength=size)
    measures = {
        "follow-up": history.end - history.entry,
        "time at risk": np.bincount(subject, exit - entry, size),
        "repeat visits": visits,
        "deaths": history.dead,
        "length of stays": history.stays,
        "cost of visits": history.cost,
    }
    table = pd.DataFrame(
        [
            (name, len(x), x.sum(), x.mean(), np.median(x.astype(float)), x.max())
            for name, x in measures.items()
            if x is not None and len(x)
        ],
        columns=["measure", "count", "total", "mean", "median", "most"],
    )
    sections = [Section("Recurrent events", table)]

    every = history.with_columns(history.later.names if history.later else ())
    baseline = every.covariates.iloc[history.baseline]
    pooled = np.minimum(visits, _POOLED_FROM)
    lines = {"subjects": pd.Series(pooled).value_counts()}
    for name, series in baseline.items():
        if name in roles or (holds_dates(series) and series.nunique() > _MOST_LEVELS):
            continue
        if series.dtype.kind in "iufb":
            values = {f"{name}, mean": series.to_numpy(float, na_value=np.nan)}
        else:
            levels = sorted(series.dropna().unique(), key=show)[:_MOST_LEVELS]
            values = {f"{name} {show(x)}, share": series.isin([x]).to_numpy() for x in levels}
        lines |= {k: pd.Series(x).groupby(pooled).mean().round(3) for k, x in values.items()}
    by_count = pd.DataFrame(lines).sort_index().T
    by_count = by_count.rename(columns=lambda k: f"{k}+" if k == _POOLED_FROM else str(k))
    sections.append(Section("At entry, by number of repeat visits", by_count.reset_index(names="")))

    if history.origins.dated and history.origins.at is not None:
        day = history.origins.at[subject] + np.ceil(exit)
        events = pd.DataFrame({"year": 1970 + months(day) // 12, "id": subject})[history.event]
        by_year = events.groupby(events["year"].astype(str))["id"]
        yearly = by_year.agg(visits="size", subjects="nunique")
        sections.append(Section("Repeat visits by calendar year", yearly.reset_index()))
    return Summary.of([*sections, Section("Warnings", lines=warnings)])
