"""The formats by which SAS, Stata and SPSS mark a number as a date, a moment or a duration."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost.tables.columns import Floats, show
from jaxcost.tables.time_units import DAYS_PER_YEAR

_DAY = 86_400
_YEAR = DAYS_PER_YEAR * _DAY
_SECONDS = {"days": _DAY, "seconds": 1, "milliseconds": 0.001}
_MONTHS = {"months": 1, "quarters": 3, "half-years": 6, "years": 12}
_FIRST, _LAST = (np.datetime64(x, "s").astype(float) for x in ("0001-01-01", "9999-12-31T23:59:59"))


class Scale(NamedTuple):
    """What a stored number counts."""

    unit: str
    since: str | None
    """The day of zero; None for a duration."""
    leap_seconds: bool = False

    @property
    def coarse(self) -> bool:
        """Whether the day is not known."""
        return self.unit not in _SECONDS

    def __str__(self) -> str:
        return self.unit if self.since is None else f"{self.unit} since {self.since}"


class UnknownScale(Exception):
    """The format may be one of time, but nothing tells its unit."""


_DURATION = Scale("seconds", None)
_SAS_DATE, _SAS_MOMENT = Scale("days", "1960-01-01"), Scale("seconds", "1960-01-01")
_SPSS_MOMENT = Scale("seconds", "1582-10-14")

# SAS's formats go by what they take, not by what they show: DTDATE and E8601DN take seconds.
_ISO, _LANGUAGE = "(?:B|E|IS|ND)8601", "[A-Z]{3}DF"
_SAS = {
    rf"""DATETIME | DATEAMPM | MDYAMPM | TWMDY | DT(?:DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)
        | {_ISO}(?:D[NTXZ]|LX) | {_LANGUAGE}DT | JDATEYTW? | JNENGOTW?
        | NLDATM(?:|AP|CP|DT|MN|W[NZ]?|YR|YW|Z|(?:MD|YM|YQ)?[LMS]?)""": _SAS_MOMENT,
    rf"""DATE | DAY | DOWNAME | JUL(?:DATE|DAY|IAN) | PDJUL[GI] | MONNAME | MONTH | MONYY | QTRR?
        | YEAR | YYMON | (?:DDMMYY|MMDDYY|YYMMDD)[BCDNPS]? | (?:MMYY|YYMM|YYQR?)[CDNPS]? | YYQZ
        | WEEKDA(?:TE|TX|Y) | (?:YY)?WEEK[UVW] | WORDDAT[EX] | XYYMMDD | {_ISO}DA
        | {_LANGUAGE}(?:D[DEN]|DWN|M[NY]|W[DK]X) | HDATE | HEBDATE | MINGUO | NENGO | JNENGOW?
        | JDATE(?:MDW?|MNW|MON|QRW|QTR|SEM|SMW|WK|YDW|YM[DW]?)
        | NLDATE(?:|CP|MN|WN?|YR|YW|(?:MD|YM|YQ)?[LMS]?)""": _SAS_DATE,
    "TIME | HHMM | HOUR | MMSS": _DURATION,
}
_SAS_CLOCK = rf"""TOD | TIMEAMPM | {_ISO}(?:T[MXZ]|LZ) | NLTIME | NLTIMAP | NLDATMT[MZ]
    | JTIME(?:H|HMS?|[HMS]W)"""
_SAS_PLAIN = r"""| NULL | [DEFZ] | BEST[DX]? | COMMAX? | DOLLARX? | EUROX? | YEN | NUMX | FLOAT
    | NEGPAREN | FRACT | PERCENTN? | NL(?:BEST|MN[A-Z]+|NUMI?|PCT[INP]?) | WORD[FS] | ROMAN"""

_SPSS_DATES = "[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS"
_STATA = {
    "c": Scale("milliseconds", "1960-01-01"),
    "C": Scale("milliseconds", "1960-01-01", leap_seconds=True),
    "d": Scale("days", "1960-01-01"),
    "w": Scale("weeks", "1960-01-01"),
    "m": Scale("months", "1960-01-01"),
    "q": Scale("quarters", "1960-01-01"),
    "h": Scale("half-years", "1960-01-01"),
    "y": Scale("years", "0000-01-01"),
}
_AFTER_LEAP_SECONDS = """1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01
    1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07
    1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"""


def _name(format: str) -> str:
    """A format less its width and decimals."""
    return re.sub(r"[0-9]*(?:\.[0-9]*)?$", "", format.strip().upper())


def _mostly_past(values: Floats, bound: float) -> bool:
    return bool(2 * (np.abs(values) > bound).sum() > np.isfinite(values).sum())


def sas_scale(format: str, values: Floats) -> Scale | None:
    """None for plain numbers. A format of the time of day may be put on a moment too."""
    name = _name(format)
    if re.fullmatch(_SAS_CLOCK, name, re.VERBOSE):
        return _SAS_MOMENT if _mostly_past(values, 10 * _YEAR) else _DURATION
    for pattern, scale in _SAS.items():
        if re.fullmatch(pattern, name, re.VERBOSE):
            return scale
    if re.fullmatch(_SAS_PLAIN, name, re.VERBOSE):
        return None
    raise UnknownScale


def spss_scale(format: str, values: Floats) -> Scale | None:
    """None for plain numbers, which WKDAY and MONTH also show."""
    if re.fullmatch("[DM]?TIME", name := _name(format)):
        return _SPSS_MOMENT if _mostly_past(values, 200 * _YEAR) else _DURATION
    return _SPSS_MOMENT if re.fullmatch(_SPSS_DATES, name) else None


def stata_scale(format: str, values: Floats) -> Scale | None:
    """None for plain numbers. %d is the old spelling of %td, and a minus only aligns."""
    match = re.fullmatch(r"%-?(?:t(.)|d)(.*)", format)
    if match is None or (letter := match[1] or "d") == "g":
        return None
    if letter not in _STATA:  # A business calendar, %tb, lies in another file.
        raise UnknownScale
    only_clock = re.fullmatch(r"(?:[Hh]{2}|MM|mm|SS|ss|\.s+|[:_+.]|!.)+", match[2])
    if letter in "cC" and only_clock and not _mostly_past(values, 10_000 * _YEAR):
        return Scale("milliseconds", None)
    return _STATA[letter]


ScaleOf = Callable[[str, Floats], Scale | None]


def _seconds(values: Floats, scale: Scale) -> Floats:
    """Seconds since 1970, or of a duration."""
    start = np.datetime64(scale.since or "1970-01-01", "D")
    if not scale.coarse:
        seconds = start.astype(float) * _DAY + values * _SECONDS[scale.unit]
        if scale.leap_seconds:
            after = np.array(_AFTER_LEAP_SECONDS.split(), "datetime64[s]").astype(float)
            seconds -= np.searchsorted(after + np.arange(len(after)), seconds, "right")
        return seconds
    periods = np.floor(values).clip(-1e7, 1e7).astype(np.int64)
    if scale.unit == "weeks":  # Stata's year has 52, of which the last is longer.
        months, days = periods // 52 * 12, periods % 52 * 7
    else:
        months, days = periods * _MONTHS[scale.unit], np.zeros_like(periods)
    first_days = (start.astype("datetime64[M]") + months).astype("datetime64[s]")
    return first_days.astype(float) + days * _DAY


def as_times(values: Floats, scale: Scale) -> pd.Series:
    """Stored numbers as dates or durations.

    One that no calendar holds becomes text, which is refused only if an analysis uses it.
    """
    known = ~np.isnan(values)
    seconds = _seconds(np.where(known, values, 0).clip(-1e18, 1e18), scale)
    fits = known & (seconds >= _FIRST) & (seconds <= _LAST)
    whole = np.floor(np.where(fits, seconds, 0))
    micro = np.rint((np.where(fits, seconds, 0) - whole) * 1e6).astype(np.int64)
    kind = "timedelta64[us]" if scale.since is None else "datetime64[us]"
    times = pd.Series((whole.astype(np.int64) * 10**6 + micro).astype(kind)).where(fits)
    if (odd := known & ~fits).any():
        times = times.astype(object)
        times[odd] = [f"{show(value)} {scale}" for value in values[odd]]
    return times
