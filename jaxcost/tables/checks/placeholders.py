"""Dates and numbers that stand in for a value which is not known, such as 9999-12-31 or -99."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcost.errors import DataError
from jaxcost.tables import calendar
from jaxcost.tables.columns import Flags, Floats, rows, show


def _days(*dates: str) -> Floats:
    return np.array(dates, "datetime64[D]").astype(float)


_EARLIEST, _LATEST = _days("1500-01-01", "2200-01-01")
_LIKELY_FROM, _LIKELY_UNTIL = _days("1950-01-01", "2039-12-31")
_DATES = _days(
    "1582-10-14", "1582-10-15", "1600-12-31", "1601-01-01", "1677-09-21", "1677-09-22",
    "1753-01-01", "1799-12-31", "1800-01-01", "1840-12-31", "1858-11-17", "1888-08-08",
    "1899-12-29", "1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01", "1904-01-01",
    "1909-09-09", "1911-11-11", "1959-12-31", "1960-01-01", "1969-12-31", "1970-01-01",
    "2078-12-31", "2079-06-06", "2099-01-01", "2099-09-09", "2099-12-31", "2100-01-01",
    "2100-12-31", "2199-12-31",
)  # fmt: skip
"""Day zero of spreadsheets, databases and statistical packages, their limits, and usual codes."""
_NEW_YEARS = _days(*(f"{year}-01-01" for year in range(2040, 2200)))
_DATES = np.concatenate([_DATES, _NEW_YEARS, _NEW_YEARS - 1])
_NUMBERS = frozenset(
    [float(digit * size) for digit in "789" for size in range(3, 11)]
    + [10.0**size - less for size in range(3, 11) for less in (2, 3)]
    + [round(10.0**size - less, 2) for size in range(3, 10) for less in (0.1, 0.01)]
    + [99, 32767, 65535, 2**31 - 1]
    + [2958465, 2936547, 2936549, 2932896]  # 9999-12-31 in a spreadsheet, SAS, Stata and R.
)
_NEGATIVE = frozenset({-x for x in _NUMBERS} | {-9, -77, -88, -97, -98})
_SERIAL_DAYS = 14_000, 60_000
"""Recent dates as numbers of days lie in this range. A zero among them is an empty date."""
_FAR = 10
"""A code that could be a price or a refund must be this many times any other."""
_HEAP = 5
"""A code among real values shows by being on this many rows, and far more than its neighbours."""


def placeholder_doubts(frame: pd.DataFrame, name: Any, amount: bool) -> list[str]:
    """A message about the placeholders in a column of amounts, times or dates, if it has any."""
    series = frame[name]
    try:
        dated = not amount and calendar.holds_dates(series.iloc[:1000].dropna())
        if dated:
            values = calendar.days(frame, name, missing=True)
        elif series.dtype.kind not in "iuf":
            return []
        elif isinstance(series.dtype, np.dtype):
            values = series.to_numpy()
        else:
            values = series.to_numpy(np.float64, na_value=np.nan)
    except DataError:
        return []  # Reading the column says so.
    if np.isnan(values[0]) and np.isnan(values).all():
        return []
    found = _among_dates(values) if dated else _among_numbers(values, amount)
    if found is None or not found.any():
        return []
    shown = np.unique(values[found])[:5]
    texts = map(str, shown.astype("datetime64[D]")) if dated else map(show, shown)
    remedy = "" if amount else "; for follow-up that goes on, that is the last contact"
    return [
        f"column {name!r} has {', '.join(texts)} in {rows(frame, found)}. That looks like a "
        f"placeholder, but is taken as a real {'date' if dated else 'number'}. If it is not one, "
        f"put the true value there{remedy}."
    ]


def _among_dates(days: Floats) -> Flags | None:
    """Impossible dates; and usual placeholders that lie apart from the rest, or in a heap."""
    if np.fmin.reduce(days) > _days("1970-01-01")[0] and np.fmax.reduce(days) < _LIKELY_UNTIL:
        return None
    found, usual = (days < _EARLIEST) | (days >= _LATEST), np.isin(days, _DATES)
    rest = days[~(found | usual | np.isnan(days))]
    for day in np.unique(days[usual]):
        own = days == day
        if len(rest) == 0:
            odd = not _LIKELY_FROM <= day <= _LIKELY_UNTIL
        else:
            # Birth dates are spread over decades, so the nearest of a few may be years away.
            reach = max(366, 5 * np.ptp(rest) / len(rest))
            distance = np.abs(rest - day)
            odd = distance.min() > reach or own.sum() >= max(_HEAP, (distance <= 30).sum())
        found |= own & odd
    return found


def _among_numbers(values: Floats, amount: bool) -> Flags | None:
    """Usual codes well above all else, or alone below zero; and in times, a heap at 999 or 9999."""
    codes: list[float] = []
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    if amount and low in _NEGATIVE:
        negative = np.unique(values[values < 0]).tolist()
        refund = min((x for x in negative if x not in _NEGATIVE), default=0)
        codes += [x for x in negative if x < _FAR * refund]
    if amount and low == -1 and _HEAP <= (values == -1).sum() == (values < 0).sum():
        codes.append(-1)
    # Prices often end in nines, so an amount must be larger and further from the rest.
    margin = 2 if amount else 1.25
    above, rest = [], values
    while high in _NUMBERS and len(rest := rest[rest < high]):
        above.append(high)
        high = float(rest.max())
        if amount and above[-1] < 9999:
            codes += above if above[-1] > _FAR * high > 0 and len(rest) >= 4 * _HEAP else []
        elif above[-1] > (margin if above[-1] > 99 else 2) * high > 0:
            codes += above if above[-1] > 99 or len(rest) >= _HEAP else above[:-1]
    if low == 0 and not amount and _SERIAL_DAYS[0] < high < _SERIAL_DAYS[1]:
        codes += [0] if values[values > 0].min() > max(_SERIAL_DAYS[0], 0.75 * high) else []
    for code in () if amount else (999, 9999):
        if low < code <= high and (size := np.count_nonzero(values == code)) >= _HEAP:
            near = np.count_nonzero((values >= 0.97 * code) & (values <= 1.03 * code)) - size
            codes += [code] if size > near else []
    return np.isin(values, codes) if codes else None
