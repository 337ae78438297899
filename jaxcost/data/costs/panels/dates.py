"""When visits took place, and when subjects died, as time since baseline."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost.data.origins import Origins, subject_origins
from jaxcost.data.subjects import Roster
from jaxcost.data.time import per_year
from jaxcost.errors import DataError, warn
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables import columns
from jaxcost.tables.calendar import days, holds_dates
from jaxcost.tables.columns import Floats, show, some
from jaxcost.tables.event_codes import is_plain
from jaxcost.tables.time_units import DAYS_PER_YEAR

_FEWEST_TO_JUDGE = 10
Parse = Callable[[pd.DataFrame, str], Floats]


class Moments(NamedTuple):
    """Columns of dates or times, as they were read."""

    values: Floats
    """[subject, ...] Days since 1970 if they are dates. NaN where there is none."""
    dated: bool
    source: str


def parser(frame: pd.DataFrame, names: list[str]) -> tuple[Parse, bool]:
    """What reads these columns, which may have blanks, and whether they hold dates."""
    dated = any(holds_dates(columns.column(frame, name)) for name in names)
    read = days if dated else columns.numbers
    return (lambda table, name: read(table, name, missing=True)), dated


def read_deaths(roster: Roster, name: str, schedule: Floats) -> tuple[Moments, list[str]]:
    """Each subject's date or time of death, and any warning. Flags are refused."""
    given = columns.column(roster.frame, name).dropna()
    codes = {columns.folded(x) for x in given.unique()[:20]}
    whose = len(np.unique(roster.subject[roster.frame[name].notna().to_numpy()]))
    ones = codes == {"1"} and (whose < 3 or 1 in schedule)
    if codes and is_plain(codes) and not ones:
        raise DataError(
            f"column {name!r} holds {some(sorted(codes))}, which says whether subjects died. Give "
            "the time or date of death, and leave it blank for those who lived."
        )
    read, dated = parser(roster.frame, [name])
    values, notes = roster.read(name, read, "The time of death"), []
    if whose == len(values) >= _FEWEST_TO_JUDGE:
        message = (
            f"column {name!r} gives every subject a time of death. If it holds the last contact of "
            "those who lived, leave it blank for them: their later answers now count as zero."
        )
        notes.append(warn(message))
    return Moments(values, dated, f"column {name!r}"), notes


def since_baseline(
    roster: Roster,
    origin: str | None,
    actual: Moments | None,
    death: Moments | None,
    unit: str | None,
) -> tuple[Floats | None, Floats | None]:
    """The actual times of visits and the times of death, infinite for those who live."""
    start = subject_origins(roster, origin)
    if origin is None and actual is not None and actual.dated:
        start = Origins(actual.values[:, 0], True)
    if origin is not None and actual is None and death is None:
        raise DataError(
            "origin is what actual= and death= count from. Name those, or leave it out."
        )
    when, died = (x and _counted(x, start, roster.ids, unit) for x in (actual, death))
    if death is not None and died is not None:
        if (died < 0).any():
            raise DataError(
                f"In {death.source}, id {some(roster.ids[died < 0])} died before baseline. Correct "
                "that, or leave it blank if they lived."
            )
        died = np.where(np.isnan(died), np.inf, died)
    return when, died


def _counted(own: Moments, start: Origins, ids: pd.Index, unit: str | None) -> Floats:
    if not own.dated:
        return own.values if start.at is None or start.dated else (own.values.T - start.at).T
    if start.at is None or not start.dated:
        raise DataError(f"There are dates in {own.source}. Name the date of baseline as origin=.")
    lost = np.isnan(start.at) & ~np.isnan(own.values).reshape(len(ids), -1).all(axis=1)
    if lost.any():
        raise DataError(
            f"There are dates in {own.source} for id {some(ids[lost])}, but none at baseline to "
            "count them from. Fill it in, or name a column of start dates as origin=."
        )
    return (own.values.T - start.at).T / DAYS_PER_YEAR * per_year(unit, "Counting from dates")


def doubt_deaths(died: Floats, schedule: Floats, name: str) -> list[str]:
    """Warn if deaths lie so far after the last visit that they may be in another unit."""
    known = died[np.isfinite(died)]
    if len(known) < 3 or reaches(3 * schedule[-1], np.median(known)):
        return []
    message = (
        f"column {name!r} has most deaths, such as that at {show(known.max())}, long after the "
        f"last visit, at {show(schedule[-1])}. Check that they are in the unit of the visits."
    )
    return [warn(message)]
