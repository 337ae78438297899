"""Each subject's origin, and the time from it to their dates."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.data.subjects import Roster
from jaxcost.errors import DataError
from jaxcost.tables import columns
from jaxcost.tables.calendar import days, holds_dates
from jaxcost.tables.cells import replaced
from jaxcost.tables.columns import Floats, Indices, rows, show
from jaxcost.tables.parsing.dates import fitting, read_dates
from jaxcost.tables.time_units import unit_name

_LONGEST_DAYS = 14_000
"""No study follows half its subjects so long, but any date since 2009 is a larger serial number."""


class Origins(NamedTuple):
    """When each subject's time starts."""

    at: Floats | None
    dated: bool

    def since(
        self, frame: pd.DataFrame, name: str, subject: Indices, missing: bool = False
    ) -> Floats:
        """A column as time since each row's origin.

        Dates count from dated origins, and numbers from numeric ones. Numbers beside dated
        origins are days since the origin already.
        """
        if not holds_dates(columns.column(frame, name)):
            values = columns.numbers(frame, name, missing=missing)
            if self.dated and 0 < (values >= 0).sum() <= 2 * (values > _LONGEST_DAYS).sum():
                raise DataError(
                    f"column {name!r} seems to hold dates as serial numbers, such as "
                    f"{show(np.nanmax(values))}, but the origins are dates. Store both as dates."
                )
            return values if self.at is None or self.dated else values - self.at[subject]
        values = days(frame, name, missing=missing)
        if self.at is None or not self.dated:
            raise DataError(
                f"column {name!r} holds dates. Name a column of start dates as origin=."
            )
        return values - self.at[subject]

    def counted(
        self, frame: pd.DataFrame, names: Iterable[str | None], subject: Indices
    ) -> pd.DataFrame:
        """The frame with these columns as time since each row's origin, if there are origins."""
        changed = {}
        for name in () if self.at is None else (x for x in names if x is not None):
            changed[name] = self.since(frame, name, subject, missing=True)
            if (early := changed[name] < 0).any():
                scale = " Beside origins that are numbers, all times are on their scale."
                raise DataError(
                    f"column {name!r} is before the origin in {rows(frame, early, frame[name])}. "
                    "Correct the dates. Remove a row only if it truly comes before follow-up."
                    f"{'' if self.dated else scale}"
                )
        return replaced(frame, changed)

    def unit(self, given: str | None) -> str | None:
        """The unit of time, which is days if the origins are dates."""
        unit = unit_name("time_unit", given)
        if self.dated and unit not in (None, "days"):
            raise DataError(f"With dates as origins, time is counted in days, not in {unit}.")
        return "days" if self.dated else unit

    def until(self, name: str, moment: Any, order: str | None) -> Floats | float:
        """The time from each origin to one moment of the calendar."""
        if order is not None and isinstance(moment, str):
            day = read_dates([moment], order)[order]
            moment = moment if np.isnan(day[0]) else day.astype("datetime64[D]")[0]
        if self.dated != holds_dates(pd.Series([moment])):
            raise DataError(
                f"{name} and the column origin= must both be dates, or both be numbers."
            )
        if self.dated:
            value = days(pd.DataFrame({name: [moment]}), name)[0]
        else:
            value = arguments.number(name, moment)
        return value if self.at is None else value - self.at


def _dated_origins(frame: pd.DataFrame, name: str) -> bool:
    """Whether origins are dates. Digits in another order would be subtracted as numbers."""
    series = columns.column(frame, name)
    if holds_dates(series):
        return True
    digits = [show(x) for x in series.dropna()[:1000]]
    if digits and all(x.isdecimal() and 6 <= len(x) <= 8 for x in digits):
        padded = (x.zfill(len(x) + len(x) % 2) for x in digits)
        if fitting(read_dates(f"{x[:2]}/{x[2:4]}/{x[4:]}" for x in padded)):
            raise DataError(
                f"column {name!r} seems to hold dates, such as {digits[0]}. Write them as "
                "2011-03-31 or 20110331."
            )
    return False


def subject_origins(roster: Roster, name: str | None) -> Origins:
    """Each subject's origin, which must be the same on all their rows."""
    if name is None:
        return Origins(None, False)
    dated = _dated_origins(roster.frame, name)
    return Origins(roster.read(name, days if dated else columns.numbers, "The origin"), dated)


def from_origin(
    frame: pd.DataFrame, origin: str | None, names: Iterable[str | None], id: str | None = None
) -> tuple[pd.DataFrame, Origins]:
    """The frame with these columns as time since the origin of each subject, or of each row."""
    if origin is None or len(frame) == 0:
        return frame, Origins(None, False)
    if id is None:
        subject, dated = np.arange(len(frame)), _dated_origins(frame, origin)
        origins = Origins((days if dated else columns.numbers)(frame, origin), dated)
    else:
        roster = Roster(frame, id)
        subject, origins = roster.subject, subject_origins(roster, origin)
    return origins.counted(frame, names, subject), origins
