"""Amounts, names and times as a sentence has them."""

import re
from collections.abc import Iterable
from math import isfinite
from typing import Any

import pandas as pd

from jaxcost.report.summary import format_number

_SMALL = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_PLAIN_TERM = re.compile(r"(?:C\()?(?P<name>[\w. ]+)\)?(?:\[T\.(?P<level>[^\]]*)\])?")
MOST_QUOTED = 8
"""Findings quote up to so many estimates. A table has them all."""


def money(amount: float, currency: str | None) -> str:
    """An amount with its sign and currency.

    >>> money(-1234.5, "CHF"), money(12.3, "€")
    ('−CHF 1,234', '€12.30')
    """
    whole = abs(amount) >= 100 or amount == round(amount)
    digits = f"{abs(amount):,.0f}" if whole else f"{abs(amount):.2f}"
    digits = format_number(abs(amount), 2) if 0 < abs(amount) < 0.1 else digits
    gap = " " if currency and currency[-1].isalpha() else ""
    return f"{'−' if amount < 0 else ''}{currency or ''}{gap}{digits}"


def number(value: float) -> str:
    """Three digits, with a true minus sign."""
    return format_number(value, 3).replace("-", "−")


def percent(share: float) -> str:
    """A probability that is never rounded to certainty.

    >>> percent(0.614), percent(0.9991), percent(0)
    ('61%', 'over 99%', 'under 1%')
    """
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def listed(items: Iterable[str]) -> str:
    """Items with commas, and "and" before the last.

    >>> listed("abc")
    'a, b and c'
    """
    *first, last = list(items) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def named(label: str, noun: str = "arm") -> str:
    """A label in a sentence. A bare number would read as an amount.

    >>> named("2"), named("usual care")
    ('arm 2', '“usual care”')
    """
    return f"{noun} {label}" if label.replace(".", "", 1).isdecimal() else f"“{label}”"


def opening(text: str) -> str:
    """With a capital to begin a sentence. The rest is left as it is."""
    return text[:1].upper() + text[1:]


def continued(sentence: str) -> str:
    """Without its capital, to follow other words."""
    return sentence[:1].lower() + sentence[1:]


def readable_terms(table: pd.DataFrame) -> list[tuple[str, Any]]:
    """The rows of a table of coefficients that mean something alone, each with how to begin on it.

    A covariate that is also in an interaction or a curve has no one effect, and is left out.

    >>> table = pd.DataFrame({"term": ["age", "C(stage)[T.late]", "bmi", "I(bmi ** 2)"]})
    >>> [words for words, _ in readable_terms(table)]
    ['One unit more of age', 'Having stage = late, not the reference level,']
    """
    found = [(_PLAIN_TERM.fullmatch(row["term"]), row) for row in table.to_dict("records")]
    tangled = {x for own, row in found if not own for x in re.findall(r"[\w.]+", row["term"])}
    said = []
    for own, row in found:
        if own and tangled.isdisjoint(own["name"].split()):
            level = f"Having {own['name']} = {own['level']}, not the reference level,"
            said.append((level if own["level"] else f"One unit more of {own['name']}", row))
    return said[:MOST_QUOTED]


def quoted_ratio(row: Any, level: float) -> str:
    """A ratio with its interval, with more digits where three would not tell them apart."""
    narrow = row["upper"] - row["lower"] < 0.05 * row["estimate"]
    return quoted(row, level, lambda x: format_number(x, 5 if narrow else 3))


def duration(length: float, unit: str | None, *, spelled: bool = True) -> str:
    """A length of time.

    >>> duration(1, "years"), duration(1461, "days"), duration(2.5, None)
    ('one year', '1,461 days', '2.5 units of time')
    """
    words = unit or "units of time"
    length = float(f"{length:.6g}") if spelled else length
    amount = _SMALL[int(length) - 1] if spelled and length in range(1, 10) else f"{length:,.10g}"
    return f"{amount} {words.replace('units', 'unit').removesuffix('s') if length == 1 else words}"


def moment(time: float, unit: str | None) -> str:
    """A point in time, to follow "at".

    >>> moment(30, "days"), moment(30, None)
    ('30 days', 'time 30')
    """
    return duration(time, unit) if unit else f"time {float(f'{time:.6g}'):,.10g}"


def quoted(row: Any, level: float, show: Any = number, unit: str = "") -> str:
    """The `estimate` of a tidy row, with its interval if it has any error."""
    value = f"{show(row['estimate'])} {unit}".rstrip()
    if row["lower"] == row["upper"]:
        return value
    if not (isfinite(row["lower"]) and isfinite(row["upper"])):
        return f"{value} (with no bounded interval)"
    return f"{value} ({100 * level:g}% interval {show(row['lower'])} to {show(row['upper'])})"


def quoted_money(row: Any, level: float, currency: str | None, unit: str = "") -> str:
    """An amount with its interval, all in whole units if any of them is large."""
    sizes = [abs(row[x]) for x in ("estimate", "lower", "upper") if isfinite(row[x])]
    whole = max(sizes, default=0) >= 100 and abs(row["estimate"]) >= 10
    return quoted(row, level, lambda x: money(round(x, 0) if whole else x, currency), unit)


def discounting(rates: dict[str, float], compounding: str) -> str:
    """The sentence on discounting, from the annual rate of each thing that could be discounted.

    >>> discounting({"costs": 0.035, "effects": 0}, "annual")
    'We discounted costs at 3.5% a year, compounded annually. Effects were not discounted.'
    """
    how = {
        "continuous": "compounded continuously",
        "annual": "compounded annually",
        "stepped": "in yearly steps that leave the first year undiscounted",
    }.get(compounding, compounding)
    done = [f"{name} at {100 * rate:g}% a year" for name, rate in rates.items() if rate]
    if not done:
        return f"We did not discount {' or '.join(rates)}."
    plain = listed(name for name, rate in rates.items() if not rate)
    said = f"We discounted {listed(done)}, {how}."
    return f"{said} {opening(plain)} were not discounted." if plain else said
