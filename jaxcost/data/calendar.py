"""Dates, and the days between them and each subject's origin."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.data import columns
from jaxcost.data.columns import Floats, Indices, rows, show
from jaxcost.data.time import unit_name
from jaxcost.errors import DataError


def holds_dates(series: pd.Series) -> bool:
    """Whether a column is meant as dates: of that type, text, or numbers such as 20110331."""
    known = series.dropna()
    if series.dtype.kind in "Mmb" or known.empty:
        return series.dtype.kind == "M"
    if pd.to_numeric(known[:1].astype(str), errors="coerce").isna().all():
        return True
    numbers = pd.to_numeric(known, errors="coerce")
    return bool(numbers.between(19000101, 21001231).all() and _parse(known).notna().all())


def _parse(series: pd.Series) -> pd.Series:
    day = series.map(show).str.extract(r"^\s*(\d{4}-\d\d-\d\d|\d{8})(?:[T ]|$)")[0]
    return pd.to_datetime(day.str.replace("-", ""), format="%Y%m%d", errors="coerce")


def days(frame: pd.DataFrame, name: str) -> Floats:
    """A column of dates as whole days since 1970; the time of day plays no part.

    Text must be year, month, day, which is never ambiguous.
    """
    series = columns.column(frame, name)
    columns.refuse_missing(frame, name, series.isna().to_numpy())
    parsed = series if series.dtype.kind == "M" else _parse(series)
    if (unread := parsed.isna().to_numpy()).any():
        raise DataError(
            f"column {name!r} must hold numbers, or dates such as 2011-03-31, but does not in "
            f"{rows(frame, unread, series)}."
        )
    return parsed.dt.tz_localize(None).to_numpy().astype("datetime64[D]").astype(np.float64)


class Origins(NamedTuple):
    """When each subject's time starts."""

    at: Floats | None
    dated: bool

    def since(self, frame: pd.DataFrame, name: str, subject: Indices) -> Floats:
        """A column as time since each row's origin.

        Dates count from dated origins, and numbers from numeric ones. Numbers beside dated
        origins are days since the origin already.
        """
        if not holds_dates(columns.column(frame, name)):
            values = columns.numbers(frame, name)
            return values if self.at is None or self.dated else values - self.at[subject]
        values = days(frame, name)
        if self.at is None or not self.dated:
            raise DataError(
                f"column {name!r} holds dates. Name a column of start dates as origin=."
            )
        return values - self.at[subject]

    def unit(self, given: str | None) -> str | None:
        """The unit of time, which is days if the origins are dates."""
        unit = unit_name("time_unit", given)
        if self.dated and unit not in (None, "days"):
            raise DataError(f"With dates as origins, time is counted in days, not in {unit}.")
        return "days" if self.dated else unit

    def until(self, name: str, moment: Any) -> Floats | float:
        """The time from each origin to one moment of the calendar."""
        if self.dated != holds_dates(pd.Series([moment])):
            raise DataError(
                f"{name} and the column origin= must both be dates, or both be numbers."
            )
        value = (
            days(pd.DataFrame({name: [moment]}), name)[0]
            if self.dated
            else arguments.number(name, moment)
        )
        return value if self.at is None else value - self.at


def read_origins(frame: pd.DataFrame, name: str | None, order: Indices) -> Origins:
    """The origins in a subjects table, in the given order of its rows."""
    if name is None:
        return Origins(None, False)
    dated = holds_dates(columns.column(frame, name))
    return Origins((days if dated else columns.numbers)(frame, name)[order], dated)


def months(day: Floats) -> Indices:
    """The months since January 1970 in which these days fall."""
    return np.floor(day).astype("datetime64[D]").astype("datetime64[M]").astype(int)


def first_days(month: Indices) -> Floats:
    """The day on which each of those months begins."""
    return month.astype("datetime64[M]").astype("datetime64[D]").astype(float)
