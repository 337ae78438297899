"""Stata's `if` conditions. They are parsed and interpreted; nothing is run as code."""

import operator
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from jaxcost.errors import DataError
from jaxcost.tables import columns
from jaxcost.tables.parsing.dates import fitting, is_date, read_dates
from jaxcost.tables.parsing.numbers import readings

_TOKEN = re.compile(
    r"""\s*( (?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)? | [^\W\d]\w* | "[^"]*" | '[^']*'
           | [=!~<>]= | \S )""",
    re.VERBOSE,
)
_LONG = re.compile("[0-9]{16,}")
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "~=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_GRAMMAR = (
    "Use columns, numbers, quoted text, == != < <= > >=, & | ! and brackets, missing(), "
    "inlist() and inrange()."
)


def filter_rows(frame: pd.DataFrame, condition: str, date_order: str | None = None) -> pd.DataFrame:
    """The rows that meet a condition. As in Stata, a missing number is larger than any other.

    >>> table = pd.DataFrame({"age": [50, 70, None], "sex": ["f", "f", "m"]})
    >>> filter_rows(table, 'age > 60 & !missing(age) & sex == "f"').index.tolist()
    [1]
    """
    parser = _Parser(frame, condition, date_order)
    try:
        keep = parser.truth(parser.either())
    except RecursionError:
        raise parser.error("it is nested too deeply") from None
    if parser.tokens:
        raise parser.error(f"{parser.tokens[-1]!r} is not expected there")
    if not keep.any():
        raise DataError(f"No row meets the condition {condition!r}.")
    return frame[np.broadcast_to(keep, len(frame))]


def condition_words(condition: str) -> list[str]:
    """The words of a condition, among which are the columns that it reads."""
    return [token for token in _TOKEN.findall(condition) if token.isidentifier()]


class _Parser:
    """Recursive descent, from the loosest operator to the tightest."""

    def __init__(self, frame: pd.DataFrame, condition: str, date_order: str | None) -> None:
        self.frame, self.condition, self.date_order = frame, condition, date_order
        self.tokens: list[str] = _TOKEN.findall(condition)[::-1]

    def error(self, problem: str) -> DataError:
        return DataError(
            f"Cannot use the condition {self.condition[:200]!r}: {problem}. {_GRAMMAR}"
        )

    def take(self, *options: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in options else None

    def truth(self, value: Any) -> Any:
        return self.compare("!=", value, np.asarray(0))

    def either(self) -> Any:
        value = self.both()
        while self.take("|"):
            value = self.truth(value) | self.truth(self.both())
        return value

    def both(self) -> Any:
        value = self.comparison()
        while self.take("&"):
            value = self.truth(value) & self.truth(self.comparison())
        return value

    def comparison(self) -> Any:
        value = self.term()
        symbol = self.take(*_COMPARISONS)
        return value if symbol is None else self.compare(symbol, value, self.term())

    def compare(self, symbol: str, left: Any, right: Any) -> Any:
        if _is_text(left) != _is_text(right):
            left, right = self.numeric(left), self.numeric(right)
        elif _is_text(left) and _is_dated(left) and _is_dated(right):
            left, right = self.days(left), self.days(right)
        return np.asarray(_COMPARISONS[symbol](left, right), bool)

    def numeric(self, value: Any) -> Any:
        """A CSV file does not say which columns are text, so digits may stand for a number."""
        if not _is_text(value):
            return value
        position, texts = pd.factorize(np.where(value == "", "inf", value).ravel())
        ways = readings(texts)
        if (found := ways.choose("." if value.ndim == 0 else None)) is None:
            unclear = "its numbers can be read two ways, which decimal= in jc.Reader settles"
            raise self.error(unclear if ways.by_mark else "it treats text as a number")
        return found[position].reshape(value.shape)

    def days(self, value: Any) -> Any:
        position, texts = pd.factorize(pd.Series(value.ravel(), dtype=object).replace("", None))
        found = read_dates(texts, self.date_order)
        fits = [found[x] for x in fitting(found) if self.date_order in (None, x)]
        if not fits or any((x != fits[0]).any() for x in fits):
            raise self.error("its dates do not have one reading. Give date_order= in jc.Reader")
        return np.append(fits[0], np.inf)[position].reshape(value.shape)

    def term(self) -> Any:
        if not self.tokens:
            raise self.error("it ends too soon")
        token = self.tokens.pop()
        if token in ("!", "~"):
            return ~self.truth(self.term())
        if token == "-":
            return -1.0 * self.numeric(self.term())
        if token == "(":
            return self.call("", self.arguments())
        if token == ".":
            return np.asarray(np.inf)
        if token[0] in "\"'" and len(token) > 1:
            return np.asarray(token[1:-1], object)
        if token[0] in "0123456789.":
            # A float cannot tell long ids apart.
            return np.asarray(token, object) if _LONG.fullmatch(token) else np.asarray(float(token))
        if not token.isidentifier():
            raise self.error(f"{token!r} is not expected there")
        return self.call(token, self.arguments()) if self.take("(") else self.values(token)

    def arguments(self) -> list[Any]:
        values = [self.either()]
        while self.take(","):
            values.append(self.either())
        if not self.take(")"):
            raise self.error("a bracket is not closed")
        return values

    def call(self, name: str, values: list[Any]) -> Any:
        first, *rest = values
        if name == "" and not rest:
            return first
        if name in ("missing", "mi"):
            lacking = (np.asarray(x == ("" if _is_text(x) else np.inf)) for x in values)
            return reduce(operator.or_, lacking)
        if name == "inlist" and rest:
            return reduce(operator.or_, (self.compare("==", first, other) for other in rest))
        if name == "inrange" and len(rest) == 2:
            dated = all(_is_text(x) and _is_dated(x) for x in values)
            x, low, high = map(self.days if dated else self.numeric, values)
            return (x < np.inf) & ((x >= low) | (low == np.inf)) & (x <= high)
        raise self.error(f"{name}() does not take {len(values)} arguments, or is not known")

    def values(self, name: str) -> Any:
        series = columns.column(self.frame, name)
        if pd.api.types.infer_dtype(series) == "boolean":
            return series.astype("Float64").to_numpy(float, na_value=np.inf)
        if series.dtype.kind in "iufm":
            found = np.nan_to_num(columns.numbers(self.frame, name, missing=True), nan=np.inf)
            if series.dtype.kind not in "iu" or not (found[found < np.inf] >= 1e15).any():
                return found
        position, cells = pd.factorize(series)
        return np.array([*map(columns.show, cells), ""], object)[position]


def _is_text(value: Any) -> bool:
    return value.dtype.kind == "O"


def _is_dated(value: Any) -> bool:
    first = next((x for x in value.flat if x), "")
    return is_date(first) and not first.isdecimal()
