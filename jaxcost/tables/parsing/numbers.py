"""Numbers as people write them: 1,234.50, 1.234,50, $12, (40.00)."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

MARKS = (".", ",")

_CURRENCY = re.compile(
    r"[A-Z]{0,2}\$|[€£¥₹₩₽₪₺]|USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|CNY|INR|SEK|NOK|DKK|ZAR|BRL|kr\b|zł"
)
_AMOUNT = re.compile(
    r"""(?P<whole> [0-9]* | [1-9][0-9]{0,2} (?P<gap>[,'\u2019 ]) [0-9]{3} (?:(?P=gap)[0-9]{3})*
                  | [1-9][0-9]? (?:,[0-9]{2})+ ,[0-9]{3} )
        (?P<rest> (?:\.[0-9]*)? (?:[eE][-+]?[0-9]+)? )""",
    re.VERBOSE,
)
_SWAP, _DASHES = str.maketrans(".,", ",."), str.maketrans("−–", "--")
_DOLLAR_THOUSANDS = re.compile(r"[$£] ?\(?-?[0-9]{1,3},[0-9]{3}(?![0-9])")
_LONGEST, _FIRST_LOOK = 400, 20


def _number(text: str) -> float:
    """One amount whose decimal mark is the point; NaN if it is none."""
    if len(text) > _LONGEST:
        return np.nan
    # Not all of NFKC, which would read 10² as 102.
    if not text.isascii():
        text = "".join(
            x if unicodedata.category(x) == "No" else unicodedata.normalize("NFKC", x) for x in text
        ).translate(_DASHES)
    *before, after = _CURRENCY.split(text)
    if len(before) > 1 or (before and re.search("[0-9]", before[0]) and re.search("[0-9]", after)):
        return np.nan
    text, sign = ("".join(before) + after).strip(), 1
    if before and text == "-":  # A spreadsheet's accounting format shows zero so.
        return 0.0
    if text.startswith("(") and text.endswith(")"):
        text, sign = text[1:-1], -1
    elif text.endswith("-"):
        text, sign = text[:-1], -1
    elif text.startswith(("-", "+")):
        text, sign = text[1:], -1 if text[0] == "-" else 1
    if (match := _AMOUNT.fullmatch(text.strip())) is None:
        return np.nan
    try:
        return sign * float(re.sub("[^0-9]", "", match["whole"]) + match["rest"])
    except ValueError:
        return np.nan


def read_as(texts: NDArray[Any], mark: str) -> NDArray[np.floating[Any]]:
    """The number that each text spells with this decimal mark, or NaN."""
    if mark == ",":
        texts = np.array([text.translate(_SWAP) for text in texts], object)
    values = pd.Series(pd.to_numeric(texts, errors="coerce")).to_numpy(np.float64, copy=True)
    rest = np.flatnonzero(np.isnan(values))
    values[rest] = [_number(text) for text in texts[rest]]
    return values


class Readings(NamedTuple):
    """The ways in which all the texts of a column can be read as numbers."""

    by_mark: dict[str, NDArray[np.floating[Any]]]
    plain: bool
    """Whether they are all written as programs write numbers."""

    @property
    def evidence(self) -> str | None:
        """The decimal mark, if only one fits."""
        return next(iter(self.by_mark)) if len(self.by_mark) == 1 else None

    @property
    def differ(self) -> NDArray[np.bool_]:
        """The texts that can be read two ways."""
        if len(self.by_mark) < 2:
            return np.zeros(0, bool)
        return self.by_mark["."] != self.by_mark[","]

    def choose(self, mark: str | None) -> NDArray[np.floating[Any]] | None:
        """The one reading that fits, or else that with this mark; None if that settles nothing."""
        if self.differ.any():
            return None if mark is None else self.by_mark[mark]
        return next(iter(self.by_mark.values()), None)


def thousands_or_decimals(texts: Iterable[str]) -> tuple[str, str] | None:
    """A number with a point and one without, if they suggest that the point marks thousands.

    A program writes 12.5 beside 850, or 12.500 beside 850.000, but never 12.500 beside 850.
    """
    numbers = [text for cell in texts if re.fullmatch(r"-?[0-9.]*[0-9]", text := cell.strip())]
    pointed, whole = ([x for x in numbers if ("." in x) == own] for own in (True, False))
    grouped = all(re.fullmatch(r"-?[1-9][0-9]{0,2}\.[0-9]{3}", x) for x in pointed)
    if not (pointed and whole and grouped):
        return None
    padded, largest = [x for x in pointed if x.endswith("0")], max(whole, key=len)
    if padded or (len(largest.lstrip("-")) == 3 and all(abs(float(x)) < 100 for x in pointed)):
        return (padded or pointed)[0], largest
    return None


def currencies(texts: NDArray[Any]) -> list[str]:
    """The currency signs that occur."""
    return sorted(set(_CURRENCY.findall("\n".join(texts))))


def readings(texts: NDArray[Any], decimal: str | None = None) -> Readings:
    """Try both decimal marks on these texts, or only the one given."""
    found = {}
    for mark in MARKS if decimal is None else (decimal,):
        if np.isnan(read_as(texts[:_FIRST_LOOK], mark)).any():
            continue
        if not np.isnan(values := read_as(texts, mark)).any():
            found[mark] = values
    joined = "\n".join(texts) if found else ""
    plain = re.search(r"[^-+.0-9eE\s]", joined) is None
    if not plain and len(currencies(texts)) > 1:
        found = {}
    if len(found) == 2 and _DOLLAR_THOUSANDS.search(joined):
        del found[","]
    return Readings(found, plain)
