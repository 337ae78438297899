"""Dates as people write them: 2011-03-31, 31/03/2011, 3/31/2011, 31mar2011, March 31, 2011."""

import datetime
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
"""In English, whatever the locale, which the standard library's names follow."""
_CLOCK = r"(?:(?:T|,? +|:)[0-9]{1,2}[:.][0-9]{2}.{0,30})?"
_ISO = re.compile(r"([0-9]{4})(-?)([0-9]{2})\2([0-9]{2})(?:[T ].*)?")
_DIGITS = re.compile(rf"([0-9]{{1,4}})([-/.]) ?([0-9]{{1,2}})\2 ?([0-9]{{1,4}}){_CLOCK}")
_DAY, _NAME = r"(?P<d>[0-9]{1,2})(?:st|nd|rd|th|\.)?", r"(?P<m>[A-Za-z]{3,9})\.?"
_YEAR = r"(?P<y>[0-9]{4}|[0-9]{2})"
_NAMED = [
    re.compile(rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}{_CLOCK}"),
    re.compile(rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}{_CLOCK}"),
    re.compile(rf"(?P<y>[0-9]{{4}})[-/ ]{_NAME}[-/ ]{_DAY}{_CLOCK}"),
]
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def _day(year: str, month: str | int, day: str) -> float:
    if len(year) not in (2, 4) or len(day) > 2 or len(str(month)) > 2:
        return np.nan
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return datetime.date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return np.nan


def _days(text: str, order: str | None = None) -> list[float]:
    """The days since 1970 in each of the `ORDERS`. A spelling that shows its order keeps it."""
    text = text.strip()
    if match := _ISO.fullmatch(text):
        return [_day(match[1], match[3], match[4])] * 3
    if match := _DIGITS.fullmatch(text):
        a, _, b, c = match.groups()
        if len(a) == 4:
            return [_day(a, b, c)] * 3
        return [_day(c, b, a), _day(c, a, b), _day(a, b, c)]
    for pattern in _NAMED:
        if match := pattern.fullmatch(text):
            months = [at for at, x in enumerate(_MONTHS, 1) if x.startswith(match["m"].lower())]
            year, day = match["y"], match["d"]
            year, day = (day, year) if order == "ymd" and len(year) == 2 else (year, day)
            return [_day(year, months[0], day) if months else np.nan] * 3
    return [np.nan] * 3


def is_date(text: str) -> bool:
    """Whether the text is a date in some order."""
    return not np.isnan(_days(text)).all()


def read_dates(texts: Iterable[str], order: str | None = None) -> dict[str, NDArray[np.float64]]:
    """For each order of day, month and year, the texts as days since 1970, or NaN.

    20-Jan-05 begins with its day, unless the `order` given is "ymd".
    """
    table = np.array([_days(text, order) for text in texts], np.float64).reshape(-1, 3)
    return dict(zip(ORDERS, table.T, strict=True))


def fitting(found: dict[str, NDArray[np.float64]]) -> list[str]:
    """The orders under which every text is a date."""
    return [order for order, days in found.items() if not np.isnan(days).any()]
