"""Columns of dates, as days and as months."""

import numpy as np
import pandas as pd

from jaxcost.errors import DataError
from jaxcost.tables import columns
from jaxcost.tables.columns import Floats, Indices, rows, show
from jaxcost.tables.parsing.dates import fitting, is_date, read_dates
from jaxcost.tables.parsing.numbers import read_as


def holds_dates(series: pd.Series) -> bool:
    """Whether a column is meant as dates: of that type, text, or numbers such as 20110331."""
    known = series.dropna()
    if series.dtype.kind in "Mmb" or known.empty:
        return series.dtype.kind == "M"
    first = np.array([show(known.iloc[0])], object)
    if np.isnan(read_as(first, ".")[0]):
        no_amount = series.dtype.kind not in "iuf" and np.isnan(read_as(first, ",")[0])
        return is_date(first[0]) or bool(no_amount)
    return columns.are_digit_dates(pd.to_numeric(known[:1000], errors="coerce").to_numpy(float))


def days(frame: pd.DataFrame, name: str, *, missing: bool = False) -> Floats:
    """A column of dates as whole days since 1970; the time of day plays no part."""
    series = columns.column(frame, name)
    columns.refuse_missing(frame, name, series.isna().to_numpy() & (not missing))
    if series.dtype.kind == "M" and not isinstance(series.dtype, pd.ArrowDtype):
        dates = series.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
        return np.where(np.isnat(dates), np.nan, dates.astype(np.float64))
    codes, values = pd.factorize(series)
    found = read_dates(map(show, values))
    orders = fitting(found)
    if not orders:
        unread = np.isnan(min(found.values(), key=lambda own: np.isnan(own).sum()))
        raise DataError(
            f"column {name!r} must hold numbers, or dates such as 2011-03-31, but does not in "
            f"{rows(frame, np.append(unread, False)[codes], series)}."
        )
    if (differ := np.any([found[x] != found[orders[0]] for x in orders], axis=0)).any():
        raise DataError(
            f"column {name!r} can be read two ways in "
            f"{rows(frame, np.append(differ, False)[codes], series)}. Write dates as 2011-03-31, "
            f"or give {' or '.join(f'date_order={x!r}' for x in orders)} in jc.Reader."
        )
    return np.append(found[orders[0]], np.nan)[codes]


def months(day: Floats) -> Indices:
    """The months since January 1970 in which these days fall."""
    return np.floor(day).astype("datetime64[D]").astype("datetime64[M]").astype(int)


def first_days(month: Indices) -> Floats:
    """The day on which each of those months begins."""
    return month.astype("datetime64[M]").astype("datetime64[D]").astype(float)
