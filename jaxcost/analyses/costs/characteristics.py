"""The patients' characteristics by arm, for a report."""

import re
from collections.abc import Iterator

import pandas as pd

from jaxcost.analyses.results.wording import MOST_QUOTED, named, number
from jaxcost.data.costs.arms import Costs
from jaxcost.report.page import Contents
from jaxcost.report.summary import Section
from jaxcost.tables.columns import show

_MOST_COLUMNS, _MOST_LEVELS = 12, 6
_CODES = re.compile(
    r"(^|[\W_])(id|no|nr|code|zip|postcode|site|cent(re|er)|clinic|hospital|practice|cluster)$",
    re.I,
)
"""Numbers in columns with such names are labels, and have no mean."""


def _mean(values: pd.Series) -> str:
    spread = f" ({number(values.std())})" if values.count() > 1 else ""
    return number(values.mean()) + spread if values.count() else ""


def _share(flags: pd.Series) -> str:
    return f"{flags.sum():,} ({flags.mean():.0%})" if len(flags) else ""


def _rows(name: str, values: pd.Series, data: Costs) -> Iterator[list[str]]:
    """None for a column of dates, names or codes, which describe nobody or single someone out."""
    arms, levels = [values.iloc[arm.members] for arm in data.arms], values.dropna().unique()
    numeric = values.dtype.kind in "iuf"
    if numeric and len(levels) > 2 and _CODES.search(name):
        return
    if 0 < len(levels) <= (2 if numeric else _MOST_LEVELS) and 2 * len(levels) <= len(values):
        for level in sorted(levels, key=show)[-1 if len(levels) == 2 else 0 :]:
            yield [f"{name} = {show(level)}", *(_share(x.dropna() == level) for x in arms)]
    elif numeric and len(levels):
        yield [name, *map(_mean, arms)]
    else:
        return
    if values.hasnans:
        yield [f"{name}: missing", *(_share(x.isna()) for x in arms)]


def characteristics(data: Costs) -> list[Section]:
    """The columns that are constant within a patient, other than follow-up, arm and cluster."""
    columns = data.subjects.iloc[:, 2:]
    found = [
        rows
        for name, values in columns.items()
        if name not in (data.group, data.cluster) and (rows := list(_rows(str(name), values, data)))
    ]
    if not found or len(data.arms) > MOST_QUOTED:
        return []
    heads = [x if named(x) == f"“{x}”" else named(x) for x in data.labels]
    table = pd.DataFrame([row for rows in found[:_MOST_COLUMNS] for row in rows])
    some = "some " if len(found) > _MOST_COLUMNS else ""
    lines = [
        f"These are {some}columns of the data that are constant within a patient. Each has its "
        "mean (standard deviation), or a count (share of those known)."
    ]
    return [Section("Characteristics of the patients", table.set_axis(["", *heads], axis=1), lines)]


def with_data(data: Costs, result: object, contents: Contents, currency: str | None) -> Contents:
    """The contents with tables of the data, after the analysis's own head: a `Method.report`."""
    head, *rest = contents.sections
    return contents._replace(sections=[head, data.section(), *characteristics(data), *rest])
