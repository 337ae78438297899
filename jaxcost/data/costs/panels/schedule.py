"""When visits were due, and which of them each row belongs to."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost import arguments, limits
from jaxcost.data.time import distinct_times, locator
from jaxcost.errors import DataError
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables import columns
from jaxcost.tables.calendar import holds_dates
from jaxcost.tables.columns import Flags, Floats, Indices, count, folded, rows, show, some

_STRAY, _STRAY_LAST = 0.2, 0.05
"""A time is no visit if it has under this share of the rows of a later one; or of the fullest."""


class Schedule(NamedTuple):
    """The argument `schedule`, checked."""

    times: Floats | None
    """From zero, in order. None if the table is to show them."""
    names: dict[str, float]
    """The time of each visit by its folded name, if the table calls visits by name."""

    @classmethod
    def of(cls, given: Sequence[float] | Mapping[Any, float] | None) -> "Schedule":
        """From a list of times, or a dictionary of them by name."""
        if given is None:
            return cls(None, {})
        named = isinstance(given, Mapping)
        listed: Any = list(given.values()) if isinstance(given, Mapping) else given
        times = arguments.non_negative_values("schedule", listed)
        if not named and (np.diff(times) <= 0).any():
            raise DataError(f"schedule must hold rising times, not {some(times, most=20)}.")
        names = dict(zip(map(folded, given), times.tolist(), strict=True)) if named else {}
        return cls(with_baseline(times), names)

    def roles(self, name: str | None) -> tuple[list[str | None], list[str | None]]:
        """A column of visits among the labels, or else among the numbers."""
        return ([name], []) if self.names else ([], [name])

    def read(self, frame: pd.DataFrame, name: str, labels: Mapping[Any, str]) -> Floats:
        """The scheduled time of each row. `labels` are the column's value labels, if any."""
        series = columns.column(frame, name)
        if not self.names:
            return _numbers(frame, name)
        spelled, codes = {folded(x): folded(own) for x, own in labels.items()}, pd.factorize(series)
        found = (
            self.names.get(x, self.names.get(spelled.get(x, ""))) for x in map(folded, codes[1])
        )
        times = np.array([*found, None], float)[codes[0]]
        if (unknown := np.isnan(times)).any():
            raise DataError(
                f"column {name!r} has no visit of the schedule in {rows(frame, unknown, series)}. "
                f"Its visits are {some(list(self.names), most=20)}. Add the visit to schedule=, or "
                "leave those rows out with where= in jc.Reader."
            )
        return times


def _numbers(frame: pd.DataFrame, name: str) -> Floats:
    series = columns.column(frame, name)
    if (blank := series.isna().to_numpy()).any():
        raise DataError(f"column {name!r} gives no visit in {rows(frame, blank)}. Fill it in.")
    if not holds_dates(series):
        return columns.times(frame, name)
    raise DataError(
        f"column {name!r} must hold the time at which each visit was due, but holds "
        f"{show(series.iloc[0])!r}. For visits with names, give their times, as "
        "schedule={'baseline': 0, 'month 6': 6}. Dates go in actual=."
    )


def with_baseline(times: Floats) -> Floats:
    """Zero and the distinct times, of which there must be some."""
    found = distinct_times(np.append(times, 0))
    if len(found) < 2:
        raise DataError("There is no visit after baseline, which is at time 0.")
    limits.VISITS.check(len(found), "The data have")
    return found


def shown_schedule(frame: pd.DataFrame, name: str, times: Floats) -> Floats:
    """The times in a table, if they look like a schedule. At a stray one, all would be missing."""
    schedule = with_baseline(times)
    visit = locator(schedule)(times)
    sizes = np.bincount(visit, minlength=len(schedule))
    stray = sizes < np.maximum(
        _STRAY * np.maximum.accumulate(sizes[::-1])[::-1], _STRAY_LAST * sizes.max()
    )
    stray[0] = False
    if stray.any():
        at = stray.argmax()
        raise DataError(
            f"column {name!r} has the time {show(schedule[at])} in only {count(sizes[at], 'row')} "
            f"({rows(frame, visit == at)}), so it may not be a scheduled visit. The column must "
            "hold the time at which a visit was due; when it took place goes in actual=. If these "
            "are the visits, list them as schedule=."
        )
    return schedule


def positions(schedule: Floats, times: Floats) -> tuple[Indices, Flags]:
    """Where each time is in the schedule, and which are not in it."""
    visit = np.searchsorted(schedule[:-1] + np.diff(schedule) / 2, times)
    return visit, ~(reaches(times, schedule[visit]) & reaches(schedule[visit], times))


def visits_of(frame: pd.DataFrame, name: str, times: Floats, schedule: Floats) -> Indices:
    """The visit of each row, which must be in the schedule."""
    visit, off = positions(schedule, times)
    if off.any():
        raise DataError(
            f"column {name!r} is off the schedule, {some(schedule, most=20)}, in "
            f"{rows(frame, off, times)}. Give the time at which the visit was due, or add it to "
            "the schedule."
        )
    return visit
